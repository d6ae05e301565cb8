"""Values that stand far out from their neighbours."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.data.panel import ranges as row_ranges

FEWEST = 6  # values in a series; fewer show no range
LASTING = 3  # this many values out of range, among neighbours, are the series' own way
DWARFS = 3  # a jump dwarfs another if it is over this many times as large
_ALIKE = 2.5  # peaks within this factor are of one kind
_USUAL_CHANGES = 3  # the least range of any neighbours
_SPIKES_OWN_CHANGES = 4  # two spikes in a flat series make this many changes
_FEWEST_OFTEN = 4  # standouts recur often if there are this many,
_ROWS_FOR_OFTEN = 50  # and if there is one in so many values
_RISES_IN_COUNTER = 20  # for each fall, at least
_CHUNK_VALUES = 2**21

Cycle = tuple[int, int]  # its rows, and by how many a peak may come early or late


class Events(NamedTuple):
    """What is known to happen in some rows, and may explain a peak there."""

    is_unusual: np.ndarray  # (rows,) whether any future covariate is out of the ordinary
    occasions: list[np.ndarray]  # the rising rows of each kind of event, such as one holiday


class Column:
    """One column of a panel. A value's neighbours are those within two seasons of it, and 14 to 64.

    A "place" counts known values only, so that a gap hides no neighbour.

    Attributes:
        rows: (places,) the row of each known value.
        known: (places,) those values.
        series: (places,) the series of each.
        changes: (places,) each less the one before it; 0 for the first of a series.
        jumps: (places,) the sizes of those changes.
        counts: (series,) how many known values each has.
        borders: (series + 1,) the place at which each series begins.
    """

    def __init__(self, values: np.ndarray, offsets: np.ndarray, season: int) -> None:
        self.values = values
        self.offsets = offsets
        self.season = season
        self.reach = int(np.clip(2 * season, 14, 64))
        self.rows = np.flatnonzero(~np.isnan(values))
        self.known = values[self.rows]
        self.borders = np.searchsorted(self.rows, offsets)
        self.counts = np.diff(self.borders)
        self.series = np.repeat(np.arange(len(self.counts)), self.counts)
        self.changes = np.diff(self.known, prepend=0.0)
        self.changes[self.borders[:-1][self.counts > 0]] = 0
        self.jumps = np.abs(self.changes)

    @cached_property
    def _least_range(self) -> np.ndarray:
        """(series,) three usual changes: a flat stretch of counts or of coarse readings has no range."""
        every_series = range(len(self.counts))
        moves = self.jumps > 0
        by_series = pd.Series(self.jumps[moves]).groupby(self.series[moves])
        usual = by_series.quantile(0.5, interpolation="lower").reindex(every_series, fill_value=0)
        least = _USUAL_CHANGES * usual.to_numpy()
        # Where a flat series has only the spike's own changes, its size has to stand in.
        size = pd.Series(np.abs(self.known)).groupby(self.series).min().reindex(every_series).to_numpy()
        is_flat = np.bincount(self.series[moves], minlength=len(least)) <= _SPIKES_OWN_CHANGES
        return np.where(is_flat & (size > 0), np.minimum(least, size), least)

    def standouts(self, ranges: float, *, hindsight: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The rows that lie over `ranges` times their neighbours' range outside it, and how far.

        The distance is from the neighbours' median. Without `hindsight` only earlier neighbours count.
        """
        # Only a value beside a sudden jump can stand out, and few are.
        sudden = self.jumps > ranges * self._least_range[self.series]
        sudden |= np.roll(sudden, 1) | np.roll(sudden, -1)
        tried = np.flatnonzero(sudden & (self.counts >= FEWEST)[self.series])
        ahead = self.reach if hindsight else 0
        steps = np.arange(-self.reach, ahead + 1)
        chunks = np.array_split(tried, len(tried) * len(steps) // _CHUNK_VALUES + 1)
        distance = np.concatenate([self._distance(places, steps, ranges) for places in chunks])
        stands_out = distance != 0
        return self.rows[tried[stands_out]], distance[stands_out]

    def _distance(self, places: np.ndarray, steps: np.ndarray, ranges: float) -> np.ndarray:
        """How far each value is from the median of those `steps` from it; 0 if it does not stand out."""
        series = self.series[places]
        value = self.known[places]
        least = self._least_range[series]
        near = np.sort(_gather(self.known, places[:, None] + steps, self.borders, series), axis=1)
        count = np.isfinite(near).sum(axis=1)
        each = np.arange(len(places))

        # A first range leaves out the few most extreme neighbours, which may be outliers themselves.
        left_out = np.minimum(LASTING - 1, (count - 1) // 3)
        low = near[each, left_out]
        high = near[each, count - 1 - left_out]
        fence = ranges * np.maximum(high - low, least)

        # The range that decides is that of all neighbours within the fence.
        within = (near >= (low - fence)[:, None]) & (near <= (high + fence)[:, None])
        ordinary = np.where(within, near, np.nan)
        low = np.fmin.reduce(ordinary, axis=1)
        high = np.fmax.reduce(ordinary, axis=1)
        stands_out = np.maximum(value - high, low - value) > ranges * np.maximum(high - low, least)
        return np.where(stands_out, value - near[each, count // 2], 0.0)

    def outliers(self, ranges: float, cycles: Sequence[Cycle], events: Events | None = None) -> np.ndarray:
        """The rows of standouts that do not recur: often, a cycle apart, or with an event."""
        rows, distance = self.standouts(ranges)
        if not len(rows):
            return rows
        series = self._series_of(rows)
        often = np.maximum(_FEWEST_OFTEN, self.counts[series] / _ROWS_FOR_OFTEN)
        recurs = _has_kin(distance, series, np.ones(len(rows), bool), often)
        if events is not None:
            recurs |= _has_kin(distance, series, events.is_unusual[rows], 2)
            for occasion in events.occasions:
                recurs |= self._recur_on(occasion, rows, distance)
        for length, slack in cycles:
            recurs |= self._is_peak_too(rows - length, slack, series, distance)
            recurs |= self._is_peak_too(rows + length, slack, series, distance)
        return rows[~recurs]

    def _recur_on(self, occasion: np.ndarray, rows: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Which of `rows` are among those of an occasion that has a like peak at another time."""
        recurs = np.zeros(len(rows), bool)
        tried = np.flatnonzero(np.isin(rows, occasion))
        if not len(tried):
            return recurs
        series = self._series_of(rows)
        borders = np.searchsorted(occasion, self.offsets)
        counts = np.diff(borders)[series[tried]]
        # Each row that is tried is paired with all of the occasion's rows in its series.
        others = occasion[row_ranges(borders[series[tried]], counts)]
        tried = np.repeat(tried, counts)
        is_peak = self._is_peak_too(others, 0, series[tried], height[tried])
        recurs[tried[is_peak & (others != rows[tried])]] = True
        return recurs

    def _is_peak_too(
        self, rows: np.ndarray, slack: int, series: np.ndarray, height: np.ndarray
    ) -> np.ndarray:
        """Whether there is a peak of about this height within `slack` of each row."""
        there = _gather(self.values, rows[:, None] + np.arange(-slack, slack + 1), self.offsets, series)
        steps = np.arange(-self.reach, self.reach + 1)
        around = _gather(self.values, rows[:, None] + steps, self.offsets, series)
        # Unlike NumPy's, this median does not warn of a row that is all missing.
        level = pd.DataFrame(around).median(axis=1).to_numpy()
        rise = (there - level[:, None]) / height[:, None]
        return np.asarray((rise >= 1 / _ALIKE).any(axis=1))

    def limited(self, outliers: np.ndarray) -> np.ndarray:
        """The values, each outlier brought to the nearest of those beside it and a season before it."""
        values = self.values.copy()
        values[outliers] = np.nan
        kept = np.flatnonzero(~np.isnan(values))
        beside = np.searchsorted(kept, outliers)[:, None] + np.array([-1, 0])
        rows = np.column_stack([kept.take(beside, mode="clip"), outliers - self.season])
        series = self._series_of(outliers)
        near = _gather(values, rows, self.offsets, series)
        # A counter never goes back to where it was a season before.
        rises = np.bincount(self.series, self.changes > 0, len(self.counts))
        falls = np.bincount(self.series, self.changes < 0, len(self.counts))
        near[(rises > _RISES_IN_COUNTER * np.maximum(falls, 1))[series], -1] = np.nan
        low = np.fmin.reduce(near, axis=1)
        high = np.fmax.reduce(near, axis=1)
        values[outliers] = self.values[outliers].clip(low, high)
        return values

    def shocks(self, aftermath: int) -> np.ndarray:
        """(series,) the row of a jump that dwarfs all those outside its aftermath; -1 for none."""
        largest = self.largest(self.jumps)
        # The order is reversed so that the first great jump of each series is written last.
        great = np.flatnonzero(self.jumps > largest[self.series] / DWARFS)[::-1]
        first = np.full(len(self.counts), -1)
        first[self.series[great]] = self.rows[great]
        since = self.rows - first[self.series]
        in_aftermath = (since >= 0) & (since <= aftermath)
        rest = self.largest(np.where(in_aftermath, 0, self.jumps))
        return np.where(largest > DWARFS * np.maximum(rest, self._least_range), first, -1)

    def largest(self, sizes: np.ndarray) -> np.ndarray:
        """(series,) the largest of `sizes` (places,), and at least 0."""
        largest = np.zeros(len(self.counts))
        np.maximum.at(largest, self.series, sizes)
        return largest

    def _series_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, rows, "right") - 1


def _has_kin(
    distance: np.ndarray, series: np.ndarray, among: np.ndarray, fewest: np.ndarray | int
) -> np.ndarray:
    """Which standouts are `among` at least `fewest` in their series, and not much larger than those."""
    size = pd.Series(np.abs(distance))
    kin = size.where(among).groupby(series)
    usual = kin.quantile(0.5, interpolation="lower").loc[series].to_numpy()
    are_enough = kin.transform("count").to_numpy() >= fewest
    return among & are_enough & (size.to_numpy() <= _ALIKE * usual)


def _gather(values: np.ndarray, places: np.ndarray, borders: np.ndarray, series: np.ndarray) -> np.ndarray:
    """`values[places]`, NaN outside the series of each row of `places`."""
    inside = (places >= borders[series, None]) & (places < borders[series + 1, None])
    return np.where(inside, values.take(places, mode="clip"), np.nan)
