"""Which rows are held out, and what window the others can train."""

import logging
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods.situation import LONGEST_WINDOW
from jaxcast.text import flag, quoted

logger = logging.getLogger(__name__)

HELD_WINDOWS = 4096  # more would hardly change a choice or an interval
_SHORTEST_WINDOW = 16  # by default
_MANY_SERIES = 12  # of which a quarter, three series, are enough to validate


class RowPlan(NamedTuple):
    """How a history is used."""

    held: np.ndarray  # (series,) the first held-out row
    window: int
    room: int  # the longest window that leaves enough to train on


def make_plan(request: ForecastRequest, history: History) -> RowPlan:
    """Hold out the last quarter of each series, and find a window that the rest can train."""
    lengths = history.ends
    horizon = request.horizon
    _check_lengths(request, history)
    if not request.method.windowed:
        share = 4 if request.method.learns else 2  # where nothing is learned, more rows can calibrate
        hold = np.maximum(lengths // share, np.minimum(horizon, lengths // 2))
        return RowPlan(lengths - hold, 1, 1)

    usual = request.window or _usual_window(horizon, history.season)
    held = lengths - _rows_to_hold(request, lengths, usual)
    room = _room(held, horizon, history.season)
    if request.window is None and room < usual:
        logger.info("the series are short, so the window is %d steps rather than %d", room, usual)
    return RowPlan(held, request.window or min(usual, room), room)


def _usual_window(horizon: int, season: int) -> int:
    """Two horizons, or three seasons; four of a long season, whose shape takes more to make out."""
    seasons = 4 if season > 12 else 3
    return min(max(2 * horizon, seasons * season, _SHORTEST_WINDOW), LONGEST_WINDOW)


def _rows_to_hold(request: ForecastRequest, lengths: np.ndarray, window: int) -> np.ndarray:
    """(series,) how many of its last rows each series gives up."""
    horizon = request.horizon
    # Rows that are not needed to judge by are better spent on training, and newer ones judge better.
    enough = max(4 * horizon, HELD_WINDOWS // len(lengths) + horizon)
    hold = np.minimum(np.clip(lengths // 4, horizon, enough), lengths // 2)
    if len(lengths) >= _MANY_SERIES and np.median(lengths - hold) < window + horizon:
        # The series are too short to spare rows each: a quarter of them validate, and the others train whole.
        by_length = np.argsort(-lengths, kind="stable")
        hold[by_length[np.arange(len(hold)) % 4 != 3]] = 0
        return hold
    # No more than half of a series' windows are given up.
    windows = lengths - horizon - (request.window or 1) + 1
    return np.clip(windows // 2, 0, hold)


def _room(training_rows: np.ndarray, horizon: int, season: int) -> int:
    """The longest window that leaves enough windows to train on. Many series need fewer from each."""
    typical = np.median(training_rows)
    if typical <= horizon:
        typical = training_rows.max()
    spare = int(typical) - horizon
    room = spare * 2 // 3 if len(training_rows) >= _MANY_SERIES else spare // 2
    # A whole season is worth a few windows more.
    return max(room, min(season, spare * 3 // 4), 1)


def _check_lengths(request: ForecastRequest, history: History) -> None:
    horizon = request.horizon
    if request.method.windowed:
        window = request.window or 1
        needed = window + horizon
    else:
        needed = 2
        if request.window:
            logger.info("%s has no window; %s is not used", request.name, flag("window"))
    # With a default window, short series borrow what the long ones teach.
    if request.window and request.method.windowed:
        series = int(history.ends.argmin())
    else:
        series = int(history.ends.argmax())
    length = int(history.ends[series])
    if length >= needed:
        return

    values = "1 value" if length == 1 else f"{length} values"
    who = f"series {quoted(history.ids[series])} has {values}"
    if length < 2:
        raise InputError(f"{who}; {needed} are needed. Give more rows, or leave the series out.")
    if length > horizon:
        remedy = f"--window {length - horizon} or less"
    else:
        remedy = f"--horizon {length - 1} or less, or --model naive"
    raise InputError(f"{who}; window {window} + horizon {horizon} needs {needed}. Use {remedy}.")
