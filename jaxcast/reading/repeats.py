"""Rows that share a step: joined as the user asks, dropped if they agree, and otherwise refused."""

import numpy as np
import pandas as pd

from jaxcast.reading.calendar.row_places import Placed
from jaxcast.reading.calendar.zones import zone_that_doubles
from jaxcast.reading.cycles import HOUR
from jaxcast.reading.layout.observations import Observations
from jaxcast.reading.logs import get_logger
from jaxcast.reading.refusals import Refusal, Remedy, spelled
from jaxcast.text import flag, quoted, shown

logger = get_logger(__name__)
ADDING = ("sum", "count")  # the rows of a count hold 1 each


def join_repeats(
    placed: Placed, rows: Observations, columns: dict[str, np.ndarray], repeated: np.ndarray, how: str | None
) -> dict[str, np.ndarray]:
    """One row for each step. `columns` are sorted, and `repeated` says which rows have the step before's."""
    step_of_row = np.cumsum(~repeated) - 1
    if how:
        logger.info("joined %d rows to others with the same stamp, by their %s", repeated.sum(), how)
        return _joined(columns, step_of_row, how, rows)
    if rows.joined:  # one table may have a stamp's oil, and another its load
        frame = pd.DataFrame(columns).groupby(step_of_row).ffill().groupby(step_of_row).bfill()
        columns = {name: frame[name].to_numpy() for name in columns}

    later = np.flatnonzero(repeated)
    for name, values in columns.items():
        differs = ~np.isclose(values[later], values[later - 1], rtol=0, atol=0, equal_nan=True)
        if differs.any():
            row = later[differs.argmax()]
            difference = f"differ in {quoted(name)}"
            if name not in rows.labels:
                difference += f": {values[row - 1]:.15g} and {values[row]:.15g}"
            if placed.stamps.stamps[row - 1] != placed.stamps.stamps[row]:
                raise _share_a_step(placed, row, difference)
            raise _share_a_stamp(placed, rows, row, difference)
    if rows.joined:
        logger.info("merged %d rows with others that have the same stamp and agree with them", len(later))
    else:
        logger.info("dropped %d rows that were exact duplicates", len(later))
    return {name: values[~repeated] for name, values in columns.items()}


def _joined(
    columns: dict[str, np.ndarray], step_of_row: np.ndarray, how: str, rows: Observations
) -> dict[str, np.ndarray]:
    groups = pd.DataFrame(columns).groupby(step_of_row)
    frame = groups.sum(min_count=1) if how in ADDING else groups.agg(how)
    joined = {name: frame[name].to_numpy() for name in columns}
    for name in rows.labels:  # categories have no mean and no sum
        if how != "first":
            joined[name] = groups[name].last().to_numpy()
    return joined


def _series_of(placed: Placed, row: int) -> str:
    return f"series {quoted(placed.stamps.ids[placed.stamps.series[row]])}"


def _share_a_step(placed: Placed, row: int, difference: str) -> Refusal:
    stamps = placed.stamps
    spacing = placed.spacing
    step = spacing.frequency.advance(spacing.starts, stamps.series[[row]], spacing.steps[[row]])[0]
    return Refusal(
        f"at frequency {spacing.frequency}, {_series_of(placed, row)} has several rows for {shown(step)}, "
        f"such as those of {shown(stamps.stamps[row - 1])} and {shown(stamps.stamps[row])}, which "
        f"{difference}. Join them with {flag('duplicates', 'sum')}, mean or count, or if a value is written "
        f"only when it changes, give {flag('gaps', 'hold')}.",
        [{"duplicates": "sum"}, {"duplicates": "mean"}, {"gaps": "hold"}],
    )


def _share_a_stamp(placed: Placed, rows: Observations, row: int, difference: str) -> Refusal:
    stamp = placed.stamps.stamps[row]
    frequency = placed.spacing.frequency
    message = f"{_series_of(placed, row)} has two rows for {stamp} that {difference}."
    remedies: list[Remedy] = []

    is_hourly_or_finer = frequency.unit == "elapsed" and frequency.size <= HOUR
    if is_hourly_or_finer and stamp.tz is None:
        zone = zone_that_doubles(stamp)
        if zone:
            remedies.append({"timezone": zone})
            message += f" If the clocks went back then, give {flag('timezone')}, such as {zone}."
    id_names = [name for name, role in rows.roles.items() if role == "id"]
    if rows.joined and rows.joined not in rows.roles:
        by_origin = {"id": ",".join([*id_names, rows.joined])}
        remedies.append(by_origin)
        message += f" If each {rows.joined} is a series of its own, give {spelled(**by_origin)}."
    return Refusal(
        f"{message} Remove one, tell series apart with {flag('id')}, or join such rows with "
        f"{flag('duplicates')}.",
        remedies or [{"duplicates": "mean"}],
    )
