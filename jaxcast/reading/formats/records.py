"""JSON: an array of flat records, or JSON Lines, which has a record on each line.

Each record is matched by a pattern before it is decoded. So nesting and sizes past the limits are refused
at once, where decoding the whole text would first take many times its size in memory.
"""

import csv
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.table import Table, check_size, name_columns
from jaxcast.text import quoted

_BEGINNING = re.compile(rb'\{\s*+["}]|\[\s*+[\[\]{]|\[\s*+-?[\d.]++\s*+,')
_STRING = rb'"(?:[^"\\]++|\\.)*+"'
_UP_TO_A_BRACKET = re.compile(rb'\{(?:[^{}\[\]"]++|%b)*+' % _STRING)
_NAME_OR_VALUE = re.compile(rb'%b|[^\s,:{}"]++' % _STRING)
_SPACE = re.compile(rb"(?:\s++|//.*+)*+")  # with any lines of comment
_LONGEST_CELL = csv.field_size_limit()  # as in a text table
_SMALL_TABLE = 1_000_000  # cells, up to which it does not matter how few of them the records fill
_REMEDY = 'Save it as an array of flat records, [{"time": ..., "value": ...}, ...], or with one on each line.'


def is_json(data: bytes) -> bool:
    """Whether UTF-8 text begins as JSON does."""
    return _BEGINNING.match(data, _after_space(data, 0)) is not None


def parse_records(data: bytes) -> Table:
    """A row for each record and a column for each name. A name that a record lacks is a missing value."""
    decoder = json.JSONDecoder(object_pairs_hook=list)
    columns: dict[str, list[Any]] = {}
    rows = 0
    filled = 0
    for start, end in _record_spans(data):
        if end - start > _LONGEST_CELL:
            _check_long_record(data, start, end)
        try:
            pairs = decoder.decode(data[start:end].decode())
        except ValueError as error:
            cause = getattr(error, "msg", "a number has too many digits")
            raise InputError(
                f"{_line(data, start)} has a record that is not JSON ({cause}). Mend it."
            ) from None
        for name, value in pairs:
            cells = columns.setdefault(name, [])
            if len(cells) > rows:
                raise InputError(f"{_line(data, start)} has a record with {quoted(name)} twice. Rename one.")
            if len(cells) < rows:
                cells.extend([None] * (rows - len(cells)))
            cells.append(value)
        rows += 1
        filled += len(pairs)
        _check_extent(rows, len(columns), filled)
    if not columns:
        raise InputError("the JSON has no records with values. Check the export.")

    try:
        names, unnamed = name_columns([name.encode().decode() for name in columns])
        arrays = [_as_column(cells + [None] * (rows - len(cells))) for cells in columns.values()]
    except UnicodeError:
        raise InputError("a text in the JSON has half of a character, such as \\ud800. Mend it.") from None
    frame = pd.DataFrame(dict(zip(names, arrays, strict=True)), copy=False)
    return Table(frame, unnamed, place=lambda row: f"record {row + 1}")


def _line(data: bytes, offset: int) -> str:
    number = data.count(b"\n", 0, offset) + 1
    return f"line {number}"


def _after_space(data: bytes, offset: int) -> int:
    space = _SPACE.match(data, offset)
    return space.end() if space else offset


def _record_spans(data: bytes) -> Iterator[tuple[int, int]]:
    """The offsets at which each record starts and ends."""
    offset = _after_space(data, 0)
    is_array = data.startswith(b"[", offset)
    if is_array:
        offset = _after_space(data, offset + 1)
    while offset < len(data):
        if is_array and data.startswith(b"]", offset):
            offset = _after_space(data, offset + 1)
            if offset < len(data):
                raise InputError(f"{_line(data, offset)} has more text after the JSON array. {_REMEDY}")
            return
        end = _end_of_record(data, offset)
        yield offset, end
        offset = _after_space(data, end)
        if data.startswith(b",", offset):
            offset = _after_space(data, offset + 1)
    if is_array:
        raise InputError("the JSON array is never closed. The file seems cut off; fetch it again.")


def _end_of_record(data: bytes, start: int) -> int:
    flat = _UP_TO_A_BRACKET.match(data, start)
    if flat is None:
        found = quoted(data[start : start + 20].decode(errors="ignore"))
        raise InputError(f"{_line(data, start)} has {found} where a JSON record should begin. {_REMEDY}")
    stop = data[flat.end() : flat.end() + 1]
    if stop == b"}":
        return flat.end() + 1
    if stop in (b"{", b"["):
        before = quoted(data[max(start, flat.end() - 40) : flat.end()].decode(errors="ignore").strip())
        raise InputError(
            f"{_line(data, flat.end())} has JSON that is nested, after {before}; the limit is one level "
            f"of names and values. {_REMEDY}"
        )
    raise InputError(
        f"{_line(data, start)} has a record that is never closed. The JSON seems cut off; fetch it again."
    )


def _check_long_record(data: bytes, start: int, end: int) -> None:
    """Refuse a huge cell or too many names, without decoding the record."""
    most = 2 * limits.MAX_COLUMNS  # a name and a value for each
    count = 0
    for token in itertools.islice(_NAME_OR_VALUE.finditer(data, start, end), most + 1):
        count += 1
        if token.end() - token.start() > _LONGEST_CELL:
            raise InputError(
                f"{_line(data, token.start())} has a huge cell, past the limit of {_LONGEST_CELL:,} "
                "characters. Shorten or remove it."
            )
    if count > most:
        raise InputError(
            f"{_line(data, start)} has a record with more than the limit of {limits.MAX_COLUMNS:,} columns. "
            "Save it in long form: id, time, value."
        )


def _check_extent(rows: int, columns: int, filled: int) -> None:
    """Records that share no names make a table far larger than their text."""
    check_size(rows, columns)
    if rows * max(columns, 1) > max(_SMALL_TABLE, limits.MAX_FILL * filled):
        raise InputError(
            f"the first {rows:,} records have {columns:,} names between them and only {filled:,} values. "
            f"Their table would be past the limit of {limits.MAX_FILL} times as many cells. "
            "Give the records the same names: id, time, value."
        )


def _as_column(cells: list[Any]) -> pd.Series:
    """Numbers if all the cells are, and else text. Whole numbers stay exact, since they may be ids."""
    kinds = set(map(type, cells))
    if kinds <= {int, float, bool, type(None)}:
        is_exact = all(abs(cell) < 2**53 for cell in cells if type(cell) is int)
        if is_exact:
            return pd.Series(np.array(cells, np.int64 if kinds == {int} else np.float64))
    texts = ["" if cell is None else str(cell) for cell in cells]
    "".join(set(texts)).encode()  # raises UnicodeError here, and not when an id is printed
    return pd.Series(texts, dtype=object)
