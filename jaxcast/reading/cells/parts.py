"""Time that is given as a year and parts of it: in several columns, or packed into one number."""

import re

import numpy as np
import pandas as pd

from jaxcast.reading.cells.dates import MONTHS
from jaxcast.reading.cycles import MONDAY
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import fold
from jaxcast.reading.table import distinct_cells

logger = get_logger(__name__)

# The other names of each part, and its least and greatest number.
PARTS = {
    "year": (r"yr|yyyy|(iso|epi|mmwr) ?year|jahr|año|année", 1000, 2999),
    "quarter": (r"qtr|quartal|trimestre", 1, 4),
    "month": (r"mo|mm|mnth|monat|mes|mois", 1, 12),
    "week": (
        r"wk|ww|woy|kw|woche|semana|semaine|(iso|epi|mmwr) ?week|week ?(of ?year|no\.?|nr|num|number)",
        0,
        53,
    ),
    "day of year": (r"doy|dayofyear|yday|jday|julian ?day", 1, 366),
    "day": (r"dy|dd|tag|día|dia|jour", 1, 366),
    "hour": (r"hr|hh|stunde|hora|heure", 0, 24),
    "minute": (r"mn", 0, 59),
    "second": (r"ss", 0, 60),
}


def part_named(name: str) -> str | None:
    """The part of the time that a column of this name may hold."""
    folded = fold(name)
    return next((part for part in PARTS if folded == part or re.fullmatch(PARTS[part][0], folded)), None)


def part_numbers(column: pd.Series) -> np.ndarray:
    """The number in each cell, such as 3, Mar, M03, Q3 or W03; NaN where there is none."""
    codes, cells = distinct_cells(column)
    numbers = [MONTHS.get(cell.lower().rstrip("."), cell.lstrip("QqMmWw")) for cell in cells]
    return pd.to_numeric(np.array(numbers, dtype=object), errors="coerce").astype(np.float64)[codes]


def holds_part(column: pd.Series, part: str) -> bool:
    """Whether nearly all cells are numbers of that part. "HR" may be a heart rate, and "mm" rain."""
    numbers, (_, least, most) = part_numbers(column), PARTS[part]
    return bool(
        ((numbers >= least) & (numbers <= most) & (numbers % 1 == 0))[~np.isnan(numbers)].sum()
        > 0.95 * column.count()
    )


def join_parts(parts: dict[str, np.ndarray]) -> pd.DatetimeIndex:
    """The start of the period that each row names, or NaT if there is no such period."""
    parts = {"day of year" if part == "day" and "month" not in parts else part: parts[part] for part in parts}
    clock = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    within_year = "day" not in parts and ("day of year" in parts or "week" in parts)
    month = 1 if within_year else parts.get("month", 3 * parts.get("quarter", np.ones(1)[0]) - 2)
    date = {"year": parts["year"], "month": month, "day": parts.get("day", 1)}
    stamps = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(date | clock), errors="coerce")).as_unit("us")
    if not within_year:
        return stamps
    years = parts["year"].astype(np.int64)
    if "week" in parts:  # a day beside it is the day of that week
        days = _week_starts(years, parts["week"]) + parts.get("day of year", 1) - 1
        days[np.broadcast_to(parts.get("day of year", 1) > 7, days.shape)] = np.nan
    else:
        days = parts["day of year"] - 1
        days[(days < 0) | (days >= _new_year(years + 1) - _new_year(years))] = np.nan
    return stamps + pd.to_timedelta(days, "D").as_unit("us")


def _new_year(years: np.ndarray) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").view(np.int64)


def _week_starts(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Days from New Year to each week's first, by the first numbering that has all of these weeks."""

    def numbered(weekday: int, january: int) -> tuple[np.ndarray, np.ndarray]:
        """Week 1 begins on `weekday` and holds that day of January. Also says which weeks exist."""
        held = _new_year(np.stack([years, years + 1])) + january - 1
        first, following = held - (held - MONDAY - weekday) % 7
        starts = first + 7 * (weeks - 1)
        return starts - _new_year(years), (weeks >= 1) & (starts < following)

    iso, exists = numbered(0, 4)
    if exists.all():
        return iso
    others = {"on Sunday, as in health statistics": (numbered(6, 4)[0], numbered(6, 4)[1].all())}
    if (weeks == 0).any():
        others["on Monday, with a week 0 before the year's first"] = numbered(0, 7)[0], weeks.max() <= 53
    elif len(np.unique(years[weeks == 53])) >= max(np.ptp(years), 2):
        others["on Monday, with 1 January in week 1"] = numbered(0, 1)[0], weeks.max() <= 53
    for how, (days, fits) in others.items():
        if fits and weeks.min() >= 0:
            logger.warning("the weeks are not those of ISO 8601; took them to begin %s", how)
            return days
    return np.where(exists, iso, np.nan)


def packed_part(years: np.ndarray, counts: np.ndarray, digits: int, name: str) -> str | None:
    """Whether the count after the year, as in 202152 or 2021-365, is of weeks or days; None for neither."""
    if not (years.min() >= 1700 and years.max() <= 2200):
        return None
    if digits == 3:
        return "day of year" if counts.min() >= 1 and counts.max() <= 366 else None
    weekly = bool(re.search(r"week|ww|wk|woche|kw|sema", fold(name)))
    beyond = len(np.unique(counts[counts > 12])) >= 3  # one or two such months are slips
    return "week" if (weekly or (beyond and counts.min() >= 1)) and counts.max() <= 53 else None


def from_decimal_years(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Years with a fraction, if they step by months, quarters or days; also 2020.01 to 2020.12."""
    years, distinct = np.floor(numbers), np.unique(numbers)
    if len(distinct) < 3:
        return None
    fraction, step = numbers - years, float(np.median(np.diff(distinct)))
    for scale, part in ((100, "month"), (10, "quarter")):
        counts = np.rint(fraction * scale)
        if np.abs(fraction * scale - counts).max() < 1e-6 and set(counts) == set(
            range(1, PARTS[part][2] + 1)
        ):
            return join_parts({"year": years, part: counts})
    # The fraction may mark a period's start, rounded down a little, or its middle.
    if size := next((size for size in (1, 2, 3, 4, 6, 12) if abs(12 * step / size - 1) < 0.1), None):
        months = np.floor(numbers * 12 / size + 0.25).astype(np.int64) * size
        stamps = join_parts({"year": months // 12, "month": months % 12 + 1})
        return stamps if stamps.nunique() == len(distinct) else None
    whole = years.astype(np.int64)
    days = _new_year(whole) + np.floor(fraction * (_new_year(whole + 1) - _new_year(whole)) + 0.25)
    gaps, size = np.diff(np.unique(days)), round(step * 365.25)
    if len(gaps) + 1 < len(distinct) or size < 1 or (gaps % size).any():
        return None
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]").astype("datetime64[us]"))
