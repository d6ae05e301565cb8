"""The columns of `preparing.effects` in JAX, for one window at a time, so that they can be exported."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.member import Member
from jaxcast.preparing.profiles import CYCLES
from jaxcast.preparing.view import View


def rows_before_window(member: Member, view: View) -> int:
    """How many rows before its window a member's effects read. Raises `InputError` if they need dates."""
    rows = 0
    for term in member.terms:
        if isinstance(term, int):
            rows = max(rows, (_nearest_cycle(term, view.horizon) + CYCLES) * term)
        elif term != "future":
            raise InputError(
                f"this {member.model} follows the time of year, which needs dates, and an exported program "
                "takes none. Fit it with yearly=False (--set yearly=false)."
            )
    return rows


def columns(member: Member, view: View, history: jax.Array, future: Any) -> jax.Array:
    """(batch, window + horizon, targets, columns) scaled.

    `history` (batch, rows, targets) is scaled, and may be NaN before a series begins. `future` is (batch,
    window + horizon, n), scaled.
    """
    targets = history.shape[-1]
    parts = []
    for term in member.terms:
        if isinstance(term, int):
            parts.append(_cycle_profile(history, term, member.window, view)[..., None])
        else:
            parts.append(jnp.stack([future] * targets, axis=2))
    return jnp.concatenate(parts, axis=-1)


def _nearest_cycle(length: int, horizon: int) -> int:
    """The fewest cycles back at which every step of the horizon is known."""
    return -(-horizon // length)


def _cycle_profile(history: jax.Array, length: int, window: int, view: View) -> jax.Array:
    """As `profiles.cycle_profile`, for the rows of the window and the horizon."""
    season = view.panel.season
    lag = season if length % season == 0 else 1
    departure = _departure(history, lag, length // lag)
    steps = history.shape[1] + np.arange(-window, view.horizon)
    cycles = _nearest_cycle(length, view.horizon) + np.arange(CYCLES)
    earlier = departure[:, steps[None] - length * cycles[:, None]]
    count = jnp.isfinite(earlier).sum(axis=1)
    return jnp.nansum(earlier, axis=1) / jnp.maximum(count, 1)


def _departure(history: jax.Array, lag: int, repeats: int) -> jax.Array:
    """Each value less the mean of the last `repeats` that are `lag` rows apart, itself among them."""

    def sums(values: jax.Array) -> jax.Array:
        return jax.lax.reduce_window(
            values,
            np.zeros((), values.dtype),
            jax.lax.add,
            window_dimensions=(1, repeats, 1),
            window_strides=(1, 1, 1),
            padding=((0, 0), ((repeats - 1) * lag, 0), (0, 0)),
            window_dilation=(1, lag, 1),
        )

    total = sums(jnp.nan_to_num(history))
    count = sums(jnp.isfinite(history).astype(history.dtype))
    return jnp.where(count > 1, history - total / jnp.maximum(count, 1), jnp.nan)
