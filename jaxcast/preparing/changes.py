"""The changes of a target, on which effects are regressed: they hold no level and no season."""

from typing import NamedTuple

import numpy as np

from jaxcast.preparing.view import View

_ALIKE_ROWS = 4  # that carry one row's worth of evidence, since errors linger
_OWN_SIZE = 0.2  # expected of a series' departure from a shared coefficient
_MOST_OWN_PRODUCTS = 2**27  # rows times columns squared; beyond that, series get no coefficients of their own


class Changes(NamedTuple):
    """Each array has one entry for each change."""

    rows: np.ndarray  # the later of its two rows
    root: np.ndarray  # of its weight
    sizes: np.ndarray  # scaled, less any steady drift, and multiplied by that root


def lag_for(view: View, ends: np.ndarray) -> int:
    """The rows over which changes are taken: whole seasons, about half a horizon. 1 for short series."""
    season = view.panel.season
    lag = season * max(round(view.horizon / 2 / season), 1)
    if np.median(ends) > 3 * lag:
        return lag
    return 1


def of_target(
    view: View, target: int, lag: int, ends: np.ndarray, values: np.ndarray | None = None
) -> Changes:
    """The known changes over `lag` rows, within the first `ends[i]` rows of each series.

    They are of the scaled target, or of `values` (rows,) that stand for it.
    """
    panel = view.panel
    if values is None:
        values = view.scaled[:, target]
    series = panel.series_of_row
    step = np.arange(len(series)) - panel.offsets[series]
    rows = np.flatnonzero((step >= lag) & (step < ends[series]))
    rows = rows[np.isfinite(panel.values[rows, target] + panel.values[rows - lag, target])]
    root = np.ones(len(rows))
    if panel.weights is not None:
        # A change counts as the lighter of its two rows.
        root = np.sqrt(np.minimum(panel.weights[rows], panel.weights[rows - lag]) / panel.weights.mean())
    sizes = values[rows] - values[rows - lag]
    return Changes(rows, root, (sizes - _steady_drift(sizes, series[rows])) * root)


def _steady_drift(sizes: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The mean change of each change's series, where that outweighs their deviation; otherwise 0.

    The regressions have no intercept, so a counter's steady gain would pass for the effect of whatever grows.
    """
    counts = np.maximum(np.bincount(series), 1)
    mean = np.bincount(series, sizes) / counts
    variance = np.bincount(series, np.square(sizes - mean[series])) / counts
    return np.where(np.square(mean) > variance, mean, 0.0)[series]


def noise(errors: np.ndarray) -> float:
    """The variance of a regression's errors, raised because neighbouring rows are not independent."""
    return noise_of_squares(np.square(errors).sum(), len(errors))


def noise_of_squares(squares: float, count: int) -> float:
    """`noise`, from the sum of the squares of so many errors."""
    return _ALIKE_ROWS * squares / max(count, 1) + 1e-9


def departures(
    x: np.ndarray, left: np.ndarray, series: np.ndarray, count: int, variance: float
) -> np.ndarray:
    """(series, columns) how each series departs from shared coefficients, which leave `left`.

    `variance` is the noise of the shared regression.
    """
    size = x.shape[1]
    if count == 1 or len(x) * size**2 > _MOST_OWN_PRODUCTS:
        return np.zeros((count, size))
    gram = np.empty((count, size, size))
    moments = np.empty((count, size, 1))
    for i in range(size):
        moments[:, i, 0] = np.bincount(series, left * x[:, i], count)
        for j in range(size):
            gram[:, i, j] = np.bincount(series, x[:, i] * x[:, j], count)
    # The first noise holds the departures themselves, and so would draw them in too far.
    for _ in range(2):
        found = np.linalg.solve(gram + variance / _OWN_SIZE**2 * np.eye(size), moments)[..., 0]
        variance = noise(left - np.einsum("rt,rt->r", x, found[series]))
    return found
