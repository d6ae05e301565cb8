"""Many series side by side, each taken apart into a size, a season and a slope."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcast.data.panel import Panel

NONE, ADDITIVE, MULTIPLICATIVE = KINDS = range(3)  # of season
_CHUNK_VALUES = 2**17
_HEAD = 24  # rows from which the first level is found


class Columns:
    """A column for each series and target, in that order. Rows are numbered through all the columns."""

    def __init__(self, panel: Panel) -> None:
        self.values = panel.values[:, : panel.targets].T.ravel()
        self.starts = (panel.offsets[:-1, None] + len(panel.values) * np.arange(panel.targets)).ravel()
        self._known = np.append(np.flatnonzero(~np.isnan(self.values)), len(self.values))

    def count(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """How many values each span of rows holds."""
        return np.searchsorted(self._known, ends) - np.searchsorted(self._known, starts)

    def trim(self, starts: np.ndarray, ends: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The spans without gaps at either end, cut to their last `most` rows."""
        known = self._known
        last = np.where(self.count(starts, ends) > 0, known[np.searchsorted(known, ends) - 1] + 1, starts)
        return np.minimum(known[np.searchsorted(known, np.maximum(starts, last - most))], last), last

    def table(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(rows, columns) the spans from their starts, with NaN after their ends."""
        rows = starts + np.arange(max((ends - starts).max(), 1))[:, None]
        return np.where(rows < ends, self.values.take(rows, mode="clip"), np.nan)


def chunks(lengths: np.ndarray) -> Iterator[np.ndarray]:
    """Indices in groups of like length, each small enough to be padded to its longest."""
    order = np.argsort(-lengths, kind="stable")
    while len(order):
        chunk, order = np.split(order, [max(_CHUNK_VALUES // max(lengths[order[0]], _HEAD), 1)])
        yield chunk


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The classical decomposition of each column, for each kind of season, in standardized units.

    A value is `base + season * (1 + coupling * base)`. The coupling of a multiplicative season is spread over
    centre, and that of an additive one 0. Unlike a plain product, this keeps small movements in float32.
    """

    table: np.ndarray  # (rows, columns) in original units, NaN where missing
    season: int

    @cached_property
    def count(self) -> np.ndarray:
        """(columns,) values that are not missing."""
        return np.isfinite(self.table).sum(axis=0)

    @cached_property
    def centre(self) -> np.ndarray:
        """(columns,) the mean; measured from the first value, that of a constant is exact."""
        first = np.nan_to_num(self.table[0])
        return first + _mean(self.table - first)

    @cached_property
    def spread(self) -> np.ndarray:
        """(columns,) the mean absolute deviation, or for a constant its size."""
        spread = _mean(np.abs(self.table - self.centre))
        return np.where(spread > 0, spread, np.where(self.centre != 0, np.abs(self.centre), 1.0))

    @cached_property
    def values(self) -> np.ndarray:
        """(rows, columns) standardized."""
        return (self.table - self.centre) / self.spread

    @cached_property
    def coupling(self) -> np.ndarray:
        """(kinds, columns); 0 throughout for a column that is not all positive."""
        positive = np.fmin.reduce(self.table) > 0
        ratio = np.divide(self.spread, self.centre, out=np.zeros_like(self.spread), where=positive)
        coupling = np.zeros((len(KINDS), len(ratio)))
        coupling[MULTIPLICATIVE] = ratio
        return coupling

    @cached_property
    def seasons(self) -> np.ndarray:
        """(season, kinds, columns) the mean distance from a centred moving average at each phase."""
        seasons = np.zeros((self.season, *self.coupling.shape))
        if not 1 < self.season <= len(self.table):
            return seasons
        base = _moving_average(self.values, self.season)[:, None]
        coupling = self.coupling[ADDITIVE:]
        distances = (self.values[:, None] - base) / np.maximum(1 + coupling * base, 1e-9)
        found = _mean(in_cycles(distances, self.season))
        middle = found.mean(axis=0)
        seasons[:, ADDITIVE:] = (found - middle) / np.maximum(1 + coupling * middle, 1e-9)
        return seasons

    @cached_property
    def adjusted(self) -> np.ndarray:
        """(rows, kinds, columns) the values without their season."""
        seasons = self.seasons[np.arange(len(self.table)) % self.season]
        return (self.values[:, None] - seasons) / np.maximum(1 + self.coupling * seasons, 1e-3)

    @cached_property
    def slope(self) -> np.ndarray:
        """(kinds, columns) of the least-squares line through the adjusted values."""
        time = np.where(np.isnan(self.table), np.nan, np.arange(len(self.table))[:, None])
        time -= _mean(time)
        return _mean(time[:, None] * self.adjusted) / np.maximum(_mean(time**2), 0.25)

    @cached_property
    def head(self) -> np.ndarray:
        """(rows, 3, kinds, columns) for the first rows: 1, time and the adjusted value; 0 where missing."""
        adjusted = self.adjusted[:_HEAD]
        terms = np.broadcast_arrays(1.0, np.arange(1, len(adjusted) + 1)[:, None, None], adjusted)
        head = np.where(np.isnan(adjusted)[:, None], 0.0, np.stack(terms, axis=1))
        return np.pad(head, [(0, _HEAD - len(head)), (0, 0), (0, 0), (0, 0)])

    @cached_property
    def has_cycles(self) -> np.ndarray:
        """(columns,) whether there are values enough for two cycles."""
        return (self.count >= 2 * self.season) & (self.season > 1)

    def is_seasonal(self) -> np.ndarray:
        """(columns,) whether the autocorrelation at one season differs from 0 at the 10% level."""
        if not self.has_cycles.any():
            return self.has_cycles
        size = len(self.table) + self.season
        power = np.abs(np.fft.rfft(np.nan_to_num(self.values), size, axis=0)) ** 2
        sums = np.fft.irfft(power, size, axis=0)[: self.season + 1]
        correlation = sums[1:] / np.maximum(sums[0], 1e-9)
        variance = (1 + 2 * (correlation[:-1] ** 2).sum(axis=0)) / np.maximum(self.count, 1)  # Bartlett's
        return self.has_cycles & (np.abs(correlation[-1]) > 1.645 * np.sqrt(variance))


def in_cycles(values: np.ndarray, season: int, cycles: int = 0) -> np.ndarray:
    """(rows, ...) to (cycles, season, ...), filled with NaN to whole cycles, and at least that many."""
    needed = -(-len(values) // season)
    whole = np.full((max(cycles, needed) * season, *values.shape[1:]), np.nan, values.dtype)
    whole[: len(values)] = values
    return whole.reshape(-1, season, *values.shape[1:])


def _mean(values: np.ndarray) -> np.ndarray:
    """Along the first axis, leaving NaN out; 0 where nothing is left."""
    known = ~np.isnan(values)
    return np.where(known, values, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def _moving_average(values: np.ndarray, season: int) -> np.ndarray:
    """Centred, over one cycle. NaN where that passes an end of the column, or is mostly gaps."""
    rows = np.arange(len(values))[:, None]
    known = ~np.isnan(values)
    # A gap takes the mean of its phase, or the average would lean to the phases that are left.
    usual = _mean(in_cycles(values, season))[rows[:, 0] % season]
    half = season // 2
    even = 1 - season % 2  # an even season has no middle row, so two sums a row apart are averaged

    def total(terms: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.pad(terms, [(half + 1, half), (0, 0)]), axis=0)
        sums = sums[season:] - sums[:-season]
        return (sums[even:] + sums[: len(sums) - even]) / 2

    count = total(known.astype(float))
    average = total(usual) / season + total(np.where(known, values - usual, 0.0)) / np.maximum(count, 1)
    inside = (rows >= half) & (rows + half <= np.where(known, rows, 0).max(axis=0))
    return np.where(inside & (count >= season / 4), average, np.nan)
