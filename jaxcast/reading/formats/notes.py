"""Where the data of a text table ends: before empty rows, notes and totals."""

import logging
import re

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_total_name
from jaxcast.reading.cells.numbers import is_number, is_quantity
from jaxcast.reading.formats.dialect import Dialect, split_line
from jaxcast.reading.options import ReadOptions, quoted

logger = logging.getLogger(__name__)
_WORD = re.compile(r"[^\W\d_]{2}")
_MOST_LINES = 200  # of notes that an empty row sets apart; 10 if none does


def find_end(data: bytes, begin: int, dialect: Dialect, options: ReadOptions, noun: str) -> int:
    """The offset after the last row of data. Refuses a last line that is cut short."""
    first = dialect.rows[0]
    key = next((i for i, cell in enumerate(first) if looks_like_date(cell)), None)
    key = 0 if key is None and is_number(first[0]) else key
    end, notes = _before_block(data, begin, dialect, key, noun), 0
    width = min(map(len, dialect.rows[:-1] or [dialect.header or []]))
    while (start := data.rfind(b"\n", begin, end) + 1) > 0:
        line = data[start:end].decode()
        cells = split_line(line, dialect.separator)
        if any(cells):
            alone = width > 1 and not any(cells[1:]) and " " in cells[0] and not cells[0][0].isdigit()
            # A series may be called Total, but then its rows have dates like the others.
            timed = first[0][:1].isdigit() or any(map(looks_like_date, first))
            total = is_total_name(cells[0]) and timed and not any(map(looks_like_date, cells))
            worded = key is not None and len(cells) > max(key, 1) and _WORD.search(cells[key])
            prose = worded and not any(map(_is_value, cells))
            if notes == 10 or not (alone or total or prose or line.startswith("# ")):
                if len(cells) < width and options.layout != "rows" and b'"' not in data[start:end]:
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


def _is_value(cell: str) -> bool:
    return is_quantity(cell) or looks_like_date(cell)


def _before_block(data: bytes, begin: int, dialect: Dialect, key: int | None, noun: str) -> int:
    """Before the lines of words that follow an empty row. Every row of data fills column `key`."""
    end = cut = len(data)
    notes: list[str] = []
    passed = 0
    for _ in range(_MOST_LINES):
        if not (start := data.rfind(b"\n", begin, end) + 1):
            break
        line = data[start:end].decode()
        cells = split_line(line, dialect.separator)
        if not any(cells):
            cut, passed = (start - 1, len(notes)) if notes else (cut, passed)
        elif not _WORD.search(line) or _is_data(cells, dialect.rows[0], key):
            break
        else:
            notes.append(line)
        end = start - 1
    if passed:
        logger.info("passed over %d closing %ss, from %s", passed, noun, quoted(notes[passed - 1]))
    return cut


def _is_data(cells: list[str], first: list[str], key: int | None) -> bool:
    """With no key, a row has numbers where the first has; a note may have one, such as a base year."""
    if key is not None:
        return key < len(cells) and _is_value(cells[key])
    return sum(map(is_quantity, cells)) >= min(sum(map(is_quantity, first)), 2)
