"""Tables with a series in each row, under a header of dates or none."""

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cells.dates import looks_like_date
from jaxcast.reading.cells.names import is_total_name
from jaxcast.reading.cells.numbers import is_number, is_quantity
from jaxcast.reading.cells.readings import Reading
from jaxcast.reading.cells.stamps import read_stamps
from jaxcast.reading.cells.values import cells_of_one_quantity
from jaxcast.reading.layout.columns import row_labels
from jaxcast.reading.layout.ids import read_ids
from jaxcast.reading.layout.observations import Observations, drop_empty, roles_of, unit_of_y
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, find_columns, is_none
from jaxcast.reading.table import Table, from_memory, is_text
from jaxcast.text import flag, listed, quoted

logger = get_logger(__name__)
_FEWEST_DATES = 3  # in a run, for a header to be one of dates
_MOST_AFTER = 2  # columns after the dates, such as a total and a note


def _is_year(name: str) -> bool:
    return name.isdecimal() and 1700 < int(name[:5]) < 2200


def dates_as_names(table: Table) -> list[str]:
    """The names that are dates or years, if the header ends in them, or in them and a total or a note."""
    names = list(table.frame.columns)
    earliest_end = max(len(names) - _MOST_AFTER, _FEWEST_DATES)
    for end in range(len(names), earliest_end - 1, -1):
        last = names[end - _FEWEST_DATES : end]
        if all(map(_is_year, last)) or all(map(looks_like_date, last)):
            return [name for name in names[:end] if name.isdecimal() or looks_like_date(name)]
    return []


def from_rows(table: Table, options: ReadOptions) -> Observations:
    """An observation for each cell. Each row runs from its first value to its last."""
    dated = dates_as_names(table)
    drop_empty(table, table.frame.columns[0])
    frame = table.frame
    id_names = _id_columns(table, dated, options)
    series, ids = _series_of_rows(table, id_names)

    steps = [name for name in dated or frame.columns if name not in id_names]
    roles = roles_of(table, id=id_names, values=steps)
    left_out = [name for name, role in roles.items() if role == "left out"]
    if left_out:
        logger.info("left out columns that are no dates: %s", listed(left_out))
    numbers = cells_of_one_quantity(table, steps, series, options, are_dated=bool(dated))
    empty = np.full(len(frame), np.nan)
    values = np.stack([numbers.columns.get(name, empty) for name in steps], axis=1)

    if dated:
        header = from_memory({"header": steps})
        header.place = lambda position: f"name {position + len(id_names) + 1}"
        readings = read_stamps(header, ["header"], options)
    else:
        readings = [Reading(pd.Index(np.arange(len(steps))))]
    row, step = np.divmod(np.arange(values.size), len(steps))
    readings = [reading._replace(stamps=reading.stamps[step]) for reading in readings]

    has_value = ~np.isnan(values)
    from_first = np.maximum.accumulate(has_value, axis=1)
    until_last = np.maximum.accumulate(has_value[:, ::-1], axis=1)[:, ::-1]
    found = "a series a row"
    if id_names:
        found += f", id from {listed(id_names)}"
    cells = Observations(
        series[row], ids, readings, {"y": values.ravel()}, found, units=unit_of_y(numbers), roles=roles
    )
    return cells.only((from_first & until_last).ravel())


def _id_columns(table: Table, dated: list[str], options: ReadOptions) -> list[str]:
    names = list(table.frame.columns)
    if options.id is not None:
        return [] if is_none(options.id) else find_columns(options.id, names, "id")
    if dated:
        dates = set(dated)
        return [name for name in names[: names.index(dated[-1])] if name not in dates]
    first = table.frame[names[0]]
    numbers_the_rows = len(first) > 2 and np.array_equal(first, np.arange(len(first)) + 1)
    if _begins_with_names(table.frame) or numbers_the_rows or row_labels(table, names) == names[:1]:
        return names[:1]
    return []


def _begins_with_names(frame: pd.DataFrame) -> bool:
    """Whether the first column has no number. Cells such as 12 kW are numbers if the next are like them."""
    column = frame.iloc[:, 0]
    if not is_text(column):
        return False
    first_cells = [str(cell) for cell in frame.iloc[0, :2]]
    if all(is_quantity(cell) and not is_number(cell) for cell in first_cells):
        return False
    return bool(pd.to_numeric(column.str.replace(",", ""), errors="coerce").isna().all())


def _series_of_rows(table: Table, id_names: list[str]) -> tuple[np.ndarray, list[str]]:
    rows = len(table.frame)
    if not id_names:
        return np.arange(rows), [f"T{number}" for number in range(1, rows + 1)]
    series, ids = read_ids(table, id_names)
    if len(ids) < rows and not table.joined:  # in joined tables a series has a row in each
        twice = ids[np.bincount(series).argmax()]
        raise InputError(f"two rows are both series {quoted(twice)}. Name the columns of the {flag('id')}.")
    last = str(table.frame[id_names[0]].iloc[-1]).strip()
    if is_total_name(last):
        logger.warning("the last row, %s, is read as a series. If it is not wanted, remove it", quoted(last))
    return series, ids
