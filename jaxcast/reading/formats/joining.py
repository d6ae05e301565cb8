"""Several tables as one: those of several files, or those within a file."""

import bisect
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, fold
from jaxcast.reading.table import Table, check_size
from jaxcast.text import listed

logger = get_logger(__name__)


def asks_for_origin(options: ReadOptions, noun: str, table: Table) -> bool:
    """Whether `id` names "file" or "table", the `noun`, and the table has no such column of its own."""
    if not options.id or noun in map(fold, table.frame.columns):
        return False
    wanted = str(options.id).split(",") if isinstance(options.id, str | int) else options.id
    return noun in map(fold, wanted)


def join_tables(tables: Sequence[Table], sources: Sequence[str], noun: str) -> Table:
    """The rows of all the tables, in turn. Columns are matched by name, whatever their order and case.

    A message about a cell of a table begins with its entry in `sources`, unless that is "".
    """
    own_names = _match_columns(tables, sources, noun)
    starts = [0, *itertools.accumulate(len(table.frame) for table in tables)]
    check_size(starts[-1], len(own_names))
    partial = [name for name, own in own_names.items() if None in own]
    if partial:
        logger.info(
            "some columns are not in every %s, and are missing values there: %s", noun, listed(partial)
        )

    def as_text(name: str) -> pd.Series:
        parts = [_typed_cells(table, own) for table, own in zip(tables, own_names[name], strict=True)]
        return pd.Series(np.concatenate(parts), dtype=object)

    def joined(name: str) -> pd.Series:
        parts = []
        for table, own, start in zip(tables, own_names[name], starts, strict=False):
            if own is not None:
                parts.append(table.frame[own].set_axis(pd.RangeIndex(start, start + len(table.frame))))
        are_numbers = all(part.dtype.kind in "iuf" for part in parts)
        if are_numbers or len({part.dtype for part in parts}) == 1:
            return pd.concat(parts).reindex(pd.RangeIndex(starts[-1]))
        return as_text(name)

    def place(row: int) -> str:
        which = bisect.bisect_right(starts, row) - 1
        within = tables[which].place(tables[which].frame.index[row - starts[which]])
        return f"{sources[which]}, {within}" if sources[which] else within

    separators = {table.separator for table in tables}
    decimals = {table.decimal for table in tables} - {None}
    return Table(
        pd.DataFrame({name: joined(name) for name in own_names}, copy=False),
        unnamed=frozenset(name for table in tables for name in table.unnamed if name in own_names),
        separator=separators.pop() if len(separators) == 1 else None,
        decimal=decimals.pop() if len(decimals) == 1 else None,
        place=place,
        reread=as_text,
        joined=noun,
    )


def _match_columns(tables: Sequence[Table], sources: Sequence[str], noun: str) -> dict[str, list[str | None]]:
    """For each column of the joined table, its name in each table, or None where it is absent."""
    own_names: dict[str, list[str | None]] = {}
    spellings: dict[str, str] = {}
    for which, table in enumerate(tables):
        names = list(table.frame.columns)
        if which > 0 and not any(fold(name) in spellings for name in names):
            raise InputError(
                f"{sources[which] or f'a {noun}'} has the columns {listed(names)}, and those before it have "
                f"{listed(list(own_names))}. Give only {noun}s that share their columns."
            )
        for own in names:
            name = spellings.setdefault(fold(own), own)
            if name != own and name in table.frame:  # this table has both spellings, as T and t
                name = own
            own_names.setdefault(name, [None] * len(tables))[which] = own
    return own_names


def _typed_cells(table: Table, name: str | None) -> np.ndarray:
    if name is None:
        return np.full(len(table.frame), "", object)
    codes, cells = table.distinct(name)
    return np.array(cells, object)[codes]
