"""The value columns of a table: which columns hold numbers, and whether text in one is a typing mistake."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.column import TextColumn, choose_decimal
from jaxcast.reading.cells.numbers import (
    TRUTH_VALUES,
    MissingCells,
    digits_of,
    is_known_label,
    is_number,
    is_quantity,
    to_float,
)
from jaxcast.reading.cells.one_unit import on_one_scale
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.refusals import Refusal, spelled
from jaxcast.reading.table import Table, is_text
from jaxcast.text import flag, listed, quoted

logger = get_logger(__name__)
_DIGIT = re.compile(r"\d")
_NEARLY_A_NUMBER = re.compile(r"^[<>≤≥~≈=(+$€£¥. -]{0,4}\d(?!\d*[-/:]\d)")  # but no date or time of day
_MOST_CLASSES = 12  # distinct cells, such as 1A and 2W, that are likelier to be classes than readings
_MOST_WORDS = 8  # stray texts that a message offers to take as missing values


class NumberColumns(NamedTuple):
    """Columns in float64, and the units of those that have one."""

    columns: dict[str, np.ndarray]
    units: dict[str, str]


def number_columns(
    table: Table,
    names: list[str],
    series: np.ndarray,
    options: ReadOptions,
    used: Collection[str],
    wanted: Collection[str],
) -> NumberColumns:
    """Those of `names` that hold numbers. One that is half numbers must be all numbers.

    `series` numbers each row's series. If the `used` columns are known, a fault in any other only leaves
    that column out. A `wanted` column is kept even if it seems only to describe its rows.
    """
    reader = _Reader(table, names, series, options)
    named = set(names) if options.columns else set(used)
    numeric = [name for name in names if name in named or reader.holds_numbers(name)]
    chosen = [name for name in numeric if name in named or name in wanted or not reader.describes_rows(name)]
    # With no column of numbers, the last is read all the same, so that the error names a cell of it.
    chosen = chosen or numeric or names[-1:]

    found = NumberColumns({}, {})
    faulty = []
    for name in chosen:
        try:
            one = reader.read([name])
        except InputError as error:
            if name in named or not used:
                raise
            logger.info("left out a column that is not used: %s", str(error).rpartition(". Mend")[0] or error)
            faulty.append(name)
            continue
        if name in named or not np.isnan(one.columns[name]).all():
            found.columns.update(one.columns)
            found.units.update(one.units)
    reader.finish(found, [name for name in names if name not in found.columns and name not in faulty])
    return found


def cells_of_one_quantity(
    table: Table, names: list[str], series: np.ndarray, options: ReadOptions, are_dated: bool
) -> NumberColumns:
    """Columns that are steps of the same series, and so share a unit. A column of words is left out.

    If the names `are_dated`, each column is known to be a step, so a digit in it is a value or a fault.
    """
    reader = _Reader(table, names, series, options)
    sign_of_value = _DIGIT if are_dated else _NEARLY_A_NUMBER
    chosen = [name for name in names if not reader.holds_only_words(name, sign_of_value)]
    found = reader.read(chosen or names[-1:])
    if all(np.isnan(values).all() for values in found.columns.values()):
        found.columns.clear()
    reader.finish(found, [name for name in names if name not in found.columns])
    return found


class _Reader:
    """Reads the columns of one table with one decimal mark, and gathers what its notices will say."""

    def __init__(self, table: Table, names: list[str], series: np.ndarray, options: ReadOptions) -> None:
        self.table = table
        self.series = series
        self.missing = MissingCells(options)
        text_names = [name for name in names if is_text(table.frame[name])]
        self.is_mark_given = options.decimal is not None
        self.mark = options.decimal or table.decimal or choose_decimal(table, text_names)
        self.texts = {name: TextColumn(table, name, self.missing, self.mark) for name in text_names}
        codes = [to_float(digits_of(text), self.mark) for text in self.missing.named if is_number(text)]
        self.codes_for_missing = [code for code in codes if code is not None]
        self.flags: Counter[str] = Counter()
        self.words_for_missing: Counter[str] = Counter()

    def holds_numbers(self, name: str) -> bool:
        """Whether a column has values, of which at least half are numbers."""
        if name not in self.texts:
            column = self.table.frame[name]
            return column.dtype.kind in "biuf" and (column.dtype.kind != "f" or column.notna().any())
        text = self.texts[name]
        if not text.stray.any():
            return text.count_filled() > 0
        return 2 * text.count_numbers() >= text.count_filled()

    def holds_only_words(self, name: str, sign_of_value: re.Pattern[str]) -> bool:
        """Whether a column has stray text, and no cell in which the pattern is found."""
        text = self.texts.get(name)
        if text is None or not text.stray.any():
            return False
        return not any(map(sign_of_value.search, text.cells))

    def describes_rows(self, name: str) -> bool:
        """Whether numbers with letters are no readings: a rare remark, a pack's size, or a few classes."""
        text = self.texts.get(name)
        if text is None:
            return False
        filled = text.count_filled()
        lettered = text.count_lettered()
        plain = text.count_numbers() - lettered
        if lettered == 0 or 2 * plain >= filled:
            return False
        if 2 * filled < len(text.codes):
            return True
        if len(self.series) > 1 and pd.Series(text.codes).groupby(self.series).nunique().max() == 1:
            return True
        if len(text.cells) > min(_MOST_CLASSES, filled / 2):
            return False
        # A sensor with few levels, such as 21 °C and 22 °C, has one usual unit and a space before it.
        labels = {label for label in text.labels() if label is not None}
        return len(labels) > 1 or not all(label.spaced and is_known_label(label) for label in labels)

    def near_number(self, name: str) -> str | None:
        """A cell of a text column that begins as a number does, if there is one."""
        cells = self.texts[name].cells if name in self.texts else []
        return next((cell for cell in cells if _NEARLY_A_NUMBER.match(cell)), None)

    def read(self, names: list[str]) -> NumberColumns:
        """Columns that share a unit. Raises `InputError` for any cell that is no finite number."""
        columns = {}
        for name in names:
            if name in self.texts:
                self._refuse_stray_text(name, names)
                values = self.texts[name].numbers[self.texts[name].codes]
            elif self.table.frame[name].dtype.kind in "biuf":
                values = self.table.frame[name].to_numpy(np.float64)
            else:
                values = np.full(len(self.series), np.nan)
            if self.codes_for_missing:
                values = np.where(np.isin(values, self.codes_for_missing), np.nan, values)
            columns[name] = values
        scaled = on_one_scale(self.table, columns, self.texts, self.series)
        for name, values in scaled.columns.items():
            self._refuse_infinity(name, values)
        self.flags.update(scaled.flags)
        for name in self.texts.keys() & columns.keys():
            self.flags.update(self.texts[name].flags())
            self.words_for_missing.update(self.texts[name].words_for_missing)
        units = dict.fromkeys(names, scaled.unit) if scaled.unit else {}
        return NumberColumns(scaled.columns, units)

    def _refuse_infinity(self, name: str, values: np.ndarray) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            row = int(infinite.argmax())
            cell = quoted(self.table.typed(name).iloc[row])
            raise InputError(f"{self.table.where(name, row)}: {cell} is infinite. Mend or empty the cell.")

    def _refuse_stray_text(self, name: str, together: Sequence[str]) -> None:
        text = self.texts[name]
        if not text.stray.any():
            return
        row = int(text.stray[text.codes].argmax())
        cell = text.cells[text.codes[row]]
        fault = f"{self.table.where(name, row)}: {quoted(cell)} is not a number"
        other_mark = "," if self.mark == "." else "."
        if is_quantity(cell):
            fault += f' with the decimal mark "{self.mark}"'
            numbers = [digits_of(each) for each in text.cells if is_quantity(each)]
            if all(to_float(digits, other_mark) is not None for digits in numbers):
                remedy = {"decimal": other_mark}
                raise Refusal(f"{fault}. Mend the cell, or give {spelled(**remedy)}.", [remedy])
            raise InputError(f"{fault}, which other cells have. Mend the cell.")
        if not self.holds_numbers(name) and len(together) == 1:
            raise InputError(f"{fault}, nor are most cells of that column. Mend them, or export numbers.")

        # The remedy names every stray text, or it would lead to this message again for the next.
        strays = [
            each for other in together if other in self.texts for each in self.texts[other].stray_cells()
        ]
        strays = list(dict.fromkeys(strays))
        if len(strays) > _MOST_WORDS or any("," in each or quoted(each) != f'"{each}"' for each in strays):
            raise InputError(f"{fault}. Mend or empty the cell, and any like it: {listed(strays, 5)}.")
        remedy = {"missing": ",".join([*self.missing.named, *strays])}
        raise Refusal(
            f"{fault}. Mend the cell, or if it means no value, name it in {flag('missing')}, "
            f"as in {spelled(**remedy)}.",
            [remedy],
        )

    def finish(self, found: NumberColumns, left_out: list[str]) -> None:
        """Give the notices, or raise `InputError` if no column was `found`."""
        if not found.columns:
            raise InputError(
                f"no column of values was found among {listed(list(self.table.frame.columns))}. "
                f"Check {flag('separator')}, {flag('time')} and {flag('id')}."
            )
        if self.flags:
            logger.info("read values without the flags that mark them: %s", _tally(self.flags))
        if self.words_for_missing:
            logger.info("read as missing values: %s", _tally(self.words_for_missing))
        wordy = []
        for name in left_out:
            cell = self.near_number(name)
            if cell is None:
                wordy.append(name)
            else:
                logger.warning(
                    "left out column %s, which seems to be text, though it has cells such as %s. "
                    "If it holds values, name it in %s",
                    quoted(name),
                    quoted(cell),
                    flag("columns"),
                )
        if wordy:
            logger.info("left out columns that hold no numbers: %s", listed(wordy))


def _tally(counts: Counter[str]) -> str:
    """Texts and how many cells have each, for a notice."""
    ordered = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    return ", ".join(f"{quoted(text)} ({count:,})" for text, count in ordered[:_MOST_WORDS])


def category_column(table: Table, name: str, options: ReadOptions) -> pd.Categorical | None:
    """A column of words as sorted categories; None for one of numbers, even with a mistyped cell.

    "None" and "NA" are categories like any other: only an empty cell, or one that the user names, is missing.
    """
    if not is_text(table.frame[name]):
        return None
    codes, cells = table.distinct(name)
    missing = MissingCells(options)
    # A few cells such as 250 ml and 1 l are sizes to tell apart, and many are readings.
    is_value = is_quantity if len(cells) > _MOST_CLASSES else is_number
    numbers = {cell for cell in cells if is_value(cell) or cell.lower() in TRUTH_VALUES}
    words = {cell for cell in cells if cell not in missing} - numbers
    if len(words) < len(numbers) or not any(cells):
        return None
    categories = pd.Index(sorted(set(cells) - {"", *missing.named}))
    return pd.Categorical.from_codes(categories.get_indexer(cells)[codes], categories)
