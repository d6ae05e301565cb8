"""A way to read the time of each row, and the error for a cell that has none."""

from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.table import Table
from jaxcast.text import flag, quoted


class Reading(NamedTuple):
    """One way to read the time of each row."""

    stamps: pd.Index
    label: str = ""
    fallback: bool = False  # counts only if no other reading is regular


def as_stamps(microseconds: np.ndarray) -> pd.DatetimeIndex:
    """From microseconds since 1970."""
    return pd.DatetimeIndex(microseconds.astype(np.int64).view("datetime64[us]"))


def refuse(table: Table, name: str, bad: np.ndarray, fault: str) -> None:
    """Raise `InputError` for the first `bad` cell of a time column, if there is one."""
    if bad.any():
        fail(table, name, int(bad.argmax()), fault)


def fail(table: Table, name: str, row: int, fault: str) -> NoReturn:
    """Raise `InputError` for one cell of a time column."""
    cell = table.frame[name].iloc[row]
    subject = "an empty cell" if pd.isna(cell) or cell == "" else quoted(cell)
    raise InputError(
        f"{table.where(name, row)}: {subject} {fault}. "
        f"Mend the cell, or give {flag('date_format')} or another {flag('time')}."
    )
