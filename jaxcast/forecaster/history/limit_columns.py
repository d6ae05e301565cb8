"""Columns that hold each series' limit: beside its readings, or in a small file of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.one_unit import times
from jaxcast.reading.cells.values import number_columns
from jaxcast.reading.formats.sources import load_contents, parse_contents
from jaxcast.reading.layout.columns import row_labels
from jaxcast.reading.layout.ids import read_ids
from jaxcast.reading.layout.observations import drop_empty
from jaxcast.reading.options import ReadOptions, fold
from jaxcast.reading.refusals import within
from jaxcast.reading.table import Table
from jaxcast.reading.units import conversion_factor
from jaxcast.text import listed, quoted


class LimitColumn(NamedTuple):
    """The limit of each series that has one, and the unit that the cells had, if any."""

    values: dict[str, float]
    unit: str | None

    def in_unit(self, unit: str | None) -> dict[str, float]:
        """The limits, converted to the unit of the readings if both have one."""
        if self.unit is None or unit is None or self.unit == unit:
            return self.values
        converted = times(np.array(list(self.values.values())), conversion_factor(self.unit, unit))
        return dict(zip(self.values, converted.tolist(), strict=True))


LimitColumns = dict[str, LimitColumn]  # by the name that the user typed


def take_limit_columns(frame: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, LimitColumns]:
    """The frame without these columns, and the newest value that each of them has for each series."""
    taken = {}
    for name in names:
        columns = list(frame.columns[2:])
        found = [column for column in columns if fold(column) == fold(name)]
        if not found or frame[found[0]].dtype == "category":
            raise InputError(
                f"the limit {quoted(name)} is neither a number nor a column of numbers. Give a number, or "
                f"name the column that has each series' limit. The columns are {listed(columns)}."
            )
        column = found[0]
        newest = frame.groupby("unique_id", sort=False)[column].last().dropna()
        taken[name] = LimitColumn(newest.to_dict(), frame.attrs.get("units", {}).get(column))
        frame = frame.drop(columns=column)
    return frame, taken


def read_limit_file(path: str, names: Sequence[str]) -> LimitColumns:
    """Those of these columns that a file has. It has a row for each series, whose id stands first."""
    contents = load_contents(path)
    with within(path):
        table = parse_contents(contents, ReadOptions())
        if not isinstance(table, Table):
            raise InputError(
                "this is no table of limits. Give a CSV or Excel file with a row for each series."
            )
        drop_empty(table, None)
        columns = list(table.frame.columns)
        found = {name: column for name in names for column in columns if fold(column) == fold(name)}
        others = [column for column in columns if column not in found.values()]
        if not found or not others:
            raise InputError(
                f"the columns are {listed(columns)}. A table of limits needs a column of ids, and one named "
                f"{' or '.join(map(quoted, names))}."
            )
        saved_index = [name for name in row_labels(table, others) if name in table.unnamed]
        id_column = next(name for name in others if name not in saved_index)
        drop_empty(table, id_column)
        series, ids = read_ids(table, [id_column])
        used = list(found.values())
        # All rows count as one series, so that limits in W and in kW are brought to one unit.
        numbers = number_columns(table, used, np.zeros_like(series), ReadOptions(), used, wanted=used)

        limits = {}
        for name, column in found.items():
            by_series = pd.Series(numbers.columns[column]).groupby(pd.Index(ids)[series])
            differs = by_series.nunique() > 1
            if differs.any():
                raise InputError(
                    f"series {quoted(differs.idxmax())} has two limits in {quoted(column)}. Keep one."
                )
            limits[name] = LimitColumn(by_series.last().dropna().to_dict(), numbers.units.get(column))
    return limits
