"""From rows in any order to regular series: one row for each step, and gaps as missing values."""

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading import aside
from jaxcast.reading.calendar import notices
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.held_values import held_columns
from jaxcast.reading.calendar.inferred import find_spacing
from jaxcast.reading.calendar.periods import period_bounds
from jaxcast.reading.calendar.row_places import Placed, by_series
from jaxcast.reading.calendar.unfinished import find_unfinished, joins_different_stamps
from jaxcast.reading.frequency import Frequency, is_even, stamp_rows
from jaxcast.reading.layout.observations import Observations
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.refusals import Refusal, spelled
from jaxcast.reading.repeats import ADDING, join_repeats
from jaxcast.text import flag

_PROBE = 2000  # rows that propose a frequency, which all the others then confirm
_SMALL = 100_000  # rows, up to which any share of gaps may be filled in


def regular_frame(
    placed: Placed, rows: Observations, options: ReadOptions
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The frame that `read` returns, with categories still as their codes; and the sums left out."""
    frequency = placed.spacing.frequency
    starts = placed.spacing.starts
    is_summed = options.duplicates in ADDING
    gaps = options.gaps or ("zero" if is_summed else "missing")
    lengths = placed.stamps.lengths(placed.spacing)
    if gaps != "missing" and placed.stamps.dated and frequency.unit != "steps":
        lengths = _to_the_end(placed.spacing, lengths)
    _check_gaps(placed, lengths, len(rows.columns), options.max_gap)
    grid = stamp_rows(starts, lengths, frequency)
    series = np.repeat(np.arange(len(lengths)), lengths)

    in_order = {name: values[placed.order] for name, values in rows.columns.items()}
    if gaps == "hold":
        notices.strays(placed)
        columns = held_columns(placed, in_order, grid, lengths, options, rows.labels)
        notices.gaps(_count_missing(columns), 0, len(grid), frequency, zero=False)
    else:
        notices.moved(placed)
        notices.strays(placed)
        columns = _filled_columns(placed, rows, in_order, lengths, options.duplicates, gaps == "zero")
    notices.early_ends(placed.stamps.ids, grid[np.cumsum(lengths) - 1], lengths, frequency)

    part_sums = []
    if is_summed and options.unfinished != "keep" and _has_periods(placed):
        numbers = {name: values for name, values in in_order.items() if name not in rows.labels}
        unfinished = find_unfinished(placed, numbers, period_bounds(grid, frequency), lengths)
        so_far = {name: np.where(cut, columns[name], np.nan) for name, cut in unfinished.items()}
        part_sums = aside.set_aside(aside.PART, placed.stamps.ids, series, grid, so_far)
        kept = _blank_unfinished(columns, unfinished, series, grid, placed)
        series = series[kept]
        grid = grid[kept]
        columns = {name: values[kept] for name, values in columns.items()}
    return _frame(placed.stamps.ids, series, grid, columns, frequency), part_sums


def _to_the_end(spacing: Spacing, lengths: np.ndarray) -> np.ndarray:
    """A log covers each of its series until it ends, though some have had no event for a while."""
    size = spacing.frequency.size
    starts = spacing.frequency.ticks(spacing.starts)
    end = (starts + (lengths - 1) * size).max()
    return (end - starts) // size + 1


def _check_gaps(placed: Placed, lengths: np.ndarray, columns: int, max_gap: int | None) -> None:
    """Refuse gaps that would fill the memory. The remedy is one that lifts the limit which was met."""
    rows = len(placed.spacing.steps)
    total = int(lengths.sum(dtype=np.float64))
    gaps = np.where(placed.stamps.inside, np.diff(placed.spacing.steps) - 1, -1)
    longest = int(gaps.max(initial=0))
    remedy = f"allow the gap with {spelled(max_gap=longest)}"
    if total * columns > limits.MAX_VALUES:
        fault = f"{total * columns:,} values, past the limit of {limits.MAX_VALUES:,}"
        remedy = f"give a coarser {flag('frequency')} with {flag('duplicates')}"
    elif max_gap is None and total > max(_SMALL, limits.MAX_FILL * rows):
        fault = f"{total:,} rows of {rows:,}, past the limit of {limits.MAX_FILL} times as many"
    elif max_gap is not None and longest > max_gap:
        fault = f"{longest:,} rows in one gap, past the limit of {max_gap:,}"
    else:
        return
    raise InputError(
        f"filling the gaps at frequency {placed.spacing.frequency} would make {fault}: "
        f"{placed.stamps.between(int(gaps.argmax()))}. Check the stamps, or {remedy}."
    )


def _count_missing(columns: dict[str, np.ndarray]) -> int:
    return sum(int(np.count_nonzero(np.isnan(values))) for values in columns.values())


def _filled_columns(
    placed: Placed,
    rows: Observations,
    columns: dict[str, np.ndarray],
    lengths: np.ndarray,
    duplicates: str | None,
    are_gaps_zero: bool,
) -> dict[str, np.ndarray]:
    """Sorted columns with one value for each step: repeats are joined, and steps with no row filled in."""
    series = placed.stamps.series
    steps = placed.spacing.steps
    repeated = np.append(False, placed.stamps.inside & (np.diff(steps) == 0))
    if repeated.any():
        joined = join_repeats(placed, rows, columns, repeated, duplicates)
        if duplicates in ADDING:
            notices.low_sums(columns, joined, np.cumsum(~repeated) - 1)
        columns = joined
        series = series[~repeated]
        steps = steps[~repeated]

    total = int(lengths.sum())
    notices.gaps(_count_missing(columns), total - len(steps), total, placed.spacing.frequency, are_gaps_zero)
    if total == len(steps):
        return dict(columns)
    places = (np.cumsum(lengths) - lengths)[series] + steps
    filled = {}
    for name, values in columns.items():
        filled[name] = np.full(total, 0.0 if are_gaps_zero and name not in rows.labels else np.nan)
        filled[name][places] = values
    return filled


def _has_periods(placed: Placed) -> bool:
    """Whether steps are stretches of time that finer rows were summed into."""
    only_numbers_rows = placed.stamps.dated and placed.spacing.frequency.unit == "steps"
    return not only_numbers_rows and joins_different_stamps(placed)


def _blank_unfinished(
    columns: dict[str, np.ndarray],
    unfinished: dict[str, np.ndarray],
    series: np.ndarray,
    grid: pd.Index,
    placed: Placed,
) -> np.ndarray:
    """Make unfinished sums missing in `columns`, and say which steps are finished in any column."""
    is_finished = ~np.all(list(unfinished.values()), axis=0)
    if not is_finished.any():
        raise Refusal(
            f"the rows cover no whole period of frequency {placed.spacing.frequency}, so every sum would be "
            f"too low. Give a finer {flag('frequency')}, or keep them with {flag('unfinished', 'keep')}.",
            [{"unfinished": "keep"}],
        )
    is_lost = np.zeros(len(grid), bool)
    for name, is_unfinished in unfinished.items():
        is_lost |= is_unfinished & ~np.isnan(columns[name])
        columns[name] = np.where(is_unfinished, np.nan, columns[name])
    emptied = np.setdiff1d(series, series[is_finished])
    notices.unfinished(grid[is_lost], [placed.stamps.ids[place] for place in emptied])
    return is_finished


def complete_frame(rows: Observations, fitted: Frequency | None) -> pd.DataFrame | None:
    """The short way for the usual large file, whose series have each stamp once and in order; else None."""
    if len(rows.readings) > 1 or len(rows.series) <= _PROBE:
        return None
    order = by_series(rows.series)
    stamps = Stamps(rows.readings[0].stamps[order], rows.series[order], rows.ids)
    probe = Stamps(stamps.stamps[:_PROBE], stamps.series[:_PROBE], rows.ids)
    try:
        frequency = find_spacing(probe, fitted).frequency
    except InputError:
        return None
    if not is_even(stamps.stamps, stamps.inside, frequency):
        return None
    lengths = np.diff(stamps.firsts, append=len(rows.series))
    notices.early_ends(rows.ids, stamps.stamps[stamps.firsts + lengths - 1], lengths, frequency)
    notices.gaps(_count_missing(rows.columns), 0, len(rows.series), frequency, zero=False)
    columns = {name: values[order] for name, values in rows.columns.items()}
    return _frame(rows.ids, stamps.series, stamps.stamps, columns, frequency)


def _frame(
    ids: list[str],
    series: np.ndarray,
    stamps: pd.Index,
    columns: dict[str, np.ndarray],
    frequency: Frequency,
) -> pd.DataFrame:
    arrays = {"unique_id": pd.Index(ids).array.take(series), "ds": stamps.array}
    for name, values in columns.items():
        # pandas hands out locked views, but the table that they are of is done with.
        arrays[name] = values.view()
        arrays[name].flags.writeable = True
    frame = pd.DataFrame(arrays, copy=False)
    frame.attrs["frequency"] = str(frequency)
    return frame


def series_offsets(frame: pd.DataFrame) -> np.ndarray:
    """(series + 1,) where each run of one id begins, and the number of rows."""
    ids = frame["unique_id"].array
    changes = np.flatnonzero(np.asarray(ids[1:] != ids[:-1], bool)) + 1
    return np.concatenate([[0], changes, [len(frame)]])


def is_regular(frame: pd.DataFrame) -> bool:
    """Whether a frame is still as `read` returned it. pandas keeps `attrs` through edits."""
    if "frequency" not in frame.attrs or list(frame.columns[:2]) != ["unique_id", "ds"]:
        return False
    values = frame.iloc[:, 2:]
    if not (values.size and frame.columns.is_unique and all(isinstance(name, str) for name in values)):
        return False
    if (values.dtypes == "category").any():
        values = values.select_dtypes(exclude="category")
    if (values.dtypes != np.float64).any() or frame["unique_id"].hasnans or frame["ds"].hasnans:
        return False

    frequency = Frequency.parse(frame.attrs["frequency"])
    stamps = pd.Index(frame["ds"])
    if frequency.unit == "steps" and stamps.dtype != np.int64:
        return False
    if frequency.unit != "steps" and not isinstance(stamps, pd.DatetimeIndex):
        return False
    offsets = series_offsets(frame)
    ids = frame["unique_id"].iloc[offsets[:-1]]
    if not ids.is_unique or pd.api.types.infer_dtype(ids) != "string":
        return False
    if not (stamp_rows(stamps[offsets[:-1]], np.diff(offsets), frequency) == stamps).all():
        return False
    return not any(np.isinf(column.to_numpy()).any() for _, column in values.items())
