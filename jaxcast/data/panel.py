"""Any number of series, end to end in one array."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Panel:
    """Regular series of any lengths. Series `i` is rows `offsets[i]:offsets[i + 1]`."""

    values: np.ndarray  # (rows, channels) float64, NaN where missing; targets first, then past covariates
    offsets: np.ndarray  # (series + 1,) int64
    ids: tuple[str, ...]
    channels: tuple[str, ...]
    targets: int = 1
    season: int = 1  # steps in the main seasonal cycle; 1 if there is none
    times: np.ndarray | None = None  # (rows,) datetime64[s], on the local clock
    future: np.ndarray | None = None  # (rows, n) covariates that are known ahead
    static: np.ndarray | None = None  # (series, n)
    weights: np.ndarray | None = None  # (rows,) how much each row counts in the loss

    @property
    def lengths(self) -> np.ndarray:
        """Rows in each series."""
        return np.diff(self.offsets)

    @cached_property
    def series_of_row(self) -> np.ndarray:
        """(rows,) the index of the series that each row belongs to."""
        return np.repeat(np.arange(len(self.ids), dtype=np.int32), self.lengths)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all that a model could learn from."""
        sha = hashlib.sha256(repr((self.ids, self.channels, self.targets, self.season)).encode())
        for array in (self.values, self.offsets, self.times, self.future, self.static, self.weights):
            sha.update(b"|" if array is None else np.ascontiguousarray(array).view(np.uint8).data)
        return sha.hexdigest()


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts[i]` whole numbers from each `starts[i]`, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
