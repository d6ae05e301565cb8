"""The one reader of users' data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.row_places import ExpectedFrequency
from jaxcast.reading.final_frame import finish
from jaxcast.reading.formats.influx import tidy_query_result
from jaxcast.reading.formats.sources import Content, load_contents, parse_contents
from jaxcast.reading.formats.tsf import Tsf
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.layout.observations import observe_tsf
from jaxcast.reading.layout.observing import observe
from jaxcast.reading.options import Names, ReadOptions, Uses
from jaxcast.reading.refusals import Refusal, Remedy, within
from jaxcast.reading.regular import is_regular
from jaxcast.reading.remedies import with_all_options
from jaxcast.reading.table import from_memory
from jaxcast.text import flag, listed

# Remedies are tried out on data up to this size. On more, a dozen readings would make a refusal slow.
_MOST_BYTES_TO_RETRY = 2**22
_BYTES_IN_A_CELL = 8  # about, to judge a frame in memory by the same limit


class Found(NamedTuple):
    """The result of `read`, what each column of the source was taken for, and the readings set `aside`."""

    frame: pd.DataFrame
    roles: Mapping[str, str]
    aside: pd.DataFrame | None = None


def read(source: Any, **options: Any) -> pd.DataFrame:
    """Read a file, several files or a frame as regular time series.

    The reader finds the format, the time column, the series and the frequency by itself, and logs what it
    found and assumed to the logger "jaxcast". Give an option only to settle what it cannot know.

    Args:
        source: A path, a pattern such as "load-*.csv", a list of those, an open file, or data in memory:
            a pandas, Polars or Arrow frame, a series, an array or a dict of columns. A file may be CSV or
            other text, JSON records, Excel, Parquet or `.tsf`, and may be compressed.
        **options: Any of the keywords below.
        time: The time column, or a date and a time column, or columns such as year and month. "none" numbers
            the rows instead.
        id: The column or columns that name the series, or "none" for one series. "file" makes a series of
            each file, and "table" of each table in a file.
        columns: The value columns to keep.
        layout: "long" (the columns are channels), "wide" (a column is a series), "rows" (a row is a series)
            or "days" (a row is a day, and a column a time of day).
        frequency: The grid to put the rows on, such as "15min", "h", "D", "B", "W", "MS", "QE", "steps" or
            "Mon-Fri 09:00-16:00/h".
        timezone: The zone of the stamps, such as "Europe/Madrid". Stamps that have a zone are converted.
        date_order: The order of day, month and year: "dmy", "mdy" or "ymd".
        date_format: A `strptime` format, or "unix", "excel" or "steps" for a column of numbers.
        duplicates: How to join rows that share a step: "mean", "sum", "first" or "last". "count" gives their
            number, as the column `y`.
        gaps: What a step with no row holds: "missing", "zero", or "hold" for the value before it. "hold" also
            weights the values within a step by their time. The default is "zero" for sums and counts, and
            otherwise "missing".
        unfinished: "drop", the default, leaves out a first or last period of a sum or count that the rows
            cover only in part. "keep" keeps it.
        max_gap: The longest gap to fill, in steps. It replaces the usual limits on gaps.
        missing: Further texts or numbers that mean no value, or "none" to keep numbers such as -999 that look
            like a code for one.
        unit: The unit to convert to, such as "kW", for columns whose cells carry a multiple of it.
        decimal: The decimal mark, "." or ",".
        separator: The character between cells, or "tab" or "space".
        encoding: The encoding of a text file, such as "cp1250".
        header: Whether the table begins with a row of names.
        skip_rows: The number of lines to pass over at the top of a text file or a sheet.
        sheet: The sheet of a workbook, by its name or its number from 1.

    Returns:
        A frame with the columns `unique_id`, `ds` and then the values in float64. It has a row for each step
        of each series, with NaN in gaps, sorted by series and time. Undated data has whole numbers in `ds`.
        `attrs["frequency"]` is the frequency as text. If cells carry units, `attrs["units"]` gives the unit
        of each such column.

    Raises:
        InputError: If the input is faulty or could mean two things. The message names the remedy.

    Examples:
        >>> import io
        >>> from jaxcast import read
        >>> text = "day;load\\n30.01.2024;1,02 kW\\n31.01.2024;998 W\\n02.02.2024;870 W\\n"
        >>> frame = read(io.StringIO(text))
        >>> frame["load"].tolist()
        [1020.0, 998.0, nan, 870.0]
        >>> frame.attrs
        {'frequency': 'D', 'units': {'load': 'W'}}
    """
    return find_all(source, options).frame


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
    return find_all(source, options, Uses(target, covariates), fitted).frame


def find_all(
    source: Any, options: dict[str, Any], uses: Uses | None = None, fitted: str | None = None
) -> Found:
    """What `read` and `read_for` do. Only a caller with `uses` is going to need a target."""
    chosen = ReadOptions.of(options)
    expected = ExpectedFrequency(fitted=Frequency.parse(fitted) if fitted else None)
    if isinstance(source, pd.DataFrame) and "frequency" in source.attrs:
        declared = Frequency.parse(source.attrs["frequency"])
        expected = expected._replace(declared=declared)
        if _may_have_closed_slots(source, declared, expected.fitted):
            source = source.dropna(how="all", subset=source.columns[2:])
        elif _is_as_asked(source, declared, chosen, uses or Uses()):
            return Found(_unchanged(source), {})
    try:
        contents = load_contents(source)
        with within(contents[0].path if len(contents) == 1 else ""):
            return _read_or_advise(source, contents, chosen, uses, expected)
    except MemoryError:
        raise InputError("the data does not fit in memory. Use fewer rows or columns.") from None


def _may_have_closed_slots(frame: pd.DataFrame, declared: Frequency, fitted: Frequency | None) -> bool:
    """Whether the gaps of a frame that was read before may be no steps at all in a fitted calendar."""
    if fitted is None or fitted == declared:
        return False
    return bool(fitted.calendar or declared.calendar) and is_regular(frame)


def _is_as_asked(frame: pd.DataFrame, declared: Frequency, options: ReadOptions, uses: Uses) -> bool:
    """Whether a frame that was read before has nothing to gain from being read again."""
    if options.frequency is not None and Frequency.parse(options.frequency) != declared:
        return False
    if replace(options, frequency=None) != ReadOptions() or not is_regular(frame):
        return False
    worded = {name for name, dtype in frame.dtypes.iloc[2:].items() if dtype == "category"}
    _, covariates = uses.among(list(frame))
    return worded <= set(covariates)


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


def _read_or_advise(
    source: Any, contents: list[Content], options: ReadOptions, uses: Uses | None, expected: ExpectedFrequency
) -> Found:
    """Read the data. If an option is needed, the error gives all the others that will be needed too."""
    try:
        return _attempt(source, contents, options, uses or Uses(), expected)
    except Refusal as refusal:
        if _size(source, contents) > _MOST_BYTES_TO_RETRY:
            raise
        first = refusal

    def attempt(remedy: Remedy) -> None:
        further = {name: value for name, value in remedy.items() if name != "target"}
        frame = _attempt(source, contents, replace(options, **further), uses or Uses(), expected).frame
        if uses is not None and not uses.target and "target" not in remedy:
            _ask_for_target(frame, uses)

    raise with_all_options(first, attempt) from None


def _size(source: Any, contents: list[Content]) -> int:
    if contents:
        return sum(len(content.data) for content in contents)
    return _BYTES_IN_A_CELL * int(np.prod(from_memory(source).frame.shape))


def _ask_for_target(frame: pd.DataFrame, uses: Uses) -> None:
    """Raise the refusal that the caller would raise next, if the frame has several columns to choose from."""
    _, covariates = uses.among(list(frame.columns))
    names = [name for name in frame.columns[2:] if name not in covariates]
    if len(names) > 1:
        raise Refusal(
            f"there are {len(names)} number columns: {listed(names)}. Name one with {flag('target')}.",
            [{"target": names[0]}],
        )


def _attempt(
    source: Any, contents: list[Content], options: ReadOptions, uses: Uses, expected: ExpectedFrequency
) -> Found:
    """One pass through all the stages."""
    table = parse_contents(contents, options) if contents else from_memory(source)
    if isinstance(table, Tsf):
        rows = observe_tsf(table)
        if table.stamps is not None:
            expected = expected._replace(declared=table.frequency)
    else:
        tidy_query_result(table, options)
        rows = observe(table, options, uses)._replace(joined=table.joined)
        rows = rows._replace(units={**_recorded_units(source, rows.columns), **rows.units})
    del table  # its text is most of the memory, and is not needed again
    frame, aside = finish(rows, options, expected)
    return Found(frame, rows.roles, aside)
