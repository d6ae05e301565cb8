"""CSV and its relatives. pandas parses the bulk, after the first lines have told it how."""

import csv
import io
import itertools
import re
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.cells.names import is_id_name
from jaxcast.reading.cells.numbers import MissingCells, evident_decimal, is_ambiguous, is_number
from jaxcast.reading.cells.written import ISO
from jaxcast.reading.formats.dialect import HUGE_CELL, Dialect, find_dialect
from jaxcast.reading.formats.influx import refuse_failed_query
from jaxcast.reading.formats.joining import asks_for_origin, join_tables
from jaxcast.reading.formats.notes import find_end, without_remarks
from jaxcast.reading.formats.sections import Section, as_one_text, find_sections
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.table import Table, check_size, name_columns
from jaxcast.text import flag, quoted

logger = get_logger(__name__)
# The head of a file is what is read in Python: enough for long titles, and quick even if lines are long.
_HEAD_BYTES = 2**22
_HEAD_LINES = 200
# Before 3.1, pandas parses floats exactly only on request, and three times slower.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_LARGE_BYTES = 2**23  # from here on, the time that pandas' quicker ways save is worth their checks
_MOST_HEADERS = 100  # that differ, in one file: the tables under each are parsed apart


class _Head(NamedTuple):
    """What the first lines show. They lie between the offsets `top` and `end`, and the data from `begin`."""

    dialect: Dialect
    top: int
    begin: int
    end: int
    first_line: int  # of the data, from 1


def parse_delimited(data: bytes, options: ReadOptions, noun: str = "line") -> Table:
    """Parse UTF-8 text whose lines end in a line feed. `noun` is what messages call a line."""
    refuse_failed_query(data)
    head = _read_head(data, options, noun)
    sections = find_sections(data, head.top, head.begin, head.dialect)
    if sections:
        return _parse_sections(sections, replace(options, separator=head.dialect.separator), noun)
    titles = head.dialect.titles
    if titles:
        logger.info(
            "passed over %d %ss of title, from %s", len(titles), noun, quoted(" ".join(titles[0]).strip())
        )
    for row in head.dialect.subtitles:
        logger.info("passed over a second header row: %s", quoted(" ".join(row)))
    return _parse_table(data, head, options, noun)


def _read_head(data: bytes, options: ReadOptions, noun: str) -> _Head:
    stream = io.BytesIO(data)
    skipped = sum(1 for _ in itertools.islice(stream, options.skip_rows or 0))
    top = stream.tell()
    lines = stream.read(_HEAD_BYTES).split(b"\n", _HEAD_LINES)
    _check_cells(lines[:_HEAD_LINES], options, skipped, noun)
    if len(lines) > _HEAD_LINES or (stream.tell() < len(data) and len(lines) > 1):
        lines.pop()  # it is all the rest, or a line cut short
    if data[top : top + 100].lstrip().startswith((b"{", b"[{", b"<?xml", b"<!", b"<html")):
        raise InputError(
            "the file is XML, HTML, or JSON that is not an array of records. Save the table as CSV, Excel "
            "or Parquet."
        )
    dialect = find_dialect([line.decode(errors="ignore") for line in lines], options)
    begin = top + sum(len(line) + 1 for line in lines[: dialect.start])
    end = top + sum(len(line) + 1 for line in lines)
    return _Head(dialect, top, begin, end, first_line=skipped + dialect.start + 1)


def _parse_sections(sections: list[Section], options: ReadOptions, noun: str) -> Table:
    by_header: dict[bytes, list[int]] = {}
    for number, section in enumerate(sections):
        by_header.setdefault(section.header, []).append(number)
    if len(by_header) > _MOST_HEADERS:
        raise InputError(
            f"the file has tables under {len(by_header):,} different headers; the limit is {_MOST_HEADERS}. "
            "Save it in long form: id, time, value."
        )
    between = [line for section in sections for line in section.between]
    passed = (
        f", and passed over {len(between):,} {noun}s above them, from {quoted(between[0])}" if between else ""
    )
    logger.info("read %d tables as one%s", len(sections), passed)

    origins = [section.title for section in sections]
    if "" in origins or len(set(origins)) < len(origins):
        origins = [str(number) for number in range(1, len(sections) + 1)]
    tables = []
    for numbers in by_header.values():
        alike = [sections[number] for number in numbers]
        data = as_one_text(alike)
        own_options = replace(options, skip_rows=alike[0].header_line, header=True)
        table = _parse_table(data, _read_head(data, own_options, noun), own_options, noun)
        if asks_for_origin(options, "table", table):
            counts = [_count_rows(section.rows) for section in alike]
            cells = np.repeat([origins[number] for number in numbers], counts)[: len(table.frame)]
            table.frame["table"] = pd.Series(cells, dtype=object)
        tables.append(table)
    return join_tables(tables, [""] * len(tables), "table")


