"""A configuration: a model's name with a value for every setting that it has."""

import dataclasses
import hashlib
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import flax.linen as nn

from jaxcast import limits, models
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import SCALINGS
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.models.base import Model
from jaxcast.models.custom import Custom
from jaxcast.ops.losses import LOSSES
from jaxcast.ops.platform import target_platform
from jaxcast.training import code_settings
from jaxcast.training.precision import HALF, PRECISIONS, resolved
from jaxcast.training.sizes import check_parameters, check_sizes

DATA_SETTINGS = {"window": 96, "horizon": 24, "scaling": "zscore", "train_fraction": 1.0}
# A module's own field of one of these names is the module's alone, and leaves the trainer at the default.
_OPTIMIZING = {
    "optimizer": "adam",  # or a function from a learning rate to an Optax transformation
    "clip": 0.0,  # the largest norm of a gradient; 0 for no limit
    "warmup": 0,  # steps over which the learning rate rises
    # How it then falls, to 0 at the end of max_epochs. Or an Optax schedule, which gives the rate itself.
    "schedule": "constant",
}
TRAINING_SETTINGS = {
    "learning_rate": 0.003,
    "decay": 1.0,  # multiplies the learning rate after each epoch
    "weight_decay": 0.0,
    "average": 0.0,  # validate and keep a moving average of the weights, with this decay a step
    "loss": "mse",  # or a function of (forecast, truth) that gives a loss for each value
    "batch_size": 32,
    "max_epochs": 100,
    "max_steps": 0,  # in an epoch; 0 for all the windows
    "patience": 10,
    "precision": "float32",
    "refit": False,  # then train anew on training and validation rows, for the best number of epochs
    **_OPTIMIZING,
}
SCHEDULES = ("constant", "cosine", "linear")
_CHOICES = {
    "loss": tuple(LOSSES),
    "precision": (*PRECISIONS, HALF),
    "scaling": SCALINGS,
    "optimizer": ("adam", "adamw", "sgd", "lion"),
    "schedule": SCHEDULES,
}
_RANGES = {
    "window": (1, limits.MAX_WINDOW),
    "horizon": (1, limits.MAX_HORIZON),
    "train_fraction": (1e-6, 1),
    "decay": (0, 1),
    "average": (0, 0.999999),
    "batch_size": (1, 2**20),
    "max_epochs": (0, 10**6),
    "patience": (1, 10**6),
}
_MAY_BE_CODE = ("loss", "optimizer", "schedule")  # although their defaults are words
_LARGEST_INT = 2**31 - 1  # the program holds whole numbers as int32
_TYPES_IN_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a word"}


def is_module(cls: type) -> bool:
    """Whether a class is a Flax module, which lanes train. Any other is a `jaxcast.methods.Method`."""
    return issubclass(cls, nn.Module) or is_nnx(cls)


def is_nnx(cls: type) -> bool:
    """Whether a class is an NNX module. Whoever has one has imported NNX, so nobody else need wait for it."""
    nnx = sys.modules.get("flax.nnx")
    return nnx is not None and issubclass(cls, nnx.Module)


def is_built_in(cls: type) -> bool:
    """Whether a class is one of jaxcast's networks, and not a user's own or a subclass."""
    return cls.__module__.startswith("jaxcast.models.")


def own_settings(cls: type) -> dict[str, Any]:
    """The fields of a module or method that a grid may set, with their defaults."""
    if not is_module(cls):
        return cast(Any, cls).defaults()
    if is_nnx(cls):
        from jaxcast.models.custom_nnx import constructor_settings

        return constructor_settings(cls)
    fixed = ("horizon", "targets", "parent", "name")
    return {
        field.name: None if field.default is dataclasses.MISSING else field.default
        for field in dataclasses.fields(cls)
        if field.name not in fixed and field.init
    }


def default_settings(cls: type) -> dict[str, Any]:
    """Every setting that a module or method has, with its default."""
    if is_module(cls):
        return {**DATA_SETTINGS, "anchor": "none", **TRAINING_SETTINGS, **own_settings(cls)}
    # A blend of methods chooses a window for each of them.
    if cast(Any, cls).windowed and not cast(Any, cls).blends:
        return {**DATA_SETTINGS, **own_settings(cls), "refit": False}
    data = {name: value for name, value in DATA_SETTINGS.items() if name != "window"}
    return {**data, **own_settings(cls)}


class Start(NamedTuple):
    """The weights of another run, from which the lanes of a configuration start."""

    label: str  # names their data set and configuration there
    variables: Mapping[int, Any]  # by seed


