"""A user's own Linen module as a jaxcast model."""

import inspect
from typing import Any

import flax.linen as nn
import jax

from jaxcast.errors import InputError
from jaxcast.models.base import Model


class Custom(Model):
    """Gives a plain module the anchor and the loss. It is passed `train` and covariates if it names them."""

    module: Any = None

    covariates = ("past", "future", "static")
    lane_fields = ()

    @property
    def calendar(self) -> bool:
        """Whether the module asks for calendar features."""
        return "calendar" in _parameters(self.module)

    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        offered = {"train": train, **covariates}
        y = self.module(x, **{name: offered[name] for name in offered if name in _parameters(self.module)})
        expected = (x.shape[0], self.horizon, self.count_targets(x))
        if y.shape != expected:
            raise InputError(
                f"{type(self.module).__name__} returned shape {y.shape}; expected {expected}. "
                "Return (batch, horizon, targets)."
            )
        return y


def _parameters(module: nn.Module) -> list[str]:
    return list(inspect.signature(type(module).__call__).parameters)
