"""What a model is trained toward."""

from collections.abc import Callable
from typing import Any, TypeAlias

import flax.struct
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError


def _huber(error: jax.Array) -> jax.Array:
    return jnp.where(jnp.abs(error) < 1, 0.5 * jnp.square(error), jnp.abs(error) - 0.5)


LOSSES = {"mse": jnp.square, "mae": jnp.abs, "huber": _huber}

# One of the names above, or a user's function of (forecast, truth).
Loss: TypeAlias = str | Callable[[jax.Array, jax.Array], jax.Array]


@flax.struct.dataclass
class Target:
    """The truth of a batch, in the anchored units that a model's network works in."""

    values: jax.Array  # (batch, horizon, targets); finite even where missing
    weight: jax.Array  # the same shape; 0 where the value is missing or pads the batch
    scale: jax.Array  # (batch, 1, targets): the anchor's, to take errors back to the data's units
    loss: Loss = flax.struct.field(pytree_node=False, default="mse")
    level: Any = 0.0  # (batch, 1 or horizon, targets): the anchor's, which only a user's loss needs

    def mean(self, terms: jax.Array) -> jax.Array:
        """The weighted mean of one term for each value."""
        return (terms * self.weight).sum() / jnp.maximum(self.weight.sum(), 1e-12)

    def error(self, forecast: jax.Array) -> jax.Array:
        """The configured loss of a point forecast."""
        forecast = forecast.astype(self.values.dtype)
        if isinstance(self.loss, str):
            return self.mean(LOSSES[self.loss]((forecast - self.values) * self.scale))

        # A user's loss may be infinite for the filling of a missing value, so it is shown 1 for both sides.
        counts = self.weight > 0
        forecast = jnp.where(counts, forecast * self.scale + self.level, 1)
        truth = jnp.where(counts, self.values * self.scale + self.level, 1)
        terms = self.loss(forecast, truth)
        if jnp.shape(terms) != truth.shape:
            raise InputError(
                f"the loss returned shape {jnp.shape(terms)}; expected {truth.shape}. Return a loss for each "
                "value, and take no mean: jaxcast does that, and leaves missing values out."
            )
        return self.mean(jnp.where(counts, terms, 0))
