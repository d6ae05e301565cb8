"""A table as it was saved, before anything is known of what its columns mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError, require

_PROBE = 1000  # cells that show whether a column comes in runs; for fewer, the short way saves nothing


@dataclass
class Table:
    """Columns of numbers, stamps or text (dtype object). The index numbers the rows as they came.

    `unnamed` are the columns whose names were made up. `place` turns a row's number into words for a message,
    such as "line 7". `reread` gives a column as text, if the source can be parsed again.
    """

    frame: pd.DataFrame
    unnamed: frozenset[str] = frozenset()
    separator: str | None = None
    decimal: str | None = None  # if some cell has settled it
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    reread: Callable[[str], pd.Series] | None = None
    joined: str = ""  # "file" or "table", if it was made of several
    keys: list[str] | None = None  # the columns that name the series, if the format says which they are
    _distinct: dict = field(default_factory=dict)

    def typed(self, name: str) -> pd.Series:
        """A column as its author typed it, where a parser has made numbers of it: 007, not 7."""
        column = self.frame[name]
        if self.reread is None or is_text(column):
            return column
        return self.reread(name).loc[column.index]

    def distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        """`distinct_cells` of a column as typed."""
        key = (name, len(self.frame))  # rows may be dropped, but never changed
        if key not in self._distinct:
            self._distinct[key] = distinct_cells(self.typed(name))
        return self._distinct[key]

    def where(self, name: str, position: int) -> str:
        """The place of a cell, for a message."""
        return f'{self.place(self.frame.index[position])}, column "{name}"'


def is_text(column: pd.Series) -> bool:
    """Whether a column of a `Table` holds text."""
    return column.dtype == object


def distinct_cells(column: pd.Series | np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each cell, and the text of each code without outer spaces; missing cells are ""."""
    values = np.asarray(column.astype(object) if column.dtype.kind == "M" else column)
    if len(values) > _PROBE and _has_runs(values):  # as ids have: then only the first of each run is hashed
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        codes, texts = _distinct_cells(values[starts])
        return np.repeat(codes, np.diff(starts, append=len(values))), texts
    return _distinct_cells(values)


def _has_runs(values: np.ndarray) -> bool:
    """Whether the first cells come in runs, of four or more on average."""
    return len(pd.unique(values[:_PROBE])) < _PROBE / 4 and str(values[0]) == str(values[1])


def _distinct_cells(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    codes, cells = pd.factorize(values)
    if cells.dtype.kind == "f" and (cells % 1 == 0).all() and (abs(cells) < 2**63).all():
        cells = cells.astype(np.int64)  # an id 7 beside a missing one has become 7.0
    texts = [str(cell).strip() for cell in cells.tolist()]
    if (codes < 0).any():
        return np.where(codes < 0, len(texts), codes), [*texts, ""]
    return codes, texts


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if columns > limits.MAX_COLUMNS:
        raise InputError(
            f"the table has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}. "
            "Save it in long form: id, time, value."
        )
    if rows * columns > limits.MAX_VALUES:
        raise InputError(
            f"the table has {rows:,} rows of {columns:,} columns; the limit is {limits.MAX_VALUES:,} "
            "values. Use fewer rows or columns."
        )


def name_columns(header: Sequence[object]) -> tuple[list[str], frozenset[str]]:
    """Distinct, trimmed names, and which of them had to be made up."""
    names: dict[str, None] = {}
    unnamed = set()
    for position, cell in enumerate(header, 1):
        name = " ".join(str(cell).replace("\ufeff", "").split())
        if not name or name.startswith("Unnamed: "):
            name = f"column{position}" if len(header) > 1 else "y"
            unnamed.add(name)
        while name in names:
            name = f"{name} ({position})"
        names[name] = None
    return list(names), frozenset(unnamed)


def from_memory(source: Any) -> Table:
    """Make a table of a pandas, Polars or Arrow frame or series, an array, a list or a dict of columns."""
    frame = _to_pandas(source)
    check_size(*frame.shape)
    index = frame.index
    header = ["/".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    if isinstance(frame.columns, pd.RangeIndex):
        header = [""] * len(header)
    columns = [column for _, column in frame.items()]
    only_numbers_rows = not any(index.names) and index.nlevels == 1 and index.dtype.kind in "iuf"
    if not only_numbers_rows:
        levels = [i for i, name in enumerate(index.names) if name is None or name not in header]
        header = [index.names[i] or "" for i in levels] + header
        columns = [index.get_level_values(i).to_series() for i in levels] + columns
    names, unnamed = name_columns(header)
    plain = {name: _plain(column.reset_index(drop=True)) for name, column in zip(names, columns, strict=True)}
    return Table(pd.DataFrame(plain, copy=False), unnamed)


def _to_pandas(source: Any) -> pd.DataFrame:
    if type(source).__module__.startswith(("polars", "pyarrow")):
        require("pyarrow", "io", "Reading a Polars or Arrow frame")
        if hasattr(source, "collect"):  # a lazy frame
            source = source.collect()
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        return source.to_frame(source.name or "")
    if isinstance(source, pd.DataFrame):
        return source
    try:
        return pd.DataFrame(np.asarray(source) if hasattr(source, "__array__") else source)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"a {type(source).__name__} is not a table ({error}). Give a path, a data frame or an array."
        ) from error


def _plain(column: pd.Series) -> pd.Series:
    """Reduce the many dtypes of a frame to NumPy numbers, stamps and objects, in memory of their own."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _plain(pd.Series(dtype.categories.array.take(column.cat.codes.to_numpy(), allow_fill=True)))
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.start_time
    if dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(column), copy=True)
    if dtype.kind in "biuf":
        if dtype.kind in "iu" and not column.hasnans:
            return pd.Series(column.to_numpy(), copy=True)
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), copy=True)
    return pd.Series(column.to_numpy(object, na_value=np.nan), dtype=object)
