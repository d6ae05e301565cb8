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
    """All that a filter remembers. A field that a filter has no use for is None."""

    window: Array  # (order,) the last values, oldest first; NaN until that many have come
    weights: Array  # (order,) for the window, or (capacity,) for the centres
    peak: Array  # the largest magnitude so far
    diverged: Array
    root: Any = None  # (order, order) a square root of the inverse correlation matrix
    centres: Any = None  # (order, capacity)
    size: Any = None  # centres in use
    cursor: Any = None  # the slot of the next new centre


class Trace(NamedTuple):
    """What happened at each sample."""

    prediction: Array  # made before the sample was seen; NaN before the first full window, or once diverged
    error: Array  # sample - prediction
    diverged: Array
    size: Any = None  # kernel filters: centres in use after the sample
    evicted: Any = None  # kernel filters: whether the sample pushed the oldest centre out


class Filter:
    """The settings of a filter. All but `order` and `capacity` are pytree leaves, and may be traced."""

    name: ClassVar[str]
    order: int
    mcc: Setting | None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        for name, value in self.settings.items():
            if name in _SIZES:
                least, most = _SIZES[name]
                if (
                    isinstance(value, bool)
                    or not isinstance(value, Integral)
                    or not least <= int(value) <= most
                ):
                    raise InputError(f"{name} is {value!r}. Use a whole number from {least} to {most:,}.")
            elif not (isinstance(value, jax.core.Tracer) or (name == "mcc" and value is None)):
                wanted, holds = _RANGES.get(name, _POSITIVE)
                number = np.asarray(value)
                if number.dtype.kind not in "iuf" or not holds(number).all():
                    raise InputError(f"{name} is {value!r}. Use a number that is {wanted}.")
        if self.order * getattr(self, "capacity", 1) > MAX_PARAMETERS:
            raise InputError(f"order x capacity is more than {MAX_PARAMETERS:,}. Use a smaller capacity.")

    @property
    def settings(self) -> dict[str, Any]:
        """The fields by name."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    def replace(self, **settings: Any) -> Self:
        """A copy with other settings."""
        if unknown := [name for name in settings if name not in self.settings]:
            own = ", ".join(self.settings)
            raise InputError(f"{self.name} has no setting {unknown[0]!r}. Its settings are {own}.")
        return dataclasses.replace(self, **settings)  # type: ignore[type-var]

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        """The fields of a fresh state that hold what is learned."""
        raise NotImplementedError

    def _predict(self, state: State, windows: Array) -> Array:
        """(n, order) to (n,)."""
        raise NotImplementedError

    def _update(self, state: State, error: Array, learn: Array) -> State:
        """Learn from the error of `state.window`, if `learn`."""
        raise NotImplementedError

    def _gain(self, error: Array) -> Array:
        """1 under squared error, exp(-e² / 2σ²) under correntropy."""
        return jnp.ones_like(error) if self.mcc is None else jnp.exp(-0.5 * jnp.square(error / self.mcc))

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


def ran_away(prediction: Array, peak: Array) -> Array:
    """Whether a prediction from a full window shows divergence. NaN does."""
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
