"""Conformal intervals and limit probabilities, from a model's errors on held-out rows.

An error is kept in units of how much its series had lately been moving, so one calibration serves calm and
rough seasons, and series of any size. Each path of errors also counts with its sign turned: a drift over
the held-out rows then widens the intervals but does not shift them.
"""

import math

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.forecaster.request import Asked

FEWEST_ERRORS = 40  # at each step; a 95% bound needs 19, and would then be the largest
_FEWEST_HORIZONS = 8  # of held-out rows, since errors within one are far from independent
_DRAWS, _DRAWN_VALUES = 2000, 2**23
_CHUNK_VALUES = 2**22


def memory(season: int) -> tuple[int, int]:
    """The rows over which recent and lasting movement are measured."""
    recent = max((7 if season > 12 else 3) * season, 28)
    return recent, 4 * recent


def movement(problem: Problem, origins: np.ndarray) -> np.ndarray:
    """(windows, targets) the mean absolute change over a step plus that over a season, before each origin.

    It is in original units, and 0 only for a series that has not changed for as long as `memory` reaches.
    """
    panel, series = problem.panel, problem.series(origins)
    values, known = problem.scaled[:, : panel.targets], ~np.isnan(panel.values[:, : panel.targets])
    heads, total = panel.offsets[series], np.zeros((len(origins), panel.targets))
    step = np.arange(len(values)) - panel.offsets[panel.series_of_row]
    for lag in (1, panel.season):
        counted = known & (step >= lag)[:, None]
        changes = np.where(counted, np.abs(values - np.roll(values, lag, axis=0)), 0.0)
        sums, counts = (
            np.vstack([np.zeros(panel.targets), terms]).cumsum(axis=0) for terms in (changes, counted)
        )
        for rows, share in zip(memory(panel.season), (0.75, 0.25), strict=True):
            first = np.maximum(origins - rows, heads)
            total += share * (sums[origins] - sums[first]) / np.maximum(counts[origins] - counts[first], 1)
    return total * problem.scaler.spread[series, : panel.targets]


def calibrate(errors: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, bool]:
    """The error paths (paths, horizon, targets) to keep, and whether they are the errors themselves.

    `errors` is in units of `movement`, NaN where unknown; `rows` (targets,) counts the held-out values.
    Too few errors give no quantile at each step: paths from a t distribution with their size stand in.
    """
    horizon, targets = errors.shape[1:]
    few = (np.isfinite(errors).sum(axis=0).min(axis=0) < FEWEST_ERRORS) | (rows < _FEWEST_HORIZONS * horizon)
    if not few.any():
        return errors.astype(np.float32), True
    draws = int(np.clip(_DRAWN_VALUES // (horizon * targets), 100, _DRAWS))
    paths = np.full((max(len(errors), draws), horizon, targets), np.nan, np.float32)
    paths[: len(errors)] = errors
    for target in np.flatnonzero(few):
        paths[..., target] = _student_paths(errors[..., target], int(rows[target]), len(paths))
    return paths, False


def _student_paths(errors: np.ndarray, rows: int, count: int) -> np.ndarray:
    """Paths whose size grows as a power of the step, and whose steps are as alike as those of `errors`."""
    horizon, known = errors.shape[1], np.isfinite(errors)
    steps, counts, filled = np.arange(1.0, horizon + 1), known.sum(axis=0), np.where(known, errors, 0.0)
    sizes = np.sqrt((filled**2).sum(axis=0) / np.maximum(counts, 1))
    power, used = 0.4, sizes > 0  # between errors that do not grow and those of a random walk
    if used.sum() > 1:
        slope = np.polyfit(np.log(steps[used]), np.log(sizes[used]), 1, w=np.sqrt(counts[used]))[0]
        trust = rows / (rows + horizon)
        power += trust * (np.clip(slope, 0, 1) - power)
    unit = filled / steps**power
    size = math.sqrt((unit**2).sum() / known.sum()) if known.any() else 1.0
    pairs = known[:, 1:] & known[:, :-1]
    later, earlier = unit[:, 1:][pairs], unit[:, :-1][pairs]
    alike = np.clip(later @ earlier / (math.sqrt((later @ later) * (earlier @ earlier)) or 1), 0, 0.99)

    rng = np.random.default_rng(0)
    paths = rng.normal(size=(count, horizon))
    for step in range(1, horizon):
        paths[:, step] = alike * paths[:, step - 1] + math.sqrt(1 - alike**2) * paths[:, step]
    freedom = max(rows / math.sqrt(horizon), 2.0)
    return paths / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom) * size * steps**power


def half_widths(paths: np.ndarray, level: float) -> np.ndarray:
    """(horizon, targets) the ⌈(n + 1) · level⌉-th of each step's n absolute errors, or the largest."""
    counts = np.isfinite(paths).sum(axis=0)
    rank = np.minimum(np.ceil((counts + 1) * level / 100 - 1e-9).astype(int), counts)
    return np.take_along_axis(np.sort(np.abs(paths), axis=0), rank[None] - 1, axis=0)[0]


def passing(paths: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of paths that exceed `margin` (windows, horizon, targets) at each step, and by each step."""
    paths = np.concatenate([paths, -paths])
    known = np.isfinite(paths)
    at, by = np.empty(margin.shape), np.empty(margin.shape)
    size = max(_CHUNK_VALUES // (len(paths) * margin.shape[2]), 1)
    for first in range(0, len(margin), size):
        chunk = slice(first, first + size)
        passed = np.zeros((len(margin[chunk]), margin.shape[2], len(paths)), bool)
        for step in range(margin.shape[1]):
            now = np.ascontiguousarray(paths[:, step].T) > margin[chunk, step, :, None]
            passed |= now
            at[chunk, step] = np.count_nonzero(now, axis=-1)
            by[chunk, step] = np.count_nonzero(passed & known[:, step].T, axis=-1)
    counts = known.sum(axis=0)
    # Paths with gaps make the count differ by step, which could let the second share dip.
    return at / counts, np.maximum.accumulate(by / counts, axis=1)


def uncertainty(
    paths: np.ndarray, forecast: np.ndarray, unit: np.ndarray, asked: Asked
) -> dict[str, np.ndarray]:
    """The columns that come with `forecast` (windows, horizon, targets), given its `movement`."""
    columns: dict[str, np.ndarray] = {}
    unit = unit[:, None]
    for level in asked.levels:
        width = half_widths(paths, level) * unit
        columns |= {f"lo-{level:g}": forecast - width, f"hi-{level:g}": forecast + width}
    for side, limit in asked.limits.items():
        gap = limit - forecast if side == "above" else forecast - limit
        with np.errstate(over="ignore"):
            margin = np.divide(gap, unit, out=np.where(gap < 0, -np.inf, np.inf), where=unit > 0).astype(
                np.float32
            )
        columns[f"p-{side}"], columns[f"p-{side}-by"] = passing(paths, margin)
    return columns
