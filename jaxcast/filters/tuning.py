"""Choose a filter's settings by blocked cross-validation, on a coarse grid and then on finer ones."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcast.errors import InputError
from jaxcast.filters.base import Filter
from jaxcast.filters.forecasting import forecast, windows
from jaxcast.filters.running import as_array, run

Grid = Mapping[str, Sequence[float] | np.ndarray]
_SEPARATE = ("order", "capacity", "width", "threshold")  # settings whose values share no kernel rows


class Sweep(NamedTuple):
    """The mean squared error of each combination, with an axis for each setting of the grid."""

    grid: dict[str, np.ndarray]
    scores: np.ndarray


class Tuned(NamedTuple):
    """The best filter, its score, and the sweeps from coarse to fine."""

    filter: Filter
    score: float
    sweeps: list[Sweep]


def cross_validate(
    filter: Filter, series: ArrayLike, grid: Grid, *, blocks: int = 11, adapt: bool = False
) -> np.ndarray:
    """The one-step mean squared error of each combination in `grid`; infinite where a filter diverged.

    Each of `blocks` equal blocks is held out in turn. The filter learns from the others in order, and is
    scored frozen. No window, for learning or for scoring, straddles a border of the held-out block.
    With `adapt`, for a filter that will go on learning, one pass is scored on all blocks but the first.
    """
    values = as_array(series, "series")
    axes = {name: np.asarray(axis) for name, axis in grid.items()}
    for name, axis in axes.items():
        if axis.ndim != 1 or not axis.size:
            raise InputError(f"the grid's {name} is {grid[name]!r}. Give a list of one value or more.")
        for value in axis.tolist():
            filter.replace(**{name: value})
    order = int(max(axes.get("order", [filter.order])))
    if values.ndim != 1 or blocks < 2 or len(values) // blocks <= order:
        raise InputError(
            f"cannot cut a series of shape {values.shape} into {blocks} blocks longer than the order, "
            f"{order}. Give one longer series, or fewer blocks (2 at least)."
        )
    outer, inner = (
        [name for name in axes if name in _SEPARATE],
        [name for name in axes if name not in _SEPARATE],
    )
    combinations = list(itertools.product(*(axes[name] for name in inner)))
    lanes = {name: np.array([each[place] for each in combinations]) for place, name in enumerate(inner)}
    scores = [
        _score(filter.replace(**dict(zip(outer, chosen, strict=True))), lanes, values, blocks, adapt)
        for chosen in itertools.product(*(axes[name].tolist() for name in outer))
    ]
    names = outer + inner
    table = np.reshape(np.array(scores, np.float64), [len(axes[name]) for name in names])
    return np.where(np.isnan(table), np.inf, table).transpose([names.index(name) for name in axes])


def tune(
    filter: Filter, series: ArrayLike, grid: Grid, *, blocks: int = 11, adapt: bool = False, refine: int = 1
) -> Tuned:
    """`cross_validate` on `grid`, then `refine` times on five values between the best one's neighbours."""
    sweeps, axes = [], {name: np.unique(np.asarray(axis)) for name, axis in grid.items()}
    for _ in range(max(refine, 0) + 1):
        scores = cross_validate(filter, series, axes, blocks=blocks, adapt=adapt)
        if np.isinf(scores.min()):
            raise InputError(
                f"no setting of {filter.name} has a score: each diverged, or the series has too few values. "
                "Standardize the series, or add smaller steps to the grid."
            )
        sweeps.append(Sweep(axes, scores))
        best = dict(zip(axes, map(int, np.unravel_index(scores.argmin(), scores.shape)), strict=True))
        filter = filter.replace(**{name: axes[name][place].item() for name, place in best.items()})
        axes = {name: _around(name, axes[name], place) for name, place in best.items()}
    return Tuned(filter, float(scores.min()), sweeps)


def _around(name: str, axis: np.ndarray, place: int) -> np.ndarray:
    """Five values around `axis[place]`, itself among them. They stay inside the range of the axis."""
    if name in ("order", "capacity") or len(axis) == 1:
        return axis[place : place + 1]
    first = {0: 0, len(axis) - 1: -4}.get(place, -2)
    places = place + np.arange(first, first + 5) / (3 if first == -2 else 5)
    low, high, share = axis[np.floor(places).astype(int)], axis[np.ceil(places).astype(int)], places % 1
    if name == "forgetting":  # what matters is its distance from 1
        return 1 - _between(1 - low, 1 - high, share)
    return _between(low, high, share)


def _between(low: np.ndarray, high: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Geometric interpolation, or linear where an end is 0."""
    with np.errstate(invalid="ignore"):
        return np.where(low * high > 0, low ** (1 - share) * high**share, low + share * (high - low))


@partial(jax.jit, static_argnames=("blocks", "adapt"))
def _score(filter: Filter, lanes: dict[str, Array], series: Array, blocks: int, adapt: bool) -> Array:
    rows, length = jnp.arange(len(series)), len(series) // blocks
    inputs, present = windows(series, filter.order), jnp.isfinite(series)
    scored = present & jnp.isfinite(inputs[:, 0])
    # A gap repeats the last value, so a window reaches back to the sample that its oldest value came from.
    source = windows(jnp.where(present, rows, jnp.nan), filter.order)[:, 0]

    def held_out(lane: Filter, start: Array) -> tuple[Array, Array]:
        state, _ = run(lane, series, adapt=(rows < start) | (source >= start + length))
        block = start + jnp.arange(length)
        used = scored[block] & (source[block] >= start)
        errors = series[block] - forecast(lane, state, 1, inputs[block])[:, 0]
        return jnp.sum(jnp.where(used, jnp.square(errors), 0)), used.sum()

    def one(settings: dict[str, Array]) -> Array:
        lane = filter.replace(**settings)
        if adapt:
            return jnp.mean(jnp.square(run(lane, series)[1].error), where=scored & (rows >= length))
        totals, counts = jax.lax.map(partial(held_out, lane), length * jnp.arange(blocks))
        return totals.sum() / counts.sum()

    return jax.vmap(one)(lanes) if lanes else one({})
