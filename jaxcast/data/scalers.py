"""A centre and a spread for each series and channel, in float64."""

from typing import NamedTuple

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.errors import InputError

# "minmax_all" also sees validation and test rows. It exists to compare with figures published that way.
SCALINGS = ("zscore", "minmax", "mean", "minmax_all")


class Scaler(NamedTuple):
    """scaled = (value - centre) / spread. Each array is (series, channels)."""

    centre: np.ndarray
    spread: np.ndarray
    mean: np.ndarray  # stands in for a missing input that has no past


def fit_scaler(values: np.ndarray, offsets: np.ndarray, ends: np.ndarray, scaling: str) -> Scaler:
    """Fit on the first `ends[i]` rows of series `i`, leaving missing values out."""
    if scaling not in SCALINGS:
        raise InputError(f"scaling {scaling!r} is unknown. Use one of {', '.join(SCALINGS)}.")
    starts = offsets[:-1]
    lengths = np.diff(offsets)
    used = (np.arange(len(values)) < np.repeat(starts + ends, lengths))[:, None] & ~np.isnan(values)
    count = np.maximum(np.add.reduceat(used.astype(np.int64), starts), 1)

    def average(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.where(used, terms, 0.0), starts) / count

    seen = np.where(used, values, np.nan)
    low = np.nan_to_num(np.fmin.reduceat(seen, starts))
    high = np.nan_to_num(np.fmax.reduceat(seen, starts))
    # Measured from the minimum, a constant series has exactly its value as its mean.
    mean = low + average(values - np.repeat(low, lengths, axis=0))
    if scaling == "zscore":
        centre = mean
        spread = np.sqrt(average((values - np.repeat(mean, lengths, axis=0)) ** 2))
    elif scaling == "mean":
        centre = np.zeros_like(mean)
        spread = average(np.abs(values))
    else:
        centre = low
        spread = high - low
    # A constant series has no spread, so it is divided by its size, or by 1 if it is all zeros.
    size = np.where(mean != 0, np.abs(mean), 1.0)
    return Scaler(centre, np.where(spread > 0, spread, size), mean)


def fit_static(panel: Panel) -> Scaler:
    """(1, n) the z-scores of the static covariates, over all series."""
    static = np.zeros((len(panel.ids), 0)) if panel.static is None else panel.static
    whole = np.array([0, len(static)])
    return fit_scaler(static, whole, whole[1:], "zscore")


def scale_and_fill(values: np.ndarray, offsets: np.ndarray, scaler: Scaler) -> np.ndarray:
    """Scaled values in float64, each missing one replaced by the last before it in its series."""
    lengths = np.diff(offsets)
    missing = np.isnan(values)
    if missing.any():
        values = values.copy()
        starts = offsets[:-1]
        values[starts] = np.where(missing[starts], scaler.mean, values[starts])
        source = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(source, axis=0), axis=0)
    return (values - np.repeat(scaler.centre, lengths, axis=0)) / np.repeat(scaler.spread, lengths, axis=0)
