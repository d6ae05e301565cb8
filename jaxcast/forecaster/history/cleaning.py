"""A history as the models see it: each series as it now is, and without outliers.

What came before a launch is left out. What came before a counter's reset or a lasting shift is read at the
new level. Bursts are passed over, and so are the weeks in which one year was odd.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.data.panel import ranges
from jaxcast.forecaster.history.history import History
from jaxcast.preparing import bursts, launches, odd_years, resets, shifts
from jaxcast.preparing.outliers import Column, Cycle, Events
from jaxcast.preparing.view import View
from jaxcast.text import listed, quoted

logger = logging.getLogger(__name__)

_RANGES = 2.0  # of its neighbours' range, by which an outlier lies outside it
_PLANNED_RANGES = 10.0  # for a future covariate, which may well hold a plan that has no precedent
_UNUSUAL = 1.5  # deviations from its mean, at which a future covariate marks an event
_NAMED = 3  # cells in a notice
_DAYS = ((7, 0), (30.4, 3), (91.3, 4), (365.25, 8))  # cycles of the calendar, and the slack of each
_LOOSE_SEASON = 12  # in a season of this many rows, a peak may come a row early or late
_TURN_OFF = "use outliers=False (--no-outliers)"

Cells = list[tuple[int, str]]  # rows of the frame, each with the name of a column


class _Cleaned(NamedTuple):
    """A column's values, and the rows at which something was found."""

    values: np.ndarray
    outliers: np.ndarray
    resets: np.ndarray
    shifts: np.ndarray
    odd: Sequence[slice] = ()


def since_launch(history: History, fewest: int = 0) -> History:
    """Without the zeros before each launch, saying so; the history itself if there is none.

    A series that would be left with under `fewest` rows keeps them.
    """
    found = _launches(history, np.zeros(len(history.frame), bool))
    rows_left = history.ends.repeat(history.lengths) - history.steps
    found = [(row, name) for row, name in found if rows_left[row] >= fewest]
    if not found:
        return history
    logger.info(
        "the series begins after a long run of zeros, which is left out: %s. To keep it, %s",
        _named(history, found),
        _TURN_OFF,
    )
    return _blank_before(history, found).cut(np.zeros_like(history.ends), history.lengths)


def clean(history: History, known: np.ndarray | None = None) -> History:
    """The same rows with other values; the history itself if nothing is changed.

    With `known` (series,), only so many rows of each series are read or changed, and nothing is said. That
    is for a backtest, whose rows must keep their places, so zeros before a launch then become missing values.
    """
    hidden = np.zeros(len(history.frame), bool)
    if known is not None:
        hidden = history.steps >= known.repeat(history.lengths)
        history = _blank_before(history, _launches(history, hidden))

    roles = history.roles
    cycles = _cycles(history)
    events = _events(history)
    columns = {}
    cells: dict[str, Cells] = {"outliers": [], "resets": [], "shifts": []}
    odd: list[tuple[slice, str]] = []
    # A shift or an odd year that a covariate may explain is the model's to learn.
    is_unexplained = not (roles.past or roles.future)
    for name in _measured(history, roles.target + roles.past + roles.future):
        given = history.frame[name].to_numpy()
        if name in roles.future:
            cleaned = _clean_planned(_column(history, given), cycles)
        else:
            column = _column(history, np.where(hidden, np.nan, given))
            cleaned = _clean_measured(column, cycles, events, may_shift=is_unexplained)
            if is_unexplained:
                cleaned = _without_odd_years(cleaned, history)
            cleaned = cleaned._replace(values=np.where(hidden, given, cleaned.values))
        for kind, found in cells.items():
            for row in getattr(cleaned, kind):
                found.append((row, name))
                columns[name] = cleaned.values
        for stretch in cleaned.odd:
            odd.append((stretch, name))
            columns[name] = cleaned.values

    if known is None:
        _announce(history, cells)
        _announce_odd_years(history, odd)
    if not columns:
        return history
    return replace(history, frame=history.frame.assign(**columns))


