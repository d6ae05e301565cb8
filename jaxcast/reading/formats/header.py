"""Which of a table's first rows is its header, and which is the first of its data."""

import itertools
import re
from collections import Counter

from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_time_name
from jaxcast.reading.cells.numbers import MissingCells, is_flagged, is_number, is_quantity
from jaxcast.reading.options import ReadOptions

_COMPARED_ROWS = 20  # under a row of numbers, that show whether it is a header
_CODE_LEAD = 3  # digits by which whole numbers must outdo all values below them to be sensor codes


def find_header(rows: list[list[str]], options: ReadOptions) -> tuple[int | None, int]:
    """Among rows that are not blank, the place of the header if there is one, and that of the first data."""
    if options.skip_rows is not None and options.header is not None:
        return (0, 1) if options.header else (None, 0)
    sample = _Sample(rows, options)
    start = sample.first_data()
    if options.header is False:
        return None, start
    if start < len(rows) and _is_numeric_header(rows[start:]):
        return start, start + 1

    candidates = [place for place in range(start) if sample.could_be_header(place, start)]
    if not candidates:
        return (start, start + 1) if options.header else (None, 0)
    header = _likeliest(sample, candidates, next(iter(rows[start:]), []))
    start = header + 1
    while start < len(rows) - 1 and sample.is_second_header(start):
        start += 1
    return header, start


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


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
    # In the first row, a word such as "offline" is likelier to be a name than a missing value.
    for column, cell in enumerate(rows[0]):
        if cell in missing and missing.needs_notice(cell) and cell[0].isalpha():
            kinds[0][column] = "text"
    # 10m and 50m over plain numbers are names. They are values if the later rows have such cells too.
    has_quantities = any("quantity" in row for row in kinds[len(kinds) // 2 :])
    quantity = "number" if has_quantities else "text"
    return [[quantity if kind == "quantity" else kind for kind in row] for row in kinds]


class _Sample:
    """The first rows of a table. The second half of those up to the last value shows what data looks like."""

    def __init__(self, rows: list[list[str]], options: ReadOptions) -> None:
        self.rows = rows
        self.kinds = _kinds(rows, options)
        end = max((place + 1 for place in range(len(rows)) if self.has_values(place)), default=len(rows))

        votes: dict[int, Counter[str]] = {}
        for row in self.kinds[end // 2 : end]:
            for column, kind in enumerate(row):
                votes.setdefault(column, Counter())[kind] += 1 if kind else 0
        usual = {column: vote.most_common(1)[0][0] for column, vote in votes.items()}
        # A row of data is known by its dates, or in an undated table by its numbers.
        self.key = "date" if "date" in usual.values() else "number"
        self.key_columns = {column for column, kind in usual.items() if kind == self.key}
        self.width = Counter(map(_filled, rows[end // 2 : end])).most_common(1)[0][0]
        self.number_columns = {column for column, kind in usual.items() if kind == "number"}

    def has_values(self, place: int) -> bool:
        """Whether a row has any number or date."""
        return "number" in self.kinds[place] or "date" in self.kinds[place]

    def is_data(self, place: int) -> bool:
        """Whether most of a row's filled cells in the key columns are of the key's kind."""
        seen = [kind for column, kind in enumerate(self.kinds[place]) if kind and column in self.key_columns]
        begins_with_a_value = 0 in self.key_columns | self.number_columns
        is_comment = begins_with_a_value and self.kinds[place][0] == "text" and self.rows[place][0][0] == "#"
        return 2 * seen.count(self.key) > len(seen) and not is_comment

    def is_wide(self, place: int) -> bool:
        """Whether a row has more than the one cell of a title."""
        return _filled(self.rows[place]) >= min(self.width, 2)

    def first_data(self) -> int:
        """The first row with a key and a value, or the first of any rows with only a key that lead to it.

        What lies above a row of names is no data, such as a year in a title or the line "From, 2024-05-01".
        """
        first = None
        for place, kinds in enumerate(self.kinds):
            is_last = place + 1 == len(self.rows)
            if self.is_data(place) and (self.is_wide(place) or is_last or self.is_data(place + 1)):
                first = place if first is None else first
                numbers = {column for column, kind in enumerate(kinds) if kind == "number"}
                if numbers & self.number_columns or not self.number_columns:
                    break
            elif kinds.count("text") >= max(self.width, 2):
                first = None
        return min(1, len(self.rows)) if first is None else first

    def could_be_header(self, place: int, start: int) -> bool:
        """Whether a row above the data, which begins at `start`, has names for its columns."""
        row = self.rows[place]
        if "text" not in self.kinds[place] and "date" not in self.kinds[place]:
            return False
        is_parted_by_spaces = len(row[0].split()) == self.width  # though tabs part the values
        lacks_first_name = len(row) == self.width and not row[0]
        return self.is_wide(place) or is_parted_by_spaces or lacks_first_name or place == start - 1

    def is_second_header(self, place: int) -> bool:
        """Whether a row under the header is more words, such as units."""
        return self.width > 1 and "text" in self.kinds[place] and not self.has_values(place)


def _likeliest(sample: _Sample, candidates: list[int], first_row: list[str]) -> int:
    """The fullest row of words that fits the table; of several, the first to name the time, or the last."""

    def names_the_time(place: int) -> bool:
        return any(map(is_time_name, sample.rows[place]))

    # A sentence has more words than the table has columns, and than the nearest row that could name them all.
    needed = min(sample.width, max(sample.key_columns | sample.number_columns, default=0) + 1)
    full = [place for place in candidates if _filled(sample.rows[place]) >= needed]
    if full:
        longest = max(len(first_row), len(sample.rows[full[-1]]))
        candidates = [place for place in candidates if len(sample.rows[place]) <= longest]
    # A comment, such as InfluxDB's row of types, may be as full as the header under it, or fuller.
    uncommented = [place for place in candidates if not sample.rows[place][0].startswith("#")]
    if any(names_the_time(place) and sample.is_wide(place) for place in uncommented):
        candidates = uncommented
    most = max(_filled(sample.rows[place]) for place in candidates)
    candidates = [place for place in candidates if _filled(sample.rows[place]) == most]
    candidates = [place for place in candidates if not sample.has_values(place)] or candidates
    return next(filter(names_the_time, candidates), candidates[-1])


def _has_years_after_labels(row: list[str]) -> bool:
    """Whether a row is words and then three or more years in a run, up or down, and has no other number."""
    numbers = [place for place, cell in enumerate(row) if is_number(cell)]
    years = [int(row[place]) for place in numbers if re.fullmatch(r"(1[789]|2[01])\d\d", row[place])]
    if len(years) < max(len(numbers), 3) or numbers[0] == 0 or any(map(looks_like_date, row)):
        return False
    return {later - year for year, later in itertools.pairwise(years)} in ({1}, {-1})


def _is_numeric_header(rows: list[list[str]]) -> bool:
    """Whether a first row of numbers is years, column numbers or sensor codes."""
    first = rows[0]
    body = rows[1:_COMPARED_ROWS]
    if _has_years_after_labels(first):
        return True
    if len(first) < 2 or not body:
        return False
    heads_a_saved_index = not first[0] and all(row[0].isdigit() for row in body) and body[0][0] in ("0", "1")
    if heads_a_saved_index:
        return True

    cells = first if first[0].isdigit() else first[1:]
    are_whole = all(cell.isdecimal() and len(cell) < 19 for cell in cells)  # within 64 bits
    if len(cells) < 2 or not are_whole or len(set(cells)) < len(cells):
        return False
    names = [int(cell) for cell in cells]
    below = [cell for row in body for cell in row[-len(cells) :]]
    if names == list(range(names[0], names[0] + len(names))):
        are_years = 1700 < names[0] < 2200
        return are_years or (names[0] <= 1 and not any(map(str.isdigit, below)))
    digits_below = max((len(re.split("[.,]", cell)[0]) for cell in below), default=0)
    return min(map(len, cells)) >= digits_below + _CODE_LEAD
