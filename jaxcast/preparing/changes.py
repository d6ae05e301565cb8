"""The changes of a target, on which effects are regressed: they hold no level and no season."""

from typing import NamedTuple

import numpy as np

from jaxcast.preparing.view import View

_ALIKE_ROWS = 4  # that carry one row's worth of evidence, since errors linger


class Changes(NamedTuple):
    """Each array has one entry for each change."""

    rows: np.ndarray  # the later of its two rows
    root: np.ndarray  # of its weight
    sizes: np.ndarray  # scaled, less any steady drift, and multiplied by that root


def of_target(view: View, target: int, lag: int, ends: np.ndarray) -> Changes:
    """The known changes over `lag` rows, within the first `ends[i]` rows of each series."""
    panel = view.panel
    series = panel.series_of_row
    step = np.arange(len(series)) - panel.offsets[series]
    rows = np.flatnonzero((step >= lag) & (step < ends[series]))
    rows = rows[np.isfinite(panel.values[rows, target] + panel.values[rows - lag, target])]
    root = np.ones(len(rows))
    if panel.weights is not None:
        # A change counts as the lighter of its two rows.
        root = np.sqrt(np.minimum(panel.weights[rows], panel.weights[rows - lag]) / panel.weights.mean())
    sizes = view.scaled[rows, target] - view.scaled[rows - lag, target]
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
    return _ALIKE_ROWS * np.square(errors).sum() / max(len(errors), 1) + 1e-9
