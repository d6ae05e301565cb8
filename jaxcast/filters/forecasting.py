"""Forecasts further than one step, from a filter that has stopped learning."""

from functools import partial
from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcast.devices import preferring_cpu
from jaxcast.errors import InputError
from jaxcast.filters.base import Filter, State, slide
from jaxcast.filters.running import as_array, fitted_to, learn
from jaxcast.limits import MAX_HORIZON

_BATCH = 64  # windows at a time, so that memory does not grow with windows x centres


def windows(series: ArrayLike, order: int) -> Array:
    """Cut a series into the windows from which a filter predicts each sample.

    Args:
        series: The samples, (samples,). The last value stands in for a missing one.
        order: How many values a window has.

    Returns:
        An array (samples, order) with the oldest value of each window first. The first `order` windows hold
        NaN, since the series does not reach that far back.

    Examples:
        >>> from jaxcast import filters
        >>> filters.windows([1.0, 2.0, 3.0, 4.0], order=2).tolist()
        [[nan, nan], [nan, 1.0], [1.0, 2.0], [2.0, 3.0]]
    """
    return _windows(as_array(series, "series"), order)


@preferring_cpu
@partial(jax.jit, static_argnames="order")
def _windows(series: Array, order: int) -> Array:
    series = series.astype(jnp.float32 if series.dtype == jnp.float32 else float)
    return slide(jnp.full(order, jnp.nan, series.dtype), series)[:-1]


def forecast(filter: Filter, state: State, horizon: int, windows: ArrayLike | None = None) -> Array:
    """Forecast recursively: each prediction joins the window for the next, and the filter learns nothing.

    Args:
        filter: The filter that made `state`.
        state: What the filter has learned.
        horizon: Steps to forecast.
        windows: The values to forecast from, (..., order or more), oldest first. By default the state's own
            window.

    Returns:
        The forecasts, (..., horizon). A window with NaN in it, or a diverged state, gives NaN.

    Raises:
        InputError: If the windows are shorter than the order, or the state is of another filter.

    Examples:
        >>> from jaxcast import filters
        >>> rls = filters.RLS(order=2)
        >>> state, _ = filters.run(rls, list(range(20)))
        >>> filters.forecast(rls, state, horizon=3).round().tolist()
        [20.0, 21.0, 22.0]
    """
    _check_steps("horizon", horizon)
    if windows is None:
        return _forecast(filter, state, horizon, state.window)
    return _forecast(filter, state, horizon, as_array(windows, "windows"))


@preferring_cpu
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
    forecasts = jnp.where(usable, paths.reshape(-1, horizon)[: len(flat)], jnp.nan)
    return forecasts.reshape(*windows.shape[:-1], horizon)


@preferring_cpu
def direct(filter: Filter, series: ArrayLike, ahead: int, windows: ArrayLike) -> Array:
    """Train a filter to predict several steps ahead in one go, and forecast with it.

    Unlike `forecast`, this never feeds a prediction back into the window.

    Args:
        filter: The filter to train, from its start.
        series: The samples to learn from, (samples,).
        ahead: Which step after a window to predict; 1 is the next one.
        windows: The values to forecast from, (..., order or more), oldest first.

    Returns:
        One forecast for each window, (...).

    Examples:
        >>> from jaxcast import filters
        >>> rls = filters.RLS(order=2)
        >>> filters.direct(rls, list(range(20)), ahead=5, windows=[[18.0, 19.0]]).round().tolist()
        [24.0]
    """
    _check_steps("ahead", ahead)
    values = jnp.asarray(as_array(series, "series"))
    targets = jnp.append(values, jnp.full(ahead - 1, jnp.nan))[ahead - 1 :]
    state, _ = learn(filter, None, values, targets, None)
    return forecast(filter, state, 1, windows)[..., 0]


@jax.jit
def steps_within(errors: Array, bound: float) -> Array:
    """Count how many steps a forecast stays close to the truth.

    Args:
        errors: The errors of forecasts, (..., horizon).
        bound: The largest size of an error that counts as close.

    Returns:
        For each forecast (...), the number of steps before the first error that passes `bound` or is NaN.

    Examples:
        >>> import numpy as np
        >>> from jaxcast import filters
        >>> int(filters.steps_within(np.array([0.1, -0.2, 0.9, 0.1]), bound=0.5))
        2
    """
    return jnp.cumprod((jnp.abs(errors) <= bound).astype(jnp.int32), axis=-1).sum(axis=-1)


def _check_steps(name: str, steps: int) -> None:
    if not isinstance(steps, Integral) or not 1 <= steps <= MAX_HORIZON:
        raise InputError(f"{name} is {steps!r}. Use a whole number from 1 to {MAX_HORIZON:,}.")
