"""What is known of each series at the moment when a forecast is made."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Past:
    """Series laid end to end, and the windows that forecast them. A window sees only rows before its origin.

    Attributes:
        values: (rows, targets) in original units, with NaN where a value is missing.
        heads: (windows,) the first row of each window's series.
        origins: (windows,) the row of the first value that each window forecasts.
        season: The rows in the main cycle, or 1 if there is none.
    """

    values: np.ndarray
    heads: np.ndarray
    origins: np.ndarray
    season: int

    @property
    def ages(self) -> np.ndarray:
        """(windows,) how many rows each window has before it."""
        return self.origins - self.heads

    @property
    def targets(self) -> int:
        """The number of targets."""
        return self.values.shape[1]

    def some(self, windows: np.ndarray | slice) -> "Past":
        """The same series with only these windows."""
        return replace(self, heads=self.heads[windows], origins=self.origins[windows])

    def before(self, back: np.ndarray) -> np.ndarray:
        """(windows, *back.shape, targets) the values so many rows before each origin. The latest is 1 back.

        A row before the start of the series, or at or after the origin, gives NaN.
        """
        one_for_each_window = (-1, *[1] * back.ndim)
        rows = self.origins.reshape(one_for_each_window) - back
        is_seen = (back >= 1) & (rows >= self.heads.reshape(one_for_each_window))
        found = self.values.take(rows, axis=0, mode="clip")
        found[~is_seen] = np.nan
        return found


def fading_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """The mean over axis 1, whose first entry is the newest and counts most. It is NaN if none is known."""
    weights = 0.5 ** (np.arange(values.shape[1]) / half_life)
    is_known = np.isfinite(values)
    total = np.einsum("wr...,r->w...", np.where(is_known, values, 0.0), weights)
    weight = np.einsum("wr...,r->w...", is_known, weights)
    return np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 0)


def chunks(count: int, values_each: int, most_values: int = 2**21) -> list[slice]:
    """Slices of `count` windows such that none holds more than about `most_values`, to bound memory."""
    size = max(most_values // max(values_each, 1), 1)
    return [slice(first, first + size) for first in range(0, count, size)]
