"""Which columns of a table hold the time."""

import re

import numpy as np
import pandas as pd

from jaxcast.reading.cells.names import is_id_name, is_time_name
from jaxcast.reading.cells.parts import holds_part, part_named, part_numbers
from jaxcast.reading.layout.samples import holds_clocks, holds_dates, is_constant, sample
from jaxcast.reading.options import ReadOptions, find_columns, fold, is_none
from jaxcast.reading.table import Table

_CLOCK_PARTS = ("hour", "minute", "second")
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?", re.IGNORECASE)
_FIRST_ROWS = 10_000  # among which dates repeat, if they do at all
_EVEN_SHARE = 0.7  # of the steps of a column of time: the others are gaps, or 202012 to 202101
_EARLIEST_UNIX_TIME = 3e8  # in 1979; smaller numbers are likelier to be readings
_MOST_WEEKS_IN_A_MONTH = 6


def find_time(table: Table, options: ReadOptions) -> list[str]:
    """The time columns; none for undated data."""
    frame = table.frame
    names = list(frame.columns)
    if options.time is not None:
        return [] if is_none(options.time) else find_columns(options.time, names, "time")
    if not is_none(options.id):
        taken = find_columns(options.id, names, "id")
        names = [name for name in names if name not in taken and not is_id_name(name)]
    if "ds" in names:
        return ["ds"]

    dated = [name for name in names if holds_dates(frame[name])]
    if dated:
        # A column that never changes is the day of the export. Among the others, a usual name decides.
        date = min(dated, key=lambda name: (is_constant(frame[name]), not is_time_name(name)))
        return [date, *_time_of_day(frame, date, names, _parts(frame, names, ("hour",)))]

    parts = _parts(frame, names)
    joined = _year_and_parts(frame, parts, len(names))
    if joined or len(names) < 2:
        return joined
    named = [name for name in names if is_time_name(name) and not holds_clocks(frame[name])]
    if not named and not (options.date_format or _counts_time(frame[names[0]])):
        return []
    date = (named or names)[0]
    return [date, *_time_of_day(frame, date, names, parts)]


def _time_of_day(frame: pd.DataFrame, date: str, names: list[str], parts: dict[str, str]) -> list[str]:
    """The column that completes the column `date`, if there is one."""
    dates = frame[date][:_FIRST_ROWS]
    if not _lacks_times(dates):
        return []
    clocks = [name for name in names if holds_clocks(frame[name])]
    if dates.is_unique:  # then a time that varies is a reading, such as sunrise
        return [name for name in clocks if is_constant(frame[name])][:1]
    if not clocks and "hour" in parts:
        return [parts["hour"]]
    return clocks[:1]


def _lacks_times(column: pd.Series) -> bool:
    """Whether a date column could be in want of a time of day."""
    if column.dtype.kind == "M":
        return bool((column.dt.normalize() == column).all())
    return all(":" not in cell or cell.endswith("00:00:00") for cell in sample(column))


def _counts_time(column: pd.Series) -> bool:
    """Whether a first column of numbers runs evenly through years, days or Unix times."""
    if column.dtype.kind not in "iu" or len(column) < 3:
        return False
    values = np.sort(column.to_numpy())
    steps = np.diff(values)
    usual = np.median(steps)
    if steps.min() == 0 or (steps == usual).mean() < _EVEN_SHARE:
        return False
    are_packed_dates = len(str(values[0])) in (6, 8) and str(values[0])[:2] in ("19", "20")
    are_years = 1700 <= values[0] <= values[-1] <= 2100 and usual == 1
    are_unix_times = values[0] >= _EARLIEST_UNIX_TIME and usual % 5 == 0  # a meter's steps are not so round
    return bool(are_packed_dates or are_years or are_unix_times)


def _parts(frame: pd.DataFrame, names: list[str], only: tuple[str, ...] = ()) -> dict[str, str]:
    """The column of each part of the time. A full name is believed, so that a bad cell there is reported."""
    found: dict[str, str] = {}
    full_names_first = sorted(names, key=lambda name: fold(name) != part_named(name))
    for name in full_names_first:
        part = part_named(name)
        if part is None or part in found or (only and part not in only):
            continue
        is_believed = fold(name) == part and part != "week"  # a week may be given as its date
        if is_believed or holds_part(frame[name], part):
            found[part] = name
    return dict(sorted(found.items(), key=lambda pair: names.index(pair[1])))


def _year_and_parts(frame: pd.DataFrame, parts: dict[str, str], columns: int) -> list[str]:
    """The columns that together give the finest time; none if no part comes with the year."""
    if "year" not in parts:
        return []
    chosen = _finest_parts(frame, parts)
    names = [name for part, name in parts.items() if part in chosen or part in _CLOCK_PARTS]
    leaves_values = len(names) < columns
    return names if len(chosen) > 1 and leaves_values else []


def _finest_parts(frame: pd.DataFrame, parts: dict[str, str]) -> list[str]:
    if "month" in parts and "day" in parts:
        return ["year", "month", "day"]
    coarse = ["year"]
    if "month" in parts:
        coarse.append("month")
    elif "quarter" in parts:
        coarse.append("quarter")

    def divides(part: str) -> bool:
        """Whether a part cuts the coarser periods up. The day of a year's first frost does not."""
        keys = frame[[parts[each] for each in (*coarse, part)]].drop_duplicates()
        if part == "week" and "month" in parts:
            counts_within_month = np.nanmax(part_numbers(keys.iloc[:, -1])) <= _MOST_WEEKS_IN_A_MONTH
            if counts_within_month:
                return False
        return len(keys) > len(keys.iloc[:, :-1].drop_duplicates())

    finer = [part for part in ("day of year", "week", "day") if part in parts and divides(part)]
    if not finer:
        return coarse
    if finer == ["week", "day"]:
        are_weekdays = np.nanmax(part_numbers(frame[parts["day"]]), initial=0) in range(1, 8)
        if are_weekdays:
            return ["year", "week", "day"]
    return ["year", finer[0]]


def is_part_of_time(column: pd.Series, name: str) -> bool:
    """Whether a column only repeats something of each row's stamp, such as its month or its weekday."""
    names_a_weekday_or_half = fold(name) in ("weekday", "day of week", "dow", "half")
    if not (part_named(name) or is_time_name(name) or names_a_weekday_or_half):
        return False
    cells = sample(column)
    if all(map(_WEEKDAY.fullmatch, cells)):
        return True
    return not np.isnan(part_numbers(pd.Series(cells, dtype=object))).any()
