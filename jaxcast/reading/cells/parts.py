"""Time that is given as a year and parts of it: in several columns, or packed into one number."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.reading.cells.dates import MONTHS
from jaxcast.reading.cycles import MONDAY
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import fold
from jaxcast.reading.table import distinct_cells

logger = get_logger(__name__)


class TimePart(NamedTuple):
    """A pattern for the other names of a part of the time, and its least and greatest number."""

    names: str
    least: int
    most: int


PARTS = {
    "year": TimePart(r"yr|yyyy|(iso|epi|mmwr) ?year|jahr|año|année", 1000, 2999),
    "quarter": TimePart(r"qtr|quartal|trimestre", 1, 4),
    "month": TimePart(r"mo|mm|mnth|monat|mes|mois", 1, 12),
    "week": TimePart(
        r"wk|ww|woy|kw|woche|semana|semaine|(iso|epi|mmwr) ?week|week ?(of ?year|no\.?|nr|num|number)", 0, 53
    ),
    "day of year": TimePart(r"doy|dayofyear|yday|jday|julian ?day", 1, 366),
    "day": TimePart(r"dy|dd|tag|día|dia|jour", 1, 366),
    "hour": TimePart(r"hr|hh|stunde|hora|heure", 0, 24),
    "minute": TimePart(r"mn", 0, 59),
    "second": TimePart(r"ss", 0, 60),
}
_NEARLY_ALL = 0.95  # of a column's cells; the others are slips, which are reported later
# A fraction of a year may mark a period's start, rounded down a little, or its middle. This share of a
# period is added before rounding down, which suits both.
_NUDGE = 0.25


def part_named(name: str) -> str | None:
    """The part of the time that a column of this name may hold."""
    folded = fold(name)
    for part, spelling in PARTS.items():
        if folded == part or re.fullmatch(spelling.names, folded):
            return part
    return None


def part_numbers(column: pd.Series) -> np.ndarray:
    """The number in each cell, such as 3, Mar, M03, Q3 or W03; NaN where there is none."""
    codes, cells = distinct_cells(column)
    numbers = [MONTHS.get(cell.lower().rstrip("."), cell.lstrip("QqMmWw")) for cell in cells]
    return pd.to_numeric(np.array(numbers, dtype=object), errors="coerce").astype(np.float64)[codes]


def holds_part(column: pd.Series, part: str) -> bool:
    """Whether nearly all cells are numbers of that part. "HR" may be a heart rate, and "mm" rain."""
    numbers = part_numbers(column)
    fits = (numbers >= PARTS[part].least) & (numbers <= PARTS[part].most) & (numbers % 1 == 0)
    return bool(fits.sum() > _NEARLY_ALL * column.count())


def join_parts(parts: dict[str, np.ndarray]) -> pd.DatetimeIndex:
    """The start of the period that each row names, or NaT if there is no such period."""
    parts = dict(parts)
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    counts_from_new_year = "day" not in parts and ("day of year" in parts or "week" in parts)

    fields: dict[str, Any] = {"year": parts["year"], "month": 1, "day": parts.get("day", 1)}
    if not counts_from_new_year and "month" in parts:
        fields["month"] = parts["month"]
    elif not counts_from_new_year and "quarter" in parts:
        fields["month"] = 3 * parts["quarter"] - 2
    fields |= {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    stamps = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce")).as_unit("us")
    if not counts_from_new_year:
        return stamps
    return stamps + pd.to_timedelta(_days_since_new_year(parts), "D").as_unit("us")


def _days_since_new_year(parts: dict[str, np.ndarray]) -> np.ndarray:
    """From a week or a day of the year; NaN where the year has no such one."""
    years = parts["year"].astype(np.int64)
    if "week" not in parts:
        days = parts["day of year"] - 1
        days[(days < 0) | (days >= _new_year(years + 1) - _new_year(years))] = np.nan
        return days
    days = _week_starts(years, parts["week"])
    if "day of year" in parts:  # a day beside a week is the day of that week
        weekdays = parts["day of year"]
        days = np.where(weekdays > 7, np.nan, days + weekdays - 1)
    return days


def _new_year(years: np.ndarray) -> np.ndarray:
    """Each year's first day, in days since 1970."""
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").view(np.int64)


