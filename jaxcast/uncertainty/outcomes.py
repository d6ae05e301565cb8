"""Intervals, quantiles, limit probabilities, totals and samples, all read from the same whole paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcast.uncertainty import paths
from jaxcast.uncertainty.past import chunks

# The means of so many equal shares of the errors stand for all of them in an expected value.
_POINTS = 64
# So many paths give the bounds of a total to about 3% of their distance, at a quarter of the time of all.
_TOTAL_PATHS = 1000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """An outcome is the forecast plus a path times the width on its side, held between `low` and `high`.

    Attributes:
        forecast: (windows, horizon, targets) as are the widths, and the results unless they say otherwise.
        below: The width for errors below the forecast.
        above: The width for errors above it.
        paths: (paths, horizon, targets) with NaN in their gaps.
        low: (windows, 1, targets) the least possible value.
        high: (windows, 1, targets) the greatest.
        symmetric: Whether each path counts with both signs, as in models of format 1.
        fills_gaps: Whether a path's gaps are filled before it is followed through the horizon. In models of
            formats 1 and 2, a gap adds no error.
    """

    forecast: np.ndarray
    below: np.ndarray
    above: np.ndarray
    paths: np.ndarray
    low: np.ndarray
    high: np.ndarray
    symmetric: bool = False
    fills_gaps: bool = True

    @property
    def median(self) -> np.ndarray:
        """The forecast, held within the limits."""
        return np.clip(self.forecast, self.low, self.high)

    @property
    def least_tail(self) -> float:
        """The smallest chance that the paths can tell from none: that of an error beyond them all."""
        count = int(np.isfinite(self.paths).sum(axis=0).min())
        if self.symmetric:
            return 0.5 / (count + 1)
        return 1 / (count + 1)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of the central interval that holds `level` percent."""
        if self.symmetric:
            upper = paths.half_widths(self.paths, level)
            lower = -upper
        else:
            lower, upper = paths.bounds(self.paths, level)
        return self._at(lower), self._at(upper)

    def quantile(self, share: float) -> np.ndarray:
        """The value that `share` of the outcomes stay under. It is an end of an interval, or the median."""
        if share == 0.5:
            return self.median
        lower, upper = self.interval(round(200 * abs(share - 0.5), 9))
        return lower if share < 0.5 else upper

    def passing(self, limit: float | np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of being past a limit at each step, and by each step.

        `sign` is 1 for being above it, and -1 for being below it. An array of limits is (windows, 1, 1).
        """
        gap = limit - self.forecast
        width = np.where(gap < 0, self.below, self.above)
        with np.errstate(over="ignore"):
            without_width = np.where(sign * gap < 0, -np.inf, np.inf)
            margin = np.divide(sign * gap, width, out=without_width, where=width > 0)
            # A limit beyond what is possible is never passed, and one short of it always is.
            nearest, farthest = (self.low, self.high) if sign > 0 else (self.high, self.low)
            margin = np.where(sign * limit >= sign * farthest, np.inf, margin)
            margin = np.where(sign * limit < sign * nearest, -np.inf, margin)
            margin = margin.astype(np.float32)
        followed = self._whole if self.fills_gaps else self.paths
        if self.symmetric:
            followed = np.concatenate([followed, -followed])
        return passing(sign * followed, margin)

    def mean(self) -> np.ndarray:
        """The expected value."""
        total = np.zeros(self.forecast.shape)
        for point in _equal_shares(self.paths):
            total += self._at(point)
        return total / _POINTS

    def total_intervals(self, levels: list[float]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each level, the two ends of the interval of the sum up to each step."""
        found = [(np.empty(self.forecast.shape), np.empty(self.forecast.shape)) for _ in levels]
        followed = np.arange(len(self.forecast))
        if not self.fills_gaps:
            self._totals_of_one_width(levels, found)
            # Only a series that was widened for leaving its pattern has a width that differs by step.
            differs = (self.above != self.below) | (self.above != self.above[:, :1])
            followed = np.flatnonzero(differs.any(axis=(1, 2)))
        drawn = np.random.default_rng(0).permutation(self._whole)[:_TOTAL_PATHS]
        for chunk in chunks(len(followed), drawn.size):
            windows = followed[chunk]
            sums = np.sort(self._at(drawn[:, None], windows).cumsum(axis=2), axis=0)
            for level, (lower, upper) in zip(levels, found, strict=True):
                rank = min(int(np.ceil((len(sums) + 1) * (0.5 + level / 200) - 1e-9)), len(sums))
                lower[windows] = sums[-rank]
                upper[windows] = sums[rank - 1]
        return found

    def sample(self, count: int, seed: int) -> np.ndarray:
        """(count, windows, horizon, targets) whole outcomes, drawn for each window apart."""
        rng = np.random.default_rng(seed)
        drawn = self._whole[rng.integers(len(self._whole), size=(count, len(self.forecast)))]
        if self.symmetric:
            drawn = drawn * rng.choice([-1, 1], size=(count, len(self.forecast), 1, 1))
        return self._at(drawn)

    @cached_property
    def _whole(self) -> np.ndarray:
        return paths.completed(self.paths)

    def _at(self, errors: np.ndarray, windows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The outcomes of these errors."""
        width = np.where(errors < 0, self.below[windows], self.above[windows])
        return np.clip(self.forecast[windows] + errors * width, self.low[windows], self.high[windows])

    def _totals_of_one_width(self, levels: list[float], found: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Fill `found` as formats 1 and 2 do: with one width for all steps, the paths can be summed first."""
        sums = np.where(np.isnan(self.paths), np.nan, np.nancumsum(self.paths, axis=1))
        steps = np.arange(1, self.forecast.shape[1] + 1)[:, None]
        for level, ends in zip(levels, found, strict=True):
            for end, error in zip(ends, paths.bounds(sums, level), strict=True):
                total = self.forecast.cumsum(axis=1) + self.above * error
                end[:] = np.clip(total, self.low * steps, self.high * steps)


def passing(errors: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the paths that exceed `margin` (windows, horizon, targets) at and by each step."""
    is_known = np.isfinite(errors)
    at = np.empty(margin.shape)
    by = np.empty(margin.shape)
    for chunk in chunks(len(margin), len(errors) * margin.shape[2], 2**22):
        has_passed = np.zeros((len(margin[chunk]), margin.shape[2], len(errors)), bool)
        for step in range(margin.shape[1]):
            is_past = np.ascontiguousarray(errors[:, step].T) > margin[chunk, step, :, None]
            has_passed |= is_past
            at[chunk, step] = np.count_nonzero(is_past, axis=-1)
            by[chunk, step] = np.count_nonzero(has_passed & is_known[:, step].T, axis=-1)
    counts = is_known.sum(axis=0)
    # Paths with gaps make the count differ by step, which could let the second share dip.
    return at / counts, np.maximum.accumulate(by / counts, axis=1)


def _equal_shares(errors: np.ndarray) -> np.ndarray:
    """(points, horizon, targets) the mean error in each equal share of the sorted errors."""
    counts = np.isfinite(errors).sum(axis=0)
    running = np.nancumsum(np.sort(errors, axis=0), axis=0, dtype=float)
    running = np.concatenate([np.zeros((1, *counts.shape)), running])
    # An edge between two shares usually falls inside an error, which is then split between them.
    edges = np.linspace(0, 1, _POINTS + 1)[:, None, None] * counts
    before = np.take_along_axis(running, np.floor(edges).astype(int), axis=0)
    after = np.take_along_axis(running, np.ceil(edges).astype(int), axis=0)
    up_to_edges = before + (after - before) * (edges % 1)
    return np.diff(up_to_edges, axis=0) * _POINTS / counts
