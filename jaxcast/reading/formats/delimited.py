"""CSV and its relatives. pandas parses the bulk, after the first lines have told it how."""

import csv
import io
import itertools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.cells.names import is_id_name
from jaxcast.reading.cells.numbers import MissingCells, evident_decimal, is_ambiguous, is_number
from jaxcast.reading.cells.written import ISO
from jaxcast.reading.formats.dialect import HUGE_CELL, Dialect, find_dialect
from jaxcast.reading.formats.notes import find_end
from jaxcast.reading.options import ReadOptions, flag
from jaxcast.reading.table import Table, check_size, name_columns

_HEAD_BYTES, _HEAD_LINES = 2**22, 200
# Before 3.1, pandas parses floats exactly only on request, and three times slower.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_LARGE_BYTES = 2**23


def parse_delimited(data: bytes, options: ReadOptions, noun: str = "line") -> Table:
    """Parse UTF-8 text whose lines end in a line feed."""
    stream = io.BytesIO(data)
    skipped = sum(1 for _ in itertools.islice(stream, options.skip_rows or 0))
    top = stream.tell()
    head = stream.read(_HEAD_BYTES).split(b"\n", _HEAD_LINES)
    _check_cells(head[:_HEAD_LINES], options, skipped, noun)
    if len(head) > _HEAD_LINES or (stream.tell() < len(data) and len(head) > 1):
        head.pop()
    if data[top : top + 100].lstrip().startswith((b"{", b"[{", b"<?xml", b"<!", b"<html")):
        raise InputError("the file is JSON, XML or HTML. Save the table as CSV, Excel or Parquet.")
    dialect = find_dialect([line.decode(errors="ignore") for line in head], options, noun)
    first_line = skipped + dialect.start + 1
    begin = top + sum(len(line) + 1 for line in head[: dialect.start])
    end = find_end(data, begin, dialect, options, noun)
    if end - top < sum(map(len, head)) + len(head):  # then notes may be among the rows that were sampled
        lines = data[begin:end].decode().split("\n")
        filled = sum(bool(line.strip(f' "{dialect.separator}')) for line in lines)
        dialect = dialect._replace(rows=dialect.rows[: max(filled, 1)])
    data = data[: end + 1]

    def body() -> io.BytesIO:
        stream = io.BytesIO(data)  # shares the bytes, where a slice would copy them
        stream.seek(begin)
        return stream

    names, unnamed = name_columns(_fit_header(body(), dialect, options))
    if len(data) * len(names) > 2 * limits.MAX_VALUES:  # else the lines are too few to be worth counting
        check_size(data.count(b"\n", begin), len(names))
    # In a single column an empty line is a missing value, unless the whole file is double-spaced.
    keep_blank = len(names) == 1 and 2 * data.count(b"\n\n", begin) < data.count(b"\n", begin) - 2
    spaced = data.find(b" ", begin) >= 0  # pandas is a quarter slower when it must look out for padding

    def place(row: int) -> str:
        numbers = (n for n, line in enumerate(body(), first_line) if keep_blank or line.strip(b" \n"))
        return f"{noun} {next(itertools.islice(numbers, row, None), first_line + row)}"

    def parse(**keywords: Any) -> pd.DataFrame:
        separator = r"\s+" if dialect.separator == " " else dialect.separator
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(
                    body(), sep=separator, names=names, header=None, index_col=False,
                    keep_default_na=False, skipinitialspace=spaced, skip_blank_lines=not keep_blank,
                    **keywords,
                )  # fmt: skip
        except pd.errors.ParserError as error:
            raise _explain(str(error), first_line, noun) from error

    table = _read_columns(parse, names, dialect, options, large=len(data) > _LARGE_BYTES)
    table.unnamed, table.place = unnamed, place
    for name in names[len(dialect.header or names) + _lacks_first_name(dialect) :]:
        cells = table.frame[name]
        if (extra := (cells.notna() & (cells != "")).to_numpy()).any() and options.layout != "rows":
            raise InputError(
                f"{place(int(extra.argmax()))} has more cells than the header has names. Put quotes round "
                f"cells that hold the separator, or give {flag('separator')} or header=False (--no-header)."
            )
    return table


