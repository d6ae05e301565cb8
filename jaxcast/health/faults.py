"""Values anywhere in a history that look like faults: stuck stretches, spikes and rare negative values.

Each search takes `values`, which are series laid end to end with NaN for a missing value. `offsets` has the
row at which each series begins, and then the number of rows.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcast.health import sensors
from jaxcast.uncertainty.past import chunks

# Among a million runs, a hundred would pass for stuck by luck. So past runs share this chance between them.
_CHANCE_OF_ANY = 0.01
# The steps in the moving median, so that a spike of up to three steps stands out from it.
_NEIGHBOURS = 7
# The median of fewer values would be drawn along by a spike.
_FEWEST_NEIGHBOURS = 3
# Of a series' distances from its moving median, this share counts as usual.
_USUAL_SHARE = 0.9
# A spike is so many times the largest usual distance: about 16 standard deviations of normal noise.
_SPIKE = 10
# Negative values are odd if they are under this share of all.
_RARE = 0.01


class StuckStretches(NamedTuple):
    """Runs in which a sensor was stuck, in the order of their rows.

    Attributes:
        rows: The row at which each begins.
        lengths: Its readings. A missing value among them neither counts nor ends it.
        is_last: Whether its series has no later reading.
    """

    rows: np.ndarray
    lengths: np.ndarray
    is_last: np.ndarray


class Spikes(NamedTuple):
    """Values that lie far from their neighbours, in the order of their rows.

    Attributes:
        rows: The row of each.
        levels: The median of the values around it.
        sizes: Its distance from that, in usual distances of its series.
    """

    rows: np.ndarray
    levels: np.ndarray
    sizes: np.ndarray


def stuck_stretches(values: np.ndarray, offsets: np.ndarray) -> StuckStretches:
    """Find the runs that `sensors.is_stuck` condemns.

    Each run is compared with all others of its series, so a solar panel's first night is excused by the later
    ones. The last run of a series gets the verdict of a forecast, unless the whole series shows a habit that
    is too slow for a forecast's memory.
    """
    known = np.flatnonzero(np.isfinite(values))
    readings = values[known]
    series = _series_of_rows(offsets)[known]
    is_first = np.ones(len(known), bool)
    is_first[1:] = (readings[1:] != readings[:-1]) | (series[1:] != series[:-1])
    starts = np.flatnonzero(is_first)
    lengths = np.diff(starts, append=len(known))
    owners = series[starts]

    judged = np.flatnonzero(lengths >= sensors.FEWEST_REPEATS)
    is_last = (np.diff(owners, append=len(offsets)) > 0)[judged]
    if not len(judged):
        return StuckStretches(judged, lengths[judged], is_last)
    runs = _among_all_runs(judged, lengths, readings[starts], owners)
    shared_chance = min(sensors.CHANCE, _CHANCE_OF_ANY / len(starts))
    is_stuck = sensors.is_stuck(runs, np.where(is_last, sensors.CHANCE, shared_chance))

    # A forecast sees the whole of a shorter series, so there its verdict is the one above.
    is_long = np.diff(offsets)[owners[judged]] > sensors.MEMORY
    for run in np.flatnonzero(is_last & is_long & ~sensors.is_habit(runs)):
        owner = owners[judged[run]]
        last_reading = known[starts[judged[run]] + runs.length[run] - 1]
        remembered = values[offsets[owner] : last_reading + 1][-sensors.MEMORY :]
        as_forecast = sensors.summarize_runs(remembered, np.array([len(remembered)]))
        is_stuck[run] = sensors.is_stuck(as_forecast).item()

    stuck = judged[is_stuck]
    return StuckStretches(known[starts[stuck]], lengths[stuck], is_last[is_stuck])


def spikes(values: np.ndarray, offsets: np.ndarray) -> Spikes:
    """Find the values that are far from the moving median, by the measure of their own series."""
    levels = _moving_median(values, offsets)
    distances = np.abs(values - levels)
    usual = np.full(len(values), np.nan)
    for first, end in pairwise(offsets.tolist()):
        own = distances[first:end]
        # Distances of 0 are left out, or every sale of a rarely sold item would be a spike.
        nonzero = own[own > 0]
        if len(nonzero):
            rank = int(_USUAL_SHARE * (len(nonzero) - 1))
            usual[first:end] = np.partition(nonzero, rank)[rank]
    rows = np.flatnonzero(distances > _SPIKE * usual)
    return Spikes(rows, levels[rows], distances[rows] / usual[rows])


def rare_negatives(values: np.ndarray) -> np.ndarray:
    """The rows of the negative values, if they are so few that they look like mistakes. Otherwise none."""
    rows = np.flatnonzero(values < 0)
    readings = np.count_nonzero(~np.isnan(values))
    if len(rows) < _RARE * readings:
        return rows
    return rows[:0]


def _series_of_rows(offsets: np.ndarray) -> np.ndarray:
    lengths = np.diff(offsets)
    return np.repeat(np.arange(len(lengths)), lengths)


def _among_all_runs(
    judged: np.ndarray, lengths: np.ndarray, levels: np.ndarray, owners: np.ndarray
) -> sensors.RunSummary:
    """Summarize the runs at the positions `judged`, given the length, value and series of every run."""
    length = lengths[judged]
    owner = owners[judged]
    runs_of_series = np.bincount(owners)
    rows_of_series = np.bincount(owners, weights=lengths)

    # Most runs are single readings, which are no precedent, and need not be sorted.
    is_repeated = lengths > 1
    stride = lengths.max() + 1
    keys = owners[is_repeated] * stride + lengths[is_repeated]
    lowest = owner * stride + sensors.shortest_precedent(length)
    alike, alike_rows = _totals(keys, lengths[is_repeated], lowest, (owner + 1) * stride)

    distinct = np.unique(levels[judged])
    codes = np.minimum(np.searchsorted(distinct, levels), len(distinct) - 1)
    is_wanted = distinct[codes] == levels
    keys = owners * len(distinct) + codes
    _, same_value_rows = _totals(keys[is_wanted], lengths[is_wanted], keys[judged], keys[judged] + 1)

    # Each total includes the run itself.
    return sensors.RunSummary(
        length=length,
        other_runs=runs_of_series[owner] - 1,
        other_rows=rows_of_series[owner] - length,
        same_value_rows=same_value_rows - length,
        precedents=alike - 1,
        precedent_rows=alike_rows - length,
    )


def _totals(
    keys: np.ndarray, lengths: np.ndarray, lowest: np.ndarray, beyond: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each range from `lowest` to just under `beyond`, the runs whose key is in it, and their rows."""
    order = np.argsort(keys)
    sorted_keys = keys[order]
    rows_before = np.concatenate([[0], np.cumsum(lengths[order])])
    first = np.searchsorted(sorted_keys, lowest)
    end = np.searchsorted(sorted_keys, beyond)
    return end - first, rows_before[end] - rows_before[first]


def _moving_median(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The median of the known values around each row, within its series. It is NaN where they are too few."""
    reach = _NEIGHBOURS // 2
    # Missing values are put around each series, so that no window holds two series.
    window_starts = np.arange(len(values)) + reach * _series_of_rows(offsets)
    padded = np.full(len(values) + reach * len(offsets), np.nan)
    padded[window_starts + reach] = values
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS)

    medians = np.empty(len(values))
    for chunk in chunks(len(values), _NEIGHBOURS):
        ordered = np.sort(windows[window_starts[chunk]], axis=1)  # which puts NaN last
        known = np.count_nonzero(~np.isnan(ordered), axis=1)
        each = np.arange(len(ordered))
        lower = ordered[each, (known - 1) // 2]
        upper = ordered[each, known // 2]
        medians[chunk] = np.where(known >= _FEWEST_NEIGHBOURS, lower / 2 + upper / 2, np.nan)
    return medians
