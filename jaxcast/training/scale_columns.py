"""Two static columns for each target, for a model that is told what its series' scaling has hidden."""

import numpy as np

from jaxcast.data.problem import Problem

_LEAST_UNIT = 0.01  # of a series' spread, so that a series that hardly changes does not outweigh the rest
_FARTHEST_ZERO = 1e6  # in spreads; a zero that lies farther off tells no more, and would overflow


def scale_columns(problem: Problem) -> np.ndarray:
    """(series, 2 x targets) where each target's zero lies, then the unit of its errors. Both are scaled."""
    zero = np.clip(-problem.scaler.centre / problem.scaler.spread, -_FARTHEST_ZERO, _FARTHEST_ZERO)
    change = _mean_change(problem)
    unit = np.where(change > 0, change, 1) + _LEAST_UNIT
    return np.hstack([zero[:, : problem.panel.targets], unit])


def _mean_change(problem: Problem) -> np.ndarray:
    """(series, targets) the mean absolute change over a season; over a step, for a short series."""
    panel = problem.panel
    series = panel.series_of_row
    rows = np.arange(len(series))
    step = rows - panel.offsets[series]
    lag = np.where(problem.fitted_rows > 2 * panel.season, panel.season, 1)[series]
    counted = (step >= lag) & (step < problem.fitted_rows[series])
    values = problem.scaled[:, : panel.targets]
    changes = np.abs(values - values[np.maximum(rows - lag, 0)])
    changes[~counted] = 0
    counts = np.maximum(np.bincount(series, counted), 1)
    return np.add.reduceat(changes, panel.offsets[:-1]) / counts[:, None]