def _check_cells(lines: list[bytes], options: ReadOptions, skipped: int, noun: str) -> None:
    """Name a huge cell before it can be taken for a header, or for a row with another separator."""
    given = options.separator or ""
    longest, marks = csv.field_size_limit(), re.escape(given.encode() if len(given) == 1 else b"")
    for number, line in enumerate(lines, skipped + 1):
        if len(line) <= longest:
            continue
        pieces = line.split(b'"')
        cells = pieces[1::2] + re.split(rb"[,;|\t%b]" % marks, b",".join(pieces[::2]))
        cell = max(cells, key=len)
        words = cell[:1000].decode(errors="ignore").split()
        spaced = len(words) > 1 and (len(cells) == 1 or 2 * sum(map(is_number, words)) > len(words))
        if len(cell.decode(errors="ignore")) > longest and not (
            spaced and len(cell.split()) <= limits.MAX_COLUMNS
        ):
            raise InputError(f"{noun} {number} has {HUGE_CELL}")


def _read_columns(parse: Any, names: list[str], dialect: Dialect, options: ReadOptions, large: bool) -> Table:
    """Let pandas make numbers of the columns that begin as plain numbers, and keep the rest as text."""
    missing = MissingCells(options).without_notice
    samples = dict(zip(names, itertools.zip_longest(*dialect.rows, fillvalue=""), strict=False))
    numeric = [
        name
        for name in names
        if not is_id_name(name) and all(cell in missing or is_number(cell) for cell in samples.get(name, ()))
    ]
    cells = [cell for name in numeric for cell in samples.get(name, ())]
    decimal = options.decimal or evident_decimal(cells)
    usual = "," if dialect.separator == ";" else "."
    if decimal is None and usual == "," and any(map(is_ambiguous, cells)):
        numeric = []
    # The fast parser keeps 17 digits, and counts leading zeros among them.
    exact = not large or any(cell.lstrip("-").startswith(("0.0000", "0,0000")) for cell in cells)
    # pandas parses ISO dates far faster from bytes than from text, but lets shorter forms mix in.
    dated = [name for name in samples if large and all(map(_is_naive_iso, samples[name]))]
    frame = parse(
        dtype=dict.fromkeys(set(names) - {*numeric, *dated}, object),
        parse_dates=dated,
        date_format="ISO8601",
        na_values=dict.fromkeys(numeric, missing),
        decimal=decimal or usual,
        **(_EXACT if exact else {}),
    )
    failed = [name for name in numeric if frame[name].dtype.kind not in "iuf"]
    failed += [name for name in dated if not pd.api.types.is_datetime64_dtype(frame[name])]
    if failed:
        frame[failed] = parse(usecols=failed, dtype=object)[failed]
    return Table(
        frame,
        separator=dialect.separator,
        decimal=decimal,
        reread=lambda name: parse(usecols=[name], dtype=object)[name],
    )


def _is_naive_iso(cell: str) -> bool:
    return bool(ISO.fullmatch(cell)) and not cell.endswith("Z")


def _lacks_first_name(dialect: Dialect) -> bool:
    """R gives its column of row numbers no name, and spaces part a date from its time."""
    if not dialect.header or any(len(row) != len(dialect.header) + 1 for row in dialect.rows):
        return False
    counts = all(row[0] == str(i) for i, row in enumerate(dialect.rows, 1))
    return dialect.separator == " " or (counts and any(row[-1] for row in dialect.rows))


def _fit_header(body: io.BytesIO, dialect: Dialect, options: ReadOptions) -> list[str]:
    header = [""] * _lacks_first_name(dialect) + (dialect.header or [])
    width = max(map(len, dialect.rows))
    if options.layout == "rows":  # series may be of any length
        mark = None if dialect.separator == " " else dialect.separator.encode()
        width = max(len(line.split(mark)) for line in body)
    return header + [""] * (width - len(header))


def _explain(message: str, first_line: int, noun: str) -> InputError:
    if match := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        return InputError(
            f"{noun} {first_line + int(match[2]) - 1} has {match[3]} cells, and those before it {match[1]}. "
            f"Mend it, or give {flag('separator')} or {flag('layout', 'rows')}."
        )
    if match := re.search(r"EOF inside string starting at row (\d+)", message):
        return InputError(
            f"a quote on {noun} {first_line + int(match[1])} is never closed. The file seems cut off; "
            "fetch it again, or mend that line."
        )
    return InputError(f"the text is not a table ({message.strip()}). Give {flag('separator')}.")
