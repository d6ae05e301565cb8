"""Tables whose columns divide each row's period: a year's months or quarters, or a day's times."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import MONTHS, parse_clock, span_mark
from jaxcast.reading.cells.readings import Reading, as_stamps
from jaxcast.reading.cells.values import NumberColumns
from jaxcast.reading.cycles import DAY
from jaxcast.reading.frequency import in_zone, ticks_of
from jaxcast.reading.layout.observations import Observations, unit_of_y
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, Uses, fold
from jaxcast.reading.table import Table, is_text
from jaxcast.text import flag, listed, quoted

logger = get_logger(__name__)
_NUMBERED_TIME = re.compile(r"(?:h|he|hr|hh|hour|hour ending|hora|stunde|sp|period) ?(\d\d?)|(\d\d?) ?h")
_TIMES_IN_A_DAY = (24, 48, 96)  # hours, half hours and quarters of an hour
_FEWEST_CLOCKS = 3  # two columns such as 09:00 and 15:00 are as likely to be meant as channels
# Neighbouring columns of one series differ by far less than distant ones. For unrelated sensors the ratio
# of the two differences is near 1, and for a daily sine wave in 24 columns it is 0.18.
_MOST_RATIO = 0.6


class Periods(NamedTuple):
    """How long after the start of its row each column begins, in the `unit` "month" or "clock" (µs)."""

    offsets: dict[str, int]
    unit: str
    singular: str
    plural: str


def find_periods(
    table: Table, names: list[str], readings: list[Reading], options: ReadOptions, uses: Uses
) -> Periods | None:
    """Those of `names` that divide the period of each row, unless the user has chosen columns."""
    if options.layout == "days":
        return _insist_on_times(names, readings)
    if not readings or options.layout or options.columns or options.duplicates == "count":
        return None
    targets, covariates = uses.among(names)
    if readings[0].label == "years":
        return None if targets or covariates else _parts_of_year(names)

    offsets = _clock_times(names) or _numbered_times(names, _NUMBERED_TIME.fullmatch)
    is_bare = not offsets
    if is_bare:
        offsets = _numbered_times(names, _bare_number)
    if not offsets or targets or covariates or not _are_days(readings[0]):
        return None
    if is_bare and not _run_on(table, list(offsets)):
        logger.info("if the numbered columns are times of day, give %s", flag("layout", "days"))
        return None
    first = next(iter(offsets))
    logger.info(
        "took the %d columns from %s for times of day, of which that one is %s. To keep them apart, give %s",
        len(offsets),
        quoted(first),
        f"{pd.Timestamp(offsets[first], unit='us'):%H:%M}",
        flag("layout", "long"),
    )
    return Periods(offsets, "clock", "time of day", "times of day")


def _insist_on_times(names: list[str], readings: list[Reading]) -> Periods:
    offsets = _clock_times(names) or _numbered_times(names, _NUMBERED_TIME.fullmatch)
    offsets = offsets or _numbered_times(names, _bare_number)
    if not (offsets and readings and _are_days(readings[0])):
        raise InputError(
            "a row a day needs a column of dates, and columns named by times of day or numbered up to 24, "
            f"48 or 96. The columns are {listed(names)}. Rename them, or leave {flag('layout')} out."
        )
    return Periods(offsets, "clock", "time of day", "times of day")


def _parts_of_year(names: list[str]) -> Periods | None:
    """One column for each month or for each quarter."""
    months = {}
    numbered = {}
    quarters = {}
    for name in names:
        word = fold(name).rstrip(".")
        if word in MONTHS:
            months[name] = MONTHS[word] - 1
        elif re.fullmatch(r"[Mm]?\d\d?", name):
            numbered[name] = int(name.lstrip("Mm")) - 1
        elif re.fullmatch(r"[Qq]\d", name):
            quarters[name] = 3 * (int(name[1]) - 1)
    for offsets in (months, numbered):
        if sorted(offsets.values()) == list(range(12)):
            return Periods(offsets, "month", "month", "months")
    if sorted(quarters.values()) == [0, 3, 6, 9]:
        return Periods(quarters, "month", "quarter", "quarters")
    return None


def _are_days(reading: Reading) -> bool:
    stamps = reading.stamps
    return isinstance(stamps, pd.DatetimeIndex) and not (ticks_of(stamps, "clock") % DAY).any()


def _clock_times(names: list[str]) -> dict[str, int]:
    """Names such as 00:30, 1:00 PM or 00:00-01:00. Those after midnight are the next day's."""
    offsets = {}
    for name in names:
        if ":" not in name:
            continue
        mark = span_mark(name) or "-"
        clock = parse_clock(name.partition(mark)[0])
        if clock is not None and clock[1] is None:
            offsets[name] = clock[0]
    if len(offsets) < _FEWEST_CLOCKS:
        return {}
    times = list(offsets.values())
    falls = np.flatnonzero(np.diff(times) < 0)
    if len(falls) == 1 and times[-1] < times[0]:  # as in a gas day, from 06:00 to 05:00
        for name in list(offsets)[falls[0] + 1 :]:
            offsets[name] += DAY
    return offsets


