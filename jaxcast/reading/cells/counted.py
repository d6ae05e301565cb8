"""A time column of numbers: years, dates packed into digits, Unix times, spreadsheet days, or steps."""

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.parts import from_decimal_years, join_parts, packed_part
from jaxcast.reading.cells.readings import Reading, as_stamps, refuse
from jaxcast.reading.cells.written import from_text
from jaxcast.reading.cycles import SECOND
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, fold
from jaxcast.reading.table import Table
from jaxcast.text import flag, quoted

logger = get_logger(__name__)
_SPREADSHEET_1970 = 25_569  # the number of 1 January 1970 in a spreadsheet
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
_LEAST_UNIX_TIME = 1e8  # in 1973; a count of steps seldom gets so far
_MOST_UNIX_SECONDS = 1e11  # in the year 5138; larger numbers count thousandths or less
_MOST_OFF_STEP = 0.2  # of a step, that a time with a fraction may be off by rounding


def from_numbers(table: Table, name: str, numbers: np.ndarray, options: ReadOptions) -> list[Reading]:
    """Years, 2020.25, 202001, 202052, 2020366, 20200131, Unix times, spreadsheet days, or plain steps."""
    form = options.date_format
    words = set(fold(name).split())
    are_whole = numbers.dtype.kind != "f" or bool((numbers % 1 == 0).all())
    are_counts = form == "steps" or bool({"step", "t", "index", "sample"} & words)
    low = numbers.min()
    high = numbers.max()

    if form is None and are_whole:
        readings = _from_whole_numbers(table, name, numbers, options, are_counts)
        if readings:
            return readings
    if form is None and not are_whole and not are_counts and 1700 <= low <= high <= 2200:
        stamps = from_decimal_years(numbers)
        if stamps is not None:
            return [Reading(stamps, "decimal years")]

    may_be_days = form is None and _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1]
    if form == "excel" or (may_be_days and {"date", "datetime"} & words):
        refuse(table, name, np.abs(numbers) > 2e6, "is no spreadsheet date")  # past the year 7000
        seconds = np.rint((numbers - _SPREADSHEET_1970) * 86_400)
        return [Reading(as_stamps(seconds * SECOND), "spreadsheet days")]
    if form == "unix" or (form is None and high >= _LEAST_UNIX_TIME):
        return [_from_unix(table, name, numbers, options)]

    refuse(table, name, np.abs(numbers) > 1e15, "is too large for a step")  # floats are exact up to 9e15
    if may_be_days and not are_counts:
        logger.warning(
            "column %s is read as steps. If it holds spreadsheet dates, set %s to excel.",
            quoted(name),
            flag("date_format"),
        )
    if are_whole:
        return [Reading(pd.Index(numbers.astype(np.int64)))]
    return [_from_fractions(table, name, numbers)]


def _from_whole_numbers(
    table: Table, name: str, numbers: np.ndarray, options: ReadOptions, are_counts: bool
) -> list[Reading]:
    """Numbers that begin with a year, or are one; nothing for others."""
    words = fold(name).split()
    low = numbers.min()
    high = numbers.max()
    digits_after_year = len(str(int(low))) - 4
    if digits_after_year in (2, 3) and not are_counts:
        years, counts = np.divmod(numbers.astype(np.int64), 10**digits_after_year)
        readings = from_year_and_count(table, name, years, counts, digits_after_year)
        if readings:
            return readings

    # After the year come a month, a day, hours and minutes, or seconds too.
    for scale in (10**2, 10**4, 10**8, 10**10):
        if 1700 * scale <= low <= 2200 * scale and high < 10_000 * scale:
            try:
                return from_text(table, [name], options)
            except InputError:
                if scale <= 10**4 and "date" in words:  # else they may be Unix times or steps
                    raise

    begins_as_years = 1700 <= low <= 2100 or ("year" in words and low >= 1000)
    if begins_as_years and high <= 2999 and not are_counts:
        new_years = (numbers.astype(np.int64) - 1970).view("datetime64[Y]").astype("datetime64[us]")
        return [Reading(as_stamps(new_years), "years")]
    return []


def from_year_and_count(
    table: Table, name: str, years: np.ndarray, counts: np.ndarray, digits: int
) -> list[Reading]:
    """A year and its week or its day, written with so many `digits`; nothing if the counts are neither."""
    part = packed_part(years, counts, digits, name)
    if part is None:
        return []
    stamps = join_parts({"year": years, part: counts.astype(np.float64)})
    refuse(table, name, stamps.isna(), f"names no {part} that its year has")
    return [Reading(stamps, f"year and {part}")]


def _from_unix(table: Table, name: str, numbers: np.ndarray, options: ReadOptions) -> Reading:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size."""
    refuse(table, name, np.abs(numbers) > 9e18, "is no Unix time")  # past 64 bits
    largest = max(numbers.max(), -numbers.min())
    per_second = next(unit for unit in (1, 10**3, 10**6, 10**9) if largest < _MOST_UNIX_SECONDS * unit)
    if per_second > SECOND:
        stamps = as_stamps(numbers // (per_second // SECOND))
    else:
        stamps = as_stamps(np.round(numbers * (SECOND // per_second)))
    if options.timezone:
        stamps = stamps.tz_localize("UTC")
    return Reading(stamps, "Unix time")


def _from_fractions(table: Table, name: str, numbers: np.ndarray) -> Reading:
    """Times such as 0.1, 0.2 and 0.3, as steps from the first."""
    low = numbers.min()
    span = numbers.max() - low
    step = 1.0
    if span > 0:
        rounded_step = np.median(np.diff(np.unique(numbers)))
        step = span / np.rint(span / rounded_step)  # the whole span gives it more exactly
    steps = (numbers - low) / step
    refuse(table, name, np.abs(steps - np.rint(steps)) > _MOST_OFF_STEP, f"is off the steps of {step:g}")
    return Reading(pd.Index(np.rint(steps).astype(np.int64)), f"steps of {step:g}")
