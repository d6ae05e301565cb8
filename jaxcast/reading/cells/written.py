"""A column of dates and times that are written out, in one format."""

import re
from datetime import date, timedelta, timezone
from typing import NamedTuple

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
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()


class _Days(NamedTuple):
    """One reading of the distinct dates, in days since 1970. The rest is as in `Reading`."""

    numbers: np.ndarray
    label: str
    fallback: bool


def from_text(table: Table, names: list[str], options: ReadOptions) -> list[Reading]:
    """The readings of a column of stamps, or of a date column and a time column.

    Each distinct day and each distinct time of day is parsed once.
    """
    if len(names) == 1:
        stamps = _from_iso(table, names[0])
        if stamps is not None:
            return [Reading(stamps)]

    cell_of_row, cells = distinct_cells(table.frame[names[0]])
    halves = [split_stamp(cell) for cell in cells]
    day_of_cell, days = distinct_cells(np.array([day for day, _ in halves], dtype=object))
    day_of_row = day_of_cell[cell_of_row]
    if len(names) == 1:
        clock_of_cell, clocks = distinct_cells(np.array([clock for _, clock in halves], dtype=object))
        clock_of_row = clock_of_cell[cell_of_row]
    else:
        clock_of_row, clocks = distinct_cells(table.frame[names[1]])
        clocks = [_as_clock(cell) for cell in clocks]

    ways = _read_days(table, names[0], days, day_of_row, options.date_order)
    since_midnight, offsets = _read_clocks(table, names[-1], clocks, clock_of_row)
    readings = []
    for way in ways:
        clock = way.numbers[day_of_row] * DAY + since_midnight
        if offsets is None:
            readings.append(Reading(as_stamps(clock), way.label, way.fallback))
            continue
        last_zone = timezone(timedelta(microseconds=int(offsets[clock.argmax()])))
        stamps = as_stamps(clock - offsets).tz_localize("UTC").tz_convert(last_zone)
        readings.append(Reading(stamps, way.label, way.fallback))
        if np.ptp(offsets) > 0 and not options.timezone:  # local midnights are not 24 hours apart
            readings.append(Reading(as_stamps(clock).tz_localize(last_zone), way.label, fallback=True))
    return readings


def _from_iso(table: Table, name: str) -> pd.Index | None:
    """The usual case, at the speed of pandas; None unless all cells are ISO stamps in one form."""
    cells = table.frame[name].to_numpy()
    first = cells[0]
    if not (isinstance(first, str) and ISO.fullmatch(first)):
        return None
    form = "%Y-%m-%d"
    if ":" in first:
        form += f"{first[10]}%H:%M"
    if first.count(":") > 1:
        form += ":%S"
    if "." in first:
        form += ".%f"
    zone = None
    if first.endswith("Z"):
        form += "Z"
        zone = "UTC"
    stamps = pd.to_datetime(cells, format=form, errors="coerce", cache=False)
    if stamps.hasnans:
        return None
    return stamps.as_unit("us").tz_localize(None).tz_localize(zone)


def _as_clock(cell: str) -> str:
    """A cell of a time column: an hour, a time, or a duration as pandas writes it. Empty is not midnight."""
    if cell.isdigit():
        return f"{cell}:00"
    return cell.removeprefix("0 days ") or "?"


def _read_clocks(
    table: Table, name: str, clocks: list[str], codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's microseconds since midnight, and ahead of UTC if the cells say."""
    parsed = [parse_clock(clock) for clock in clocks]
    refuse(table, name, np.array([clock is None for clock in parsed])[codes], "is no time")
    since_midnight, ahead = zip(*filter(None, parsed), strict=True)
    has_zone = np.array([offset is not None for offset in ahead])[codes]
    if not has_zone[0]:
        refuse(table, name, has_zone, "has a zone, unlike the first")
        return np.array(since_midnight)[codes], None
    refuse(table, name, ~has_zone, "lacks a zone, unlike the first")
    return np.array(since_midnight)[codes], np.array(ahead)[codes]


def _read_days(table: Table, name: str, days: list[str], codes: np.ndarray, given: str | None) -> list[_Days]:
    """The different readings that fit every cell, in the `given` order of day, month and year or in any."""
    tokens = [tokens_of(day) for day in days]
    first = tokens[codes[0]]
    is_unlike_first = np.array([len(cell) != len(first) for cell in tokens])
    begins_with_year = bool(first) and first[0].isdigit() and len(first[0]) >= 4
    order_matters = len(first) == 3 and not begins_with_year and not {"q", "w", "m"} & set(first)
    orders = ["ymd"]
    if given and (order_matters or len(first) == 1):
        orders = [given]
    elif order_matters:
        orders = list(ORDERS)

    ways: list[_Days] = []
    faults = []
    for order in orders:
        parsed = [parse_day(cell, order) for cell in tokens]
        is_bad = np.array([day is None for day in parsed]) | is_unlike_first
        if is_bad.any():
            faults.append(is_bad[codes])
            continue
        numbers = np.array([day.toordinal() - _ORDINAL_OF_1970 for day in parsed if day])
        # Two-digit years come first only in numbers with hyphens, with rare exceptions.
        is_rare = order == "ymd" and len(orders) > 1 and not re.fullmatch(r"[\d-]+T?", days[codes[0]])
        if not any(np.array_equal(numbers, way.numbers) for way in ways):
            ways.append(_Days(numbers, _ORDER_NAMES[order] if order_matters else "", is_rare))
    if not ways:
        row = int(min(faults, key=np.sum).argmax())  # by the order that fits most cells
        fault = f"is no date in the order {given}" if given else "is no date in the format of the others"
        fail(table, name, row, fault)
    return ways
