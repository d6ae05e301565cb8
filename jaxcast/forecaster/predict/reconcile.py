"""Forecasts of a total that equal those of its parts, whether the total is a target or a series."""

from typing import NamedTuple

import numpy as np

from jaxcast.preparing import totals
from jaxcast.uncertainty.past import Past, chunks

_ROWS = 64  # before an origin, in all of which the values must add up
_FEWEST_COLUMNS = 3  # a total and two parts


class Sums(NamedTuple):
    """(windows, targets) which forecasts were made the sum of others."""

    of_targets: np.ndarray  # of the window's other targets
    of_series: np.ndarray  # of the other series

    @classmethod
    def none(cls, windows: int, targets: int) -> "Sums":
        """With no forecast a sum."""
        return cls(np.zeros((windows, targets), bool), np.zeros((windows, targets), bool))


def add_up(
    forecast: np.ndarray,
    doubt: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    given: Past,
    sparse: np.ndarray,
) -> tuple[np.ndarray, Sums]:
    """The forecasts (windows, horizon, targets), with each total the sum of its parts.

    Args:
        forecast: The same number of windows for each series, series by series.
        doubt: The width of each forecast's interval.
        limits: (windows, 1, targets) the least and the greatest possible value.
        given: The values before each window, as they were given.
        sparse: (windows, targets) where demand is intermittent. Such medians do not add up, and stay.
    """
    windows, _, targets = forecast.shape
    cells = np.arange(windows * targets).reshape(windows, targets)
    series_count = len(np.unique(given.heads))
    # Each row of these is a group of cells that may add up: one window's targets, or one target's series.
    by_window = cells
    by_turn_and_target = cells.reshape(series_count, -1).T

    forecast = forecast.copy()
    sums = Sums.none(windows, targets)
    for groups, is_sum in zip((by_window, by_turn_and_target), sums, strict=True):
        if groups.shape[1] < _FEWEST_COLUMNS:
            continue
        if sums.of_targets.any():
            # If all of a series' targets take the same share of a gap, they still add up afterwards.
            doubt = np.broadcast_to(doubt.max(axis=2, keepdims=True), doubt.shape)
        for chunk in chunks(len(groups), groups.shape[1] * _ROWS):
            window, target = np.divmod(groups[chunk], targets)
            total = totals.find(_latest_values(given, window, target))
            found = np.flatnonzero((total >= 0) & ~sparse[window, target].any(axis=1))
            window = window[found]
            target = target[found]
            own, own_doubt, low, high = (
                array[window, :, target].swapaxes(1, 2) for array in (forecast, doubt, *limits)
            )
            moved = totals.reconcile(own, total[found], own_doubt, low, high)
            forecast[window, :, target] = moved.swapaxes(1, 2)
            is_sum.flat[groups[chunk][found, total[found]]] = True
    return forecast, sums


def _latest_values(given: Past, window: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(groups, rows, cells) the values before the origin, for each (groups, cells) window and target."""
    rows = given.origins[window][:, None] - np.arange(1, _ROWS + 1)[:, None]
    values = given.values[np.maximum(rows, 0), target[:, None]]
    return np.where(rows >= given.heads[window][:, None], values, np.nan)
