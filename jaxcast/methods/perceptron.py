"""The network that "auto" trains on all series at once, as a method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.methods.network import ENOUGH_WINDOWS, STEPS, STEPS_IN_EPOCH, Network, training_settings
from jaxcast.methods.pooled import Pooled
from jaxcast.methods.situation import Candidate, Situation

_USUAL_STEPS = 1200  # of training at a budget of 1, unless future covariates have more to teach
_VALUES_IN_BATCH = 128  # windows times targets
_MOST_CHANNELS = 64  # with more, "auto" would take too long
# Its share in "auto" before any evidence. Exponential smoothing and Theta have 1 each, and `robust` 1.5.
_WEIGHT_IN_AUTO = 2.5


class Perceptron(Network):
    """`jaxcast.models.mlp.MLP`, trained on windows that are drawn so that each series counts alike."""

    name = "mlp"
    covariates = ("past", "future", "static")
    takes_effects = True
    exports = False

    @classmethod
    def module(cls) -> type:
        from jaxcast.models.mlp import MLP

        return MLP

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        from jaxcast.training.sizes import check_sizes

        checked = super().checked(name, settings)
        own = cls.defaults()
        check_sizes({key: value for key, value in checked.items() if key in own})
        return checked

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
        return [Candidate(window, settings, situation.terms)]

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        if not situation.budget or situation.targets + situation.past > _MOST_CHANNELS:
            return []
        origins = np.maximum(situation.training_rows - situation.horizon, 0).sum()
        if origins < ENOUGH_WINDOWS + situation.window and not situation.past:
            return []
        return [candidate._replace(weight=_WEIGHT_IN_AUTO) for candidate in cls.candidates(situation)]

    def fewest_rows(self, window: int, season: int) -> int:
        """It is trained on histories shorter than its window too."""
        return 1

    def prepared(self, problem: Problem) -> Problem:
        return Pooled.like(problem)


def _window(situation: Situation) -> int:
    if situation.window_is_given:
        return situation.window
    half_a_series = int(np.median(situation.lengths)) // 2
    usual = max(situation.window, min(2 * situation.horizon, half_a_series))
    return min(situation.long_window(usual), situation.longest)
