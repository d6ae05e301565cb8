"""Any Flax module as a method. JAX is imported only once a network is used."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.methods.base import Fit, Method
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.preparing.view import FEWEST_TRAINED

if TYPE_CHECKING:
    from jaxcast.models.base import Model
    from jaxcast.training.config import Config

ENOUGH_WINDOWS = 1000  # to train a network on; with fewer it needs strong regularization
STEPS = 2000  # of training, at a budget of 1
STEPS_IN_EPOCH = 100  # at most, so that early stopping looks often enough
_MOST_EPOCHS = 200  # at a budget of 1, where epochs are short


class Network(Method):
    """A Flax module, trained by the one trainer. Its settings are the module's and the trainer's.

    `network_of` makes the subclass for a module.
    """

    name: ClassVar[str]
    _module: ClassVar[type]

    takes_weights = True
    windowed = True
    compiles = True
    trains = True
    exports = True

    def __init__(self, **settings: Any) -> None:
        self._given = settings

    @classmethod
    def module(cls) -> type:
        """The class of the Flax module."""
        return cls._module

    @classmethod
    def grid_class(cls) -> type:
        return cls.module()

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        from jaxcast.training.config import own_settings

        return {"anchor": "none", **own_settings(cls.module())}

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        windows = situation.count_windows(situation.window)
        usual_batch = 64 if windows >= FEWEST_TRAINED else 32
        batch = situation.settings.get("batch_size", usual_batch)
        steps_in_epoch = min(math.ceil(max(windows, FEWEST_TRAINED) / batch), STEPS_IN_EPOCH)
        settings = training_settings(situation, STEPS, batch, steps_in_epoch)
        settings["anchor"] = "last"
        if windows < ENOUGH_WINDOWS:
            # These settings learn a season from a few cycles, where the others often fail to.
            settings |= {"anchor": "standard", "loss": "mse", "learning_rate": 0.01, "weight_decay": 0.5}
        if "exogenous" in cls.defaults():
            settings["exogenous"] = bool(situation.future or situation.static or situation.holidays)
        return [Candidate(situation.window, settings)]

    @property
    def settings(self) -> dict[str, Any]:
        """The module's settings. Those of the trainer have no part in a forecast, and are not kept."""
        from jaxcast.training.config import configure

        stored = configure(self.name, self._given, self.module()).stored
        return {name: stored[name] for name in self.defaults()}

    @property
    def covariates_read(self) -> tuple[str, ...]:
        # Models that were saved before they could take these covariates have no such setting.
        if "exogenous" in self.defaults() and not self._given.get("exogenous"):
            return ("past",)
        return self.covariates

    def rows_read(self, window: int, season: int) -> int:
        return window

    def prepared(self, problem: Problem) -> Problem:
        """The problem as the module reads it."""
        return problem

    def config(self, problem: Problem) -> "Config":
        """What the trainer needs to train it on this problem."""
        from jaxcast.training.config import configure

        settings = {**self._given, "window": problem.window, "horizon": problem.horizon}
        return configure(self.name, settings, self.module())

    def model(self, problem: Problem) -> "Model":
        """The Flax model for this problem's horizon and targets."""
        from jaxcast.training.config import configure

        own = self.defaults()
        settings = {name: value for name, value in self._given.items() if name in own}
        config = configure(self.name, {**settings, "horizon": problem.horizon}, self.module())
        return config.build(problem.panel.targets)

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        """Train with early stopping. For "refit", then train anew for the best number of epochs."""
        from jaxcast.training.solo import Solo

        solo = Solo(self.config(problem), self.prepared(problem), seed=0)
        fit = solo.fit()
        if part == "refit":
            fit = solo.refit(fit.best_epoch)
        return fit.variables

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        from jaxcast.training import inference

        return inference.forecast(self.model(problem), fit, self.prepared(problem), origins)

    def quantiles(
        self, fit: Fit, problem: Problem, origins: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray | None:
        from jaxcast.methods.network_quantiles import quantiles_of

        return quantiles_of(self.model(problem), fit, self.prepared(problem), origins, levels)


@cache
def network_of(module: Any, name: str) -> type[Network]:
    """The method that trains this Flax module."""
    attributes: Mapping[str, Any] = {
        "name": name,
        "_module": module,
        "covariates": getattr(module, "covariates", ("past",)),
    }
    return type(f"{module.__name__}Network", (Network,), dict(attributes))


def training_settings(situation: Situation, steps: int, batch: int, steps_in_epoch: int) -> dict[str, Any]:
    """Settings that train for about `steps` steps, times the budget.

    The budget is a number of steps and never a time, so that a seed gives the same numbers again.
    """
    allowed = max(steps * situation.budget, 1)
    epochs = situation.settings.get("max_epochs")
    if not epochs:
        epochs = min(math.ceil(allowed / steps_in_epoch), math.ceil(_MOST_EPOCHS * situation.budget))
    return {
        "loss": "mae",
        "batch_size": batch,
        "max_steps": math.ceil(min(allowed, STEPS_IN_EPOCH)),
        "max_epochs": epochs,
        "patience": max(epochs // 4, 3),
        "learning_rate": 0.003,
        "decay": round(0.1 ** (1 / epochs), 4),  # the learning rate ends at a tenth
        "average": 0.98,  # the weights that are kept are a mean over about 50 steps
    }
