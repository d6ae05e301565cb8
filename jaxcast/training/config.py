"""A configuration: a model's name with a value for every setting that it has."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from jaxcast import baselines, limits, models
from jaxcast.baselines import Baseline
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import SCALINGS
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.models.base import Model
from jaxcast.models.custom import Custom
from jaxcast.ops.losses import LOSSES

DATA_SETTINGS = {"window": 96, "horizon": 24, "scaling": "zscore", "train_fraction": 1.0}
TRAINING_SETTINGS = {
    "learning_rate": 0.003,
    "decay": 1.0,  # multiplies the learning rate after each epoch
    "weight_decay": 0.0,
    "average": 0.0,  # validate and keep a moving average of the weights, with this decay a step
    "loss": "mse",
    "batch_size": 32,
    "max_epochs": 100,
    "max_steps": 0,  # in an epoch; 0 for all the windows
    "patience": 10,
    "precision": "float32",
    "refit": False,  # then train anew on training and validation rows, for the best number of epochs
}
_CHOICES = {"loss": tuple(LOSSES), "precision": ("float32", "bfloat16"), "scaling": SCALINGS}
_RANGES = {
    "window": (1, limits.MAX_WINDOW),
    "horizon": (1, limits.MAX_HORIZON),
    "train_fraction": (1e-6, 1),
    "decay": (0, 1),
    "average": (0, 0.999999),
    "batch_size": (1, 2**20),
    "max_epochs": (1, 10**6),
    "patience": (1, 10**6),
}


def find_class(name: str) -> type:
    """The class of a registered model or baseline."""
    known = {**models.REGISTRY, **baselines.REGISTRY}
    if name not in known:
        raise InputError(f"there is no model {name!r}. Use one of {', '.join(known)}.")
    return known[name]


def own_settings(cls: type) -> dict[str, Any]:
    """The fields of a model or baseline that a grid may set, with their defaults."""
    fixed = ("horizon", "targets", "parent", "name")
    return {
        field.name: None if field.default is dataclasses.MISSING else field.default
        for field in dataclasses.fields(cls)
        if field.name not in fixed and field.init
    }


def default_settings(cls: type) -> dict[str, Any]:
    """Every setting that a model or baseline has, with its default."""
    if issubclass(cls, Baseline):
        data = {name: value for name, value in DATA_SETTINGS.items() if name != "window" or cls.windowed}
        return {**data, **own_settings(cls), **({"refit": False} if cls.windowed else {})}
    return {**DATA_SETTINGS, "anchor": "none", **TRAINING_SETTINGS, **own_settings(cls)}


@dataclass(frozen=True, eq=False)
class Config:
    """Make one with `configure`."""

    model: str
    cls: type
    settings: dict[str, Any]

    @cached_property
    def id(self) -> str:
        """A hash of the name and of what differs from the defaults, which a new setting leaves alone."""
        defaults = default_settings(self.cls)
        changed = {name: value for name, value in self.settings.items() if value != defaults[name]}
        return (
            "c" + hashlib.sha256(json.dumps([self.model, changed], sort_keys=True).encode()).hexdigest()[:11]
        )

    @property
    def is_baseline(self) -> bool:
        """Whether it is fitted without gradient descent."""
        return issubclass(self.cls, Baseline)

    def build(self, targets: int) -> Any:
        """The `Model` or the `Baseline`."""
        fields = {name: self.settings[name] for name in own_settings(self.cls)}
        if self.is_baseline:
            return self.cls(**fields)
        shape = {"horizon": self.settings["horizon"], "targets": targets}
        if issubclass(self.cls, Model):
            return self.cls(**shape, **fields)
        named = {field.name for field in dataclasses.fields(cast(Any, self.cls))}
        module = self.cls(**{name: shape[name] for name in shape if name in named}, **fields)
        return Custom(**shape, anchor=self.settings["anchor"], module=module)

    @property
    def data_settings(self) -> tuple[Any, ...]:
        """The settings that decide the `Problem`, in the order of its fields."""
        return tuple(self.settings.get(name, 1) for name in DATA_SETTINGS)

    def problem(self, panel: Panel, protocol: Protocol) -> Problem:
        """The panel as this configuration sees it."""
        return Problem(panel, protocol, *self.data_settings)


def configure(model: str, settings: Mapping[str, Any], cls: type | None = None) -> Config:
    """Check settings and fill in the defaults. `cls` is a user's own Linen module, if `model` names one."""
    cls = cls or find_class(model)
    defaults = default_settings(cls)
    if unknown := [name for name in settings if name not in defaults]:
        raise InputError(f"{model} has no setting {unknown[0]!r}. Its settings are {', '.join(defaults)}.")
    checked = {name: _checked(name, value, defaults[name]) for name, value in settings.items()}
    return Config(model, cls, {**defaults, **checked})


def _checked(name: str, value: Any, default: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    value = tuple(value) if isinstance(value, list) else value
    if type(default) is float and type(value) is int:
        value = float(value)
    if type(default) is int and type(value) is float and value.is_integer():
        value = int(value)
    kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "a word"}
    if type(default) in kinds and type(value) is not type(default):
        raise InputError(f"{name} is {value!r}. Use {kinds[type(default)]}, such as {default}.")
    if value not in _CHOICES.get(name, (value,)):
        raise InputError(f"{name} is {value!r}. Use one of {', '.join(_CHOICES[name])}.")
    if type(value) in (int, float):
        low, high = _RANGES.get(name, (0 if name in TRAINING_SETTINGS else -math.inf, math.inf))
        if not (math.isfinite(value) and low <= value <= high):
            span = f"from {low} to {high}" if high < math.inf else "that is finite, and not negative"
            raise InputError(f"{name} is {value}. Use a value {span}.")
    if value != default and not isinstance(value, bool | int | float | str | tuple):
        raise InputError(
            f"{name} is a {type(value).__name__}. A setting is a number, a word or true or false."
        )
    return value
