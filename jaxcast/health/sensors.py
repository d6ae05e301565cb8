"""Sensors that have fallen silent, or that repeat one value for longer than a working one would.

`is_stuck` is the one rule for a stuck sensor. It judges a run of equal readings by a summary of the series'
other runs. Forecasts and streams summarize the runs before it, and `faults` those of the whole series.
"""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past

# Two equal readings in a row prove nothing, however fine the sensor.
FEWEST_REPEATS = 3
# A run is suspect if the series' own rate of repeats would give it less often than this.
CHANCE = 1e-4
# A series that has never changed is suspect from so many values on.
_FEWEST_CONSTANT = 6
# Another run is a precedent if it is at least this share as long, since nights grow longer in autumn.
_LIKE_LENGTH = 2 / 3
# Such runs are the series' own way if there are so many, and they hold this share of its other rows.
_FEWEST_PRECEDENTS = 3
_SHARE_OF_ROWS = 0.1
# Without a season, so many values before a run show where the series used to be.
_FEWEST_LIVE = 14
# Only so many of the latest rows are read: six weeks of hours.
MEMORY = 1024
# Origins within so many rows are judged at once, since they remember mostly the same runs.
_NEAR = 128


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


class RunSummary(NamedTuple):
    """Some runs of equal readings, and what the other runs of each one's series are like. Arrays are (runs,).

    Attributes:
        length: The readings in the run.
        other_runs: The number of other runs. A reading that is not repeated is a run too.
        other_rows: The readings in those.
        same_value_rows: How many of these readings have the run's value.
        precedents: The number of other runs that are nearly as long as this one, or longer.
        precedent_rows: The readings in those.
    """

    length: np.ndarray
    other_runs: np.ndarray
    other_rows: np.ndarray
    same_value_rows: np.ndarray
    precedents: np.ndarray
    precedent_rows: np.ndarray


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
    last = past.before(np.arange(1, FEWEST_REPEATS + 1))
    # A missing value among the last few does not clear a series.
    differs = np.fmax.reduce(last, axis=1) > np.fmin.reduce(last, axis=1)
    for target in range(past.targets):
        for windows in _neighbours(np.flatnonzero(~differs[:, target]), past.origins):
            stuck.rows[windows, target] = _stuck_lengths(past.some(windows), target)

    for window, target in np.argwhere(stuck.rows):
        first = max(past.heads[window], past.origins[window] - MEMORY)
        values = past.values[first : past.origins[window], target]
        readings = values[np.isfinite(values)]
        live = readings[-stuck.rows[window, target] - max(2 * past.season, _FEWEST_LIVE) :]
        stuck.lowest[window, target] = live.min()
        stuck.highest[window, target] = live.max()
    return stuck


def summarize_runs(values: np.ndarray, ends: np.ndarray, heads: np.ndarray | int = 0) -> RunSummary:
    """The run of equal readings that leads up to each of `ends`, beside the runs before it.

    Args:
        values: (rows,) series laid end to end, with at least one reading. A missing value does not end a run.
        ends: The rows before which to look. Each sees the `MEMORY` rows before it, and no others.
        heads: For each end, the first row of its series.
    """
    is_known = np.isfinite(values)
    readings = values[is_known]
    changes = np.flatnonzero(readings[1:] != readings[:-1]) + 1
    edges = np.concatenate([[0], changes, [len(readings)]])
    levels = readings[edges[:-1]]

    # From here on, positions count readings and not rows.
    readings_before = np.concatenate([[0], np.cumsum(is_known)])
    oldest = readings_before[np.maximum(ends - MEMORY, heads)]
    stop = readings_before[ends]
    own = np.searchsorted(changes, stop - 1, side="right")
    start = np.maximum(edges[own], oldest)
    length = stop - start

    # (ends, runs) how many readings of each earlier run are remembered.
    earlier = np.diff(np.clip(edges, oldest[:, None], start[:, None]), axis=1)
    is_precedent = earlier >= shortest_precedent(length)[:, None]
    has_same_value = levels == levels[own, None]
    return RunSummary(
        length=length,
        other_runs=np.count_nonzero(earlier, axis=1),
        other_rows=start - oldest,
        same_value_rows=(earlier * has_same_value).sum(axis=1),
        precedents=is_precedent.sum(axis=1),
        precedent_rows=(earlier * is_precedent).sum(axis=1),
    )


def shortest_precedent(length: np.ndarray) -> np.ndarray:
    """How long another run must be to count as a precedent for a run of this length."""
    return np.ceil(_LIKE_LENGTH * length).astype(int)


def is_habit(run: RunSummary) -> np.ndarray:
    """Whether runs of such a length are the series' own way, as the nights of a solar panel are."""
    are_many = run.precedents >= _FEWEST_PRECEDENTS
    hold_enough = run.precedent_rows >= _SHARE_OF_ROWS * run.other_rows
    return are_many & hold_enough


def is_stuck(run: RunSummary, chance: float | np.ndarray = CHANCE) -> np.ndarray:
    """Whether each run is a stuck sensor: no habit of its series, and less likely than `chance`."""
    repeats = run.other_rows - run.other_runs
    # A value that is common, as 0 is in sparse sales, repeats more readily than the others.
    rate = (np.maximum(repeats, run.same_value_rows) + 1) / (run.other_rows + 2)
    # A rate of 1 in 100 ties with the chance at three readings, and `**` rounds otherwise on some processors.
    is_unlikely = np.float_power(rate, run.length - 1) < chance
    is_suspect = (run.length >= FEWEST_REPEATS) & is_unlikely & ~is_habit(run)
    has_never_changed = run.other_runs == 0
    return np.where(has_never_changed, run.length >= _FEWEST_CONSTANT, is_suspect)


def _neighbours(windows: np.ndarray, origins: np.ndarray) -> list[np.ndarray]:
    """The windows in groups whose origins are near each other."""
    if not len(windows):
        return []
    in_order = windows[np.argsort(origins[windows])]
    blocks = origins[in_order] // _NEAR
    return np.split(in_order, np.flatnonzero(np.diff(blocks)) + 1)


def _stuck_lengths(past: Past, target: int) -> np.ndarray:
    """(windows,) for how many readings a target has been stuck at each origin, or 0."""
    heads = np.maximum(past.heads, past.origins - MEMORY)
    first = heads.min()
    values = past.values[first : past.origins.max(), target]
    if not np.isfinite(values).any():
        return np.zeros(len(heads), int)
    run = summarize_runs(values, past.origins - first, heads - first)
    return np.where(is_stuck(run), run.length, 0)
