"""Sensors that have fallen silent, or that repeat one value for longer than a working one would."""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past

# Two equal readings in a row prove nothing, however fine the sensor.
_FEWEST_REPEATS = 3
# A run is suspect if the series' own rate of repeats would give it less often than this.
_CHANCE = 1e-4
# A series that has never changed is suspect from so many values on.
_FEWEST_CONSTANT = 6
# An earlier run is a precedent if it was at least this share as long, since nights grow longer in autumn.
_LIKE_LENGTH = 2 / 3
# Such runs are the series' own way if there are so many, and they hold this share of its earlier rows.
_FEWEST_PRECEDENTS = 3
_SHARE_OF_ROWS = 0.1
# Without a season, so many values before a run show where the series used to be.
_FEWEST_LIVE = 14
# Only so many of the latest rows are read: six weeks of hours.
_MEMORY = 1024


class Stuck(NamedTuple):
    """Arrays are (windows, targets), and 0 for a series that is not stuck.

    Attributes:
        rows: For how many values it has been stuck.
        lowest: Its lowest value since two seasons before it stuck.
        highest: Its highest.
    """

    rows: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def latest_readings(past: Past) -> tuple[np.ndarray, np.ndarray]:
    """(windows, targets) the latest known value, or NaN; and how many missing ones have followed it."""
    rows = np.arange(len(past.values))[:, None]
    last_known_row = np.maximum.accumulate(np.where(np.isnan(past.values), -1, rows), axis=0)[
        past.origins - 1
    ]
    has_one = last_known_row >= past.heads[:, None]
    latest = np.where(has_one, past.values[last_known_row, np.arange(past.targets)], np.nan)
    missing = np.where(has_one, past.origins[:, None] - 1 - last_known_row, past.ages[:, None])
    return latest, missing


def stuck_runs(past: Past) -> Stuck:
    """Find the series that are stuck at the origin."""
    shape = (len(past.origins), past.targets)
    stuck = Stuck(np.zeros(shape, int), np.zeros(shape), np.zeros(shape))
    last = past.before(np.arange(1, _FEWEST_REPEATS + 1))
    # A missing value among the last few does not clear a series.
    differs = np.fmax.reduce(last, axis=1) > np.fmin.reduce(last, axis=1)
    for window, target in np.argwhere(~differs):
        first = max(past.heads[window], past.origins[window] - _MEMORY)
        values = past.values[first : past.origins[window], target]
        values = values[np.isfinite(values)]
        run = _suspect_run(values)
        if run:
            live = values[-run - max(2 * past.season, _FEWEST_LIVE) :]
            stuck.rows[window, target] = run
            stuck.lowest[window, target] = live.min()
            stuck.highest[window, target] = live.max()
    return stuck


def _suspect_run(values: np.ndarray) -> int:
    """The length of the run of equal values at the end, if it is suspect; else 0."""
    starts = np.flatnonzero(values[1:] != values[:-1]) + 1
    lengths = np.diff([0, *starts, len(values)])
    run = int(lengths[-1])
    earlier = lengths[:-1]
    if not len(earlier):
        return run if run >= _FEWEST_CONSTANT else 0
    if run < _FEWEST_REPEATS:
        return 0

    precedents = earlier[earlier >= _LIKE_LENGTH * run]
    if len(precedents) >= _FEWEST_PRECEDENTS and precedents.sum() >= _SHARE_OF_ROWS * earlier.sum():
        return 0
    # A value that is common, as 0 is in sparse sales, repeats more readily than the others.
    repeats = earlier.sum() - len(earlier)
    same_value = (values[:-run] == values[-1]).sum()
    rate = (max(repeats, same_value) + 1) / (earlier.sum() + 2)
    return run if rate ** (run - 1) < _CHANCE else 0
