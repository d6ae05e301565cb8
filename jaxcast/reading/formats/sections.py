"""Several tables in one text, each under a header of its own."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_total_name
from jaxcast.reading.cells.numbers import is_quantity
from jaxcast.reading.formats.dialect import Dialect, split_line
from jaxcast.reading.formats.notes import is_value

_MOST_MISSES = 1000  # lines with the key's name that are no header, after which it must be a usual value


class Section(NamedTuple):
    """One table of a text. Lines are counted from 0, and `between` are the filled ones above its header."""

    header: bytes
    header_line: int
    rows: list[bytes]
    first_line: int
    between: list[str]

    @property
    def title(self) -> str:
        """The nearest line above the header that is no comment and no total; "" if there is none."""
        for line in reversed(self.between):
            if not line.startswith("#") and not is_total_name(line.partition(" ")[0]):
                return line
        return ""


def find_sections(data: bytes, top: int, begin: int, dialect: Dialect) -> list[Section]:
    """The tables from the offset `top` on, if there are several; else none.

    `dialect` describes one of them, whose rows start at the offset `begin`. The others are known by a header
    that has the same name for the time.
    """
    header = dialect.header
    if header is None or len(header) < 2 or not any(header):
        return []
    dated = [name for name, cell in zip(header, dialect.rows[0], strict=False) if looks_like_date(cell)]
    key = next(filter(None, dated + header))
    if _occurs_once(key.encode(), data, top, begin, dialect):
        return []
    header_lines = list(_header_lines(data, top, key, dialect, may_differ=key in dated))
    if len(header_lines) < 2:
        return []

    lines = data.split(b"\n")
    sections = []
    previous_end = data.count(b"\n", 0, top)
    for header_line, limit in zip(header_lines, [*header_lines[1:], len(lines)], strict=True):
        column = _cells(lines[header_line], dialect).index(key)

        def is_data(line: int, column: int = column) -> bool:
            return _is_data(_cells(lines[line], dialect), column, is_dated=key in dated)

        first = next(filter(is_data, range(header_line + 1, limit)), None)
        if first is None:
            continue
        end = limit  # the last table's closing notes are judged as those of any file are
        while end < len(lines) and not is_data(end - 1):
            end -= 1
        above = [" ".join(filter(None, _cells(line, dialect))) for line in lines[previous_end:header_line]]
        sections.append(
            Section(lines[header_line], header_line, lines[first:end], first, list(filter(None, above)))
        )
        previous_end = end
    return sections if len(sections) > 1 else []


def _cells(line: bytes, dialect: Dialect) -> list[str]:
    return split_line(line.decode(), dialect.separator)


def _occurs_once(key: bytes, data: bytes, top: int, begin: int, dialect: Dialect) -> bool:
    """The quick answer for a usual file. One byte is looked for many times faster than a word is."""
    if data.count(key, top, begin) > 1:
        return False
    usual = "".join(dialect.rows[0]).encode()
    rare = next((byte for byte in key if byte not in usual), key[0])
    return data.find(rare, begin) < 0 or data.find(key, begin) < 0


def _header_lines(data: bytes, top: int, key: str, dialect: Dialect, may_differ: bool) -> Iterator[int]:
    """The numbers of the lines that repeat the header; if it `may_differ`, of any names with `key`."""
    line = 0
    counted_to = 0
    misses = 0
    for match in re.compile(re.escape(key.encode()) + rb"(?!\w)").finditer(data, top):
        start = data.rfind(b"\n", 0, match.start()) + 1
        if start < counted_to:  # the same line again
            continue
        end = data.find(b"\n", start)
        if end < 0:
            return
        line += data.count(b"\n", counted_to, start)
        counted_to = end
        cells = _cells(data[start:end], dialect)
        if cells == dialect.header or (may_differ and key in cells and _are_names(cells)):
            yield line
        else:
            misses += 1
            if misses > _MOST_MISSES:
                return


def _are_names(cells: list[str]) -> bool:
    return len(cells) > 1 and not cells[0].startswith("#") and not any(map(is_value, cells))


def _is_data(cells: list[str], column: int, is_dated: bool) -> bool:
    """A row whose date is mistyped counts too, so that it is reported and not passed over as a title."""
    if len(cells) <= column or cells[0].startswith("#"):
        return False
    if is_dated and looks_like_date(cells[column]):
        return len(cells) > 1
    if is_total_name(cells[0]) or (is_dated and not re.search(r"\d", cells[column])):
        return False
    return any(is_quantity(cell) for place, cell in enumerate(cells) if place != column)


def as_one_text(sections: list[Section]) -> bytes:
    """The rows of sections that have equal headers, under the first header, each on the line where it was."""
    lines = [b""] * sections[0].header_line + [sections[0].header]
    for section in sections:
        lines += [b""] * (section.first_line - len(lines))
        lines += section.rows
    return b"\n".join(lines) + b"\n"
