"""Shifts of level that last."""

import numpy as np
import pandas as pd

from jaxcast.preparing.outliers import DWARFS, FEWEST, LASTING, Column

# With fewer seasons than this, a series' pattern cannot be told from a shift.
_FEWEST_SEASONS = 6


def levelled(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The values with all before a lasting shift moved to the new level, and the rows of the shifts.

    A shift is a series' one great jump, to values well clear of those before it, from which none return.
    A season's own swings may hide that, so it is looked for without them too.
    """
    places = _find(column)
    if column.season > 1:
        places = _find(_without_season(column)) | places

    values = column.values.copy()
    shifts = []
    for series, place in sorted(places.items()):
        before, after = _either_side(column, place)
        # A series that falls to a constant has stopped, and its old swings must not be carried over.
        if np.ptp(after) == 0 and np.ptp(before) > 0:
            continue
        old, new = _alike_across(column, place)
        earlier = slice(column.offsets[series], column.rows[place])
        if _is_proportional(before, after[: column.reach]):
            values[earlier] *= new.sum() / old.sum()
        else:
            values[earlier] += np.median(new - old)
        shifts.append(column.rows[place])
    return values, np.array(shifts, int)


def _find(column: Column) -> dict[int, int]:
    """By series, the place of its shift."""
    largest = column.largest(column.jumps)
    is_great = column.jumps > largest[column.series] / DWARFS
    has_only_one = np.bincount(column.series[is_great], minlength=len(largest)) == 1
    places = {}
    for place in np.flatnonzero(is_great & has_only_one[column.series]).tolist():
        before, after = _either_side(column, place)
        if len(before) >= FEWEST and len(after) >= LASTING and _is_clear(before, after, column.reach):
            places[int(column.series[place])] = place
    return places


def _either_side(column: Column, place: int) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours before a place, and all its series' values from there on."""
    series = column.series[place]
    before = column.known[column.borders[series] : place][-column.reach :]
    return before, column.known[place : column.borders[series + 1]]


def _without_season(column: Column) -> Column:
    """Less each series' pattern. That is found from the median step into each phase, which no shift moves."""
    season = column.season
    count = len(column.counts)
    cell = column.series * season + (column.rows - column.offsets[column.series]) % season
    follows_on = (np.diff(column.rows, prepend=-2) == 1) & (np.diff(column.series, prepend=-1) == 0)
    is_long = column.counts[column.series] >= _FEWEST_SEASONS * season
    used = follows_on & is_long
    if not used.any():
        return column
    medians = pd.Series(column.changes[used]).groupby(cell[used]).median()
    steps = medians.reindex(range(count * season), fill_value=0.0).to_numpy().reshape(count, season)
    pattern = np.cumsum(steps - steps.mean(axis=1, keepdims=True), axis=1)
    values = column.values.copy()
    values[column.rows] -= pattern.ravel()[cell]
    return Column(values, column.offsets, season)


def _alike_across(column: Column, place: int) -> tuple[np.ndarray, np.ndarray]:
    """Values before a shift, and those a season later. Failing that, the two values on either side of it."""
    row = column.rows[place]
    series = column.series[place]
    head, end = column.offsets[series : series + 2]
    lag = column.season if row - head >= column.season else 1
    later = np.arange(row, min(row + lag, end))
    later = later[np.isfinite(column.values[later] + column.values[later - lag])]
    if not len(later):
        return column.known[place - 1 : place], column.known[place : place + 1]
    return column.values[later - lag], column.values[later]


def _is_clear(before: np.ndarray, after: np.ndarray, reach: int) -> bool:
    """Whether the gap between the two is wider than either's range, and no later value crosses half of it."""
    # A fall is judged as the rise that mirrors it.
    sign = np.sign(after[0] - before[-1])
    before = sign * before
    after = sign * after
    gap = after[:reach].min() - before.max()
    is_wide = gap > max(np.ptp(before), np.ptp(after[:reach]))
    return is_wide and after.min() > before.max() + gap / 2


def _is_proportional(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the changes from step to step grew or shrank with the level."""
    old_change = np.abs(np.diff(before)).mean()
    new_change = np.abs(np.diff(after)).mean()
    if min(before.min(), after.min(), old_change, new_change) <= 0:
        return False
    # This power is 1 if the changes are in proportion to the level, and 0 if they ignore it.
    power = np.log(new_change / old_change) / np.log(after.mean() / before.mean())
    return power > 0.5