def find_bursts(view: View) -> bursts.Bursts:
    """The series whose bursts the models are to see as missing values, with a notice if there are any."""
    found = bursts.fit(view)
    if not found:
        return found
    series, targets = np.nonzero(found["longest"])
    subject = listed([view.panel.channels[target] for target in np.unique(targets)], _NAMED)
    if len(view.panel.ids) > 1:
        subject += f" of series {listed([view.panel.ids[index] for index in np.unique(series)], _NAMED)}"
    logger.info(
        "%s has bursts, which the forecast, a median, passes over. The intervals allow for them", subject
    )
    return found


def surprises(history: History) -> tuple[np.ndarray, int]:
    """The rows after which `clean` may judge otherwise than before, and for how many more it still may."""
    rows = []
    for name in _measured(history, history.roles.target + history.roles.past):
        column = _column(history, history.frame[name].to_numpy())
        rows.append(column.standouts(_RANGES / 2, hindsight=False)[0])
        # Any later row can change the verdict on a launch or a reset.
        suspects = np.sort(np.concatenate([launches.suspects(column), resets.suspects(column)]))
        series, first = np.unique(np.searchsorted(history.offsets, suspects, "right") - 1, return_index=True)
        rows.append(ranges(suspects[first], history.offsets[series + 1] - suspects[first]))
    return np.unique(np.concatenate(rows)), column.reach


def _clean_planned(column: Column, cycles: list[Cycle]) -> _Cleaned:
    none = np.zeros(0, int)
    outliers = column.outliers(_PLANNED_RANGES, cycles)
    if not len(outliers):
        return _Cleaned(column.values, none, none, none)
    return _Cleaned(column.limited(outliers), outliers, none, none)


def _clean_measured(
    column: Column, cycles: list[Cycle], events: Events | None, *, may_shift: bool
) -> _Cleaned:
    # Resets come first, or the first values after a recent one would be limited as outliers.
    values, reset_rows = resets.levelled(column, cycles)
    if len(reset_rows):
        column = Column(values, column.offsets, column.season)

    outliers = column.outliers(_RANGES, cycles, events)
    if len(outliers):
        outliers = outliers[~bursts.are_bursts(column, outliers)]
    if len(outliers):
        column = Column(column.limited(outliers), column.offsets, column.season)
        # An outlier may have hidden that its series is a counter.
        values, more = resets.levelled(column, cycles)
        column = Column(values, column.offsets, column.season)
        reset_rows = np.append(reset_rows, more)

    if not may_shift:
        return _Cleaned(column.values, outliers, reset_rows, np.zeros(0, int))
    values, shift_rows = shifts.levelled(column)
    return _Cleaned(values, outliers, reset_rows, shift_rows)


def _without_odd_years(cleaned: _Cleaned, history: History) -> _Cleaned:
    stretches = odd_years.find(cleaned.values, history.offsets, history.days_in_step)
    values = cleaned.values.copy()
    for stretch in stretches:
        values[stretch] = np.nan
    return cleaned._replace(values=values, odd=stretches)


def _launches(history: History, hidden: np.ndarray) -> Cells:
    """The first cell of each target that is launched, as the rows that are not `hidden` show it."""
    cycle = max([history.season, *history.seasons])
    if history.days_in_step:
        # A few days of hours show no week, but may well begin with a weekend.
        cycle = max(cycle, round(7 / history.days_in_step))
    found = []
    for name in history.roles.target:
        values = np.where(hidden, np.nan, history.frame[name].to_numpy())
        for row in launches.find(_column(history, values), cycle):
            if not _is_switched_off_again(history, row, values):
                found.append((row, name))
    return found


def _is_switched_off_again(history: History, launch: int, values: np.ndarray) -> bool:
    """Whether a future covariate goes back to a value that it had only before the launch.

    Those zeros are then all that shows what this value does.
    """
    series = np.searchsorted(history.offsets, launch, "right") - 1
    head, end = history.offsets[series : series + 2]
    has_value = ~np.isnan(values[launch:end])
    for name in history.roles.future:
        planned = history.frame[name].to_numpy()
        off = planned[head]
        is_off = planned[launch:end] == off
        if (planned[head:launch] == off).all() and is_off.any() and not is_off[has_value].any():
            return True
    return False


