"""How Chronos-2 sees a series: standardised, squashed by asinh, and cut into patches."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

# The deviation that the network was trained to take for a series that never changes.
FLAT_DEVIATION = 1e-5


class Scaling(NamedTuple):
    """The mean and the deviation of each series' past, both (..., 1)."""

    mean: jax.Array
    deviation: jax.Array

    def squash(self, values: jax.Array) -> jax.Array:
        """Values (..., rows) in the network's units. They must be finite."""
        return jnp.arcsinh((values - self.mean) / self.deviation)

    def restore(self, squashed: jax.Array) -> jax.Array:
        """The inverse of `squash`."""
        return jnp.sinh(squashed) * self.deviation + self.mean


def find_scaling(past: jax.Array) -> Scaling:
    """The scaling of each series in `past` (..., rows), from its finite values.

    A series that has none gets mean 0 and deviation 1.
    """
    seen = jnp.isfinite(past)
    any_seen = seen.any(axis=-1, keepdims=True)
    count = jnp.maximum(seen.sum(axis=-1, keepdims=True), 1)

    # Sums are taken about a value of the series, so that rounding gives a flat series no deviation.
    highest = jnp.where(seen, past, -jnp.inf).max(axis=-1, keepdims=True)
    pivot = jax.lax.stop_gradient(jnp.where(any_seen, highest, 0))
    shifted = jnp.where(seen, past - pivot, 0)
    offset = shifted.sum(axis=-1, keepdims=True) / count
    centred = jnp.where(seen, shifted - offset, 0)
    variance = jnp.square(centred).sum(axis=-1, keepdims=True) / count

    # The root is never taken of 0, where its gradient is infinite.
    varies = variance > 0
    deviation = jnp.sqrt(jnp.where(varies, variance, 1))
    deviation = jnp.where(any_seen & ~varies, FLAT_DEVIATION, deviation)
    return Scaling(pivot + offset, deviation)


def count_patches(rows: int, patch: int) -> int:
    """How many patches of `patch` rows it takes to hold `rows`."""
    return math.ceil(rows / patch)


def cut_into_patches(
    past: jax.Array, ahead: jax.Array, scaling: Scaling, patch: int, time_scale: int
) -> tuple[jax.Array, jax.Array]:
    """The past's patches and then the future's, such that one patch ends where the future begins.

    Args:
        past: The values before the origin, (..., window), with NaN where one is missing.
        ahead: The values from the origin on, (..., horizon), with NaN where one is not known.
        scaling: The scaling of `past`.
        patch: The number of rows in a patch.
        time_scale: The number of rows in one unit of the time index.

    Returns:
        The features (..., patches, 3 * patch), which are each row's time from the origin, its value, and
        whether it has one; and whether each patch has any value, (..., patches).
    """
    rows_before = count_patches(past.shape[-1], patch) * patch
    rows_after = count_patches(ahead.shape[-1], patch) * patch
    padding = [(0, 0)] * (past.ndim - 1)
    padding.append((rows_before - past.shape[-1], rows_after - ahead.shape[-1]))
    values = jnp.pad(jnp.concatenate([past, ahead], axis=-1), padding, constant_values=jnp.nan)

    seen = jnp.isfinite(values)
    squashed = scaling.squash(jnp.where(seen, values, scaling.mean))
    time = jnp.arange(-rows_before, rows_after, dtype=values.dtype) / time_scale
    time = jnp.broadcast_to(time, values.shape)

    shape = (*values.shape[:-1], -1, patch)
    parts = [part.reshape(shape) for part in (time, squashed, seen.astype(values.dtype))]
    return jnp.concatenate(parts, axis=-1), seen.reshape(shape).any(axis=-1)