def _week_starts(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Days from New Year to each week's first, by the first numbering that has all of these weeks."""

    def numbered(weekday: int, january: int) -> tuple[np.ndarray, np.ndarray]:
        """Week 1 begins on `weekday` and holds that day of January. Also says which weeks exist."""
        held = _new_year(np.stack([years, years + 1])) + january - 1
        week_one, next_week_one = held - (held - MONDAY - weekday) % 7
        starts = week_one + 7 * (weeks - 1)
        return starts - _new_year(years), (weeks >= 1) & (starts < next_week_one)

    def taken(days: np.ndarray, how: str) -> np.ndarray:
        logger.warning("the weeks are not those of ISO 8601; took them to begin %s", how)
        return days

    iso, exists = numbered(weekday=0, january=4)
    if exists.all():
        return iso
    from_sunday, exists_from_sunday = numbered(weekday=6, january=4)
    if exists_from_sunday.all():
        return taken(from_sunday, "on Sunday, as in health statistics")
    if weeks.min() >= 0 and weeks.max() <= 53:
        if (weeks == 0).any():
            return taken(
                numbered(weekday=0, january=7)[0], "on Monday, with a week 0 before the year's first"
            )
        has_week_53_yearly = len(np.unique(years[weeks == 53])) >= max(np.ptp(years), 2)
        if has_week_53_yearly:
            return taken(numbered(weekday=0, january=1)[0], "on Monday, with 1 January in week 1")
    return np.where(exists, iso, np.nan)


def packed_part(years: np.ndarray, counts: np.ndarray, digits: int, name: str) -> str | None:
    """Whether the count after the year, as in 202152 or 2021-365, is of weeks or days; None for neither."""
    if not (years.min() >= 1700 and years.max() <= 2200):
        return None
    if digits == 3:
        return "day of year" if counts.min() >= 1 and counts.max() <= 366 else None
    if counts.max() > 53:
        return None
    is_named_so = re.search(r"week|ww|wk|woche|kw|sema", fold(name))
    passes_december = len(np.unique(counts[counts > 12])) >= 3  # one or two such months are slips
    return "week" if is_named_so or (passes_december and counts.min() >= 1) else None


def from_decimal_years(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Years with a fraction, if they step by months, quarters or days; also 2020.01 to 2020.12."""
    distinct = np.unique(numbers)
    if len(distinct) < 3:
        return None
    years = np.floor(numbers)
    fraction = numbers - years
    for scale, part in ((100, "month"), (10, "quarter")):
        counts = np.rint(fraction * scale)
        are_whole = np.abs(fraction * scale - counts).max() < 1e-6
        if are_whole and set(counts) == set(range(1, PARTS[part].most + 1)):
            return join_parts({"year": years, part: counts})

    step = float(np.median(np.diff(distinct)))
    for size in (1, 2, 3, 4, 6, 12):  # in months
        if abs(12 * step / size - 1) < 0.1:  # months differ in length by up to a tenth
            months = np.floor(numbers * 12 / size + _NUDGE).astype(np.int64) * size
            stamps = join_parts({"year": months // 12, "month": months % 12 + 1})
            return stamps if stamps.nunique() == len(distinct) else None

    new_year = _new_year(years.astype(np.int64))
    days_in_year = _new_year(years.astype(np.int64) + 1) - new_year
    days = new_year + np.floor(fraction * days_in_year + _NUDGE)
    gaps = np.diff(np.unique(days))
    step_in_days = round(step * 365.25)
    if len(gaps) + 1 < len(distinct) or step_in_days < 1 or (gaps % step_in_days).any():
        return None
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]").astype("datetime64[us]"))
