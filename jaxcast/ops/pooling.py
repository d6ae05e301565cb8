"""Averages along time."""

import jax
import jax.numpy as jnp

from jaxcast.ops.padding import Bounded


def averaged_steps(steps: int, width: int) -> int:
    """How many steps `unpadded_average` leaves."""
    if isinstance(width, Bounded):
        return Bounded(steps, steps - width.own + 1)
    return steps - width + 1


def unpadded_average(x: jax.Array, width: int) -> jax.Array:
    """The mean of every `width` neighbouring steps: (batch, steps, n) to (batch, steps - width + 1, n).

    A `Bounded` width keeps all the steps, and takes those after the last as zero.
    """
    steps = int(averaged_steps(x.shape[1], width))
    if isinstance(width, Bounded):
        x = jnp.pad(x, ((0, 0), (0, width - 1), (0, 0)))
        later = (jnp.where(start < width.own, x[:, start : start + steps], 0) for start in range(1, width))
        return sum(later, x[:, :steps]) / width.own.astype(x.dtype)
    # Differences of a running sum would lose digits on a series far from zero.
    return sum((x[:, start : start + steps] for start in range(1, width)), x[:, :steps]) / width
