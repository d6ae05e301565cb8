"""Which columns of a table hold the time, and which name the series."""

import re

import numpy as np
import pandas as pd

from jaxcast.reading.cells.dates import looks_like_date, parse_clock, span_mark
from jaxcast.reading.cells.names import is_id_name, is_thing_name, is_time_name
from jaxcast.reading.cells.numbers import is_quantity
from jaxcast.reading.cells.parts import holds_part, part_named, part_numbers
from jaxcast.reading.options import ReadOptions, Uses, find_columns, fold, is_none
from jaxcast.reading.table import Table, is_text

DEFAULT_ID = "series"
_CLOCK_PARTS = ("hour", "minute", "second")
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?", re.IGNORECASE)


def _sample(column: pd.Series) -> list[str]:
    cells = column.iloc[:: max(len(column) // 20, 1)].dropna()
    return [text for cell in cells if (text := str(cell).strip())]


def _holds_dates(column: pd.Series) -> bool:
    if not is_text(column):
        return column.dtype.kind == "M"
    cells = _sample(column)
    return 2 * sum(map(looks_like_date, cells)) >= max(len(cells), 1)


def _holds_clocks(column: pd.Series) -> bool:
    cells = _sample(column) if is_text(column) else []
    cells = [cell.partition(mark)[0] if (mark := span_mark(cell)) else cell for cell in cells]
    return 2 * sum(parse_clock(cell.removeprefix("0 days ")) is not None for cell in cells) > len(cells)


def _repeats_daily(column: pd.Series) -> bool:
    """Whether a date column could be in want of a time of day."""
    if column.dtype.kind == "M":
        return bool((column.dt.normalize() == column).all())
    return all(":" not in cell or cell.endswith("00:00:00") for cell in _sample(column))


def _counts_time(column: pd.Series) -> bool:
    """Whether a first column of numbers runs evenly through years, days or Unix times."""
    if column.dtype.kind not in "iu" or len(column) < 3:
        return False
    values = np.sort(column.to_numpy())
    steps = np.diff(values)
    usual = np.median(steps)
    if steps.min() == 0 or (steps == usual).mean() < 0.7:
        return False
    compact = len(str(values[0])) in (6, 8) and str(values[0])[:2] in ("19", "20")
    years = 1700 <= values[0] <= values[-1] <= 2100 and usual == 1
    return bool(years or compact or (values[0] >= 3e8 and usual % 5 == 0))


def _parts(frame: pd.DataFrame, names: list[str], only: tuple[str, ...]) -> dict[str, str]:
    """The column of each part of the time. A full name is believed, so that a bad cell there is reported."""
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: fold(name) != part_named(name)):
        part = part_named(name)
        if part is None or part in found or (only and part not in only):
            continue
        if (fold(name) == part and part != "week") or holds_part(frame[name], part):
            found[part] = name
    return dict(sorted(found.items(), key=lambda pair: names.index(pair[1])))


def _year_and_parts(frame: pd.DataFrame, parts: dict[str, str], columns: int) -> list[str]:
    """The columns that together give the finest time; none if no part comes with the year."""
    if "year" not in parts:
        return []
    coarse = ["year", *[part for part in ("month", "quarter") if part in parts][:1]]

    def divides(part: str) -> bool:
        """Whether a part cuts the coarser periods up. The day of a year's first frost does not."""
        keys = frame[[parts[each] for each in (*coarse, part)]].drop_duplicates()
        of_month = part == "week" and "month" in parts and np.nanmax(part_numbers(keys.iloc[:, -1])) <= 6
        return len(keys) > len(keys.iloc[:, :-1].drop_duplicates()) and not of_month

    if "month" in parts and "day" in parts:
        chosen = ["year", "month", "day"]
    else:
        finer = [part for part in ("day of year", "week", "day") if part in parts and divides(part)]
        weekdays = finer == ["week", "day"] and np.nanmax(
            part_numbers(frame[parts["day"]]), initial=0
        ) in range(1, 8)
        chosen = ["year", *finer[: 1 + weekdays]] if finer else coarse
    names = [name for part, name in parts.items() if part in chosen or part in _CLOCK_PARTS]
    return names if len(chosen) > 1 and len(names) < columns else []


def _is_part_of_time(column: pd.Series, name: str) -> bool:
    if not (
        part_named(name) or is_time_name(name) or fold(name) in ("weekday", "day of week", "dow", "half")
    ):
        return False
    cells = _sample(column)
    return (
        all(map(_WEEKDAY.fullmatch, cells))
        or not np.isnan(part_numbers(pd.Series(cells, dtype=object))).any()
    )


def find_time(table: Table, options: ReadOptions) -> list[str]:
    """The time columns; none for undated data."""
    frame, names = table.frame, list(table.frame.columns)
    if options.time is not None:
        return [] if is_none(options.time) else find_columns(options.time, names, "time")
    if not is_none(options.id):
        taken = find_columns(options.id, names, "id")
        names = [name for name in names if name not in taken and not is_id_name(name)]
    named = [name for name in names if is_time_name(name)]
    dated = [name for name in names if _holds_dates(frame[name])] if "ds" not in names else ["ds"]
    parts = _parts(frame, names, ("hour",) if dated else ())
    if not dated and (joined := _year_and_parts(frame, parts, len(names))):
        return joined
    dated.sort(key=lambda name: (len(set(_sample(frame[name]))) == 1, name not in named))
    if not dated and len(names) > 1:
        counted = names[:1] if _counts_time(frame[names[0]]) or options.date_format else []
        dated = [name for name in named if not _holds_clocks(frame[name])] or counted
    if not dated:
        return []
    if dated[0] != "ds" and _repeats_daily(frame[dated[0]][:10_000]):
        clocks = [name for name in names if _holds_clocks(frame[name])]
        if frame[dated[0]][:10_000].is_unique:  # then a time that varies is a reading, such as sunrise
            return dated[:1] + [name for name in clocks if len(set(_sample(frame[name]))) == 1][:1]
        return dated[:1] + (clocks + [parts[part] for part in parts if part == "hour"])[:1]
    return dated[:1]


def row_labels(table: Table, names: list[str]) -> list[str]:
    """Those of `names` that only label rows: a saved index, or an id that names no series."""
    labels = [name for name in names if is_id_name(name)]
    for name in table.frame.columns[:2].intersection(names):
        column = table.frame[name]
        if name in table.unnamed and column.dtype.kind not in "iuf":
            continue
        if name in table.unnamed or fold(name) in ("index", "level 0", "#", "no", "no.", "row"):
            headed = len(table.unnamed) < table.frame.shape[1]
            counts = (
                column.iloc[0] in (0, 1) and column.dtype.kind in "iuf" and (column.diff()[1:] == 1).all()
            )
            if (headed and column.dtype.kind in "iuf" and (column % 1 == 0).all()) or counts:
                labels.append(name)
    return labels if len(labels) < len(names) else []


def find_ids(
    table: Table, names: list[str], stamps: pd.Index | None, options: ReadOptions, uses: Uses
) -> list[str]:
    """Those of `names` that tell series apart: by their name, or because stamps repeat without them."""
    frame = table.frame
    if options.id is not None:
        return [] if is_none(options.id) else find_columns(options.id, list(frame.columns), "id")
    if table.keys is not None:
        return table.keys
    if "unique_id" in names:
        return ["unique_id"]
    kept = find_columns(options.columns, list(frame.columns), "columns")
    targets, covariates = uses.among(names)
    kept += targets
    names = [name for name in names if name not in kept]
    most = len(names) - (not kept)  # one column must be left for the values
    if options.duplicates == "count":
        names = [name for name in names if is_text(frame[name]) or is_id_name(name) or is_thing_name(name)]
        most = len(names)
    if stamps is not None:
        names = [name for name in names if not _is_part_of_time(frame[name], name)]
    if most < 1 or not names:
        return []
    worded = [name for name in names if is_text(frame[name]) and _holds_words(frame[name])]
    things = [name for name in names if is_thing_name(name)]
    named = [name for name in names if is_id_name(name) or (name in things and name in worded)]
    named.sort(key=covariates.__contains__)
    if stamps is not None and named and _keys_rows(*table.distinct(named[0]), stamps):
        return named[:1]
    if stamps is not None and not (stamps[:10_000].is_unique and stamps.is_unique):
        ranked = sorted(dict.fromkeys(named + things + worded + names), key=covariates.__contains__)
        return _separating(table, ranked, stamps, most)
    # With no repeats to go by, a batch or a status must not cut one series into many.
    likely = [name for name in named if name in things or stamps is None]
    likely += [name for name in things if frame[name].dtype.kind in "iu" and frame[name].nunique() == 1]
    if stamps is None and names[0] in worded:
        likely.append(names[0])
    likely = [name for name in likely if name not in covariates]
    return [name for name in likely if frame[name].nunique() <= max(len(frame) // 2, 1)][:1]


def _keys_rows(codes: np.ndarray, cells: list[str], stamps: pd.Index) -> bool:
    """Whether rows are sorted by id and time, or by time and id, with shared stamps and no repeats."""
    if stamps[:100_000].is_unique or 2 * len(cells) > len(codes):
        return False
    ticks = stamps.asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()
    return any(
        ((major[1:] > major[:-1]) | ((major[1:] == major[:-1]) & (minor[1:] > minor[:-1]))).all()
        for major, minor in ((codes, ticks), (ticks, codes))
    )


def _separating(table: Table, names: list[str], stamps: pd.Index, most: int) -> list[str]:
    """Take columns in turn until, together with the stamp, they tell all rows apart."""
    rows, key = len(stamps), pd.factorize(stamps)[0]
    distinct = int(key.max()) + 1
    chosen: list[str] = []
    for name in names:
        if distinct == rows or len(chosen) == most:
            break
        column = table.frame[name]
        named = is_id_name(name) or is_thing_name(name)
        worded = is_text(column) and _holds_words(column)
        if table.joined and column.hasnans and not named:  # values that only some of the tables have
            continue
        # Readings have far more values than there are series.
        few = rows / 2 if worded or is_id_name(name) else (20 if named else 2) * rows / distinct
        if not (named or worded or rows >= 1.3 * distinct) or column.nunique() > max(min(few, rows / 2), 2):
            continue
        codes, cells = pd.factorize(table.typed(name).to_numpy(), use_na_sentinel=False)
        keys = key * len(cells) + codes
        count = 1 + int(np.count_nonzero(np.diff(np.sort(keys))))
        if named:
            telling = count > distinct or (len(cells) == 1 and not chosen and name == names[0] and most == 1)
        else:  # a status that changes now and then does not make a second series
            telling = count >= max(1.1 * distinct, 0.99 * rows) or (worded and count >= 1.5 * distinct)
        if telling:
            chosen.append(name)
            key, distinct = keys if count == rows else pd.factorize(keys)[0], count
    return chosen


def _holds_words(column: pd.Series) -> bool:
    """Whether text is something other than measurements: words, or codes such as 007."""
    cells = _sample(column)
    return 2 * sum(map(_is_word, cells)) > len(cells)


def _is_word(cell: str) -> bool:
    if re.match(r"0\d|\d+-\d", cell):
        return True
    if re.search("[ .,]", cell) and is_quantity(cell):  # 12 kW and 1.5kW are readings, but 1A may be a name
        return False
    return not re.fullmatch(r"[\W\d]*", cell)
