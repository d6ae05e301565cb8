"""What all filters share: their settings as a pytree, their state, and their trace."""

import dataclasses
from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.errors import InputError
from jaxcast.limits import MAX_PARAMETERS, MAX_WINDOW

Setting = float | Array
RUNAWAY = 1e6  # a prediction this many times the largest sample so far has diverged

_SIZES = {"order": (1, MAX_WINDOW), "capacity": (2, MAX_PARAMETERS)}  # they fix shapes, so they are no leaves
_POSITIVE = ("above 0", lambda x: (x > 0) & (x < np.inf))
_RANGES = {
    "step": ("0 or more", lambda x: (x >= 0) & (x < np.inf)),
    "threshold": ("0 or more", lambda x: x >= 0),
    "mcc": ("above 0", lambda x: x > 0),
    "forgetting": ("above 0 and at most 1", lambda x: (x > 0) & (x <= 1)),
}


class State(NamedTuple):
    """All that a filter remembers. A field that a filter has no use for is None.

    `init`, `step` and `run` make states, so you need not build one yourself.

    Args:
        window: The last `order` values, oldest first. It holds NaN until that many have come.
        weights: A linear filter's weights (order,) for the window, or a kernel filter's (capacity,) for its
            centres.
        peak: The largest magnitude of any sample so far.
        diverged: Whether the filter has diverged. Once true, it stays true.
        root: For RLS, a square root (order, order) of the inverse correlation matrix.
        centres: For a kernel filter, the dictionary (order, capacity) of past windows.
        size: For a kernel filter, how many centres are in use.
        cursor: For a kernel filter, the slot that the next new centre will take.

    Examples:
        >>> from jaxcast import filters
        >>> state, _ = filters.run(filters.NLMS(order=2), [1.0, 2.0, 3.0, 4.0])
        >>> state.window.tolist()
        [3.0, 4.0]
    """

    window: Array
    weights: Array
    peak: Array
    diverged: Array
    root: Any = None
    centres: Any = None
    size: Any = None
    cursor: Any = None


class Trace(NamedTuple):
    """What happened at each sample. From `run` each field is (samples,), and from `step` it is a scalar.

    Args:
        prediction: What was predicted before the sample was seen. It is NaN before the first full window,
            and once the filter has diverged.
        error: The sample minus the prediction.
        diverged: Whether the filter had diverged by that sample.
        size: For a kernel filter, how many centres were in use after the sample. Otherwise None.
        evicted: For a kernel filter, whether the sample pushed the oldest centre out. Otherwise None.

    Examples:
        >>> from jaxcast import filters
        >>> _, trace = filters.run(filters.NLMS(order=2), [1.0, 2.0, 3.0, 4.0])
        >>> trace.error[:3].tolist()
        [nan, nan, 3.0]
    """

    prediction: Array
    error: Array
    diverged: Array
    size: Any = None
    evicted: Any = None


class Filter:
    """The base class of the filters, each of which holds only its settings.

    A filter is a pytree. All its settings but `order` and `capacity` are leaves, so they may be traced, and
    `jax.vmap` can map over them.

    Examples:
        >>> from jaxcast import filters
        >>> rls = filters.RLS(order=4)
        >>> isinstance(rls, filters.Filter)
        True
        >>> rls.replace(forgetting=0.99)
        RLS(order=4, forgetting=0.99, mcc=None, eps=0.001)
    """

    name: ClassVar[str]
    order: int
    mcc: Setting | None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        for name, value in self.settings.items():
            if name in _SIZES:
                _check_size(name, value)
            else:
                _check_number(name, value)
        if self.order * getattr(self, "capacity", 1) > MAX_PARAMETERS:
            raise InputError(f"order x capacity is more than {MAX_PARAMETERS:,}. Use a smaller capacity.")

    @property
    def settings(self) -> dict[str, Any]:
        """The fields by name."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    def replace(self, **settings: Any) -> Self:
        """Copy the filter with other settings.

        Args:
            **settings: The new values, by the names of the filter's fields.

        Returns:
            A filter of the same class.

        Raises:
            InputError: If the filter has no such setting, or a value is out of range.
        """
        unknown = [name for name in settings if name not in self.settings]
        if unknown:
            own = ", ".join(self.settings)
            raise InputError(f"{self.name} has no setting {unknown[0]!r}. Its settings are {own}.")
        return dataclasses.replace(self, **settings)  # type: ignore[type-var]

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        """The fields of a fresh state that hold what is learned."""
        raise NotImplementedError

    def _predict(self, state: State, windows: Array) -> Array:
        """Predict the next value (n,) after each of the windows (n, order)."""
        raise NotImplementedError

    def _update(self, state: State, error: Array, learn: Array) -> State:
        """Learn from the error of `state.window`, if `learn`."""
        raise NotImplementedError

    def _gain(self, error: Array) -> Array:
        """1 under squared error, exp(-e² / 2σ²) under correntropy."""
        if self.mcc is None:
            return jnp.ones_like(error)
        return jnp.exp(-0.5 * jnp.square(error / self.mcc))

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        settings = self.settings
        sizes = tuple((name, settings.pop(name)) for name in _SIZES if name in settings)
        return list(settings.values()), (sizes, tuple(settings))

    @classmethod
    def _unflatten(cls, layout: tuple[Any, ...], leaves: Any) -> Self:
        # JAX rebuilds pytrees around placeholders, which the constructor would refuse.
        sizes, names = layout
        self = object.__new__(cls)
        vars(self).update(sizes, **dict(zip(names, leaves, strict=True)))
        return self


def _check_size(name: str, value: Any) -> None:
    least, most = _SIZES[name]
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Use a whole number from {least} to {most:,}.")


def _check_number(name: str, value: Any) -> None:
    if isinstance(value, jax.core.Tracer):  # it has no value yet
        return
    if name == "mcc" and value is None:
        return
    wanted, holds = _RANGES.get(name, _POSITIVE)
    number = np.asarray(value)
    if number.dtype.kind not in "iuf" or not holds(number).all():
        raise InputError(f"{name} is {value!r}. Use a number that is {wanted}.")


def ran_away(prediction: Array, peak: Array) -> Array:
    """Whether a prediction from a full window shows divergence. A prediction of NaN counts as such."""
    return ~(jnp.abs(prediction) <= RUNAWAY * peak)


def dot(a: Array, b: Array) -> Array:
    """A matrix product in full precision, which accelerators do not give by default."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def slide(window: Array, samples: Array) -> Array:
    """(n + 1, order): `window`, then the window after each sample. A gap repeats the last value."""
    values = jnp.concatenate([window, samples])
    places = jnp.arange(len(values))
    values = values[jax.lax.cummax(jnp.where(jnp.isfinite(values), places, 0))]
    return values[np.arange(len(samples) + 1)[:, None] + np.arange(len(window))[None, :]]
