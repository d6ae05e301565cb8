"""A user's own Linen module as a jaxcast model."""

import inspect
from typing import Any

import flax.linen as nn
import jax

from jaxcast.errors import InputError
from jaxcast.models.base import Model


class Custom(Model):
    """Gives a plain module the anchor and the loss. It is passed the covariates that it names.

    It learns of training by any of `train`, `training`, `is_training` and `deterministic`, as an argument of
    `__call__` or as a field.
    """

    module: Any = None

    covariates = ("past", "future", "static")
    lane_fields = ()

    @property
    def calendar(self) -> bool:
        """Whether the module asks for calendar features."""
        return "calendar" in _parameters(self.module)

    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        flags = {"train": train, "training": train, "is_training": train, "deterministic": not train}
        module = self.module
        arguments = _parameters(module)
        fields = {}
        for name, value in flags.items():
            if name in arguments or name not in module.__dataclass_fields__:
                continue
            # A field of that name may mean something else, so only one that holds a flag or None is set.
            if isinstance(getattr(module, name, ""), bool | None):
                fields[name] = value
        if fields:
            module = module.clone(parent=module.scope, **fields)
        offered = flags | covariates
        y = module(x, **{name: value for name, value in offered.items() if name in arguments})
        expected = (x.shape[0], self.horizon, self.count_targets(x))
        if y.shape != expected:
            raise InputError(
                f"{type(self.module).__name__} returned shape {y.shape}; expected {expected}. "
                "Return (batch, horizon, targets)."
            )
        return y


def _parameters(module: nn.Module) -> list[str]:
    """The names of the arguments of a module's `__call__`."""
    return list(inspect.signature(type(module).__call__).parameters)
