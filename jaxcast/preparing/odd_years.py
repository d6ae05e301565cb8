"""Weeks or months in which one year was far from the others, and after which the series came back.

A lockdown or a strike would otherwise be taken for the season, and be forecast again a year later.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

from jaxcast.data.panel import ranges

_DAYS_IN_YEAR = 365.25
# Rows are judged a week at a time, or a month at a time. Quarters are too few to tell.
_FEWEST_BLOCKS_IN_YEAR = 12
# A block is judged if this share of its rows have a value. With fewer, the kind of day would decide.
_LEAST_KNOWN = 0.8
# In usual changes from year to year: how far off the core of a stretch is, and how far its edges.
_CORE = 9.0
_EDGE = 3.0
# A core has at least so many blocks, which is more than a holiday that moves, such as Easter, can fill.
_SHORTEST = 3
# A stretch of more than this share of a year is a level that the series has had.
_LONGEST = 0.6


def find(values: np.ndarray, offsets: np.ndarray, days_in_step: float) -> list[slice]:
    """The rows of each odd stretch in a column of a panel."""
    if not days_in_step:
        return []
    rows_in_block = max(round(7 / days_in_step), 1)
    year = round(_DAYS_IN_YEAR / (days_in_step * rows_in_block))
    counts = np.diff(offsets) // rows_in_block
    # A date has to come three times for one of them to be the odd one.
    counts[counts <= 2 * year] = 0
    if year < _FEWEST_BLOCKS_IN_YEAR or not counts.any():
        return []

    series = np.repeat(np.arange(len(counts)), counts)
    first_rows = offsets[series] + ranges(np.zeros_like(counts), counts) * rows_in_block
    blocks = pd.DataFrame(values[first_rows[:, None] + np.arange(rows_in_block)])
    means = blocks.mean(axis=1).where(blocks.count(axis=1) >= _LEAST_KNOWN * rows_in_block)
    oddness = _oddness(means, series, year)

    stretches = []
    for signed in (oddness, -oddness):
        labels, _ = ndimage.label(signed > _EDGE)
        spans = ndimage.find_objects(labels)
        for label in np.flatnonzero(np.bincount(labels[signed > _CORE], minlength=1) >= _SHORTEST):
            (span,) = spans[label - 1]
            # The series was as usual before the stretch, and has been again for two blocks.
            around = np.array([span.start - 1, span.stop, span.stop + 1])
            if around[0] < 0 or around[-1] >= len(series) or np.ptp(series[around]) > 0:
                continue
            if not (np.abs(oddness[around]) <= _EDGE).all() or span.stop - span.start > _LONGEST * year:
                continue
            # It may have begun, and ended, on any day of the weeks beside it.
            margin = rows_in_block - 1
            stretches.append(slice(first_rows[span.start] - margin, first_rows[span.stop] + margin))
    return stretches


def _oddness(means: pd.Series, series: np.ndarray, year: int) -> np.ndarray:
    """(blocks,) how far each is beyond both of the two nearest other years, in usual yearly changes.

    It is 0 for a block that lies between them, and NaN if there are not two.
    """
    # A series that is always positive is taken to vary in proportion to its level.
    is_positive = means.groupby(series).transform("min") > 0
    means = means.where(~is_positive, np.log(means.where(is_positive)))
    by_series = means.groupby(series)
    changes = by_series.diff(year)
    drift = changes.groupby(series).transform("median")
    sizes = (changes - drift).abs()
    # Months in which the series is always 0 say nothing of how the others vary.
    usual = sizes.where(sizes > 0).groupby(series).transform("median")

    gaps = np.stack([means - by_series.shift(years * year) - years * drift for years in (1, -1, 2, -2)])
    nearest_two = np.take_along_axis(gaps, np.argsort(np.isnan(gaps), axis=0, kind="stable")[:2], axis=0)
    beyond = np.maximum(nearest_two.min(axis=0), 0) + np.minimum(nearest_two.max(axis=0), 0)
    return beyond / usual.to_numpy()
