"""From time columns to stamps. Where the text allows several readings, all are returned."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import span_mark
from jaxcast.reading.cells.parts import (
    PARTS,
    from_decimal_years,
    join_parts,
    packed_part,
    part_named,
    part_numbers,
)
from jaxcast.reading.cells.readings import Reading, as_stamps, refuse
from jaxcast.reading.cells.written import from_text
from jaxcast.reading.cycles import SECOND
from jaxcast.reading.frequency import in_microseconds
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, flag, fold, quoted
from jaxcast.reading.table import Table, distinct_cells, is_text

logger = get_logger(__name__)


def read_stamps(table: Table, names: list[str], options: ReadOptions) -> list[Reading]:
    """The readings of one time column, of date and time columns, or of year, month, day columns."""
    table, form = _starts_of_spans(table, names, options.date_format)
    column = table.frame[names[0]]
    if form and form not in ("unix", "excel", "steps"):
        return [Reading(_by_format(table, names, form))]
    if len(names) > 1 and all(map(part_named, names)):
        return [Reading(_from_parts(table, names))]
    if len(names) > 2:
        raise InputError(
            f"{flag('time')} takes one column, a date and a time, or some of {', '.join(PARTS)}."
        )
    if len(names) == 1 and column.dtype.kind == "M":
        refuse(table, names[0], column.isna().to_numpy(), "is no date")
        return [Reading(in_microseconds(pd.DatetimeIndex(column, copy=False)))]
    if len(names) == 1 and (not is_text(column) or re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", str(column.iloc[0]))):
        numbers = pd.to_numeric(column, errors="coerce").to_numpy()
        if _has_thousands_point(numbers, names[0]):
            numbers = np.rint(numbers * 1000).astype(np.int64)
            table = replace(table, frame=table.frame.assign(**{names[0]: numbers}))
        if np.isfinite(numbers).all() and (readings := _from_numbers(table, names[0], numbers, options)):
            return readings
        if not is_text(column) or form or len(str(column.iloc[0])) not in (4, 6, 8):
            refuse(table, names[0], ~np.isfinite(numbers), "is no time")
    return _from_pairs(table, names) or from_text(table, names, options)


def _starts_of_spans(table: Table, names: list[str], form: str | None) -> tuple[Table, str | None]:
    """A span of time counts as its start. A format may describe that, or the whole span."""
    for name in names:
        column = table.frame[name]
        if is_text(column) and (mark := span_mark(str(column.iloc[0]).strip())):
            codes, cells = distinct_cells(column)
            marks = [mark if mark in cell else span_mark(cell) or mark for cell in cells]
            starts = np.array([cell.split(at)[0] for cell, at in zip(cells, marks, strict=True)], object)[
                codes
            ]
            frame = table.frame.assign(**{name: pd.Series(starts, column.index, object)})
            table, form = replace(table, frame=frame), form and form.partition(mark)[0]
    return table, form


def _has_thousands_point(numbers: np.ndarray, name: str) -> bool:
    """Whether a spreadsheet has written years as 2.018, or weeks or months as 201.801."""
    if numbers.dtype.kind != "f" or not re.search("year|month|week|date", part_named(name) or fold(name)):
        return False
    in_range = any(1.7 * scale <= numbers.min() <= numbers.max() <= 2.2 * scale for scale in (1, 100))
    return in_range and bool((numbers % 1).any()) and np.allclose(numbers, numbers.round(3), 0, 1e-9)


def _cells(table: Table, name: str) -> np.ndarray:
    codes, cells = distinct_cells(table.typed(name))
    return np.array(cells, dtype=object)[codes]


def _by_format(table: Table, names: list[str], form: str) -> pd.Index:
    text = _cells(table, names[0])
    for name in names[1:]:
        text = text + " " + _cells(table, name)
    try:
        stamps = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form)
    except re.error as error:
        raise InputError(
            f"{flag('date_format')} has a field twice. Write each once, as in %d.%m.%Y."
        ) from error
    except ValueError as error:
        raise InputError(f"{flag('date_format')} is no format ({error}). Write one as %d.%m.%Y.") from error
    refuse(table, names[0], stamps.isna(), f"does not fit the format {form}")
    return stamps.as_unit("us")


def _from_parts(table: Table, names: list[str]) -> pd.Index:
    parts = {}
    for name in names:
        part = str(part_named(name))
        parts[part] = part_numbers(table.frame[name])
        refuse(table, name, ~(np.abs(parts[part]) < 10_000), f"is no {part}")
    if "year" not in parts:
        raise InputError(f"the time columns have no year. Add one to {flag('time')}.")
    stamps = join_parts(parts)
    refuse(table, names[-1], stamps.isna(), "makes no date with the rest of its row")
    return stamps


def _from_packed(
    table: Table, name: str, years: np.ndarray, counts: np.ndarray, digits: int
) -> list[Reading]:
    if not (part := packed_part(years, counts, digits, name)):
        return []
    stamps = join_parts({"year": years, part: counts.astype(np.float64)})
    refuse(table, name, stamps.isna(), f"names no {part} that its year has")
    return [Reading(stamps, f"year and {part}")]


def _from_pairs(table: Table, names: list[str]) -> list[Reading]:
    """2021-52 and 2021-365, and years such as 2019/20; nothing for months."""
    name, pair = names[0], re.compile(r"(\d{4})[-/ _](\d{1,3})")
    if len(names) > 1 or not pair.fullmatch(str(table.frame[name].iloc[0]).strip()):
        return []
    codes, cells = distinct_cells(table.frame[name])
    matches = [match for cell in cells if (match := pair.fullmatch(cell))]
    if len(matches) < len(cells):
        return []
    years, counts = np.array([[int(match[1]), int(match[2])] for match in matches])[codes].T
    if len(cells) > 1 and ((years + 1) % 100 == counts).all():
        return [Reading(join_parts({"year": years}), "years")]
    return _from_packed(table, name, years, counts, max(len(match[2]) for match in matches))


def _from_numbers(table: Table, name: str, numbers: np.ndarray, options: ReadOptions) -> list[Reading]:
    """Years, 2020.25, 202001, 202052, 2020366, 20200131, Unix times, spreadsheet days, or plain steps."""
    low, high, form, words = numbers.min(), numbers.max(), options.date_format, fold(name).split()
    whole = numbers.dtype.kind != "f" or bool((numbers % 1 == 0).all())
    counts = form == "steps" or bool({"step", "t", "index", "sample"} & set(words))
    if (
        form is None
        and not (whole or counts)
        and 1700 <= low <= high <= 2200
        and (stamps := from_decimal_years(numbers)) is not None
    ):
        return [Reading(stamps, "decimal years")]
    if whole and form is None:
        digits = len(str(int(low))) - 4
        if digits in (2, 3) and not counts:
            years, within = np.divmod(numbers.astype(np.int64), 10**digits)
            if readings := _from_packed(table, name, years, within, digits):
                return readings
        for scale in (10**2, 10**4, 10**8, 10**10):
            if 1700 * scale <= low <= 2200 * scale and high < 10_000 * scale:
                try:
                    return from_text(table, [name], options)
                except InputError:
                    if scale <= 10**4 and "date" in words:
                        raise
        if not counts and (1700 <= low <= 2100 or ("year" in words and low >= 1000)) and high <= 2999:
            return [
                Reading(as_stamps((numbers.astype(np.int64) - 1970).view("M8[Y]").astype("M8[us]")), "years")
            ]
    may_be_days = form is None and 10_000 < low <= high < 80_000
    if form == "excel" or (may_be_days and {"date", "datetime"} & set(words)):
        refuse(table, name, np.abs(numbers) > 2e6, "is no spreadsheet date")
        return [Reading(as_stamps(np.rint((numbers - 25_569) * 86_400) * SECOND), "spreadsheet days")]
    if form == "unix" or (form is None and high >= 1e8):
        refuse(table, name, np.abs(numbers) > 9e18, "is no Unix time")
        per_second = next(unit for unit in (1, 10**3, 10**6, 10**9) if max(high, -low) < 1e11 * unit)
        if per_second > SECOND:
            stamps = as_stamps(numbers // 1000)
        else:
            stamps = as_stamps(np.round(numbers * (SECOND // per_second)))
        return [Reading(stamps.tz_localize("UTC") if options.timezone else stamps, "Unix time")]
    refuse(table, name, np.abs(numbers) > 1e15, "is too large for a step")
    if may_be_days and not counts:
        logger.warning(
            "column %s is read as steps. If it holds spreadsheet dates, set %s to excel.",
            quoted(name),
            flag("date_format"),
        )
    if whole:
        return [Reading(pd.Index(numbers.astype(np.int64)))]
    step = np.median(np.diff(np.unique(numbers))) if high > low else 1.0
    step = (high - low) / np.rint((high - low) / step) if high > low else step
    steps = (numbers - low) / step
    refuse(table, name, np.abs(steps - np.rint(steps)) > 0.2, f"is off the steps of {step:g}")
    return [Reading(pd.Index(np.rint(steps).astype(np.int64)), f"steps of {step:g}")]