def _count_rows(lines: list[bytes]) -> int:
    """The rows that pandas makes of lines: none of a blank one, and one of those that a quote spans."""
    rows = 0
    is_in_quotes = False
    for line in lines:
        if line.strip() and not is_in_quotes:
            rows += 1
        if line.count(b'"') % 2 == 1:
            is_in_quotes = not is_in_quotes
    return rows


def _parse_table(data: bytes, head: _Head, options: ReadOptions, noun: str) -> Table:
    if options.layout != "rows":
        with_remarks = data
        data = without_remarks(data, head.begin, head.dialect)
        if data is not with_remarks:
            head = _read_head(data, options, noun)
    dialect = head.dialect
    end = find_end(data, head.begin, dialect, options, noun)
    if end < head.end:  # then notes may be among the rows that were sampled
        lines = data[head.begin : end].decode().split("\n")
        filled = sum(1 for line in lines if line.strip(f' "{dialect.separator}'))
        dialect = dialect._replace(rows=dialect.rows[: max(filled, 1)])
    body = _Body(data[: end + 1], head._replace(dialect=dialect), options, noun)
    table = _read_columns(body, dialect, options)

    if dialect.header and options.layout != "rows":
        for name in body.names[len(_full_header(dialect)) :]:
            cells = table.frame[name]
            is_filled = (cells.notna() & (cells != "")).to_numpy()
            if is_filled.any():
                raise InputError(
                    f"{body.place(int(is_filled.argmax()))} has more cells than the header has names. Put "
                    f"quotes round cells that hold the separator, or give {flag('separator')} or "
                    "header=False (--no-header)."
                )
    return table


class _Body:
    """The rows of data in a text, which pandas may be asked to parse more than once."""

    def __init__(self, data: bytes, head: _Head, options: ReadOptions, noun: str) -> None:
        self.data = data
        self.head = head
        self.noun = noun
        self.names, self.unnamed = name_columns(self._header_for_all_cells(options))
        if len(data) * len(self.names) > 2 * limits.MAX_VALUES:  # else the lines are too few to need counting
            check_size(data.count(b"\n", head.begin), len(self.names))
        # In a single column an empty line is a missing value, unless the whole file is double-spaced.
        self.keeps_blank_lines = False
        if len(self.names) == 1:
            self.keeps_blank_lines = 2 * data.count(b"\n\n", head.begin) < data.count(b"\n", head.begin) - 2
        # pandas is a quarter slower when it must look out for padding.
        self.has_spaces = data.find(b" ", head.begin) >= 0

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.data)  # shares the bytes, where a slice would copy them
        stream.seek(self.head.begin)
        return stream

    def _header_for_all_cells(self, options: ReadOptions) -> list[str]:
        dialect = self.head.dialect
        header = _full_header(dialect)
        width = max(map(len, dialect.rows))
        if options.layout == "rows":  # series may be of any length
            mark = None if dialect.separator == " " else dialect.separator.encode()
            width = max(len(line.split(mark)) for line in self._stream())
        return header + [""] * (width - len(header))

    def place(self, row: int) -> str:
        """The line of a row, for a message."""
        lines = enumerate(self._stream(), self.head.first_line)
        numbers = (number for number, line in lines if self.keeps_blank_lines or line.strip(b" \n"))
        number = next(itertools.islice(numbers, row, None), self.head.first_line + row)
        return f"{self.noun} {number}"

    def parse(self, **keywords: Any) -> pd.DataFrame:
        """`pandas.read_csv` with these further keywords."""
        separator = self.head.dialect.separator
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(
                    self._stream(),
                    sep=r"\s+" if separator == " " else separator,
                    names=self.names,
                    header=None,
                    index_col=False,
                    keep_default_na=False,
                    skipinitialspace=self.has_spaces,
                    skip_blank_lines=not self.keeps_blank_lines,
                    **keywords,
                )
        except pd.errors.ParserError as error:
            raise _explain(str(error), self.head.first_line, self.noun) from error

    def as_text(self, name: str) -> pd.Series:
        """One column as it was typed."""
        return self.parse(usecols=[name], dtype=object)[name]


