"""A column of dates and times that are written out, in one format."""

import re
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from jaxcast.reading.cells.dates import ORDERS, parse_clock, parse_day, split_stamp, tokens_of
from jaxcast.reading.cells.readings import Reading, as_stamps, fail, refuse
from jaxcast.reading.cycles import DAY
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.table import Table, distinct_cells

ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
ORDER_OF_LABEL = {label: order for order, label in _ORDER_NAMES.items()}


def _from_iso(table: Table, name: str) -> pd.Index | None:
    """The usual case, at the speed of pandas."""
    cells = table.frame[name].to_numpy()
    first = cells[0]
    if not (isinstance(first, str) and ISO.fullmatch(first)):
        return None
    form = "%Y-%m-%d" + f"{first[10:11]}%H:%M" * (len(first) > 10) + ":%S" * (first.count(":") > 1)
    form += ".%f" * ("." in first) + "Z" * first.endswith("Z")
    stamps = pd.to_datetime(cells, format=form, errors="coerce", cache=False)
    if stamps.hasnans:
        return None
    return stamps.as_unit("us").tz_localize(None).tz_localize("UTC" if first.endswith("Z") else None)


def from_text(table: Table, names: list[str], options: ReadOptions) -> list[Reading]:
    """Each distinct day and each distinct time of day is parsed once."""
    name, column = names[0], table.frame[names[0]]
    if len(names) == 1 and (stamps := _from_iso(table, name)) is not None:
        return [Reading(stamps)]
    rows, cells = distinct_cells(column)
    halves = [split_stamp(cell) for cell in cells]
    day_codes, days = distinct_cells(np.array([day for day, _ in halves], dtype=object))
    if len(names) == 1:
        clock_codes, clocks = distinct_cells(np.array([clock for _, clock in halves], dtype=object))
        clock_codes = clock_codes[rows]
    else:
        clock_codes, clocks = distinct_cells(table.frame[names[1]])
        clocks = [
            f"{clock}:00" if clock.isdigit() else clock.removeprefix("0 days ") or "?" for clock in clocks
        ]
    day_codes = day_codes[rows]
    readings = _read_days(table, name, days, day_codes, options.date_order)
    parsed = [parse_clock(clock) for clock in clocks]
    refuse(table, names[-1], np.array([clock is None for clock in parsed])[clock_codes], "is no time")
    since, ahead = zip(*filter(None, parsed), strict=True)
    zoned = np.array([offset is not None for offset in ahead])[clock_codes]
    refuse(table, names[-1], zoned != zoned[0], f"{'lacks' if zoned[0] else 'has'} a zone, unlike the first")
    result = []
    for day, label, fallback in readings:
        clock = day[day_codes] * DAY + np.array(since)[clock_codes]
        if not zoned[0]:
            result.append(Reading(as_stamps(clock), label, fallback))
            continue
        offsets = np.array(ahead)[clock_codes]
        zone = timezone(timedelta(microseconds=int(offsets[clock.argmax()])))
        result.append(
            Reading(as_stamps(clock - offsets).tz_localize("UTC").tz_convert(zone), label, fallback)
        )
        if len(set(ahead)) > 1 and not options.timezone:  # local midnights are not 24 hours apart
            result.append(Reading(as_stamps(clock).tz_localize(zone), label, True))
    return result


def _read_days(
    table: Table, name: str, days: list[str], codes: np.ndarray, order: str | None
) -> list[tuple[np.ndarray, str, bool]]:
    """Days since 1970 under each order that fits every cell, with a label and whether it is a fallback."""
    tokens = [tokens_of(day) for day in days]
    first = tokens[codes[0]]
    unlike = np.array([len(cell) != len(first) for cell in tokens])
    year_first = bool(first) and first[0].isdigit() and len(first[0]) >= 4
    plain = len(first) == 3 and not year_first and not {"q", "w", "m"} & set(first)
    orders = (order,) if order and (plain or len(first) == 1) else ORDERS if plain else ("ymd",)
    readings: list[tuple[np.ndarray, str, bool]] = []
    faults = []
    for each in orders:
        parsed = [parse_day(cell, each) for cell in tokens]
        bad = np.array([day is None for day in parsed]) | unlike
        if bad.any():
            faults.append(bad[codes])
            continue
        numbers = np.array([day.toordinal() - 719_163 for day in parsed if day])
        # Two-digit years come first only in numbers with hyphens, with rare exceptions.
        rare = each == "ymd" and len(orders) > 1 and not re.fullmatch(r"[\d-]+T?", days[codes[0]])
        if not any(np.array_equal(numbers, known) for known, _, _ in readings):
            readings.append((numbers, _ORDER_NAMES[each] if plain else "", rare))
    if not readings:
        row = int(min(faults, key=np.sum).argmax())
        fault = f"is no date in the order {order}" if order else "is no date in the format of the others"
        fail(table, name, row, fault)
    return readings
