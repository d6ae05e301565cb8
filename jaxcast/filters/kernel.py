"""Filters that predict Σ weight · exp(-‖u - centre‖² / width²) over a dictionary of past windows.

The dictionary is a ring: when it is full, a new centre replaces the oldest. Where centres go depends on the
data and the threshold alone, never on the weights, so lanes that differ in `step` or `mcc` share them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.filters.base import Filter, Setting, State, dot

_CHUNK = 512  # centres visited at a time: a block's rows for them stay in the cache
_UNROLLED = 32  # the highest order whose distances are summed term by term; each term adds to the program
# 2^f for |f| <= 1/2, highest power first: a Chebyshev fit with a relative error under 3e-7.
_POWER = (0.001339086336, 0.009666373691, 0.055503571142, 0.240223489410, 0.693147188026, 1.0)
T = TypeVar("T")


class KernelFilter(Filter):
    """What KLMS and QKLMS share."""

    step: Setting
    width: Setting
    capacity: int

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        return {
            "weights": jnp.zeros(self.capacity, dtype),
            "centres": jnp.zeros((self.order, self.capacity), dtype),
            "size": jnp.zeros((), jnp.int32),
            "cursor": jnp.zeros((), jnp.int32),
        }

    def _kernel(self, windows: Array, centres: Array) -> Array:
        return _exp2(squared_distances(windows, centres) * (-math.log2(math.e) / jnp.square(self.width)))

    def _predict(self, state: State, windows: Array, skip: int = 0) -> Array:
        def add(total: Array, slots: Array, used: Array, centres: Array) -> Array:
            weights = jax.lax.dynamic_slice_in_dim(state.weights, slots[0], len(slots))
            return total + dot(jnp.where(used, weights, 0), self._kernel(windows, centres))

        return _fold(state, skip, add, jnp.zeros(len(windows), windows.dtype))

    def _host(self, state: State) -> tuple[Array, Array]:
        """Whether an existing centre takes the update for `state.window`, and its slot."""
        return jnp.array(False), state.cursor

    def _update(self, state: State, error: Array, learn: Array) -> State:
        merges, host = self._host(state)
        new = learn & ~merges
        slot = jnp.where(merges, host, state.cursor)
        change = jnp.where(learn, self.step * self._gain(error) * error, 0)
        return state._replace(
            weights=state.weights.at[slot].set(jnp.where(new, 0, state.weights[slot]) + change),
            centres=state.centres.at[:, slot].set(jnp.where(new, state.window, state.centres[:, slot])),
            size=jnp.minimum(state.size + new.astype(jnp.int32), self.capacity),
            cursor=(state.cursor + new.astype(jnp.int32)) % self.capacity,
        )


@dataclass(frozen=True)
class KLMS(KernelFilter):
    """Kernel LMS: each window becomes a centre with the weight step · g(e) · e.

    The prediction for a window u is Σ weight · exp(-‖u - centre‖² / width²). So the filter learns nonlinear
    maps, but predicts 0 far from every centre.

    Args:
        order: How many past values a window has.
        step: The learning rate.
        width: The width of the Gaussian kernel, in the units of the series.
        mcc: None for squared error, where the gain g(e) is 1. A number selects maximum correntropy, where
            g(e) = exp(-e² / 2 mcc²), so that errors far beyond `mcc` teach little.
        capacity: The most centres that are kept. When they are all in use, a new one replaces the oldest.

    Examples:
        >>> from jaxcast import filters
        >>> klms = filters.KLMS(order=2, capacity=100)
        >>> state, _ = filters.run(klms, [0.0, 1.0] * 10)
        >>> int(state.size)
        18
    """

    order: int = 8
    step: Setting = 0.1
    width: Setting = 1.0
    mcc: Setting | None = None
    capacity: int = 20_000

    name = "klms"


@dataclass(frozen=True)
class QKLMS(KernelFilter):
    """Quantized KLMS: if the nearest centre is within `threshold`, step · g(e) · e is added to its weight.

    Any other window becomes a new centre, as in `KLMS`. So the dictionary grows only where the data are new.

    Args:
        order: How many past values a window has.
        step: The learning rate.
        width: The width of the Gaussian kernel, in the units of the series.
        threshold: The Euclidean distance within which a window joins an existing centre.
        mcc: None for squared error, where the gain g(e) is 1. A number selects maximum correntropy, where
            g(e) = exp(-e² / 2 mcc²), so that errors far beyond `mcc` teach little.
        capacity: The most centres that are kept. When they are all in use, a new one replaces the oldest.

    Examples:
        A series that has only two different windows needs only two centres.

        >>> from jaxcast import filters
        >>> qklms = filters.QKLMS(order=2, capacity=100)
        >>> state, _ = filters.run(qklms, [0.0, 1.0] * 10)
        >>> int(state.size)
        2
    """

    order: int = 8
    step: Setting = 0.1
    width: Setting = 1.0
    threshold: Setting = 0.2
    mcc: Setting | None = None
    capacity: int = 20_000

    name = "qklms"

    def _host(self, state: State) -> tuple[Array, Array]:
        distance, slot = nearest(state, state.window[None, :])
        return self._within(distance[0]), slot[0]

    def _within(self, squared_distance: Array) -> Array:
        return (squared_distance <= jnp.square(self.threshold)) & jnp.isfinite(squared_distance)


def squared_distances(windows: Array, centres: Array) -> Array:
    """The squared distances (m, n) between centres (order, m) and windows (n, order).

    They are summed from differences. The matrix product form would lose its digits for near neighbours, which
    are the ones that count.
    """
    if len(centres) > _UNROLLED:
        return jnp.sum(jnp.square(centres[:, :, None] - windows.T[:, None, :]), axis=0)
    # Unrolled, the sum fuses with the exponential that follows into one vectorised loop.
    first, *rest = (jnp.square(centres[lag, :, None] - windows.T[None, lag]) for lag in range(len(centres)))
    return sum(rest, first)


def _exp2(x: Array) -> Array:
    """2^x for x <= 0. Without a general exponential's special cases, KLMS takes a quarter less time."""
    if x.dtype != jnp.float32:
        return jnp.exp2(x)
    x = jnp.where(x < -127, -127, x)
    whole = jnp.rint(x)
    power: Any = _POWER[0]
    for coefficient in _POWER[1:]:
        power = power * (x - whole) + coefficient
    # Adding 2^23 leaves a whole number in the low bits, and the shift makes those the exponent.
    bits = jax.lax.bitcast_convert_type(whole + (2.0**23 + 127), jnp.int32) << 23
    return power * jax.lax.bitcast_convert_type(bits, jnp.float32)


