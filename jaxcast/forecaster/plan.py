"""Which rows are held out, and what window the others can train."""

import logging
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.history import History
from jaxcast.forecaster.request import Request
from jaxcast.methods.situation import LONGEST_WINDOW
from jaxcast.reading.options import flag, quoted

logger = logging.getLogger(__name__)

HELD_WINDOWS = 4096
_MANY_SERIES = 12


class Plan(NamedTuple):
    """How a history is used."""

    held: np.ndarray  # (series,) the first held-out row
    window: int
    room: int  # the longest window that leaves enough to train on


def make_plan(request: Request, history: History) -> Plan:
    """Hold out the last quarter of each series, and find a window that the rest can train."""
    lengths, horizon, season = history.ends, request.horizon, history.season
    _check_lengths(request, history)
    if not request.method.windowed:
        share = 4 if request.method.learns else 2  # where nothing is learned, more rows can calibrate
        return Plan(lengths - np.maximum(lengths // share, np.minimum(horizon, lengths // 2)), 1, 1)
    usual = request.window or min(max(2 * horizon, (4 if season > 12 else 3) * season, 16), LONGEST_WINDOW)
    # Rows that are not needed to judge by are better spent on training, and newer ones judge better.
    enough = max(4 * horizon, HELD_WINDOWS // len(lengths) + horizon)
    hold = np.minimum(np.clip(lengths // 4, horizon, enough), lengths // 2)
    many = len(lengths) >= _MANY_SERIES
    if many and np.median(lengths - hold) < usual + horizon:
        # Series too short to spare rows each: a quarter of them validate, and the others train whole.
        hold[np.argsort(-lengths, kind="stable")[np.arange(len(hold)) % 4 != 3]] = 0
    else:
        hold = np.clip((lengths - horizon - (request.window or 1) + 1) // 2, 0, hold)
    held = lengths - hold
    spare = int(np.median(held) if np.median(held) > horizon else held.max()) - horizon
    room = max(spare * 2 // 3 if many else spare // 2, min(season, spare * 3 // 4), 1)
    if request.window is None and room < usual:
        logger.info("the series are short, so the window is %d steps rather than %d", room, usual)
    return Plan(held, request.window or min(usual, room), room)


def _check_lengths(request: Request, history: History) -> None:
    windowed, horizon = request.method.windowed, request.horizon
    if request.window and not windowed:
        logger.info("%s has no window; %s is not used", request.name, flag("window"))
    window = (request.window or 1) if windowed else 0
    needed = window + horizon if windowed else 2
    # With a default window, short series borrow what the long ones teach.
    series = int(history.ends.argmin() if request.window and windowed else history.ends.argmax())
    if (length := int(history.ends[series])) >= needed:
        return
    who = f"series {quoted(history.ids[series])} has {length} value{'s' * (length != 1)}"
    if length < 2:
        raise InputError(f"{who}; {needed} are needed. Give more rows, or leave the series out.")
    remedy = (
        f"--window {length - horizon} or less"
        if length > horizon
        else f"--horizon {length - 1} or less, or --model naive"
    )
    raise InputError(f"{who}; window {window} + horizon {horizon} needs {needed}. Use {remedy}.")
