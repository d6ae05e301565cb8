"""What the first lines of a text table say: its separator, its header and where its data begins."""

import csv
import re
from typing import NamedTuple

from jaxcast.errors import InputError
from jaxcast.reading.cells.names import is_time_name
from jaxcast.reading.cells.numbers import is_number, is_quantity
from jaxcast.reading.formats.header import find_header
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.table import check_size
from jaxcast.reading.units import measure_of
from jaxcast.text import flag, quoted

_SEPARATORS = ("\t", ";", "|", ",", " ")  # commas and spaces come last: they also occur inside cells
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_CELLS = 10_000  # enough to judge by, and few enough to read in Python
_FEWEST_LINES = 12  # that are sampled, however wide they are
_VOTING_LINES = 20  # that choose the separator
HUGE_CELL = (
    f"a huge cell, past the limit of {csv.field_size_limit():,} characters. "
    "Shorten or remove it, or close its quote."
)


class Dialect(NamedTuple):
    """`rows` are the first rows of data, and `start` is the index of the line where they begin.

    `titles` are the rows above the header, and `subtitles` those between it and the data.
    """

    separator: str
    header: list[str] | None
    start: int
    rows: list[list[str]]
    titles: list[list[str]]
    subtitles: list[list[str]]


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    text = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(f"the line that begins {quoted(line[:100])} has {HUGE_CELL}") from error
        raise InputError(f"a line cannot be split into cells ({error}). Give {flag('separator')}.") from error
    return [cell.strip() for cell in cells]


def find_dialect(lines: list[str], options: ReadOptions) -> Dialect:
    """From the first lines of a file that is not empty."""
    longest = max(lines, key=len)
    width = max(longest.count(separator) for separator in _SEPARATORS if separator != " ") + 1
    check_size(1, width)
    lines = _join_quoted(lines[: max(_FEWEST_LINES, _SAMPLE_CELLS // width)])
    if options.separator is None:
        separator = _find_separator(lines, options)
    else:
        separator = _given_separator(options.separator)

    split = [split_line(line, separator) for line in lines]
    line_of_row = [place for place, row in enumerate(split) if any(row)]
    if not line_of_row:
        raise InputError("the file is empty. Give a table of values.")
    rows = [split[place] for place in line_of_row]
    check_size(1, max(map(len, rows)))

    at, start = find_header(rows, options)
    if start >= len(rows):
        last = quoted(lines[line_of_row[-1]])
        raise InputError(f"there is a header, {last}, and no rows. Check the export.")
    if at is None:
        return Dialect(separator, None, line_of_row[start], rows[start:], rows[:start], [])
    header = rows[at]
    uncommented = header[0].lstrip("# ")
    if separator == " " and not uncommented and len(header) > len(rows[start]):
        header = header[1:]
    elif is_time_name(uncommented):
        header = [uncommented, *header[1:]]
    if len(header) == 1 and len(header[0].split()) == len(rows[start]) > 1:  # names are parted by spaces
        header = header[0].split()
    return Dialect(separator, header, line_of_row[start], rows[start:], rows[:at], rows[at + 1 : start])


def _join_quoted(lines: list[str]) -> list[str]:
    """Put a cell with line breaks in it on its first line, and leave the others blank."""
    lines = list(lines)
    for first, line in enumerate(lines):
        opens_a_quote = line.count('"') % 2 == 1 and re.search(r'(^|[,;|\t])"[^"]*$', line)
        if opens_a_quote:
            closing = (later for later in range(first + 1, len(lines)) if lines[later].count('"') % 2 == 1)
            last = next(closing, first)
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


def _given_separator(text: str) -> str:
    separator = _NAMED.get(text, text)
    if len(separator) != 1 or not separator.isascii() or separator in '\r\n"':
        raise InputError(f"{flag('separator')} is {separator!r}. Use one character, tab or space.")
    return separator


def _find_separator(lines: list[str], options: ReadOptions) -> str:
    """The first separator that splits most lines of data. One column has ";", which no number holds."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    # Titles and closing notes have no say: the lines that vote are from the second half of the data.
    with_digits = [place for place, line in enumerate(lines) if re.search(r"\d", line)]
    end = with_digits[-1] + 1 if with_digits else len(lines)
    body = lines[end // 2 : end][:_VOTING_LINES]
    needed = 0 if options.layout == "rows" else len(body) / 2
    for separator in _SEPARATORS:
        splits = sum(separator in line and len(split_line(line, separator)) > 1 for line in body)
        if splits > needed and not _is_inside_numbers(separator, lines, body, options):
            return separator
    return ";"


def _is_inside_numbers(separator: str, lines: list[str], body: list[str], options: ReadOptions) -> bool:
    """Whether lines such as 1,5 or 1 500 or 12 kW are one column."""
    if not all(map(is_quantity, body)):
        return False
    if separator == options.decimal:
        return True
    if separator == " " and not any(map(is_number, body)):
        bases = {measure_of(line.split()[-1]).base for line in body}
        if len(bases) == 1:  # 1.5 A over 2.5 B is a column of values and one of grades
            return True
    names = [line for line in lines if not is_quantity(line) and re.search(r"[^\W\d]", line)]
    return bool(names) and all(len(split_line(line, separator)) == 1 for line in names)
