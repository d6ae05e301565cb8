"""Values that stand far out from their neighbours, and shifts of level that last."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

_FEWEST = 6  # values in a series; fewer show no range
_LASTING = 3  # this many values out of range, among neighbours, are the series' own way
_ALIKE = 2.5  # peaks within this factor are of one kind
_CHUNK_VALUES = 2**21

Cycle = tuple[int, int]  # its rows, and by how many a peak may come early or late


class Column:
    """One column of a panel. A value's neighbours are those within two seasons of it, and 14 to 64."""

    def __init__(self, values: np.ndarray, offsets: np.ndarray, season: int) -> None:
        self.values, self.offsets, self.season = values, offsets, season
        self.reach = int(np.clip(2 * season, 14, 64))
        # Positions below count known values only, so that a gap hides no neighbour.
        self._rows = np.flatnonzero(~np.isnan(values))
        self._known, self._borders = values[self._rows], np.searchsorted(self._rows, offsets)
        self._counts = np.diff(self._borders)
        self._series = np.repeat(np.arange(len(self._counts)), self._counts)
        self._jumps = np.abs(np.diff(self._known, prepend=0.0))
        self._jumps[self._borders[:-1][self._counts > 0]] = 0

    @cached_property
    def _least_range(self) -> np.ndarray:
        """(series,) three usual changes: a flat stretch of counts or of coarse readings has no range."""
        moves, every = self._jumps > 0, range(len(self._counts))
        changes = pd.Series(self._jumps[moves]).groupby(self._series[moves])
        usual = 3 * changes.quantile(0.5, interpolation="lower").reindex(every, fill_value=0).to_numpy()
        # Where a flat series has only the spike's own changes, its size has to stand in.
        size = pd.Series(np.abs(self._known)).groupby(self._series).min().reindex(every).to_numpy()
        flat = (np.bincount(self._series[moves], minlength=len(usual)) <= 4) & (size > 0)
        return np.where(flat, np.minimum(usual, size), usual)

    def standouts(self, ranges: float, *, hindsight: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The rows that lie over `ranges` times their neighbours' range outside it, and how far.

        The distance is from the neighbours' median. Without `hindsight` only earlier neighbours count.
        """
        least = self._least_range[self._series]
        sudden = self._jumps > ranges * least
        sudden |= np.roll(sudden, 1) | np.roll(sudden, -1)
        tried = np.flatnonzero(sudden & (self._counts >= _FEWEST)[self._series])
        steps, distances = np.arange(-self.reach, self.reach * hindsight + 1), []
        for places in np.array_split(tried, len(tried) * len(steps) // _CHUNK_VALUES + 1):
            series, value = self._series[places], self._known[places]
            near = np.sort(_gather(self._known, places[:, None] + steps, self._borders, series), axis=1)
            each, count = np.arange(len(places)), np.isfinite(near).sum(axis=1)
            inner = np.minimum(_LASTING - 1, (count - 1) // 3)
            low, middle, high = (near[each, rank] for rank in (inner, count // 2, count - 1 - inner))
            fence = ranges * np.maximum(high - low, least[places])
            rest = np.where(
                (near >= (low - fence)[:, None]) & (near <= (high + fence)[:, None]), near, np.nan
            )
            low, high = np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1)
            beyond = np.maximum(value - high, low - value) > ranges * np.maximum(high - low, least[places])
            distances.append(np.where(beyond, value - middle, 0.0))
        distance = np.concatenate(distances)
        return self._rows[tried[distance != 0]], distance[distance != 0]

    def outliers(self, ranges: float, cycles: Sequence[Cycle], events: np.ndarray) -> np.ndarray:
        """The rows of standouts that do not recur: often, a cycle apart, or on rows marked in `events`."""
        rows, distance = self.standouts(ranges)
        if not len(rows):
            return rows
        series, size = np.searchsorted(self.offsets, rows, "right") - 1, pd.Series(np.abs(distance))
        often = np.maximum(4, self._counts[series] / 50)
        recurs = np.zeros(len(rows), bool)
        for among, fewest in ((np.ones(len(rows), bool), often), (events[rows], 2)):
            kin = size.where(among).groupby(series)
            usual = kin.quantile(0.5, interpolation="lower").loc[series].to_numpy()
            recurs |= (
                among & (kin.transform("count") >= fewest).to_numpy() & (size.to_numpy() <= _ALIKE * usual)
            )
        for length, slack in cycles:
            for other in (rows - length, rows + length):
                there, before = (
                    _gather(self.values, other[:, None] + steps, self.offsets, series)
                    for steps in (np.arange(-slack, slack + 1), np.arange(-self.reach, self.reach + 1))
                )
                rise = (there - pd.DataFrame(before).median(axis=1).to_numpy()[:, None]) / distance[:, None]
                recurs |= (rise >= 1 / _ALIKE).any(axis=1)
        return rows[~recurs]

    def limited(self, outliers: np.ndarray) -> np.ndarray:
        """The values, each outlier brought to the nearest of those beside it and a season before it."""
        rest, series = self.values.copy(), np.searchsorted(self.offsets, outliers, "right") - 1
        rest[outliers] = np.nan
        kept, heads, ends = np.flatnonzero(~np.isnan(rest)), self.offsets[series], self.offsets[series + 1]
        beside = kept[np.clip(np.searchsorted(kept, outliers)[:, None] + [-1, 0], 0, len(kept) - 1)]
        rows = np.column_stack([beside, outliers - self.season])
        near = np.where((rows >= heads[:, None]) & (rows < ends[:, None]), rest[rows.clip(0)], np.nan)
        rest[outliers] = self.values[outliers].clip(
            np.fmin.reduce(near, axis=1), np.fmax.reduce(near, axis=1)
        )
        return rest

    def levelled(self) -> tuple[np.ndarray, np.ndarray]:
        """The values with all before a lasting shift moved to the new level, and the rows of the shifts.

        A shift is a series' one great jump, to values well clear of those before it, from which none return.
        """
        values, shifts, largest = self.values.copy(), [], self._largest(self._jumps)
        great = self._jumps > largest[self._series] / 3
        alone = np.bincount(self._series[great], minlength=len(largest)) == 1
        for place in np.flatnonzero(great & alone[self._series]):
            series, row = self._series[place], self._rows[place]
            before = self._known[self._borders[series] : place][-self.reach :]
            after = self._known[place : self._borders[series + 1]]
            if len(before) < _FEWEST or len(after) < _LASTING or not _is_clear(before, after, self.reach):
                continue
            head, end = self.offsets[series : series + 2]
            lag = self.season if row - head >= self.season else 1
            pairs = np.arange(row, min(row + lag, end))
            pairs = pairs[np.isfinite(values[pairs] + values[pairs - lag])]
            old, new = (values[pairs - lag], values[pairs]) if len(pairs) else (before[-1:], after[:1])
            if _is_proportional(before, after[: self.reach]):
                values[head:row] *= new.sum() / old.sum()
            else:
                values[head:row] += np.median(new - old)
            shifts.append(row)
        return values, np.array(shifts, int)

    def shocks(self, aftermath: int) -> np.ndarray:
        """(series,) the row of a jump that dwarfs all those outside its aftermath; -1 for none."""
        largest, first = self._largest(self._jumps), np.full(len(self._counts), -1)
        great = np.flatnonzero(self._jumps > largest[self._series] / 3)[::-1]
        first[self._series[great]] = self._rows[great]  # the first of each series is written last
        since = self._rows - first[self._series]
        rest = self._largest(np.where((since >= 0) & (since <= aftermath), 0, self._jumps))
        return np.where(largest > 3 * np.maximum(rest, self._least_range), first, -1)

    def _largest(self, sizes: np.ndarray) -> np.ndarray:
        largest = np.zeros(len(self._counts))
        np.maximum.at(largest, self._series, sizes)
        return largest


def _is_clear(before: np.ndarray, after: np.ndarray, reach: int) -> bool:
    sign = np.sign(after[0] - before[-1])
    before, after = sign * before, sign * after
    gap = after[:reach].min() - before.max()
    # A series that falls to a constant has stopped, and its old swings must not be carried over.
    moves = np.ptp(after) > 0 or np.ptp(before) == 0
    return moves and gap > max(np.ptp(before), np.ptp(after[:reach])) and after.min() > before.max() + gap / 2


def _is_proportional(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the changes from step to step grew or shrank with the level."""
    old, new = (np.abs(np.diff(values)).mean() for values in (before, after))
    if min(before.min(), after.min(), old, new) <= 0:
        return False
    return np.log(new / old) / np.log(after.mean() / before.mean()) > 0.5


def _gather(values: np.ndarray, places: np.ndarray, borders: np.ndarray, series: np.ndarray) -> np.ndarray:
    """`values[places]`, NaN outside the series of each row of `places`."""
    inside = (places >= borders[series, None]) & (places < borders[series + 1, None])
    return np.where(inside, values.take(places, mode="clip"), np.nan)
