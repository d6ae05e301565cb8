"""The level and scale that a window lends to its forecast."""

import jax
import jax.numpy as jnp

ANCHORS = ("none", "last", "mean", "standard")


def level_and_scale(x: jax.Array, anchor: str) -> tuple[jax.Array, jax.Array]:
    """The level and the scale (batch, 1, channels) of windows `x` (batch, window, channels)."""
    zeros = jnp.zeros_like(x[:, :1])
    if anchor == "none":
        return zeros, zeros + 1
    if anchor == "last":
        return x[:, -1:], zeros + 1
    mean = x.mean(axis=1, keepdims=True)
    if anchor == "mean":
        return mean, zeros + 1
    # The small constant keeps the scale of a flat window above zero.
    return mean, jnp.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
