"""A history as the models see it: outliers limited, and what came before a lasting shift at the new level."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcast.forecaster.history import History
from jaxcast.preparing.outliers import Column, Cycle
from jaxcast.reading.options import quoted

logger = logging.getLogger(__name__)

_RANGES = 2.0  # of its neighbours' range, by which an outlier lies outside it
_PLANNED_RANGES = 10.0  # for a future covariate, which may well hold a plan that has no precedent
_NAMED = 3
_DAYS = ((7, 0), (30.4, 3), (91.3, 4), (365.25, 8))  # cycles of the calendar, and the slack of each


def clean(history: History, known: np.ndarray | None = None) -> History:
    """The history itself if nothing is changed. With `known`, it is silent and leaves later rows alone."""
    roles, columns, outliers, shifts = history.roles, {}, [], []
    cycles, events = _cycles(history), _events(history)
    hidden = (
        np.zeros(len(history.frame), bool)
        if known is None
        else history.steps >= known.repeat(history.lengths)
    )
    for name in _measured(history, roles.target + roles.past + roles.future):
        given, planned = history.frame[name].to_numpy(), name in roles.future
        unseen = hidden & (not planned)
        column = Column(np.where(unseen, np.nan, given), history.offsets, history.season)
        found = column.outliers(_PLANNED_RANGES if planned else _RANGES, cycles, events & (not planned))
        if len(found):
            column = Column(column.limited(found), history.offsets, history.season)
        # A shift that a covariate may explain is the model's to learn.
        values, moved = (column.values, found[:0]) if roles.past or roles.future else column.levelled()
        if len(found) or len(moved):
            columns[name] = np.where(unseen, given, values)
        outliers += [(row, name) for row in found]
        shifts += [(row, name) for row in moved]
    if known is None and outliers:
        count = f"{len(outliers):,} outlier{'s' * (len(outliers) > 1)}"
        logger.warning(
            "limited %s: %s. If real, use outliers=False (--no-outliers)", count, _named(history, outliers)
        )
    if known is None and shifts:
        logger.info(
            "the level shifts for good, so earlier rows are read at the new one: %s", _named(history, shifts)
        )
    return replace(history, frame=history.frame.assign(**columns)) if columns else history


def surprises(history: History) -> tuple[np.ndarray, int]:
    """The rows that stood out when they were new, and for how many more the verdict on them can change."""
    names = _measured(history, history.roles.target + history.roles.past)
    columns = [Column(history.frame[name].to_numpy(), history.offsets, history.season) for name in names]
    rows = np.concatenate([column.standouts(_RANGES / 2, hindsight=False)[0] for column in columns])
    return np.unique(rows), columns[0].reach


def _measured(history: History, names: list[str]) -> list[str]:
    return [name for name in names if name not in history.labels]


def _cycles(history: History) -> list[Cycle]:
    cycles = [(season, int(season >= 12)) for season in (history.season, *history.seasons) if season > 1]
    if days := history.days_in_step:
        cycles += [
            (round(length / days), max(round(slack / days), 1))
            for length, slack in _DAYS
            if length > 3 * days
        ]
    return [cycle for cycle in cycles if cycle[0] < history.lengths.max()]


def _events(history: History) -> np.ndarray:
    """(rows,) where a future covariate or a holiday is out of the ordinary."""
    if (future := history.whole.future) is None:
        return np.zeros(len(history.frame), bool)
    by_series = pd.DataFrame(future).groupby(history.whole.series_of_row)
    return (
        (np.abs(future - by_series.transform("mean")) > 1.5 * by_series.transform("std"))
        .to_numpy()
        .any(axis=1)
    )


def _named(history: History, cells: list[tuple[int, str]]) -> str:
    """The newest few, which matter most."""
    left, parts = history.lengths.repeat(history.lengths) - history.steps, []
    for row, name in sorted(cells, key=lambda cell: left[cell[0]])[:_NAMED]:
        cell = history.frame.iloc[row]
        series = f" of series {quoted(cell['unique_id'])}" * (len(history.ids) > 1)
        stamp = str(cell["ds"]).removesuffix(" 00:00:00" * (history.days_in_step >= 1))
        parts.append(f"{quoted(name)}{series} is {cell[name]:.7g} at {stamp}")
    return ", ".join(parts) + f" and {len(cells) - _NAMED:,} more" * (len(cells) > _NAMED)
