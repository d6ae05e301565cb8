"""Start a filter, feed it one sample, or feed it a series."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcast.devices import preferring_cpu
from jaxcast.errors import InputError
from jaxcast.filters.base import Filter, State, Trace, ran_away
from jaxcast.filters.blocks import run_blocks
from jaxcast.filters.kernel import KernelFilter


@preferring_cpu
def init(filter: Filter, dtype: Any = float) -> State:
    """Make a filter's state before any sample: zero weights, and an empty window and dictionary.

    Args:
        filter: The filter.
        dtype: The precision of the state. By default float32, or float64 under `jax.enable_x64`.

    Returns:
        The state, for `step` or `run`.

    Examples:
        >>> from jaxcast import filters
        >>> filters.init(filters.LMS(order=2)).weights.tolist()
        [0.0, 0.0]
    """
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    window = jnp.full(filter.order, jnp.nan, dtype)
    return State(window, peak=jnp.zeros((), dtype), diverged=jnp.array(False), **filter._init(dtype))


@preferring_cpu
@jax.jit
def step(filter: Filter, state: State, sample: ArrayLike, adapt: ArrayLike = True) -> tuple[State, Trace]:
    """Predict one sample, and then learn from it.

    Args:
        filter: The filter that made `state`.
        state: The state from `init`, or from an earlier `step` or `run`.
        sample: One number. If it is not finite it counts as missing, and nothing is learned from it.
        adapt: Whether to learn. If false, the sample only moves the window on.

    Returns:
        The next state, and the trace of this sample.

    Raises:
        InputError: If `sample` is not one number, or the state is of another filter.

    Examples:
        >>> from jaxcast import filters
        >>> lms = filters.LMS(order=1, step=0.5)
        >>> state = filters.init(lms)
        >>> for sample in [1.0, 1.0, 1.0]:
        ...     state, trace = filters.step(lms, state, sample)
        ...     print(trace.prediction)
        nan
        0.0
        0.5
    """
    if jnp.ndim(sample):
        raise InputError(f"step takes one sample, not an array of shape {jnp.shape(sample)}. Use run.")
    value = jnp.asarray(sample, state.window.dtype)
    return _step(fitted_to(filter, state), state, value, value, jnp.asarray(adapt, bool))


def run(
    filter: Filter, series: ArrayLike, state: State | None = None, *, adapt: ArrayLike = True
) -> tuple[State, Trace]:
    """Do `step` for each sample of a series, in one compiled program.

    Args:
        filter: The filter.
        series: The samples, (samples,), with NaN for a missing one. Nothing is scaled, so standardize them
            first. For many series, use `jax.vmap`.
        state: The state to go on from. By default the filter starts afresh.
        adapt: One flag, or one for each sample. Where it is false, the filter predicts and learns nothing.

    Returns:
        The state after the last sample, and a trace as long as the series.

    Raises:
        InputError: If `series` or `adapt` has another shape, or the state is of another filter.

    Examples:
        >>> import numpy as np
        >>> from jaxcast import filters
        >>> series = np.sin(np.arange(500) / 2)
        >>> state, trace = filters.run(filters.NLMS(order=4, step=0.5), series)
        >>> bool(abs(trace.error[-1]) < 1e-4)
        True
    """
    flags = None if adapt is True else as_array(adapt, "adapt")  # None leaves the flag out of the program
    return learn(filter, state, as_array(series, "series"), None, flags)


@preferring_cpu
@jax.jit
def learn(
    filter: Filter, state: State | None, series: Array, targets: Array | None, adapt: Array | None
) -> tuple[State, Trace]:
    """`run`, where the window before `series[i]` may have to predict `targets[i]` instead."""
    if series.ndim != 1:
        raise InputError(
            f"series has shape {series.shape}; a filter takes (samples,). Use jax.vmap for many."
        )
    if adapt is not None and adapt.shape not in ((), series.shape):
        raise InputError(
            f"adapt has shape {adapt.shape}. Give one flag, or one for each of {len(series)} samples."
        )
    if state is None:
        state = init(filter, jnp.float32 if series.dtype == jnp.float32 else float)
    filter = fitted_to(filter, state)
    series = series.astype(state.window.dtype)
    wanted = series if targets is None else targets.astype(series.dtype)
    flags = jnp.asarray(True if adapt is None else adapt, bool)
    if isinstance(filter, KernelFilter):
        return run_blocks(filter, state, series, wanted, flags)

    def body(state: State, row: tuple[Any, ...]) -> tuple[State, Trace]:
        sample, target, flag = row
        if target is None:
            target = sample
        if flag is None:
            flag = flags
        return _step(filter, state, sample, target, flag)

    # The scan is given None for whatever it need not read at each sample.
    each_target = None if targets is None else wanted
    each_flag = flags if flags.ndim else None
    return jax.lax.scan(body, state, (series, each_target, each_flag))


def _step(filter: Filter, state: State, sample: Array, target: Array, adapt: Array) -> tuple[State, Trace]:
    ready = jnp.isfinite(state.window[0])
    present = jnp.isfinite(target)
    peak = jnp.maximum(state.peak, jnp.where(present, jnp.abs(target), 0))
    prediction = filter._predict(state, state.window[None, :])[0]
    diverged = state.diverged | (ready & ran_away(prediction, peak))
    # A diverged lane goes on updating: were it to stop, lanes could not share a dictionary.
    after = filter._update(state, target - prediction, ready & present & adapt)
    prediction = jnp.where(ready & ~diverged, prediction, jnp.nan)
    error = jnp.where(present, target - prediction, jnp.nan)
    window = jnp.append(state.window[1:], jnp.where(jnp.isfinite(sample), sample, state.window[-1]))
    trace = Trace(prediction, error, diverged)
    if isinstance(filter, KernelFilter):
        evicted = (state.size == filter.capacity) & (after.cursor != state.cursor)
        trace = trace._replace(size=after.size, evicted=evicted)
    return after._replace(window=window, peak=peak, diverged=diverged), trace


def fitted_to(filter: Filter, state: State) -> Filter:
    """The filter with its settings in the state's precision. Raises `InputError` if the two do not match."""
    for name, value in filter.settings.items():
        if value is not None and jnp.ndim(value) > 0:
            raise InputError(
                f"{name} has shape {jnp.shape(value)}. Give one number, and use jax.vmap for many."
            )
    dtype = state.window.dtype
    expected = jax.eval_shape(lambda filter: init(filter, dtype), filter)
    for name, have, want in zip(State._fields, state, expected, strict=True):
        found = getattr(have, "shape", None)
        needed = getattr(want, "shape", None)
        if found != needed:
            raise InputError(
                f"the state is not of this {filter.name}: state.{name} has shape {found}, not {needed}. "
                "Use the filter that made it, and jax.vmap for a batch of states."
            )
    return jax.tree.map(lambda value: jnp.asarray(value, dtype), filter)


def as_array(values: Any, name: str) -> Any:
    """Lists and pandas objects as one array: `jit` would trace a list item by item."""
    if isinstance(values, jax.Array):
        return values
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds {array.dtype}, not real numbers. Convert it, with NaN for missing values."
        )
    return array
