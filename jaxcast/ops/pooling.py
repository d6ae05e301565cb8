"""Averages along time."""

import jax


def unpadded_average(x: jax.Array, width: int) -> jax.Array:
    """The mean of every `width` neighbouring steps: (batch, steps, n) to (batch, steps - width + 1, n)."""
    steps = x.shape[1] - width + 1
    # Differences of a running sum would lose digits on a series far from zero.
    return sum((x[:, start : start + steps] for start in range(1, width)), x[:, :steps]) / width