def _bare_number(name: str) -> re.Match[str] | None:
    return re.fullmatch(r"(\d\d?)", name)


def _numbered_times(names: list[str], match_name: Callable[[str], re.Match[str] | None]) -> dict[str, int]:
    """A whole day's hours or parts of hours, numbered from 0 or from 1. The first begins at midnight."""
    numbers = {}
    for name in names:
        match = match_name(fold(name))
        if match:
            numbers[name] = int(next(filter(None, match.groups())))
    if len(numbers) not in _TIMES_IN_A_DAY:
        return {}
    first = min(numbers.values())
    if first > 1 or sorted(numbers.values()) != list(range(first, first + len(numbers))):
        return {}
    return {name: (number - first) * DAY // len(numbers) for name, number in numbers.items()}


def _run_on(table: Table, names: list[str]) -> bool:
    """Whether the values change little from each column to the next, as those of one series do."""
    frame = table.frame[names]
    if any(is_text(frame[name]) for name in names):
        frame = frame.apply(pd.to_numeric, errors="coerce")
    near = frame.diff(axis=1).abs().mean().mean()
    far = frame.diff(len(names) // 4, axis=1).abs().mean().mean()
    return bool(near < _MOST_RATIO * far)


def from_periods(rows: Observations, numbers: NumberColumns, periods: Periods) -> Observations:
    """An observation for each cell. Each series runs from its first value to its last."""
    empty = np.full(len(rows.series), np.nan)
    values = np.stack([numbers.columns.get(name, empty) for name in periods.offsets], axis=1).ravel()
    series = np.repeat(rows.series, len(periods.offsets))
    readings = [_stamps_of_cells(reading, periods) for reading in rows.readings]

    kept = np.zeros(len(values), bool)
    for reading in readings:
        ticks = reading.stamps.asi8
        with_value = pd.Series(np.where(np.isnan(values), np.nan, ticks)).groupby(series)
        kept |= ((with_value.transform("min") <= ticks) & (with_value.transform("max") >= ticks)).to_numpy()
    cells = rows._replace(
        series=series,
        readings=readings,
        columns={"y": values},
        found=f"{rows.found}, a column a {periods.singular}",
        units=unit_of_y(numbers),
    )
    return cells.only(kept)


def _stamps_of_cells(reading: Reading, periods: Periods) -> Reading:
    ticks = np.add.outer(ticks_of(reading.stamps, periods.unit), list(periods.offsets.values())).ravel()
    if periods.unit == "month":
        return Reading(in_zone(ticks.view("datetime64[M]"), None))
    if reading.stamps.tz is None:
        return reading._replace(stamps=as_stamps(ticks))
    return reading._replace(stamps=in_zone(ticks.view("datetime64[us]"), reading.stamps.tz))
