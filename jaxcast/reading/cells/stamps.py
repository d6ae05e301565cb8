"""From time columns to stamps. Where the text allows several readings, all are returned."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.counted import from_numbers, from_year_and_count
from jaxcast.reading.cells.dates import span_mark
from jaxcast.reading.cells.parts import PARTS, join_parts, part_named, part_numbers
from jaxcast.reading.cells.readings import Reading, refuse
from jaxcast.reading.cells.written import from_text
from jaxcast.reading.frequency import in_microseconds
from jaxcast.reading.options import ReadOptions, fold
from jaxcast.reading.table import Table, distinct_cells, is_text
from jaxcast.text import flag

_YEAR_AND_COUNT = re.compile(r"(\d{4})[-/ _](\d{1,3})")
_LARGEST_PART = 10_000  # no year, and no other part of a time, has five digits


def read_stamps(table: Table, names: list[str], options: ReadOptions) -> list[Reading]:
    """The readings of one time column, of date and time columns, or of year, month, day columns."""
    table, form = _starts_of_spans(table, names, options.date_format)
    if form and form not in ("unix", "excel", "steps"):
        return [Reading(_by_format(table, names, form))]
    if len(names) == 1:
        return _from_one_column(table, names[0], options)
    if all(map(part_named, names)):
        return [Reading(_from_parts(table, names))]
    if len(names) > 2:
        raise InputError(
            f"{flag('time')} takes one column, a date and a time, or some of {', '.join(PARTS)}."
        )
    return from_text(table, names, options)


def _from_one_column(table: Table, name: str, options: ReadOptions) -> list[Reading]:
    column = table.frame[name]
    if column.dtype.kind == "M":
        refuse(table, name, column.isna().to_numpy(), "is no date")
        return [Reading(in_microseconds(pd.DatetimeIndex(column, copy=False)))]

    first = str(column.iloc[0])
    if not is_text(column) or re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", first):
        numbers = pd.to_numeric(column, errors="coerce").to_numpy()
        if _has_thousands_point(numbers, name):
            numbers = np.rint(numbers * 1000).astype(np.int64)
            table = replace(table, frame=table.frame.assign(**{name: numbers}))
        if np.isfinite(numbers).all():
            return from_numbers(table, name, numbers, options)
        # 2020, 202001 or 20200131 may begin a column of written dates, whose error says more.
        may_be_written = is_text(column) and not options.date_format and len(first) in (4, 6, 8)
        if not may_be_written:
            refuse(table, name, ~np.isfinite(numbers), "is no time")
    return _from_pairs(table, name) or from_text(table, [name], options)


def _starts_of_spans(table: Table, names: list[str], form: str | None) -> tuple[Table, str | None]:
    """A span of time counts as its start. A format may describe that, or the whole span."""
    for name in names:
        column = table.frame[name]
        mark = span_mark(str(column.iloc[0]).strip()) if is_text(column) else None
        if not mark:
            continue
        codes, cells = distinct_cells(column)
        starts = np.array([_start_of(cell, mark) for cell in cells], object)[codes]
        table = replace(table, frame=table.frame.assign(**{name: pd.Series(starts, column.index, object)}))
        if form:
            form = form.partition(mark)[0]
    return table, form


def _start_of(span: str, usual_mark: str) -> str:
    if usual_mark in span:
        return span.partition(usual_mark)[0]
    return span.partition(span_mark(span) or usual_mark)[0]


def _has_thousands_point(numbers: np.ndarray, name: str) -> bool:
    """Whether a spreadsheet has written years as 2.018, or weeks or months as 201.801."""
    if numbers.dtype.kind != "f" or not re.search("year|month|week|date", part_named(name) or fold(name)):
        return False
    are_in_range = any(1.7 * scale <= numbers.min() <= numbers.max() <= 2.2 * scale for scale in (1, 100))
    if not (are_in_range and (numbers % 1).any()):
        return False
    return np.allclose(numbers, numbers.round(3), rtol=0, atol=1e-9)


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
        fits = np.abs(parts[part]) < _LARGEST_PART  # NaN does not
        refuse(table, name, ~fits, f"is no {part}")
    if "year" not in parts:
        raise InputError(f"the time columns have no year. Add one to {flag('time')}.")
    stamps = join_parts(parts)
    refuse(table, names[-1], stamps.isna(), "makes no date with the rest of its row")
    return stamps


def _from_pairs(table: Table, name: str) -> list[Reading]:
    """2021-52 and 2021-365, and years such as 2019/20; nothing for months."""
    if not _YEAR_AND_COUNT.fullmatch(str(table.frame[name].iloc[0]).strip()):
        return []
    codes, cells = distinct_cells(table.frame[name])
    matches = list(filter(None, map(_YEAR_AND_COUNT.fullmatch, cells)))
    if len(matches) < len(cells):
        return []
    years = np.array([int(match[1]) for match in matches])[codes]
    counts = np.array([int(match[2]) for match in matches])[codes]
    name_the_next_year = len(cells) > 1 and ((years + 1) % 100 == counts).all()
    if name_the_next_year:
        return [Reading(join_parts({"year": years}), "years")]
    digits = max(len(match[2]) for match in matches)
    return from_year_and_count(table, name, years, counts, digits)
