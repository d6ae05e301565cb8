"""The network that "auto" trains on all series at once, as a method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods.network import ENOUGH_WINDOWS, STEPS, STEPS_IN_EPOCH, Network, training_settings
from jaxcast.methods.pooled import Pooled
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.preparing.view import View

_USUAL_STEPS = 1200  # of training at a budget of 1, unless future covariates have more to teach
_VALUES_IN_BATCH = 128  # windows times targets
_MOST_CHANNELS = 64  # with more, "auto" would take too long
# Its share in "auto" before any evidence. Exponential smoothing and Theta have 1 each, and `robust` 1.5.
_WEIGHT_IN_AUTO = 2.5


class Perceptron(Network):
    """`jaxcast.models.mlp.MLP`, trained on windows that are drawn so that each series counts alike.

    Beside the settings of a network it has `yearly`: whether the time of year may be among its effects.
    """

    name = "mlp"
    covariates = ("past", "future", "static")
    takes_effects = True

    def __init__(self, yearly: bool = True, **settings: Any) -> None:
        # `yearly` has done its work when the candidates were chosen.
        super().__init__(**settings)

    @classmethod
    def setting_names(cls) -> list[str]:
        return [*super().setting_names(), "yearly"]

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        others = dict(settings)
        yearly = others.pop("yearly", True)
        if not isinstance(yearly, bool):
            raise InputError(f"yearly is {yearly!r}. Use true or false.")
        return {**settings, **super().checked(name, others)}

    @classmethod
    def module(cls) -> type:
        from jaxcast.models.mlp import MLP

        return MLP

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        window = _window(situation)
        batch = situation.settings.get("batch_size", max(_VALUES_IN_BATCH // situation.targets, 8))
        # Covariates have the most to teach, given the rows to learn it from.
        if situation.future and situation.count_windows(window) >= 20 * ENOUGH_WINDOWS:
            steps = STEPS
            weight_decay = 0.15
        else:
            steps = _USUAL_STEPS
            weight_decay = 0.5
        settings = {
            **training_settings(situation, steps, batch, STEPS_IN_EPOCH),
            "weight_decay": weight_decay,
            "season": min(situation.season, window),
            "calendar": situation.week > 0,
        }
        # On its own it can be exported, and a program has no calendar, so holidays are future covariates.
        # Their effects are straight, and the network itself learns the rest.
        straight = ["future" if term in ("holidays", "covariates") else term for term in situation.terms]
        terms = tuple(dict.fromkeys(straight))
        if not situation.settings.get("yearly", True):
            terms = tuple(term for term in terms if term != "year")
        return [Candidate(window, settings, terms)]

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        if not situation.budget or situation.targets + situation.past > _MOST_CHANNELS:
            return []
        origins = np.maximum(situation.training_rows - situation.horizon, 0).sum()
        if origins < ENOUGH_WINDOWS + situation.window and not situation.past:
            return []
        (candidate,) = cls.candidates(situation)
        # On electricity prices, taking a curved effect out first made the network's errors larger.
        terms = tuple("future" if term == "covariates" else term for term in situation.terms)
        return [candidate._replace(weight=_WEIGHT_IN_AUTO, terms=terms)]

    def fewest_rows(self, window: int, season: int) -> int:
        """It is trained on histories shorter than its window too."""
        return 1

    def to_train_on(self, problem: Problem) -> Problem:
        if isinstance(problem, View):
            problem = Pooled.like(problem)
        return self.rescaled(problem)


def _window(situation: Situation) -> int:
    if situation.window_is_given:
        return situation.window
    half_a_series = int(np.median(situation.lengths)) // 2
    usual = max(situation.window, min(2 * situation.horizon, half_a_series))
    return min(situation.long_window(usual), situation.longest)
