"""Series on the local clock, which is put forward in spring and back in autumn.

Rows are regular in absolute time. A plant that starts at 08:00 starts a row earlier after the spring's
change, and a model that counts rows would miss that. So it is shown rows that are regular on the local clock.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcast.data.panel import Panel, ranges

_HOUR = np.timedelta64(3600, "s")
# The days on each side of a change that show whether the pattern has moved. A week holds each kind of day.
_DAYS = 7


class Reclocked(NamedTuple):
    """A panel with an empty row for each step that its clock skips, and without those that it repeats.

    Attributes:
        panel: Each series has a further hour of empty rows at its end, for a horizon that loses one.
        places: (rows,) the new row of each old one.
        sources: (new rows,) the old row that each is, or else the one before it.
    """

    panel: Panel
    places: np.ndarray
    sources: np.ndarray

    def counts(self, offsets: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """(series,) how many new rows the first `counts[i]` old ones make. `offsets` are the old panel's."""
        furthest = np.maximum.accumulate(self.places)[offsets[:-1] + counts - 1]
        return np.where(counts > 0, furthest + 1 - self.panel.offsets[:-1], 0)

    def put_back(self, forecast: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The forecast (windows, horizon, ...) at the old rows from `origins` on, given that at the new."""
        horizon = forecast.shape[1]
        steps = self.places[origins[:, None] + np.arange(horizon)] - self.places[origins, None]
        # In spring the horizon ends an hour later on the clock. That hour is taken from the season before.
        if horizon >= self.panel.season:
            steps = np.where(steps >= horizon, steps - self.panel.season, steps)
        return forecast[np.arange(len(origins))[:, None], np.clip(steps, 0, horizon - 1)]


def reclocked(panel: Panel, week: int) -> Reclocked | None:
    """The panel on its local clock, or None if that does not change. `week` is the rows in one."""
    step = _step(week)
    if step is None or panel.times is None:
        return None
    series = panel.series_of_row
    heads = panel.offsets[:-1]
    on_clock = np.rint((panel.times - panel.times[heads][series]) / step).astype(np.int64)
    if np.array_equal(on_clock, np.arange(len(series)) - heads[series]):
        return None
    # A series may begin within the hour that is repeated.
    on_clock = np.maximum(on_clock, 0)
    lengths = np.maximum.reduceat(on_clock, heads) + 1 + _HOUR // step
    offsets = np.append(0, np.cumsum(lengths))
    places = offsets[series] + on_clock

    taken, first_rows = np.unique(places, return_index=True)
    sources = np.zeros(offsets[-1], np.int64)
    sources[taken] = first_rows
    sources = np.maximum.accumulate(sources)
    values = np.full((offsets[-1], panel.values.shape[1]), np.nan)
    values[taken] = panel.values[first_rows]
    moved = replace(
        panel,
        values=values,
        offsets=offsets,
        times=panel.times[heads].repeat(lengths) + ranges(np.zeros_like(lengths), lengths) * step,
        future=None if panel.future is None else panel.future[sources],
        weights=None if panel.weights is None else panel.weights[sources],
    )
    return Reclocked(moved, places, sources)


def is_followed(panel: Panel, week: int) -> bool:
    """Whether the daily pattern keeps to the local clock, as people do, and not to the sun.

    The week after each change is compared with the week before it, by the clock and by the rows. Until a
    change has shown otherwise, the clock is followed.
    """
    step = _step(week)
    if step is None or panel.times is None:
        return False
    series = panel.series_of_row
    skipped = np.rint(np.diff(panel.times) / step).astype(np.int64) - 1
    day = week // 7
    by_clock = 0.0
    by_rows = 0.0
    for row in 1 + np.flatnonzero((skipped != 0) & (np.diff(series) == 0)):
        head, end = panel.offsets[series[row] : series[row] + 2]
        days = min((row - head) // day, (end - row) // day, _DAYS)
        if not days:
            continue
        before = _daily_pattern(panel.values[row - days * day : row, : panel.targets], day)
        after = _daily_pattern(panel.values[row : row + days * day, : panel.targets], day)
        # Each series counts by the size of its own pattern.
        size = np.abs(before).sum(axis=0) + np.abs(after).sum(axis=0) + np.finfo(float).tiny
        by_clock += (np.abs(np.roll(after, skipped[row - 1], axis=0) - before) / size).sum()
        by_rows += (np.abs(after - before) / size).sum()
    return bool(by_clock <= by_rows)


def _step(week: int) -> np.timedelta64 | None:
    """The length of a step, if an hour is a whole number of steps."""
    rows_in_hour, rest = divmod(week, 7 * 24)
    if rest or not rows_in_hour or 3600 % rows_in_hour:
        return None
    return _HOUR // rows_in_hour


def _daily_pattern(values: np.ndarray, day: int) -> np.ndarray:
    """(day, targets) the mean of these whole days, less its own mean. A step without a value has 0."""
    by_day = np.ma.masked_invalid(values.reshape(-1, day, values.shape[1]))
    pattern = by_day.mean(axis=0)
    return (pattern - pattern.mean(axis=0)).filled(0.0)