@dataclass(frozen=True, eq=False)
class Config:
    """A model with a checked value for each of its settings. Make one with `configure`."""

    model: str  # its name in the tables
    cls: type
    settings: dict[str, Any]
    stored: dict[str, Any]  # the settings as a folder keeps them: code by its name
    id: str  # a hash of the name and of what differs from the defaults, which a new setting leaves alone
    base: str  # the name that the class has by itself; `model` too, unless the user gave it another
    start: Start | None = None

    @cached_property
    def training(self) -> dict[str, Any]:
        """The settings as the trainer reads them."""
        own = own_settings(self.cls)
        return {**self.settings, **{name: value for name, value in _OPTIMIZING.items() if name in own}}

    @property
    def trains(self) -> bool:
        """Its method's `trains`: whether it is a network that lanes train. Any other method fits itself."""
        return is_module(self.cls)

    @property
    def seeded(self) -> bool:
        """Its method's `seeded`: whether its result depends on a seed, as every network's does."""
        return self.trains or cast(Any, self.cls).seeded

    def build(self, targets: int) -> Any:
        """The `Model` or the `Method`."""
        fields = {
            name: code_settings.require_loaded(name, self.settings[name]) for name in own_settings(self.cls)
        }
        if not self.trains:
            return self.cls(**fields)
        shape = {"horizon": self.settings["horizon"], "targets": targets}
        if issubclass(self.cls, Model):
            return self.cls(**shape, **fields)
        anchor = self.settings["anchor"]
        if is_nnx(self.cls):
            from jaxcast.models.custom_nnx import CustomNNX

            return CustomNNX(**shape, anchor=anchor, cls=self.cls, settings=tuple(fields.items()))
        named = {field.name for field in dataclasses.fields(cast(Any, self.cls))}
        module = self.cls(**{name: shape[name] for name in shape if name in named}, **fields)
        return Custom(**shape, anchor=anchor, module=module)

    def check(self, panel: Panel) -> None:
        """Raise `InputError` if the model cannot run on this panel, or is too large. Makes no array."""
        self.build(panel.targets).check(self.data_settings[0])
        self.check_size(panel)

    def check_size(self, panel: Panel) -> None:
        """Raise `InputError` if it is a network with too many parameters. Makes no array."""
        if self.trains:
            model = self.build(panel.targets)
            check_parameters(self.model, model, self.data_settings[0], panel.values.shape[1])

    @property
    def data_settings(self) -> tuple[Any, ...]:
        """The settings that decide the `Problem`, in the order of its fields."""
        return tuple(self.settings.get(name, 1) for name in DATA_SETTINGS)

    def problem(self, panel: Panel, protocol: Protocol, fold: int = 0) -> Problem:
        """The panel as this configuration sees it."""
        return Problem(panel, protocol, *self.data_settings, fold=fold)


def configure(
    model: str, settings: Mapping[str, Any], cls: type | None = None, base: str | None = None
) -> Config:
    """Check settings and fill in the defaults. `cls` may be left out for one of `jaxcast.models`.

    `base` is the class's own name, if `model` is another that the user gave it.
    """
    base = base or model
    cls = cls or models.REGISTRY[model]
    defaults = default_settings(cls)
    unknown = [name for name in settings if name not in defaults]
    if unknown:
        raise InputError(f"{model} has no setting {unknown[0]!r}. Its settings are {', '.join(defaults)}.")
    own = own_settings(cls)
    whole = defaults | {
        name: _checked(name, value, defaults[name], name in own) for name, value in settings.items()
    }
    if is_built_in(cls):
        check_sizes({name: whole[name] for name in own})
    stored = {name: code_settings.stored(value, defaults[name]) for name, value in whole.items()}
    changed = {name: stored[name] for name in settings if whole[name] != defaults[name]}
    identity = [model, changed]
    if base != model:
        identity.append(base)
    return Config(model, cls, whole, stored, config_id(identity), base)


def config_id(identity: Any) -> str:
    """The id of a configuration, from all that sets it apart, as JSON holds it."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return "c" + digest[:11]


def _checked(name: str, value: Any, default: Any, own: bool) -> Any:
    """A setting's value in its proper type, or an `InputError`. `own` says that it is the model's field."""
    value = code_settings.restored(value, default)
    if value is default:
        return value
    is_code = code_settings.is_code(value) or isinstance(value, code_settings.Unloaded)
    takes_code = name in _MAY_BE_CODE or not isinstance(default, int | float | str)
    if is_code and takes_code:
        return value

    if hasattr(value, "tolist") and not is_code:
        value = value.tolist()
    value = _converted(value, type(default))
    if type(default) in _TYPES_IN_WORDS and type(value) is not type(default):
        raise InputError(f"{name} is {value!r}. Use {_TYPES_IN_WORDS[type(default)]}, such as {default}.")

    # A module's own `clip` or `schedule` is not the trainer's, so the trainer's rules do not hold for it.
    has_rules = not (own and name in _OPTIMIZING)
    if has_rules and name in _CHOICES and value not in _CHOICES[name]:
        or_code = ", or in Python a function" if name in _MAY_BE_CODE else ""
        raise InputError(f"{name} is {value!r}. Use one of {', '.join(_CHOICES[name])}{or_code}.")
    if name == "precision" and value == HALF:
        return resolved(value, target_platform())
    if type(value) in (int, float):
        _check_range(name, value, has_rules)
    if value != default and not isinstance(value, bool | int | float | str | tuple):
        raise InputError(
            f"{name} is a {type(value).__name__}. Use a number, a word, true or false, or a function."
        )
    return value


def _converted(value: Any, wanted: type) -> Any:
    """A list as a tuple, and a number in the wanted type if that loses nothing."""
    if isinstance(value, list):
        return tuple(value)
    if wanted is float and type(value) is int:
        return float(value)
    if wanted is int and type(value) is float and value.is_integer():
        return int(value)
    return value


def _check_range(name: str, value: float, has_rules: bool) -> None:
    low, high = -math.inf, math.inf
    is_for_training = has_rules and name in TRAINING_SETTINGS
    if has_rules and name in _RANGES:
        low, high = _RANGES[name]
    elif is_for_training:
        low = 0
    if is_for_training and type(value) is int:
        high = min(high, _LARGEST_INT)
    if not (low <= value <= high and abs(value) < math.inf):
        span = f"from {low} to {high}" if high < math.inf else "that is finite, and not negative"
        raise InputError(f"{name} is {value}. Use a value {span}.")
