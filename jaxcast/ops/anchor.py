"""The level and scale that a window lends to its forecast."""

import re

import jax
import jax.numpy as jnp
import numpy as np

ANCHORS = ("none", "last", "mean", "standard")
_SEASONAL = re.compile(r"season([1-9][0-9]*)")  # such as "season12", for a cycle of twelve steps
_OLDER_CYCLE = 0.5  # a cycle counts half as much as the one after it, since seasons change and grow


def season_of(anchor: str) -> int:
    """The steps in the cycle of a seasonal anchor, or 0 for any other anchor."""
    found = _SEASONAL.fullmatch(anchor) if isinstance(anchor, str) else None
    return int(found[1]) if found else 0


def seasonal_pattern(x: jax.Array, season: int, horizon: int) -> jax.Array:
    """(batch, window + horizon, channels) the window's usual departure from its trend, at each step's phase.

    It is a weighted mean over the whole cycles at the end of the window, of which there must be two or more.
    """
    batch, window, channels = x.shape
    count = window // season
    cycles = x[:, window - count * season :].reshape(batch, count, season, channels)
    means = cycles.mean(axis=2, keepdims=True)
    # Without this, a trend would pass for a pattern that rises through every cycle.
    slope = (means[:, -1:] - means[:, :1]) / ((count - 1) * season)
    from_middle = jnp.asarray(np.arange(season) - (season - 1) / 2, x.dtype)
    departures = cycles - means - slope * from_middle[None, None, :, None]
    weights = _OLDER_CYCLE ** np.arange(count)[::-1]
    shares = jnp.asarray(weights / weights.sum(), x.dtype)
    pattern = (departures * shares[None, :, None, None]).sum(axis=1)
    phases = np.arange(-window, horizon) % season
    return pattern[:, phases]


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
