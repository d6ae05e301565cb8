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
    """Score each combination of settings by blocked cross-validation.

    Each of `blocks` equal blocks is held out in turn. The filter learns from the others in order, and is
    scored frozen. No window, for learning or for scoring, straddles a border of the held-out block.

    Args:
        filter: The filter, which supplies the settings that are not in `grid`.
        series: The samples, (samples,), with NaN for a missing one.
        grid: The values to try, by the name of each setting.
        blocks: How many blocks to cut the series into.
        adapt: Whether the filter will go on learning when it is used. If so, it makes one pass over the
            series, and is scored on all blocks but the first.

    Returns:
        The one-step mean squared errors, with an axis for each setting of `grid`. A combination that
        diverged has an infinite error.

    Raises:
        InputError: If a value is out of range, or the blocks would be no longer than the order.

    Examples:
        >>> import numpy as np
        >>> from jaxcast import filters
        >>> series = np.sin(np.arange(100) / 2)
        >>> steps = {"step": [0.001, 0.01, 0.5]}
        >>> errors = filters.cross_validate(filters.NLMS(order=4), series, steps, blocks=4)
        >>> int(errors.argmin())
        2
    """
    values = as_array(series, "series")
    axes = {name: np.asarray(axis) for name, axis in grid.items()}
    for name, axis in axes.items():
        if axis.ndim != 1 or not axis.size:
            raise InputError(f"the grid's {name} is {grid[name]!r}. Give a list of one value or more.")
        for value in axis.tolist():
            filter.replace(**{name: value})  # only to refuse a value that is out of range
    order = int(max(axes.get("order", [filter.order])))
    if values.ndim != 1 or blocks < 2 or len(values) // blocks <= order:
        raise InputError(
            f"cannot cut a series of shape {values.shape} into {blocks} blocks longer than the order, "
            f"{order}. Give one longer series, or fewer blocks (2 at least)."
        )
    # The outer settings are looped over. The inner ones run side by side, as the lanes of one program.
    outer = [name for name in axes if name in _SEPARATE]
    inner = [name for name in axes if name not in _SEPARATE]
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
    """Choose a filter's settings by `cross_validate`, first on `grid` and then on finer grids.

    A finer grid has five values of each setting between the best one's neighbours. It never leaves the range
    of `grid`, and keeps the best `order` and `capacity` as they are.

    Args:
        filter: The filter, which supplies the settings that are not in `grid`.
        series: The samples, (samples,), with NaN for a missing one.
        grid: The values to try first, by the name of each setting.
        blocks: How many blocks to cut the series into.
        adapt: Whether the filter will go on learning when it is used, as in `cross_validate`.
        refine: How many finer grids follow the first.

    Returns:
        A named tuple of the best `filter`, its mean squared error as `score`, and the `sweeps` from coarse to
        fine. Each sweep has its `grid` and its `scores`.

    Raises:
        InputError: If every combination diverges, or for the reasons of `cross_validate`.

    Examples:
        >>> import numpy as np
        >>> from jaxcast import filters
        >>> series = np.sin(np.arange(100) / 2)
        >>> steps = {"step": [0.001, 0.01, 0.5]}
        >>> tuned = filters.tune(filters.NLMS(order=4), series, steps, blocks=4, refine=0)
        >>> tuned.filter.step
        0.5
    """
    sweeps = []
    axes = {name: np.unique(np.asarray(axis)) for name, axis in grid.items()}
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
    # Places between two whole numbers stand for values between two of the axis. No neighbour is tried again.
    if place == 0:
        places = place + np.arange(0, 5) / 5
    elif place == len(axis) - 1:
        places = place + np.arange(-4, 1) / 5
    else:
        places = place + np.arange(-2, 3) / 3
    low = axis[np.floor(places).astype(int)]
    high = axis[np.ceil(places).astype(int)]
    share = places % 1
    if name == "forgetting":  # what matters is its distance from 1
        return 1 - _between(1 - low, 1 - high, share)
    return _between(low, high, share)


def _between(low: np.ndarray, high: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Geometric interpolation, or linear where an end is 0."""
    with np.errstate(invalid="ignore"):
        return np.where(low * high > 0, low ** (1 - share) * high**share, low + share * (high - low))


@partial(jax.jit, static_argnames=("blocks", "adapt"))
def _score(filter: Filter, lanes: dict[str, Array], series: Array, blocks: int, adapt: bool) -> Array:
    """The cross-validated error of the filter with each lane's settings."""
    rows = jnp.arange(len(series))
    length = len(series) // blocks
    inputs = windows(series, filter.order)
    present = jnp.isfinite(series)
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
            _, trace = run(lane, series)
            return jnp.mean(jnp.square(trace.error), where=scored & (rows >= length))
        totals, counts = jax.lax.map(partial(held_out, lane), length * jnp.arange(blocks))
        return totals.sum() / counts.sum()

    return jax.vmap(one)(lanes) if lanes else one({})
