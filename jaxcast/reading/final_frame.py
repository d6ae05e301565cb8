"""From observations to the frame that `read` returns."""

import numpy as np
import pandas as pd

from jaxcast.reading import aside
from jaxcast.reading.calendar.row_places import ExpectedFrequency, Placed, place_rows
from jaxcast.reading.calendar.zones import has_doubled_hour, localize, skipped_rows
from jaxcast.reading.cells.codes import without_codes
from jaxcast.reading.cells.one_unit import times
from jaxcast.reading.frequency import in_zone
from jaxcast.reading.layout.observations import Observations
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, is_none
from jaxcast.reading.refusals import Refusal
from jaxcast.reading.regular import complete_frame, regular_frame
from jaxcast.reading.repeats import ADDING
from jaxcast.reading.units import conversion_factor, measure_of
from jaxcast.text import flag, listed, quoted, shown

logger = get_logger(__name__)


def finish(
    rows: Observations, options: ReadOptions, expected: ExpectedFrequency
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Clean the values, put the rows on their grid, and say what was read. Also gives what was set aside."""
    if options.duplicates == "count":
        rows = rows._replace(columns={"y": np.ones(len(rows.series))}, labels={}, units={})
    codes = {}
    if not is_none(options.missing):
        cleaned = without_codes(_numbers(rows, slice(None)), rows.series)
        codes = {name: np.where(np.isnan(cleaned[name]), rows.columns[name], np.nan) for name in cleaned}
        rows = rows._replace(columns=rows.columns | cleaned)
    as_given = rows
    if options.unit:
        rows = _in_unit(rows, options.unit)
    if options.timezone:
        rows = _in_zone(rows, options.timezone)

    label = rows.readings[0].label
    frame = None
    set_aside = []
    if not (options.frequency or options.duplicates or options.gaps):
        frame = complete_frame(rows, expected.fitted)
    if frame is None:
        placed = place_rows(rows.readings, rows.series, rows.ids, options, expected)
        label = placed.label
        frame, part_sums = regular_frame(placed, rows, options)
        set_aside = part_sums + _not_on_the_grid(placed, rows, options)
    if codes:
        set_aside += _codes(codes, as_given, label, frame)
    for name, labels in rows.labels.items():
        frame[name] = pd.Categorical.from_codes(frame[name].fillna(-1).astype(int), labels)
    if rows.units:
        frame.attrs["units"] = dict(rows.units)

    found = f"{rows.found} ({label})" if label else rows.found
    count = frame["unique_id"].nunique() if options.duplicates else len(rows.ids)  # sums may lose a series
    logger.info(
        "read %s rows of %s series, %s to %s, frequency %s; %s; values %s",
        f"{len(frame):,}",
        f"{count:,}",
        shown(frame["ds"].min()),
        shown(frame["ds"].max()),
        frame.attrs["frequency"],
        found,
        listed(list(rows.columns)),
    )
    return frame, aside.together(set_aside, frame)


def _numbers(rows: Observations, chosen: np.ndarray | slice) -> dict[str, np.ndarray]:
    """Some rows of the columns that are no categories."""
    return {name: values[chosen] for name, values in rows.columns.items() if name not in rows.labels}


def _not_on_the_grid(placed: Placed, rows: Observations, options: ReadOptions) -> list[pd.DataFrame]:
    """The stray readings; and the newest reading, where those of one step are joined."""
    if options.duplicates in ADDING:
        return []  # one of the terms of a sum cannot be compared with the sums
    parts = []
    strays = placed.strays
    if strays is not None and placed.stray_rows is not None:
        numbers = _numbers(rows, placed.stray_rows)
        parts += aside.set_aside(aside.STRAY, rows.ids, strays.series, strays.stamps, numbers)
    if options.duplicates or options.gaps == "hold":
        stamps = placed.stamps
        numbers = _numbers(rows, placed.order)
        parts += aside.set_aside(aside.JOINED, rows.ids, stamps.series, stamps.stamps, numbers)
    return parts


def _codes(
    codes: dict[str, np.ndarray], rows: Observations, label: str, frame: pd.DataFrame
) -> list[pd.DataFrame]:
    """The numbers that were taken for no value. `label` names the reading of the stamps that was chosen."""
    stamps = next(reading.stamps for reading in rows.readings if reading.label == label)
    zone = getattr(frame["ds"].dtype, "tz", None)
    if zone is not None and stamps.tz is None:
        stamps = in_zone(stamps.to_numpy(), zone)
    return aside.set_aside(aside.CODE, rows.ids, rows.series, stamps, codes)


def _in_unit(rows: Observations, unit: str) -> Observations:
    """Convert each column that is in a multiple of `unit`."""
    base = measure_of(unit).base
    names = [name for name, own in rows.units.items() if measure_of(own).base == base]
    if not names:
        have = f"the units {listed(sorted(set(rows.units.values())))}" if rows.units else "no unit"
        raise Refusal(
            f"no column can be converted to {quoted(unit)}: the cells have {have}. "
            f"Export values with a multiple of that unit, or leave {flag('unit')} out.",
            [{"unit": None}],
        )
    columns = dict(rows.columns)
    for name in names:
        if rows.units[name] != unit:
            columns[name] = times(columns[name], conversion_factor(rows.units[name], unit))
            logger.info("converted %s from %s to %s", quoted(name), rows.units[name], unit)
    return rows._replace(columns=columns, units={**rows.units, **dict.fromkeys(names, unit)})


def _in_zone(rows: Observations, zone: str) -> Observations:
    """Give the stamps their zone. A reading of the dates is ruled out if it makes a time that never was."""
    rows = _without_placeholders(rows, zone)
    readings = []
    refusals = []
    for reading in rows.readings:
        try:
            readings.append(reading._replace(stamps=localize(reading.stamps, rows.series, zone)))
        except Refusal as refusal:
            refusals.append(refusal)
    if all(reading.fallback for reading in readings) and refusals:
        raise refusals[0]
    return rows._replace(readings=readings)


def _without_placeholders(rows: Observations, zone: str) -> Observations:
    """Drop the rows that stand in for an hour which the clocks skipped.

    Such a row is empty. It may also hold zeros, if a doubled hour shows that the stamps follow the clocks.
    """
    for reading in rows.readings:
        is_skipped = skipped_rows(reading.stamps, zone)
        if not is_skipped.any():
            continue
        values = np.stack([column[is_skipped] for column in rows.columns.values()], axis=1)
        is_nothing = np.isnan(values)
        if has_doubled_hour(reading.stamps, rows.series, zone):
            is_nothing |= values == 0
        is_placeholder = is_skipped.copy()
        is_placeholder[is_skipped] = is_nothing.all(axis=1)
        if is_placeholder.any():
            logger.info(
                "dropped %d empty rows for times that the clocks skipped, the first for %s",
                is_placeholder.sum(),
                reading.stamps[is_placeholder][0],
            )
            return _without_placeholders(rows.only(~is_placeholder), zone)
    return rows
