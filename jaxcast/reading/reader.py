"""The one reader of users' data."""

import logging
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.placing import Expected, place_rows
from jaxcast.reading.calendar.zones import localize
from jaxcast.reading.cells.codes import without_codes
from jaxcast.reading.formats.delimited import parse_delimited
from jaxcast.reading.formats.files import load_bytes, to_utf8
from jaxcast.reading.formats.tsf import parse_tsf
from jaxcast.reading.formats.workbooks import parse_parquet, parse_workbook
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.layout.observations import Observations, observe_tsf
from jaxcast.reading.layout.observing import observe
from jaxcast.reading.options import Names, ReadOptions, Uses, is_none, listed, shown
from jaxcast.reading.regular import complete_frame, is_regular, regular_frame
from jaxcast.reading.table import from_memory

logger = logging.getLogger(__name__)


def read(source: Any, **options: Any) -> pd.DataFrame:
    """Read a file or a frame as regular series.

    `source` is a path (CSV or other text, Excel, Parquet or `.tsf`; compressed or not), an open file, or a
    pandas, Polars or Arrow frame. The result has the columns `unique_id`, `ds` and then the values in
    float64, a row for each step with gaps as NaN, and the frequency as text in `attrs["frequency"]`.
    Undated data has whole numbers in `ds`.

    What is not given is found, and logged at level INFO:

    - `time`, `id`, `columns`: which columns hold the time, the series' names and the values;
    - `layout`: "long", "wide" (a column a series) or "rows" (a row a series);
    - `frequency`, `timezone`, `date_order` ("dmy", "mdy", "ymd"), `date_format`;
    - `duplicates` ("mean", "sum", "count", "first", "last"), `gaps` ("missing", "zero"), `max_gap`;
    - `missing`: texts or numbers that mean no value, or "none" to keep what looks like a code for one;
    - `separator`, `decimal`, `encoding`, `header`, `skip_rows`, `sheet`.

    Raises `InputError` for input that is faulty or could mean two things.
    """
    return read_for(source, None, (), None, **options)


def read_for(
    source: Any,
    target: Names = None,
    covariates: Sequence[Names] = (),
    fitted: str | None = None,
    /,
    **options: Any,
) -> pd.DataFrame:
    """`read`, for a caller that knows which columns it will use. Names that are absent raise nothing here.

    A covariate of words comes as a pandas categorical. Once `target` names a column, a bad cell in one that
    is not named only leaves that column out. `fitted` is the frequency of a model that the data is for: it
    is preferred where the stamps allow several, but unlike `frequency` it is not forced on them.
    """
    chosen, uses = ReadOptions.of(options), Uses(target, covariates)
    is_path = isinstance(source, str | os.PathLike)
    expected = Expected(None, Frequency.parse(fitted) if fitted else None)
    if isinstance(source, pd.DataFrame) and "frequency" in source.attrs:
        declared, wanted = Frequency.parse(source.attrs["frequency"]), expected.fitted
        expected = Expected(declared, wanted)
        if wanted and wanted != declared and (wanted.calendar or declared.calendar) and is_regular(source):
            source = source.dropna(how="all", subset=source.columns[2:])  # its gaps may be closed slots
        elif _is_as_asked(source, declared, chosen, uses):
            return _unchanged(source)
    try:
        if is_path or hasattr(source, "read"):
            rows, in_file = _observe_file(load_bytes(source), chosen, uses)
            expected = expected._replace(declared=in_file)
        else:
            rows = observe(from_memory(source), chosen, uses)
            rows = rows._replace(units=_recorded_units(source, rows.columns) | dict(rows.units))
        return _finish(rows, chosen, expected)
    except MemoryError:
        raise InputError("the data does not fit in memory. Use fewer rows or columns.") from None
    except InputError as error:
        if is_path:
            raise InputError(f"{source}: {error}") from error.__cause__
        raise


def _is_as_asked(frame: pd.DataFrame, declared: Frequency, options: ReadOptions, uses: Uses) -> bool:
    """Whether a frame that was read before has nothing to gain from being read again."""
    same = options.frequency is None or Frequency.parse(options.frequency) == declared
    if not (same and replace(options, frequency=None) == ReadOptions() and is_regular(frame)):
        return False
    worded = {name for name, dtype in frame.dtypes.iloc[2:].items() if dtype == "category"}
    return worded <= set(uses.among(list(frame))[1])


def _unchanged(source: pd.DataFrame) -> pd.DataFrame:
    frame = source.reset_index(drop=True)
    frame.attrs.pop("units", None)
    units = _recorded_units(source, source.columns)
    if units:
        frame.attrs["units"] = units
    return frame


def _recorded_units(source: Any, names: Collection[str]) -> dict[str, str]:
    """The units that an earlier reading left on a frame, for the columns that are still there."""
    recorded = source.attrs.get("units") if isinstance(source, pd.DataFrame) else None
    if not isinstance(recorded, dict):
        return {}
    return {name: unit for name, unit in recorded.items() if name in names}


def _observe_file(data: bytes, options: ReadOptions, uses: Uses) -> tuple[Observations, Frequency | None]:
    """A file is told by its content, since names often lie."""
    if data.startswith(b"PAR1\x15"):
        return observe(parse_parquet(data), options, uses), None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return observe(parse_workbook(data, options), options, uses), None
    data = to_utf8(data, options.encoding)
    if re.search(rb"(?im)^\s?@(relation|attribute) ", data[: 2**14]):
        tsf = parse_tsf(data.decode())
        return observe_tsf(tsf), None if tsf.stamps is None else tsf.frequency
    return observe(parse_delimited(data, options), options, uses), None


def _finish(rows: Observations, options: ReadOptions, expected: Expected) -> pd.DataFrame:
    readings, series, ids = rows.readings, rows.series, rows.ids
    if options.duplicates == "count":
        rows = rows._replace(columns={"y": np.ones(len(series))}, labels={}, units={})
    columns = rows.columns
    if not is_none(options.missing):
        columns = columns | without_codes({n: columns[n] for n in columns if n not in rows.labels}, series)
    if options.timezone:
        readings = [
            each._replace(stamps=localize(each.stamps, rows.series, options.timezone)) for each in readings
        ]
    label, frame = readings[0].label, None
    if not (options.frequency or options.duplicates or options.gaps):
        frame = complete_frame(readings, series, ids, columns, expected.fitted)
    if frame is None:
        placed = place_rows(readings, series, ids, options, expected)
        frame, label = regular_frame(placed, columns, options, rows.labels), placed.label
    for name, labels in rows.labels.items():
        frame[name] = pd.Categorical.from_codes(frame[name].fillna(-1).astype(int), labels)
    if rows.units:
        frame.attrs["units"] = dict(rows.units)
    logger.info(
        "read %s rows of %s series, %s to %s, frequency %s; %s%s; values %s",
        f"{len(frame):,}",
        f"{len(rows.ids):,}",
        *map(shown, (frame["ds"].min(), frame["ds"].max())),
        frame.attrs["frequency"],
        rows.found,
        f" ({label})" if label else "",
        listed(list(rows.columns)),
    )
    return frame
