"""A user's own module as a jaxcast model: what any kind of module is given, and the wrapper for Linen."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax

from jaxcast.errors import InputError
from jaxcast.models.base import Model, one_array


class Wrapper(Model):
    """Gives a plain module the anchor and the loss. A subclass knows how to call one kind of module.

    Each method of the module is passed the covariates that it names. It learns of training by any of `train`,
    `training`, `is_training` and `deterministic`.
    """

    covariates = ("past", "future", "static")
    lane_fields = ()

    @property
    def own_class(self) -> type:
        """The class that the user wrote."""
        raise NotImplementedError

    def call(self, name: str, x: jax.Array, train: bool, covariates: Mapping[str, Any]) -> Any:
        """Call the module's method of this name on anchored windows."""
        raise NotImplementedError

    @nn.nowrap
    def unwrapped(self, variables: Any, window: int, channels: int) -> tuple[Any, Any]:
        """The user's module, and its own part of the wrapper's variables."""
        raise NotImplementedError

    @property
    def calendar(self) -> bool:
        """Whether the module asks for calendar features."""
        return "calendar" in argument_names(self.own_class.__call__)

    def own_method(self, x: jax.Array, name: str, **covariates: Any) -> Any:
        """What another method of the module gives for the windows that `__call__` would get."""
        x, _, _ = self.prepared(x, covariates)
        return self.call(name, x, False, covariates)

    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        y = one_array(self.own_class, self.call("__call__", x, train, covariates))
        expected = (x.shape[0], self.horizon, self.count_targets(x))
        if y.shape != expected:
            raise InputError(
                f"{self.own_class.__name__} returned shape {y.shape}; expected {expected}. "
                "Return (batch, horizon, targets)."
            )
        return y


class Custom(Wrapper):
    """Wraps a Linen module. The flag for training may also be one of its fields."""

    module: Any = None

    @property
    def own_class(self) -> type:
        return type(self.module)

    @nn.nowrap
    def with_settings(self, settings: Mapping[str, Any]) -> Model:
        return self.clone(module=self.module.clone(**settings))

    @nn.nowrap
    def unwrapped(self, variables: Any, window: int, channels: int) -> tuple[Any, Any]:
        return self.module, {collection: tree["module"] for collection, tree in variables.items()}

    def call(self, name: str, x: jax.Array, train: bool, covariates: Mapping[str, Any]) -> Any:
        module = self.module
        flags = training_flags(train)
        arguments = argument_names(getattr(self.own_class, name))
        fields = {}
        for flag, value in flags.items():
            if flag in arguments or flag not in module.__dataclass_fields__:
                continue
            # A field of that name may mean something else, so only one that holds a flag or None is set.
            if isinstance(getattr(module, flag, ""), bool | None):
                fields[flag] = value
        if fields:
            module = module.clone(parent=module.scope, **fields)
        method = getattr(module, name)
        return method(x, **those_named(method, {**flags, **covariates}))


def training_flags(train: bool) -> dict[str, bool]:
    """Whether this is a training step, under each of the names that modules commonly give the flag."""
    return {"train": train, "training": train, "is_training": train, "deterministic": not train}


def argument_names(function: Callable[..., Any]) -> list[str]:
    """The names of a function's arguments."""
    return list(inspect.signature(function).parameters)


def those_named(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the offered keywords that the function names."""
    names = argument_names(function)
    return {name: value for name, value in offered.items() if name in names}