def _blank_before(history: History, cells: Cells) -> History:
    """With missing values before each of these cells, in its series and column."""
    if not cells:
        return history
    steps = history.steps
    names = {name for _, name in cells}
    columns = {name: history.frame[name].to_numpy(float, copy=True) for name in names}
    for row, name in cells:
        columns[name][row - steps[row] : row] = np.nan
    return replace(history, frame=history.frame.assign(**columns))


def _column(history: History, values: np.ndarray) -> Column:
    return Column(values, history.offsets, history.season)


def _measured(history: History, names: list[str]) -> list[str]:
    """Those that hold numbers, and not the codes of words."""
    return [name for name in names if name not in history.labels]


def _cycles(history: History) -> list[Cycle]:
    """The seasons and the cycles of the calendar that fit in the longest series."""
    cycles = []
    for season in (history.season, *history.seasons):
        if season > 1:
            cycles.append((season, 1 if season >= _LOOSE_SEASON else 0))
    days_in_step = history.days_in_step
    for days, slack in _DAYS:
        # With three rows or fewer to a cycle, every row would be near a peak.
        if days_in_step and days > 3 * days_in_step:
            cycles.append((round(days / days_in_step), max(round(slack / days_in_step), 1)))
    return [(length, slack) for length, slack in cycles if length < history.lengths.max()]


def _events(history: History) -> Events | None:
    """What the future covariates and the holidays say of each row; None without any."""
    panel = history.whole
    if panel.future is None:
        return None
    by_series = pd.DataFrame(panel.future).groupby(panel.series_of_row)
    is_unusual = np.abs(panel.future - by_series.transform("mean")) > _UNUSUAL * by_series.transform("std")
    occasions = []
    if history.calendar is not None and panel.times is not None:
        occasions = history.calendar.occasions(panel.times)
    return Events(is_unusual.to_numpy().any(axis=1), occasions)


def _announce(history: History, cells: dict[str, Cells]) -> None:
    outliers = cells["outliers"]
    if outliers:
        count = "1 outlier" if len(outliers) == 1 else f"{len(outliers):,} outliers"
        logger.warning("limited %s: %s. If real, %s", count, _named(history, outliers), _TURN_OFF)
    if cells["resets"]:
        logger.info(
            "a counter was reset, so earlier rows are lowered to lead up to the new count, and no further "
            "reset is forecast: %s. To keep them as they are, %s",
            _named(history, cells["resets"]),
            _TURN_OFF,
        )
    if cells["shifts"]:
        logger.info(
            "the level shifts for good, so earlier rows are read at the new one: %s",
            _named(history, cells["shifts"]),
        )


def _announce_odd_years(history: History, odd: list[tuple[slice, str]]) -> None:
    if not odd:
        return
    parts = []
    for stretch, name in odd[:_NAMED]:
        stamps = history.frame["ds"].iloc[stretch]
        subject = _subject(history, stretch.start, name)
        parts.append(f"{subject} from {stamps.iloc[0].date()} to {stamps.iloc[-1].date()}")
    named = ", ".join(parts)
    if len(odd) > _NAMED:
        named += f" and {len(odd) - _NAMED:,} more"
    logger.info("left out for being far from the other years: %s. If that will recur, %s", named, _TURN_OFF)


def _subject(history: History, row: int, name: str) -> str:
    """A column's name, with that of the row's series if there are several."""
    if len(history.ids) == 1:
        return quoted(name)
    return f"{quoted(name)} of series {quoted(history.frame['unique_id'].iloc[row])}"


def _named(history: History, cells: Cells) -> str:
    """The newest few, which matter most."""
    rows_left = history.lengths.repeat(history.lengths) - history.steps
    newest_first = sorted(cells, key=lambda cell: rows_left[cell[0]])
    parts = []
    for row, name in newest_first[:_NAMED]:
        cell = history.frame.iloc[row]
        subject = _subject(history, row, name)
        stamp = str(cell["ds"])
        if history.days_in_step >= 1:
            stamp = stamp.removesuffix(" 00:00:00")
        parts.append(f"{subject} is {cell[name]:.7g} at {stamp}")
    named = ", ".join(parts)
    if len(cells) > _NAMED:
        named += f" and {len(cells) - _NAMED:,} more"
    return named
