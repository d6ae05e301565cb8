"""Counters, which only rise, but for the times when they are reset, replaced or roll over."""

from collections.abc import Sequence

import numpy as np

from jaxcast.preparing.outliers import Column, Cycle

_FEWEST_RISES = 8  # before a fall, to show that the series counts
_MOST_FALLING = 0.15  # of the changes before it; a series that falls more often is no counter
_GAINS_IN_RESET = 10  # a reset loses more than the mean gain of this many rows
_VALUES_FOR_EACH = 20  # reset; a series that is reset more often is a sawtooth, and its falls are expected
_JITTER = 0.02  # of all that it gains, a counter may lose in small corrections


def suspects(column: Column) -> np.ndarray:
    """The rows of falls that may be resets: they are large, and the series has mostly risen until then."""
    heads = column.borders[column.series]
    falls = np.flatnonzero(column.changes < 0)
    rises = np.flatnonzero(column.changes > 0)
    falls_before = np.arange(len(falls)) - np.searchsorted(falls, heads[falls])
    rises_before = np.searchsorted(rises, falls) - np.searchsorted(rises, heads[falls])
    has_risen = (rises_before >= _FEWEST_RISES) & (falls_before <= _MOST_FALLING * rises_before)
    falls = falls[has_risen]

    # The latest rises stand for all. Half the size of a reset is asked, so that none is missed.
    latest = np.searchsorted(rises, falls)[:, None] - np.arange(1, _FEWEST_RISES + 1)
    gain = np.median(column.changes[rises[latest]], axis=1)
    return column.rows[falls[column.jumps[falls] > _GAINS_IN_RESET / 2 * gain]]


def levelled(column: Column, cycles: Sequence[Cycle]) -> tuple[np.ndarray, np.ndarray]:
    """The values, lowered so that each counter runs on to where it now is; and the rows of the resets.

    Rows before a reset may come out below 0. A counter that is reset by the calendar, such as a total for the
    month so far, is left as it is: its next reset is part of the forecast.
    """
    values = column.values.copy()
    found = []
    for series in np.unique(np.searchsorted(column.offsets, suspects(column), "right") - 1):
        own = slice(column.borders[series], column.borders[series + 1])
        rows = column.rows[own]
        known = column.known[own]
        places = _resets(rows, known)
        if not len(places) or _follow_a_cycle(rows, rows[places], cycles, column.season):
            continue
        for place in places:
            lost = known[place - 1] + _gain_across(rows, known, place, column.season) - known[place]
            values[rows[:place]] -= lost
        found += rows[places].tolist()
    return values, np.array(found, int)


def _resets(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The places among one series' known values at which it begins anew; none if it is no counter."""
    none = np.zeros(0, int)
    changes = np.diff(known)
    gains = np.maximum(changes, 0)
    mean_gain = gains.sum() / (rows[-1] - rows[0])
    is_reset = changes < -_GAINS_IN_RESET * mean_gain
    if not is_reset.any() or is_reset.sum() * _VALUES_FOR_EACH > len(known):
        return none
    if (gains - changes)[~is_reset].sum() > _JITTER * gains.sum():
        return none
    # A reading that drops out and comes back makes a rise as large as its fall.
    if gains.max() > -changes[is_reset].max() / 2:
        return none

    places = np.flatnonzero(is_reset) + 1
    latest = known[places[-1] :]
    # Zeros alone are a dead sensor. One value alone may be mistyped, unless a new count would begin with it.
    if not latest.any():
        return none
    if len(latest) == 1 and abs(latest[0]) > gains.max():
        return none
    return places


def _follow_a_cycle(rows: np.ndarray, resets: np.ndarray, cycles: Sequence[Cycle], season: int) -> bool:
    """Whether the resets come a cycle apart, and none is missing before the first or after the last."""
    outer = max(resets[0] - rows[0], rows[-1] + 1 - resets[-1])
    if len(resets) == 1:
        return outer <= season
    between = np.diff(resets)
    for length, slack in cycles:
        if outer <= length + slack and (np.abs(between - length) <= slack).all():
            return True
    return False


def _gain_across(rows: np.ndarray, known: np.ndarray, place: int, season: int) -> float:
    """What the counter would have gained up to this place: as much as a season before, or its mean."""
    ends = rows[place - 1 : place + 1]
    if season > 1 and ends[0] - season >= rows[0] and ends[1] - ends[0] <= season:
        start, end = np.interp(ends - season, rows, known)
        if end >= start:
            return float(end - start)
    gained = np.maximum(np.diff(known), 0).sum()
    return float(gained / (rows[-1] - rows[0]) * (ends[1] - ends[0]))
