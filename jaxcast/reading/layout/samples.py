"""What a few cells, spread over a column, show of it."""

import re

import pandas as pd

from jaxcast.reading.cells.dates import looks_like_date, parse_clock, span_mark
from jaxcast.reading.cells.numbers import is_quantity
from jaxcast.reading.table import is_text

_SAMPLE = 20  # cells: a majority of so many is seldom chance
_FEW = 4  # distinct cells in a sample, such as 500 ml and 1 l, that are names rather than readings


def sample(column: pd.Series) -> list[str]:
    """The text of some evenly spread cells that are not empty."""
    cells = column.iloc[:: max(len(column) // _SAMPLE, 1)].dropna()
    texts = [str(cell).strip() for cell in cells]
    return [text for text in texts if text]


def is_constant(column: pd.Series) -> bool:
    """Whether the sampled cells are all the same."""
    return len(set(sample(column))) == 1


def holds_dates(column: pd.Series) -> bool:
    """Whether at least half of the sampled cells are dates."""
    if not is_text(column):
        return column.dtype.kind == "M"
    cells = sample(column)
    return 2 * sum(map(looks_like_date, cells)) >= max(len(cells), 1)


def holds_clocks(column: pd.Series) -> bool:
    """Whether most of the sampled cells are times of day, or spans that begin with one."""
    if not is_text(column):
        return False
    cells = sample(column)
    return 2 * sum(map(_is_clock, cells)) > len(cells)


def _is_clock(cell: str) -> bool:
    mark = span_mark(cell)
    if mark:
        cell = cell.partition(mark)[0]
    return parse_clock(cell.removeprefix("0 days ")) is not None  # pandas writes a duration so


def holds_words(column: pd.Series) -> bool:
    """Whether a column is text other than measurements: words, or codes such as 007."""
    if not is_text(column):
        return False
    cells = sample(column)
    words = [cell for cell in cells if not re.fullmatch(r"[\W\d]*", cell) or re.match(r"0\d|\d+-\d", cell)]
    if len(set(cells)) > min(_FEW, len(cells) / 2):
        # 12 kW and 1.5kW are readings, but 1A may be a name.
        words = [cell for cell in words if not (re.search("[ .,]", cell) and is_quantity(cell))]
    return 2 * len(words) > len(cells)
