"""Observations, to which every layout is brought: a series, a stamp and values for each row."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.readings import Reading
from jaxcast.reading.cells.values import NumberColumns
from jaxcast.reading.formats.tsf import Tsf
from jaxcast.reading.layout.ids import sort_ids
from jaxcast.reading.logs import get_logger
from jaxcast.reading.table import Table, is_text
from jaxcast.text import listed

logger = get_logger(__name__)
NO_ROWS = "the table has no rows of values. Check the export."


class Observations(NamedTuple):
    """Rows in any order. `series` gives each row's place in `ids`, and `readings` its possible stamps.

    `found` says where time and ids came from, and `roles` what each column of the table was taken for.
    A column that has `labels` holds categories, as places in that list.
    """

    series: np.ndarray
    ids: list[str]
    readings: list[Reading]
    columns: dict[str, np.ndarray]
    found: str
    labels: Mapping[str, pd.Index] = {}
    units: Mapping[str, str] = {}
    roles: Mapping[str, str] = {}
    joined: str = ""  # as in `Table`

    def only(self, kept: np.ndarray) -> "Observations":
        """The rows that are `kept`. A series that has none of them is left out."""
        if not kept.any():
            raise InputError(NO_ROWS)
        used, series = np.unique(self.series[kept], return_inverse=True)
        if len(used) < len(self.ids):
            logger.info("left out series with no values: %s", listed(np.delete(self.ids, used).tolist()))
        series, ids = sort_ids(series, [self.ids[place] for place in used])
        readings = [reading._replace(stamps=reading.stamps[kept]) for reading in self.readings]
        columns = {name: values[kept] for name, values in self.columns.items()}
        return self._replace(series=series, ids=ids, readings=readings, columns=columns)


def count_within(series: np.ndarray) -> list[Reading]:
    """The time of undated rows: their number within their series, from 0."""
    return [Reading(pd.Index(pd.Series(series).groupby(series).cumcount().to_numpy()))]


def unit_of_y(numbers: NumberColumns) -> dict[str, str]:
    """The `units` of observations whose one column, y, is made of all these columns."""
    units = {numbers.units.get(name, "") for name in numbers.columns}
    if len(units) == 1 and "" not in units:
        return {"y": units.pop()}
    return {}


def roles_of(table: Table, **names: list[str]) -> dict[str, str]:
    """The role of each column of a table, from the `names` that have each role."""
    roles = dict.fromkeys(table.frame.columns, "left out")
    for role, own in names.items():
        roles.update(dict.fromkeys(own, role))
    return roles


def _is_blank(column: pd.Series) -> np.ndarray:
    blank = column.isna().to_numpy()
    if is_text(column):
        return blank | (column.to_numpy() == "")
    return blank


def drop_empty(table: Table, key: str | None) -> None:
    """Drop unnamed columns that are empty, and rows that are empty if rows have a `key` to place them by."""
    frame = table.frame
    empty_columns = [name for name in table.unnamed & set(frame) if _is_blank(frame[name]).all()]
    if empty_columns:
        frame = frame.drop(columns=empty_columns)
    if key in frame:
        lacks_key = _is_blank(frame[key])
        if lacks_key.any():
            rows = frame[lacks_key]
            is_empty = np.all([_is_blank(rows[name]) for name in rows], axis=0)
            frame = frame.drop(index=rows.index[is_empty])
    if frame.empty:
        raise InputError(NO_ROWS)
    table.frame = frame


def observe_tsf(tsf: Tsf) -> Observations:
    """The series of a `.tsf` file."""
    series, ids = sort_ids(np.repeat(np.arange(len(tsf.ids)), tsf.lengths), tsf.ids)
    if tsf.stamps is None:
        readings = count_within(series)
        found = "no dates"
    else:
        readings = [Reading(tsf.stamps)]
        found = "time from each series' start"
    return Observations(series, ids, readings, {"y": tsf.values}, found, roles={"y": "values"})
