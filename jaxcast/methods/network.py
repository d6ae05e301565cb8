"""Any Flax module as a method. JAX is imported only once a network is used."""

import copy
import inspect
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.data.scalers import Scaler
from jaxcast.errors import InputError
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

# A saved model keeps each series' mean and deviation, and these scalings follow from those two.
_SCALINGS = ("zscore", "mean")
# The anchors and scalings among which held-out rows choose. The last two share a compiled program.
_WAYS = (("standard", "zscore"), ("last", "zscore"), ("last", "mean"))
# A network learns a cycle this short by itself. For a longer one, the seasonal anchor is tried too.
_LEARNED_SEASON = 4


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
    seeded = True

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

        defaults = {"anchor": "none", **own_settings(cls.module())}
        # A module's own field of this name is given the window of the problem.
        defaults.pop("window", None)
        return defaults

    @classmethod
    def setting_names(cls) -> list[str]:
        from jaxcast.training.config import TRAINING_SETTINGS

        training = [name for name in TRAINING_SETTINGS if name != "refit"]
        return [*cls.defaults(), "scaling", *training]

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        if settings.get("scaling", "zscore") not in _SCALINGS:
            raise InputError(f"scaling is {settings['scaling']!r}. Use zscore or mean.")
        if settings.get("max_epochs") == 0:  # only a grid can start from trained weights
            raise InputError("max_epochs is 0. Use 1 or more.")
        return super().checked(name, settings)

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        windows = situation.count_windows(situation.window)
        usual_batch = 64 if windows >= FEWEST_TRAINED else 32
        batch = situation.settings.get("batch_size", usual_batch)
        steps_in_epoch = min(math.ceil(max(windows, FEWEST_TRAINED) / batch), STEPS_IN_EPOCH)
        settings = training_settings(situation, STEPS, batch, steps_in_epoch)
        if windows < ENOUGH_WINDOWS:
            # These settings learn a season from a few cycles, where the others often fail to.
            settings |= {"loss": "mse", "learning_rate": 0.01, "weight_decay": 0.5}
        settings |= _suggested_by(cls.module())
        if "exogenous" in cls.defaults():
            settings["exogenous"] = bool(situation.future or situation.static or situation.holidays)
        ways = list(_WAYS)
        if situation.season > _LEARNED_SEASON and situation.window >= 2 * situation.season:
            ways.append((f"season{situation.season}", "zscore"))
        return [
            Candidate(situation.window, {**settings, "anchor": anchor, "scaling": scaling})
            for anchor, scaling in ways
        ]

    @property
    def settings(self) -> dict[str, Any]:
        """The module's settings, and the scaling. Those of the trainer have no part in a forecast."""
        names = list(self.defaults())
        if "scaling" in self._given:
            names.append("scaling")
        return self.stored(names)

    def stored(self, names: Sequence[str]) -> dict[str, Any]:
        """These settings as a folder keeps them: a function by its name."""
        from jaxcast.training.config import configure

        stored = configure(self.name, self._given, self.module()).stored
        return {name: stored[name] for name in names}

    @property
    def covariates_read(self) -> tuple[str, ...]:
        # Models that were saved before they could take these covariates have no such setting.
        if "exogenous" in self.defaults() and not self._given.get("exogenous"):
            return ("past",)
        return self.covariates

    def rows_read(self, window: int, season: int) -> int:
        return window

    def scaler(self, problem: Problem) -> Scaler:
        """The scaler of the module's inputs. By default that is the problem's, which gives z-scores."""
        scaler = problem.scaler
        if self._given.get("scaling") != "mean":
            return scaler
        # A series that swings around zero has a mean too small to divide by.
        size = np.maximum(np.abs(scaler.mean), scaler.spread)
        return Scaler(np.zeros_like(size), size, scaler.mean)

    def rescaled(self, problem: Problem) -> Problem:
        """The problem in the module's units."""
        scaler = self.scaler(problem)
        if scaler is problem.scaler:
            return problem
        rescaled = copy.copy(problem)
        # These two are cached properties, so the scaled values are found again from the new scaler.
        vars(rescaled)["scaler"] = scaler
        vars(rescaled).pop("scaled", None)
        return rescaled

    def to_train_on(self, problem: Problem) -> Problem:
        """The problem as the trainer gets it."""
        return self.rescaled(problem)

    def config(self, problem: Problem) -> "Config":
        """What the trainer needs to train it on this problem, and then to refit it."""
        from jaxcast.training.config import configure

        settings = {**self._given, "window": problem.window, "horizon": problem.horizon, "refit": True}
        return configure(self.name, settings, self.module())

    def model(self, problem: Problem) -> "Model":
        """The Flax model for this problem's window, horizon and targets."""
        return self.config(problem).build(problem.panel.targets)

    def fit(self, problem: Problem, part: str = "train", seed: int = 0) -> Fit:
        """Train with early stopping. For "refit", then train anew for the best number of epochs.

        A grid and a forecaster do not call this: they train many networks at once, as lanes.
        """
        from jaxcast.training.bucket import Bucket, Lane
        from jaxcast.training.compilation import default_platform
        from jaxcast.training.in_process import BucketTrainer, Task

        lane = Lane("", self.config(problem), seed)
        bucket = Bucket([lane], {lane.problem_key: self.to_train_on(problem)}, default_platform())
        trainer = BucketTrainer(bucket)
        (trained,) = trainer.train([Task(lane)])
        if part == "refit":
            (trained,) = trainer.train([Task(lane, trained.best_epoch)])
        return trained.variables

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        from jaxcast.training import inference

        rescaled = self.rescaled(problem)
        forecast = inference.forecast(self.model(problem), fit, rescaled, origins)
        return _scaled_as(problem, forecast, rescaled, origins)

    def quantiles(
        self, fit: Fit, problem: Problem, origins: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray | None:
        from jaxcast.methods.network_quantiles import quantiles_of

        rescaled = self.rescaled(problem)
        quantiles = quantiles_of(self.model(problem), fit, rescaled, origins, levels)
        if quantiles is None:
            return None
        by_level = [_scaled_as(problem, each, rescaled, origins) for each in np.moveaxis(quantiles, -1, 0)]
        return np.stack(by_level, axis=-1)


def _scaled_as(problem: Problem, forecast: np.ndarray, rescaled: Problem, origins: np.ndarray) -> np.ndarray:
    """A forecast in the units of `rescaled`, taken to those of `problem`."""
    if rescaled is problem:
        return forecast
    return problem.scale(rescaled.unscale(forecast, origins), origins)


@cache
def network_of(module: Any, name: str) -> type[Network]:
    """The method that trains this Flax module."""
    attributes = {"name": name, "_module": module, "covariates": _covariates_of(module)}
    return type(f"{module.__name__}Network", (Network,), attributes)


def _suggested_by(module: type) -> Mapping[str, Any]:
    from jaxcast.models.base import Model

    return module.suggested if issubclass(module, Model) else {}


def _covariates_of(module: Any) -> tuple[str, ...]:
    """One of jaxcast's models declares them. A plain module takes those that its `__call__` names."""
    from jaxcast.models.base import Model

    if issubclass(module, Model):
        return module.covariates
    arguments = inspect.signature(module.__call__).parameters
    return ("past", *(role for role in ("future", "static") if role in arguments))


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
