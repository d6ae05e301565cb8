"""From a table in any layout to observations."""

import numpy as np
import pandas as pd

from jaxcast.reading.cells.names import is_id_name, is_thing_name
from jaxcast.reading.cells.stamps import read_stamps
from jaxcast.reading.cells.values import NumberColumns, category_column, cells_of_one_quantity, number_columns
from jaxcast.reading.layout.across import find_periods, from_periods
from jaxcast.reading.layout.columns import find_ids, row_labels, with_expected_ids
from jaxcast.reading.layout.ids import read_ids
from jaxcast.reading.layout.observations import Observations, count_within, drop_empty, roles_of, unit_of_y
from jaxcast.reading.layout.rows import dates_as_names, from_rows
from jaxcast.reading.layout.time_columns import find_time
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, Uses, find_columns
from jaxcast.reading.table import Table, is_text
from jaxcast.text import listed

logger = get_logger(__name__)


def observe(table: Table, options: ReadOptions, uses: Uses) -> Observations:
    """Find what the columns of a table mean, and read them."""
    drop_empty(table, None)
    if options.layout == "rows":
        return from_rows(table, options)
    time = find_time(table, options)
    if options.layout is None and not time and dates_as_names(table):
        return from_rows(table, options)

    readings = []
    stamps = None
    found = "no time column"
    if time:
        drop_empty(table, time[0])
        readings = read_stamps(table, time, options)
        stamps = readings[0].stamps
        found = f"time from {listed(time)}"

    rest = [name for name in table.frame.columns if name not in time]
    periods = find_periods(table, rest, readings, options, uses)
    if periods:  # the numbers beside them are sums and means of the row
        rest = [name for name in rest if name in periods.offsets or _is_label(table, name)]
        uses = Uses(list(periods.offsets), ids=uses.ids)
    id_names = find_ids(table, rest, stamps, options, uses)
    if uses.ids and options.id is None:
        id_names = with_expected_ids(table, rest, id_names, uses)
    if id_names and not time:
        drop_empty(table, id_names[0])
    if id_names:
        found += f", id from {listed(id_names)}"
    series, ids = read_ids(table, id_names)
    rows = Observations(series, ids, readings or count_within(series), {}, found)

    if periods:
        names = list(periods.offsets)
        roles = roles_of(table, time=time, id=id_names, values=names)
        left_out = [name for name, role in roles.items() if role == "left out"]
        if left_out:
            logger.info("left out columns beside those of the %s: %s", periods.plural, listed(left_out))
        numbers = cells_of_one_quantity(table, names, series, options, are_dated=True)
        return from_periods(rows._replace(roles=roles), numbers, periods)

    if options.layout == "wide":
        uses = Uses()
    numbers, categories = _values(table, time + id_names, series, options, uses)
    roles = roles_of(table, time=time, id=id_names, values=[name for name in numbers.columns if name in rest])
    numbers = _renamed(numbers, table)
    columns = dict(numbers.columns)
    for name, column in categories.items():
        columns[name] = np.where(column.codes < 0, np.nan, column.codes)
    labels = {name: column.categories for name, column in categories.items()}
    rows = rows._replace(columns=columns, labels=labels, units=numbers.units, roles=roles)
    if options.layout == "wide":
        return _melt(rows, has_ids=bool(id_names))
    return rows


def _is_label(table: Table, name: str) -> bool:
    return is_text(table.frame[name]) or is_id_name(name) or is_thing_name(name)


def _values(
    table: Table, taken: list[str], series: np.ndarray, options: ReadOptions, uses: Uses
) -> tuple[NumberColumns, dict[str, pd.Categorical]]:
    """The columns of numbers, and the covariates that are categories."""
    if options.duplicates == "count":  # a log may hold nothing but stamps
        return NumberColumns({"y": np.ones(len(table.frame))}, {}), {}
    targets, covariates = uses.among(list(table.frame.columns))
    names = [name for name in table.frame.columns if name not in taken]
    if options.columns:
        names = find_columns(options.columns, names, "columns")
    else:
        labels = [name for name in row_labels(table, names) if name not in targets + covariates]
        if labels:
            logger.info("left out columns that only label rows: %s", listed(labels))
            names = [name for name in names if name not in labels]

    categories = {}
    for name in covariates:
        column = category_column(table, name, options)
        if column is not None:
            categories[name] = column
    names = [name for name in names if name not in categories]
    used = targets + covariates if targets else []
    return number_columns(table, names, series, options, used, wanted=covariates), categories


def _renamed(numbers: NumberColumns, table: Table) -> NumberColumns:
    """An only column with no name is y, and none may have the name of the result's id or time."""

    def new_name(name: str) -> str:
        if len(numbers.columns) == 1 and name in table.unnamed:
            return "y"
        if name in ("unique_id", "ds"):
            return f"{name} (value)"
        return name

    return NumberColumns(
        {new_name(name): values for name, values in numbers.columns.items()},
        {new_name(name): unit for name, unit in numbers.units.items()},
    )


def _melt(wide: Observations, has_ids: bool) -> Observations:
    """Make a series of each column. One that starts late starts at its first value."""
    if has_ids:
        ids = [f"{series}/{name}" for name in wide.columns for series in wide.ids]
    else:
        ids = list(wide.columns)
    values = np.concatenate(list(wide.columns.values()))
    column, row = np.divmod(np.arange(len(values)), len(wide.series))
    series = column * len(wide.ids) + wide.series[row]

    rank_in_time = pd.factorize(wide.readings[0].stamps, sort=True)[0][row]
    has_value = ~np.isnan(values)
    first_rank = np.full(len(ids), len(row))
    np.minimum.at(first_rank, series[has_value], rank_in_time[has_value])

    long = wide._replace(
        series=series,
        ids=ids,
        readings=[reading._replace(stamps=reading.stamps[row]) for reading in wide.readings],
        columns={"y": values},
        found=f"{wide.found}, a series a column",
        units=unit_of_y(NumberColumns(wide.columns, dict(wide.units))),
    )
    return long.only(rank_in_time >= first_rank[series])
