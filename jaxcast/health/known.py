"""Whether a series and its covariates are at values that its model was fitted on."""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past

# A measured level is near a range if it is within this share of the range's width. Seasons bring new records.
LEVEL_MARGIN = 0.25
# A planned covariate gets less room, because the forecast follows it at once.
PLAN_MARGIN = 0.1
# So many readings in a row make a level. Fewer are a spike, which the check for a break sees to.
LEVEL_ROWS = 3


class Ranges(NamedTuple):
    """(series, columns) the least and the greatest value. Both are NaN for a column that has none."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, offsets: np.ndarray, counts: np.ndarray) -> "Ranges":
        """Of the first `counts[i]` rows of each series. `offsets` has each one's first row, and the end."""
        heads = offsets[:-1]
        is_counted = np.arange(len(values)) < np.repeat(heads + counts, np.diff(offsets))
        counted = np.where(is_counted[:, None], values, np.nan)
        return cls(np.fmin.reduceat(counted, heads), np.fmax.reduceat(counted, heads))

    def widened(self, margin: float | np.ndarray) -> "Ranges":
        """With this share of the width added at each end."""
        room = margin * (self.high - self.low)
        return Ranges(self.low - room, self.high + room)

    def at(self, series: np.ndarray, columns: list[int]) -> "Ranges":
        """Those of some series, which may repeat, and some columns."""
        return Ranges(self.low[series][:, columns], self.high[series][:, columns])

    def for_series(self, places: np.ndarray, own: "Ranges") -> "Ranges":
        """For other series, given the place of each among these. A new one has -1, and keeps its `own`."""
        is_new = places[:, None] < 0
        low = np.where(is_new, own.low, self.low[places])
        high = np.where(is_new, own.high, self.high[places])
        return Ranges(low, high)


def rows_outside(past: Past, near: Ranges) -> np.ndarray:
    """(windows, columns) for how many rows the level has been outside `near`, which is by window; or 0."""
    latest = past.before(np.arange(1, LEVEL_ROWS + 1))
    is_under = np.fmax.reduce(latest, axis=1) < near.low
    is_over = np.fmin.reduce(latest, axis=1) > near.high

    rows = np.zeros(is_over.shape, int)
    for cell in map(tuple, np.argwhere(is_under | is_over)):
        window, column = cell
        values = past.values[past.heads[window] : past.origins[window], column]
        inside = np.flatnonzero((near.low[cell] <= values) & (values <= near.high[cell]))
        rows[cell] = len(values) - 1 - inside.max(initial=-1)
    return rows
