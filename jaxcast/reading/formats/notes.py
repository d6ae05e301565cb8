"""What is no data among and after the rows of a text table: comments, flags, notes and totals."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_total_name
from jaxcast.reading.cells.numbers import is_number, is_quantity
from jaxcast.reading.formats.dialect import Dialect, split_line
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions
from jaxcast.text import quoted

logger = get_logger(__name__)
# A quote that is left open belongs to a cell of several lines. The empty group is what is kept of the line.
_COMMENT = rb'^()#[ #](?:"[^"\n]*+"|[^"\n])*+$'
_CLOSING_WORDS = rb'("?)[A-Za-z][^\d"\n]{3,}\2'  # shorter ones may be units
_WORD = re.compile(r"[^\W\d_]{2}")
# Closing lines that are passed over. More than these are likelier to be damaged data than notes.
_MOST_SET_APART = 200  # if an empty row is above them
_MOST_ADJOINING = 10  # if none is


def without_remarks(data: bytes, begin: int, dialect: Dialect) -> bytes:
    """The text with spaces for the comments among its rows, and for words such as Provisional after a row."""
    columns = len(dialect.rows[0])
    patterns = []
    if columns > 1 and data.find(b"#", begin) >= 0:
        patterns.append(_COMMENT)
    is_named = dialect.header is not None and len(dialect.header) == columns > 1
    if is_named and is_quantity(dialect.rows[0][-1]) and _has_other_ends_than_digits(data, begin):
        mark = re.escape(dialect.separator.encode())
        cell = rb' *+(?:"[^"\n]*+"|[^"%b\n])*+' % mark
        row = rb"(?:%b%b){%d}%b" % (cell, mark, columns - 1, cell)
        patterns.append(rb"^(%b)%b *%b *$" % (row, mark, _CLOSING_WORDS))
    if not patterns:
        return data
    remarks: list[bytes] = []
    key = _key_column(dialect.rows[0])

    def blanked(match: re.Match[bytes]) -> bytes:
        remark = match[0][len(match[1]) :]
        is_a_unit = is_quantity(f"1 {remark[1:].decode().strip()}".replace('"', ""))  # such as million
        cells = split_line(remark.decode(), dialect.separator)
        is_a_row = not match[1] and len(cells) == columns and _is_data(cells, dialect.rows[0], key)
        if is_a_unit or is_a_row:  # an id may begin as a comment does
            return match[0]
        remarks.append(remark)
        return match[1].ljust(len(match[0]))

    rows = data[begin:]
    for pattern in patterns:
        rows = re.sub(pattern, blanked, rows, flags=re.MULTILINE)
    if remarks:
        first = remarks[0].decode().strip(f" {dialect.separator}")
        logger.info("passed over %d comments and flags among the rows, from %s", len(remarks), quoted(first))
    return data[:begin] + rows


def _has_other_ends_than_digits(data: bytes, begin: int) -> bool:
    """The quick way to spare a large file of plain numbers the search for closing words."""
    text = np.frombuffer(data, np.uint8)[begin:]
    last_bytes = np.append(text[np.flatnonzero(text == ord("\n")) - 1], text[-1:])
    return bool(last_bytes.tobytes().translate(None, delete=b"\n\t,;0123456789"))


def find_end(data: bytes, begin: int, dialect: Dialect, options: ReadOptions, noun: str) -> int:
    """The offset after the last row of data. Refuses a last line that is cut short."""
    first = dialect.rows[0]
    key = _key_column(first)
    width = min(map(len, dialect.rows[:-1] or [dialect.header or []]))
    end = _before_block(data, begin, dialect, key, noun)
    notes = 0
    for start, line in _lines_upward(data, begin, end):
        cells = split_line(line, dialect.separator)
        if any(cells):
            is_note = line.startswith("# ") or _is_note(cells, first, key, width)
            if notes == _MOST_ADJOINING or not is_note:
                if len(cells) < width and options.layout != "rows" and '"' not in line:
                    number = data.count(b"\n", 0, start) + 1
                    raise InputError(
                        f"{noun} {number}, the last, has {len(cells)} of {width} cells: {quoted(line)}. "
                        "The file seems cut off; fetch it again, or remove that line."
                    )
                break
            logger.info("passed over a closing %s: %s", noun, quoted(line))
            notes += 1
        end = start - 1
    return end


def _lines_upward(data: bytes, begin: int, end: int) -> Iterator[tuple[int, str]]:
    """The offset and the text of each line from the last to the second."""
    while True:
        line_feed = data.rfind(b"\n", begin, end)
        if line_feed < 0:
            return
        yield line_feed + 1, data[line_feed + 1 : end].decode()
        end = line_feed


def _key_column(first: list[str]) -> int | None:
    """The column that every row of data fills, judged by the first: its date, or a number at its start."""
    for column, cell in enumerate(first):
        if looks_like_date(cell):
            return column
    return 0 if is_number(first[0]) else None


def _is_note(cells: list[str], first: list[str], key: int | None, width: int) -> bool:
    """Whether a row is a lone sentence, a total, or words where the data has values."""
    if width > 1 and not any(cells[1:]) and " " in cells[0] and not cells[0][0].isdigit():
        return True
    if is_total_name(cells[0]):
        # A series may be called Total, but then its rows have dates like the others.
        has_time = first[0][:1].isdigit() or any(map(looks_like_date, first))
        if has_time and not any(map(looks_like_date, cells)):
            return True
    if key is None or len(cells) <= max(key, 1):
        return False
    return _WORD.search(cells[key]) is not None and not any(map(is_value, cells))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return is_quantity(cell) or looks_like_date(cell)


def _before_block(data: bytes, begin: int, dialect: Dialect, key: int | None, noun: str) -> int:
    """The offset before the lines of words that follow an empty row; else the length of the data."""
    end = len(data)
    notes: list[str] = []
    set_apart = 0
    for start, line in itertools.islice(_lines_upward(data, begin, len(data)), _MOST_SET_APART):
        cells = split_line(line, dialect.separator)
        if any(cells):
            if not _WORD.search(line) or _is_data(cells, dialect.rows[0], key):
                break
            notes.append(line)
        elif notes:
            end = start - 1
            set_apart = len(notes)
    if set_apart:
        logger.info("passed over %d closing %ss, from %s", set_apart, noun, quoted(notes[set_apart - 1]))
    return end


def _is_data(cells: list[str], first: list[str], key: int | None) -> bool:
    """With no key, a row has numbers where the first has; a note may have one, such as a base year."""
    if key is None:
        return sum(map(is_quantity, cells)) >= min(sum(map(is_quantity, first)), 2)
    return key < len(cells) and (is_number(cells[key]) or looks_like_date(cells[key]))
