"""The recursion of exponential smoothing for many lanes at once, and the search for its parameters.

A lane is one column in one form. Lanes lie along the last axis. Everything is elementwise float32, so no
matmul precision comes into it, and any device can run it. The CPU does, unless the user has chosen another.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcast.devices import preferring_cpu
from jaxcast.methods.decomposition import in_cycles
from jaxcast.training.compilation import known_options

# Lanes in a call. With the season, that is all that a compiled program depends on.
_NARROW = 16
_WIDE = 256
_TRACED_ROWS = 64  # in a call
_RADII = 0.3 * 0.65 ** np.arange(10, dtype=np.float32)  # of the search's rounds, as shares of the bounds
_FLOOR = 1e-3  # of a factor that divides
# Most fits run for less time than they take to compile. On a CPU these together cut that to a third.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}


class SmoothingLanes(NamedTuple):
    """What a `Decomposition` gives each lane."""

    seasons: Any  # (season, lanes)
    head: Any  # (rows, 3, lanes)
    slope: Any
    coupling: Any  # of the season to the level


class Gains(NamedTuple):
    """The parameters in the error-correction form of Hyndman, Koehler, Ord and Snyder (2008)."""

    alpha: Any
    beta: Any
    gamma: Any
    phi: Any
    drift: Any  # the first trend, in slopes of the least-squares line


def _first_state(gains: Gains, lanes: SmoothingLanes) -> tuple[Any, Any]:
    """The level and trend before the first row. The level is that of smoothing the first rows backwards."""
    trend = gains.drift * lanes.slope
    keep = (1 - gains.alpha)[..., None, :]
    sums: Any = 0.0
    for terms in lanes.head[::-1]:
        sums = sums * keep + terms
    weight, time, value = (sums[..., term, :] for term in range(3))
    level = (value - trend * time) / weight.clip(min=1.0)
    return level, trend


def _step(gains: Gains, coupling: Any, level: Any, trend: Any, season: Any, value: Any) -> tuple[Any, ...]:
    """One row of one lane: the new level, trend and season, and the row's error."""
    base = level + gains.phi * trend
    size = 1 + coupling * base
    error = jnp.where(jnp.isnan(value), 0.0, value - base - season * size)
    factor = jnp.maximum(1 + coupling * season, _FLOOR)
    adjusted = error / factor
    shift = gains.gamma * error / jnp.maximum(size, _FLOOR)
    # Over a level near zero any error is a huge factor, so one row may at most double or halve a factor.
    shift /= jnp.maximum(jnp.maximum(coupling * shift, -2 * coupling * shift) / factor, 1)
    new_level = base + gains.alpha * adjusted
    new_trend = gains.phi * trend + gains.beta * adjusted
    return new_level, new_trend, season + shift, error


def _gains(point: Any) -> Gains:
    """From a point of the search, where a box keeps beta below alpha, and gamma below 1 - alpha."""
    alpha, beta, gamma, phi, drift = point
    return Gains(alpha, alpha * beta**2, (1 - alpha) * gamma**2, phi, drift)


def _squares(gains: Gains, lanes: SmoothingLanes, values: jax.Array, cycles: Any) -> jax.Array:
    """(trials, lanes) the sums of the squared errors in the first `cycles` of values."""
    step = jax.vmap(jax.vmap(_step), in_axes=(0, None, 0, 0, 0, None))

    def row(carry: Any, given: Any) -> tuple[Any, jax.Array]:
        level, trend, season, error = step(gains, lanes.coupling, *carry[:2], *given)
        return (level, trend, carry[2] + error**2), season

    def cycle(index: Any, state: Any) -> Any:
        return lax.scan(row, state[0], (state[1], values[index]))

    zero = jnp.zeros_like(gains.alpha)
    state = (*_first_state(gains, lanes), zero), lanes.seasons[:, None] + zero
    (_, _, squares), _ = lax.fori_loop(0, cycles, cycle, state)
    return jnp.fmin(squares, np.finfo(np.float32).max)  # never NaN


