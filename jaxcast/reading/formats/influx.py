"""The result of an InfluxDB query, which has columns of bookkeeping beside the data."""

import re

import numpy as np

from jaxcast.errors import InputError
from jaxcast.reading.cells.numbers import TRUTH_VALUES, is_quantity
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, Uses
from jaxcast.reading.table import Table, is_text
from jaxcast.text import listed

logger = get_logger(__name__)
_SIGNATURE = {"result", "table", "_time"}
_BOOKKEEPING = ("result", "table", "_start", "_stop")
_KINDS_OF_VALUE = ("_measurement", "_field")
_ERROR_TABLE = re.compile(rb'(?m)^[,;\t]?"?error"?[,;\t]"?reference"?[,;\t]*\n(.+)')
_ERROR_BYTES = 2**14  # at the end of the text, which hold any message


def refuse_failed_query(text: bytes) -> None:
    """A query that fails on its way ends its result with a table of the error, after some of the rows."""
    failure = _ERROR_TABLE.search(text[-_ERROR_BYTES:])
    if failure:
        said = failure[1].decode(errors="ignore").strip(' ,;\t"')
        raise InputError(f'the query ended in an error, so its result is cut off: "{said}". Run it again.')


def tidy_query_result(table: Table, options: ReadOptions) -> None:
    """If a table is such a result, drop its bookkeeping, and let its tags name the series."""
    names = list(table.frame.columns)
    if not set(names) >= _SIGNATURE:
        return
    if "_field" in names and "_value" in names:
        _drop_fields_of_words(table)
    _, asked_for = Uses(None, [options.time, options.id, options.columns]).among(names)
    idle = [name for name in names if name in _BOOKKEEPING]
    idle += [name for name in names if name in _KINDS_OF_VALUE and table.frame[name].nunique() == 1]
    idle = [name for name in idle if name not in asked_for]
    table.frame = table.frame.drop(columns=idle)
    logger.info("left out InfluxDB's own columns: %s", listed(idle))
    if "_value" in names:  # else the query has made a column of each field, and tags are found as ids are
        others = {"_time", "_value", *idle, *asked_for, *table.unnamed}
        table.keys = [name for name in names if name not in others]


def _drop_fields_of_words(table: Table) -> None:
    """All fields share one column of values, so a status in words would spoil it for the readings."""
    if not is_text(table.frame["_value"]):
        return
    codes, cells = table.distinct("_value")
    is_reading = np.array([is_quantity(cell) or cell.lower() in TRUTH_VALUES for cell in cells])[codes]
    field_of_row, fields = table.distinct("_field")
    has_readings = np.bincount(field_of_row[is_reading], minlength=len(fields)) > 0
    if has_readings.any() and not has_readings.all():
        worded = [fields[place] for place in np.flatnonzero(~has_readings)]
        logger.info("left out fields that hold no numbers: %s", listed(worded))
        table.frame = table.frame[has_readings[field_of_row]]