def _check_cells(lines: list[bytes], options: ReadOptions, skipped: int, noun: str) -> None:
    """Name a huge cell before it can be taken for a header, or for a row with another separator."""
    longest = csv.field_size_limit()
    separators = b",;|\t"
    if options.separator and len(options.separator) == 1:
        separators += options.separator.encode()
    for number, line in enumerate(lines, skipped + 1):
        if len(line) <= longest:
            continue
        pieces = line.split(b'"')
        in_quotes = pieces[1::2]
        cells = in_quotes + re.split(rb"[%b]" % re.escape(separators), b",".join(pieces[::2]))
        cell = max(cells, key=len)
        if len(cell.decode(errors="ignore")) > longest and not _is_spaced_row(cell, len(cells)):
            raise InputError(f"{noun} {number} has {HUGE_CELL}")


def _is_spaced_row(cell: bytes, cells_in_line: int) -> bool:
    """Whether what seems one long cell is many, with spaces between them."""
    words = cell[:1000].decode(errors="ignore").split()
    are_numbers = 2 * sum(map(is_number, words)) > len(words)
    return len(words) > 1 and (cells_in_line == 1 or are_numbers) and len(cell.split()) <= limits.MAX_COLUMNS


def _read_columns(body: _Body, dialect: Dialect, options: ReadOptions) -> Table:
    """Let pandas make numbers of the columns that begin as plain numbers, and keep the rest as text."""
    missing = MissingCells(options).without_notice
    is_large = len(body.data) > _LARGE_BYTES
    samples = dict(zip(body.names, itertools.zip_longest(*dialect.rows, fillvalue=""), strict=False))
    numeric = [
        name
        for name in body.names
        if not is_id_name(name) and all(cell in missing or is_number(cell) for cell in samples.get(name, ()))
    ]
    cells = [cell for name in numeric for cell in samples.get(name, ())]
    decimal = options.decimal or evident_decimal(cells)
    usual_decimal = "," if dialect.separator == ";" else "."
    if decimal is None and usual_decimal == "," and any(map(is_ambiguous, cells)):
        numeric = []  # a later cell may settle the mark

    precision = {}
    # The fast parser keeps 17 digits, and counts leading zeros among them.
    if not is_large or any(cell.lstrip("-").startswith(("0.0000", "0,0000")) for cell in cells):
        precision = _EXACT
    # pandas parses ISO dates far faster from bytes than from text, but lets shorter forms mix in.
    dated = [name for name in samples if is_large and all(map(_is_naive_iso, samples[name]))]
    frame = body.parse(
        dtype=dict.fromkeys(set(body.names) - {*numeric, *dated}, object),
        parse_dates=dated,
        date_format="ISO8601",
        na_values=dict.fromkeys(numeric, missing),
        decimal=decimal or usual_decimal,
        **precision,
    )
    failed = [name for name in numeric if frame[name].dtype.kind not in "iuf"]
    failed += [name for name in dated if not pd.api.types.is_datetime64_dtype(frame[name])]
    if failed:
        frame[failed] = body.parse(usecols=failed, dtype=object)[failed]
    return Table(frame, body.unnamed, dialect.separator, decimal, place=body.place, reread=body.as_text)


def _is_naive_iso(cell: str) -> bool:
    return bool(ISO.fullmatch(cell)) and not cell.endswith("Z")


def _full_header(dialect: Dialect) -> list[str]:
    """The header, with "" first if every row has one cell more than it.

    R gives its column of row numbers no name, and spaces part a date from its time.
    """
    header = dialect.header or []
    if not header or any(len(row) != len(header) + 1 for row in dialect.rows):
        return header
    is_numbered = all(row[0] == str(number) for number, row in enumerate(dialect.rows, 1))
    if dialect.separator == " " or (is_numbered and any(row[-1] for row in dialect.rows)):
        return ["", *header]
    return header


def _explain(message: str, first_line: int, noun: str) -> InputError:
    """An error of pandas' parser, in the terms of the whole file."""
    too_long = re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message)
    if too_long:
        expected, line, seen = map(int, too_long.groups())
        return InputError(
            f"{noun} {first_line + line - 1} has {seen} cells, and those before it {expected}. "
            f"Mend it, or give {flag('separator')} or {flag('layout', 'rows')}."
        )
    unclosed = re.search(r"EOF inside string starting at row (\d+)", message)
    if unclosed:
        return InputError(
            f"a quote on {noun} {first_line + int(unclosed[1])} is never closed. The file seems cut off; "
            "fetch it again, or mend that line."
        )
    return InputError(f"the text is not a table ({message.strip()}). Give {flag('separator')}.")