def _search(lanes: SmoothingLanes, box: jax.Array, values: jax.Array, cycles: Any) -> tuple[Any, Any]:
    """Try a step up and down in each parameter, take all that help, and go on with shorter steps."""
    low, start, high = box
    size = len(start)
    moves = np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)]).astype(np.float32)[..., None]

    def attempt(state: Any, radius: Any) -> tuple[Any, None]:
        centre, best, least = state
        points = jnp.clip(
            centre[:, None] + radius * moves * (high - low)[:, None], low[:, None], high[:, None]
        )
        found = _squares(_gains(points), lanes, values, cycles)
        up = found[1 : size + 1]
        down = found[size + 1 :]
        better_way = jnp.where(up < down, radius, -radius)
        move = jnp.where(jnp.minimum(up, down) < found[0], better_way, 0.0)
        winner = jnp.take_along_axis(points, found.argmin(axis=0)[None, None], axis=1)[:, 0]
        best = jnp.where(found.min(axis=0) < least, winner, best)
        centre = jnp.clip(centre + move * (high - low), low, high)
        return (centre, best, jnp.minimum(found.min(axis=0), least)), None

    (_, best, least), _ = lax.scan(attempt, (start, start, jnp.full_like(lanes.slope, jnp.inf)), _RADII)
    return best, least


@preferring_cpu
def search(
    lanes: SmoothingLanes, box: np.ndarray, values: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best `Gains` (5, lanes) and their squared errors (lanes,), for values (at most `most` rows, lanes).

    `box` is (3, 5, lanes): the least, first and greatest point.
    """
    program = _program(_search, _platform())
    season = len(lanes.seasons)
    found = []
    for own, limits, part in _calls((lanes, box, values)):
        rows = np.flatnonzero(np.isfinite(part).any(axis=1)).max(initial=0) + 1
        cycles = np.int32(math.ceil(rows / season))
        padded = in_cycles(part, season, math.ceil(most / season))  # one shape, so one program
        found.append(program(own, limits, padded, cycles))
    points, squares = (
        np.concatenate(parts, axis=-1)[..., : values.shape[1]] for parts in zip(*found, strict=True)
    )
    return np.array(_gains(points)), squares.astype(float)


def _trace(gains: Gains, coupling: jax.Array, state: Any, values: jax.Array) -> tuple[Any, Any]:
    def row(carry: Any, given: Any) -> tuple[Any, Any]:
        level, trend, season, _ = jax.vmap(_step)(gains, coupling, *carry, *given)
        return (level, trend), (season, jnp.stack([*carry, given[0]]))

    def cycle(state: Any, values: jax.Array) -> tuple[Any, jax.Array]:
        carry, (seasons, before) = lax.scan(row, state[0], (state[1], values))
        return (carry, seasons), before

    return lax.scan(cycle, state, values)


@preferring_cpu
def trace(gains: Gains, lanes: SmoothingLanes, values: np.ndarray) -> np.ndarray:
    """(rows + season, 3, lanes) the level and trend before each row, and the season that the row meets."""
    program = _program(_trace, _platform())
    season = len(lanes.seasons)
    parts = []
    cycles = math.ceil(_TRACED_ROWS / season)
    calls = math.ceil((len(values) + season) / (cycles * season))
    start = _first_state(gains, lanes), lanes.seasons
    for own, coupling, state, part in _calls((gains, lanes.coupling, start, values)):
        state = jax.device_put(state)  # as the program returns it, so that every call is of one kind
        blocks = []
        for block in np.split(in_cycles(part, season, calls * cycles), calls):
            state, before = program(own, coupling, state, block)
            blocks.append(before)
        parts.append(np.concatenate(blocks).reshape(-1, 3, len(coupling)))
    return np.concatenate(parts, axis=-1)[: len(values) + season, :, : values.shape[1]]


def _platform() -> str:
    """The platform of the device on which JAX now puts an array."""
    return str(jax.device_put(np.float32(0)).device.platform)


@cache
def _program(function: Callable[..., Any], platform: str) -> Callable[..., Any]:
    if platform == "cpu":
        return jax.jit(function, compiler_options=known_options(_QUICK))
    return jax.jit(function)


def _calls(arrays: Any) -> Iterator[Any]:
    """The arrays in float32, a fixed number of lanes at a time. The last lane fills what is left over."""
    count = arrays[-1].shape[-1]
    width = _NARROW if count <= _NARROW else _WIDE
    padded_count = math.ceil(count / width) * width
    lanes = np.minimum(np.arange(padded_count), count - 1)
    whole = jax.tree.map(lambda array: array.astype(np.float32, order="C").take(lanes, axis=-1), arrays)
    for first in range(0, count, width):
        yield jax.tree.map(itemgetter((..., slice(first, first + width))), whole)
