"""Values that are written only when they change: each holds until the next row of its series."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxcast.reading.calendar.periods import Bounds, instants, period_bounds
from jaxcast.reading.calendar.row_places import Placed
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions
from jaxcast.text import quoted, shown

logger = get_logger(__name__)


def held_columns(
    placed: Placed,
    columns: dict[str, np.ndarray],
    grid: pd.Index,
    lengths: np.ndarray,
    options: ReadOptions,
    worded: Collection[str],
) -> dict[str, np.ndarray]:
    """The columns at each stamp of `grid`, which has `lengths` steps for each series in turn.

    A step takes the mean of the values that held in it, each weighted by its time, or the first or the last
    of them if `options.duplicates` says so. A missing value holds too, and its time has no weight.
    """
    spacing = placed.spacing
    if options.frequency and spacing.moved:
        times = instants(placed.stamps.stamps)
        bounds = period_bounds(grid, spacing.frequency)
    else:  # each row is a step's value already, even if its stamp is the last day of its month
        times = spacing.steps
        steps = np.concatenate([np.arange(length) for length in lengths])
        bounds = Bounds(steps, steps + 1)
    rows, steps, durations = _stretches(times, placed.stamps.firsts, bounds, lengths)
    _tell(placed, times, rows, steps, grid)

    held = {}
    for name, values in columns.items():
        how = options.duplicates or "mean"
        if name in worded and how == "mean":
            how = "last"
        in_step = pd.Series(values[rows]).groupby(steps)
        if how == "mean":
            # Taken from the step's own least value, so that a value which does not change stays exact.
            excess = (values[rows] - in_step.transform("min").to_numpy()) * durations
            known_time = pd.Series(np.where(np.isnan(excess), 0, durations)).groupby(steps).sum()
            result = in_step.min() + pd.Series(excess).groupby(steps).sum() / known_time
        else:
            result = in_step.agg(how)
        held[name] = result.reindex(pd.RangeIndex(len(grid))).to_numpy()
    return held


def _stretches(
    times: np.ndarray, firsts: np.ndarray, bounds: Bounds, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut time wherever a row or a step begins. Gives the row, the step and the duration of each stretch."""
    rows = []
    steps = []
    durations = []
    first_steps = np.cumsum(lengths) - lengths
    for first_row, own_times, first_step, length in zip(
        firsts, np.split(times, firsts[1:]), first_steps, lengths, strict=True
    ):
        begins = bounds.begins[first_step : first_step + length]
        ends = bounds.ends[first_step : first_step + length]
        cuts = np.unique(np.concatenate([own_times, begins, ends]))
        row = np.searchsorted(own_times, cuts[:-1], "right") - 1
        step = np.searchsorted(begins, cuts[:-1], "right") - 1
        counts = (row >= 0) & (step >= 0) & (cuts[:-1] < ends[step])
        rows.append(first_row + row[counts])
        steps.append(first_step + step[counts])
        durations.append(np.diff(cuts)[counts].astype(np.float64))
    return np.concatenate(rows), np.concatenate(steps), np.concatenate(durations)


def _tell(placed: Placed, times: np.ndarray, rows: np.ndarray, steps: np.ndarray, grid: pd.Index) -> None:
    """The longest hold is named, since a logger that was down looks like a value that did not change."""
    stamps = placed.stamps
    steps_held = np.bincount(rows)
    longest = int(steps_held.argmax())
    logger.info(
        "held each value until the next row. The longest hold is in series %s, from %s through the step %s",
        quoted(stamps.ids[stamps.series[longest]]),
        shown(stamps.stamps[longest]),
        shown(grid[steps[rows == longest].max()]),
    )
    replaced = np.count_nonzero(stamps.inside & (np.diff(times) == 0))
    if replaced:
        logger.warning("%d rows have the stamp of the next row, whose value is the one that holds", replaced)
