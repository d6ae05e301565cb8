"""Forecasts further than one step, from a filter that has stopped learning."""

from functools import partial
from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcast.errors import InputError
from jaxcast.filters.base import Filter, State, slide
from jaxcast.filters.running import as_array, fitted_to, learn
from jaxcast.limits import MAX_HORIZON

_BATCH = 64  # windows at a time, so that memory does not grow with windows x centres


def windows(series: ArrayLike, order: int) -> Array:
    """(samples, order): the window from which a filter predicts each sample. The first `order` hold NaN."""
    return _windows(as_array(series, "series"), order)


@partial(jax.jit, static_argnames="order")
def _windows(series: Array, order: int) -> Array:
    series = series.astype(jnp.float32 if series.dtype == jnp.float32 else float)
    return slide(jnp.full(order, jnp.nan, series.dtype), series)[:-1]


def forecast(filter: Filter, state: State, horizon: int, windows: ArrayLike | None = None) -> Array:
    """Forecast recursively: each prediction joins the window for the next.

    `windows` is (..., order or more), oldest value first, and gives (..., horizon). By default it is the
    state's own window. A window with NaN in it, or a diverged state, gives NaN.
    """
    _check_steps("horizon", horizon)
    return _forecast(
        filter, state, horizon, state.window if windows is None else as_array(windows, "windows")
    )


@partial(jax.jit, static_argnames="horizon")
def _forecast(filter: Filter, state: State, horizon: int, windows: Array) -> Array:
    if not windows.ndim or windows.shape[-1] < filter.order:
        raise InputError(
            f"windows has shape {windows.shape}. Give {filter.order} values or more on its last axis."
        )
    filter = fitted_to(filter, state)
    flat = windows[..., -filter.order :].reshape(-1, filter.order).astype(state.window.dtype)

    def advance(batch: Array, _: None) -> tuple[Array, Array]:
        prediction = filter._predict(state, batch)
        return jnp.concatenate([batch[:, 1:], prediction[:, None]], axis=1), prediction

    size = max(min(_BATCH, len(flat)), 1)
    batches = jnp.pad(flat, ((0, -len(flat) % size), (0, 0))).reshape(-1, size, filter.order)
    paths = jax.lax.map(lambda batch: jax.lax.scan(advance, batch, length=horizon)[1].T, batches)
    usable = jnp.isfinite(flat).all(axis=1, keepdims=True) & ~state.diverged
    return jnp.where(usable, paths.reshape(-1, horizon)[: len(flat)], jnp.nan).reshape(
        *windows.shape[:-1], horizon
    )


def direct(filter: Filter, series: ArrayLike, ahead: int, windows: ArrayLike) -> Array:
    """Learn from `series` to predict `ahead` steps on in one go, then do so for (..., order) `windows`."""
    _check_steps("ahead", ahead)
    values = jnp.asarray(as_array(series, "series"))
    targets = jnp.append(values, jnp.full(ahead - 1, jnp.nan))[ahead - 1 :]
    return forecast(filter, learn(filter, None, values, targets, None)[0], 1, windows)[..., 0]


@jax.jit
def steps_within(errors: Array, bound: float) -> Array:
    """(..., horizon) to (...): the steps before the first error that passes `bound` in size, or is NaN."""
    return jnp.cumprod((jnp.abs(errors) <= bound).astype(jnp.int32), axis=-1).sum(axis=-1)


def _check_steps(name: str, steps: int) -> None:
    if not isinstance(steps, Integral) or not 1 <= steps <= MAX_HORIZON:
        raise InputError(f"{name} is {steps!r}. Use a whole number from 1 to {MAX_HORIZON:,}.")
