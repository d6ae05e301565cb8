"""What the first lines of a text table say: its separator, its header and where its data begins."""

import csv
import itertools
import logging
import re
from collections import Counter
from typing import NamedTuple

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_time_name
from jaxcast.reading.cells.numbers import MissingCells, is_flagged, is_number, is_quantity
from jaxcast.reading.options import ReadOptions, flag, quoted
from jaxcast.reading.table import check_size

logger = logging.getLogger(__name__)
_SEPARATORS = ("\t", ";", "|", ",", " ")  # commas and spaces come last: they also occur inside cells
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_CELLS = 10_000
HUGE_CELL = (
    f"a huge cell, past the limit of {csv.field_size_limit():,} characters. "
    "Shorten or remove it, or close its quote."
)


class Dialect(NamedTuple):
    """`rows` are the first rows of data, and `start` is the index of the line where they begin."""

    separator: str
    header: list[str] | None
    start: int
    rows: list[list[str]]


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    try:
        cells = next(
            csv.reader(
                [line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True
            ),
            [],
        )
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(f"the line that begins {quoted(line[:100])} has {HUGE_CELL}") from error
        raise InputError(f"a line cannot be split into cells ({error}). Give {flag('separator')}.") from error
    return [cell.strip() for cell in cells]


def _join_quoted(lines: list[str]) -> list[str]:
    """Put a cell with line breaks in it on its first line, and leave the others blank."""
    lines = list(lines)
    for i, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*$', line):
            last = next((j for j in range(i + 1, len(lines)) if lines[j].count('"') % 2), i)
            lines[i : last + 1] = [" ".join(lines[i : last + 1])] + [""] * (last - i)
    return lines


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_comment(line: str) -> bool:
    return not line.strip() or line.startswith("#")


def _find_separator(lines: list[str], options: ReadOptions) -> str:
    if options.separator is not None:
        separator = _NAMED.get(options.separator, options.separator)
        if len(separator) != 1 or not separator.isascii() or separator in '\r\n"':
            raise InputError(f"{flag('separator')} is {separator!r}. Use one character, tab or space.")
        return separator
    lines = [line for line in lines if not _is_comment(line)] or lines
    last = next((i for i in reversed(range(len(lines))) if re.search(r"\d", lines[i])), len(lines))
    body = lines[: last + 1][min(last + 1, len(lines)) // 2 :][:20]  # closing notes have no say
    needed = 0 if options.layout == "rows" else len(body) / 2
    for separator in _SEPARATORS:
        if separator == options.decimal and all(map(is_quantity, body)):
            continue
        if separator == " " and all(is_quantity(line) and not is_number(line) for line in body):
            continue  # the space is that in 12 kW
        if sum(separator in line and len(split_line(line, separator)) > 1 for line in body) > needed:
            # One name over lines such as 1,5 or 1 500 is one column.
            names = [line for line in lines if not is_quantity(line) and re.search(r"[^\W\d]", line)]
            one_name = names and all(len(split_line(line, separator)) == 1 for line in names)
            if not (one_name and all(map(is_quantity, body))):
                return separator
    return ";"


def _kind(cell: str, missing: MissingCells) -> str:
    if cell in missing:
        return ""
    if is_number(cell):
        return "number"
    if looks_like_date(cell):
        return "date"
    if not is_quantity(cell):
        return "text"
    return "number" if is_flagged(cell) else "quantity"


def _kinds(rows: list[list[str]], options: ReadOptions) -> list[list[str]]:
    """Whether each cell is a "number", a "date", "text", or missing ("")."""
    missing = MissingCells(options)
    kinds = [[_kind(cell, missing) for cell in row] for row in rows]
    # 10m and 50m over plain numbers are names. They are values if the later rows have such cells too.
    has_quantities = any("quantity" in row for row in kinds[len(kinds) // 2 :])
    quantity = "number" if has_quantities else "text"
    return [[quantity if kind == "quantity" else kind for kind in row] for row in kinds]


def _has_years_after_labels(row: list[str]) -> bool:
    """Whether a row is words and then three or more years in a run, up or down, and has no other number."""
    numbers = [i for i, cell in enumerate(row) if is_number(cell)]
    years = [int(row[i]) for i in numbers if re.fullmatch(r"(1[789]|2[01])\d\d", row[i])]
    if len(years) < max(len(numbers), 3) or numbers[0] == 0 or any(map(looks_like_date, row)):
        return False
    return {later - year for year, later in itertools.pairwise(years)} in ({1}, {-1})


def _is_numeric_header(rows: list[list[str]]) -> bool:
    """Whether a first row of numbers is years, column numbers or sensor codes."""
    first, body = rows[0], rows[1:20]
    if _has_years_after_labels(first):
        return True
    if len(first) < 2 or not body:
        return False
    if not first[0] and all(row[0].isdigit() for row in body) and body[0][0] in ("0", "1"):
        return True
    cells = first if first[0].isdigit() else first[1:]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells) or len(set(cells)) < len(cells):
        return False
    names, below = [int(cell) for cell in cells], [cell for row in body for cell in row[-len(cells) :]]
    if len(names) > 1 and names == list(range(names[0], names[0] + len(names))):
        return 1700 < names[0] < 2200 or (names[0] <= 1 and not any(map(str.isdigit, below)))
    digits = max((len(re.split("[.,]", cell)[0]) for cell in below), default=0)
    return len(names) > 1 and min(map(len, cells)) >= digits + 3


def _find_header(rows: list[list[str]], options: ReadOptions) -> tuple[int | None, int]:
    """Among rows that are not blank, the header if there is one, and the first row of data."""
    kinds = _kinds(rows, options)
    votes: dict[int, Counter[str]] = {}
    end = max((i + 1 for i, row in enumerate(kinds) if {"number", "date"} & set(row)), default=len(rows))
    for row in kinds[end // 2 : end]:
        for column, kind in enumerate(row):
            votes.setdefault(column, Counter())[kind] += bool(kind)
    usual = {column: vote.most_common(1)[0][0] for column, vote in votes.items()}
    key = "date" if "date" in usual.values() else "number"
    width = Counter(map(_filled, rows[end // 2 : end])).most_common(1)[0][0]

    def is_data(i: int) -> bool:
        seen = [kind for column, kind in enumerate(kinds[i]) if usual.get(column) == key]
        return key in seen and seen.count(key) > len(seen) - seen.count(key) - seen.count("")

    def begins_data(i: int) -> bool:
        return is_data(i) and (_filled(rows[i]) >= min(width, 2) or i + 1 == len(rows) or is_data(i + 1))

    start = next((i for i in range(len(rows)) if begins_data(i)), min(1, len(rows)))
    if options.header is False:
        return None, start if options.skip_rows is None else 0
    if options.header and options.skip_rows is not None:
        return 0, 1
    above = [i for i in range(start) if "text" in kinds[i] or "date" in kinds[i]]
    # Where spaces part the names and tabs the values, the header is one cell.
    above = [
        i
        for i in above
        if _filled(rows[i]) >= min(width, 2)
        or len(rows[i][0].split()) == width
        or (len(rows[i]) == width and not rows[i][0])
        or i == start - 1
    ]
    if start < len(rows) and _is_numeric_header(rows[start:]):
        return start, start + 1
    if not above:
        return (start, start + 1) if options.header else (None, 0)
    most = max(_filled(rows[i]) for i in above)
    above = [i for i in above if _filled(rows[i]) == most]
    above = [i for i in above if not {"number", "date"} & set(kinds[i])] or above
    header = next((i for i in above if any(map(is_time_name, rows[i]))), above[-1])
    start = header + 1
    while start < len(rows) - 1 and width > 1 and "text" in kinds[start] and not is_data(start):
        if {"number", "date"} & set(kinds[start]):
            break
        logger.info("passed over a second header row: %s", quoted(" ".join(rows[start])))
        start += 1
    return header, start


def find_dialect(lines: list[str], options: ReadOptions, noun: str) -> Dialect:
    """From the first lines of a file that is not empty."""
    longest = max(lines, key=len)
    width = max(longest.count(separator) for separator in _SEPARATORS[:-1]) + 1
    check_size(1, width)
    lines = _join_quoted(lines[: max(12, _SAMPLE_CELLS // width)])
    separator = _find_separator(lines, options)
    split = [split_line(line, separator) for line in lines]
    kept = [i for i, row in enumerate(split) if any(row)]
    if not kept:
        raise InputError("the file is empty. Give a table of values.")
    rows = [split[i] for i in kept]
    check_size(1, max(map(len, rows)))
    at, start = _find_header(rows, options)
    if start >= len(rows):
        raise InputError(f"there is a header, {quoted(lines[kept[-1]])}, and no rows. Check the export.")
    if title := start if at is None else at:
        logger.info("passed over %d %ss of title, from %s", title, noun, quoted(" ".join(rows[0]).strip()))
    header = None if at is None else rows[at]
    if header and len(header) == 1 and len(header[0].split()) == len(rows[start]) > 1:
        header = header[0].split()
    return Dialect(separator, header, kept[start], rows[start:])
