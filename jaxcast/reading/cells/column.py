"""One column of text, read cell by cell, and the decimal mark that the columns of a table share."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxcast.reading.cells.numbers import (
    NO_LABEL,
    TRUTH_VALUES,
    Label,
    MissingCells,
    Quantity,
    digits_of,
    evident_decimal,
    is_ambiguous,
    is_known_label,
    is_plain,
    is_quantity,
    split_number,
    to_float,
)
from jaxcast.reading.logs import get_logger
from jaxcast.reading.refusals import Refusal
from jaxcast.reading.table import Table
from jaxcast.text import flag, quoted

logger = get_logger(__name__)


class TextColumn:
    """The numbers in a column of text. Each distinct cell is read once.

    `codes` gives each row's place in `cells`. The other arrays and lists have an entry for each of `cells`:
    its number or NaN, its parts if it is a number, whether it is `stray` text, and how many rows hold it.
    """

    def __init__(self, table: Table, name: str, missing: MissingCells, mark: str) -> None:
        self.codes, self.cells = table.distinct(name)
        self.counts = np.bincount(self.codes, minlength=len(self.cells))
        self.numbers = np.full(len(self.cells), np.nan)
        self.stray = np.zeros(len(self.cells), bool)
        self.quantities: list[Quantity | None] = [None] * len(self.cells)
        self.words_for_missing: Counter[str] = Counter()
        for place, cell in enumerate(self.cells):
            if cell not in missing:
                self._read(place, cell, mark)
            elif missing.needs_notice(cell):
                self.words_for_missing[cell] += int(self.counts[place])
        self._doubt_unknown_units()

    def _read(self, place: int, cell: str, mark: str) -> None:
        quantity = split_number(cell)
        number = TRUTH_VALUES.get(cell.lower())
        if quantity is not None:
            number = to_float(quantity.digits, mark)
        if number is None:
            self.stray[place] = True
        else:
            self.numbers[place] = number
            self.quantities[place] = quantity

    def _doubt_unknown_units(self) -> None:
        """A word that is no usual unit counts as one only if most cells have it, after a space."""
        places: dict[Label, list[int]] = {}
        for place, quantity in enumerate(self.quantities):
            if quantity is not None and quantity.label is not NO_LABEL:
                places.setdefault(quantity.label, []).append(place)
        filled = self.count_filled()
        for label, own in places.items():
            if is_known_label(label) or (label.spaced and 2 * self.counts[own].sum() > filled):
                continue
            self.stray[own] = True
            self.numbers[own] = np.nan
            for place in own:
                self.quantities[place] = None

    def count_filled(self) -> int:
        """The rows that hold anything but a missing value."""
        return int(self.counts[self.stray | ~np.isnan(self.numbers)].sum())

    def count_numbers(self) -> int:
        """The rows that hold a number, even if it has the wrong decimal mark."""
        is_number = np.array([quantity is not None for quantity in self.quantities])
        for place in np.flatnonzero(self.stray):
            is_number[place] = is_quantity(self.cells[place])
        return int(self.counts[is_number].sum())

    def count_lettered(self) -> int:
        """The rows whose number has letters after it."""
        lettered = [quantity is not None and not is_plain(quantity) for quantity in self.quantities]
        return int(self.counts[lettered].sum())

    def labels(self) -> list[Label | None]:
        """The label of each distinct cell. A bare zero has none, since it is zero in any unit."""
        labels: list[Label | None] = []
        for quantity, number in zip(self.quantities, self.numbers.tolist(), strict=True):
            if quantity is None or (number == 0 and quantity.label == NO_LABEL):
                labels.append(None)
            else:
                labels.append(quantity.label)
        return labels

    def flags(self) -> Counter[str]:
        """How many rows have each flag."""
        flags: Counter[str] = Counter()
        for quantity, count in zip(self.quantities, self.counts.tolist(), strict=True):
            if quantity is not None and quantity.flag:
                flags[quantity.flag] += count
        return flags

    def stray_cells(self) -> list[str]:
        """The distinct texts that are neither numbers nor missing values."""
        return [self.cells[place] for place in np.flatnonzero(self.stray)]


def choose_decimal(table: Table, names: Sequence[str]) -> str:
    """The decimal mark of these text columns. Raises `InputError` if it matters and nothing shows it."""
    cells = [cell for name in names for cell in table.distinct(name)[1]]
    mark = evident_decimal(cells)
    if mark:
        return mark
    doubtful = next((cell for cell in cells if is_ambiguous(cell)), None)
    if doubtful is None:
        return "."
    seen = "," if "," in doubtful else "."
    other = "." if seen == "," else ","
    if seen == "." and table.separator != ";":
        return "."

    name = next(name for name in names if doubtful in table.distinct(name)[1])
    codes, distinct = table.distinct(name)
    row = int(np.argmax(codes == distinct.index(doubtful)))
    where = f"{table.where(name, row)} holds {quoted(doubtful)}"
    if _has_hundreds_beside(doubtful, distinct):
        mark = other
    elif seen == "," and table.separator == ";":
        mark = ","
    elif seen == "," and table.separator == ",":
        mark = "."
    else:
        raise Refusal(
            f"{where}, whose mark may part decimals or thousands. Give {flag('decimal')}.",
            [{"decimal": other}, {"decimal": seen}],
        )
    role = "decimals" if mark == seen else "thousands"
    logger.warning("%s: took the mark to part %s. If not, give %s", where, role, flag("decimal"))
    return mark


def _has_hundreds_beside(doubtful: str, cells: Sequence[str]) -> bool:
    """Whether a cell such as 987 shows that 1,012 is about a thousand. 987 W beside 1,012 kW does not."""
    label = _label_of(doubtful)
    return any(re.fullmatch(r"-?[1-9]\d\d", digits_of(cell)) and _label_of(cell) == label for cell in cells)


def _label_of(cell: str) -> str:
    quantity = split_number(cell)
    return quantity.label.suffix if quantity else ""
