"""The few rows that are off a calendar: a holiday has shifted them, or they are extra."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.cycles import DAY, Calendar
from jaxcast.reading.frequency import TICKS, Frequency, in_zone, local_clock, ticks_of

MOST_OFF = 1 / 3  # of the rows; a pay day that avoids weekends is off two times in seven
_MOST_LEFT_OUT = 0.03  # of a series' rows
_MOST_LEFT_OUT_OF_ONE_DAY = 0.2  # if all are on one day, such as the only open Sunday of a short series
_FURTHEST = 4 * DAY  # that a holiday shifts a row: Easter has four days


class Tidied(NamedTuple):
    """The stamps, with each shifted one in the empty slot nearby, and which rows are not extra."""

    stamps: pd.Index
    kept: np.ndarray


def tidy(stamps: Stamps, unit: str, calendar: Calendar) -> Tidied | None:
    """Fit rows to a calendar; None if more than a few are shifted or extra."""
    index = stamps.stamps
    ticks = ticks_of(index, unit)
    slot_before = calendar.count(ticks)
    ticks_since_slot = ticks - calendar.at(slot_before)
    is_off = ticks_since_slot != 0
    if not is_off.any():
        return Tidied(index, ~is_off)
    if is_off.mean() > MOST_OFF:
        return None

    is_next_nearer = calendar.at(slot_before + 1) - ticks < ticks_since_slot
    nearest = np.where(is_next_nearer, slot_before + 1, slot_before)
    shifts = calendar.at(nearest) - ticks
    own_slot = stamps.series * (int(np.ptp(nearest)) + 1) + nearest  # one number for a series and a slot
    is_slot_taken = np.isin(own_slot, own_slot[~is_off])
    moves = is_off & (np.abs(shifts) <= _reach(unit, calendar)) & ~is_slot_taken
    # Of several stamps near one empty slot, only the earliest moves.
    earliest = pd.Series(ticks[moves]).groupby(own_slot[moves]).transform("first")
    moves[moves] = earliest == ticks[moves]

    is_extra = is_off & ~moves
    if not _are_few(stamps, is_extra):
        return None
    if moves.any():
        clock = local_clock(index) + (shifts * TICKS[unit]).view("timedelta64[us]")
        index = index.where(~moves, in_zone(clock, index.tz))
    return Tidied(index, ~is_extra)


def _reach(unit: str, calendar: Calendar) -> int:
    """The ticks that a row may move: under half the way between two slots, and never to another month."""
    if unit == "month":
        return 0
    return min((int(calendar.gaps.min()) - 1) // 2, _FURTHEST // TICKS[unit])


def _are_few(stamps: Stamps, is_extra: np.ndarray) -> bool:
    days = pd.Series(ticks_of(stamps.stamps[is_extra], "day")).groupby(stamps.series[is_extra])
    shares = days.size() / np.bincount(stamps.series)[days.size().index]
    most = np.where(days.nunique() == 1, _MOST_LEFT_OUT_OF_ONE_DAY, _MOST_LEFT_OUT)
    return bool((shares <= most).all())


def settle(stamps: Stamps, frequency: Frequency, index: pd.Index | None = None) -> Spacing | None:
    """Place rows on a frequency that has closed slots, by their own stamps or by those in `index`."""
    placed_by = stamps if index is None else Stamps(index, stamps.series, stamps.ids)
    tidied = tidy(placed_by, *frequency.opening)
    if tidied is None:
        return None
    return stamps.place(frequency, tidied.stamps, tidied.kept)