def nearest(state: State, windows: Array, skip: int = 0) -> tuple[Array, Array]:
    """The squared distance and slot of each window's nearest centre; of equals, the lowest slot."""

    def closer(best: tuple[Array, Array], slots: Array, used: Array, centres: Array) -> tuple[Array, Array]:
        distances = squared_distances(windows, centres) + jnp.where(used, 0, jnp.inf)[:, None]
        least = distances.min(axis=0)
        # Two plain minima are several times quicker on a CPU than an argmin.
        place = jnp.arange(len(slots), dtype=windows.dtype)[:, None]
        place = jnp.where(distances == least[None, :], place, len(slots) - 1).min(axis=0)
        slot = slots[0] + place.astype(jnp.int32)
        return jnp.fmin(least, best[0]), jnp.where(least < best[0], slot, best[1])

    count = len(windows)
    return _fold(state, skip, closer, (jnp.full(count, jnp.inf, windows.dtype), jnp.zeros(count, jnp.int32)))


def _fold(state: State, skip: int, visit: Callable[[T, Array, Array, Array], T], first: T) -> T:
    """Visit the dictionary chunk by chunk as far as it is filled, so that spare capacity costs no time.

    The `skip` slots from the cursor on count as unused.
    """
    capacity = len(state.weights)
    chunk = min(_CHUNK, capacity)

    def body(index: Array, carry: T) -> T:
        start = jnp.minimum(index * chunk, capacity - chunk)  # the last chunk may overlap the one before
        slots = start + jnp.arange(chunk, dtype=jnp.int32)
        ahead = jnp.where(slots < state.cursor, slots + capacity, slots) - state.cursor
        used = (slots >= index * chunk) & (slots < state.size) & (ahead >= skip)
        return visit(carry, slots, used, jax.lax.dynamic_slice_in_dim(state.centres, start, chunk, axis=1))

    return jax.lax.fori_loop(jnp.int32(0), (state.size + chunk - 1) // chunk, body, first)
