"""Stamps on the grid of a frequency that the user chose."""

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.spacing import LATE_IN_MONTH, anchored, days_of_month, rounded
from jaxcast.reading.calendar.strays import settle
from jaxcast.reading.cycles import DAY, MONDAY, WEEK
from jaxcast.reading.frequency import TICKS, Frequency, day_in_month, in_zone, local_clock, ticks_of
from jaxcast.reading.refusals import Refusal
from jaxcast.text import flag

_HABIT = 2 / 3  # of a series' days that must fall on one day of a cycle, for that to be its own


def impose(stamps: Stamps, frequency: Frequency) -> Spacing:
    """Stamps that are off the grid move to its nearest point if all are near one, else to their period's."""
    if frequency.unit == "steps" and stamps.dated:
        return _numbered(stamps)
    if frequency.unit != "steps" and not stamps.dated:
        raise Refusal(
            f"the frequency is {frequency}, but the data has no dates. Name them with {flag('time')}, "
            f"or leave {flag('frequency')} out.",
            [{"frequency": None}],
        )
    if frequency.closes:
        spacing = stamps.place(frequency) or _on_open_slots(stamps, frequency)
    elif frequency.unit == "month" and not frequency.day:
        starting = Frequency("month", frequency.size, "S")
        spacing = anchored(stamps, frequency.size) or stamps.place(starting, _in_months(stamps, starting))
    else:
        spacing = stamps.place(frequency) or stamps.place(frequency, _in_periods(stamps, frequency))
    if spacing is None:
        raise InputError(
            f"{_closed_stamp(stamps, frequency)}the stamps do not fit the frequency {frequency}. "
            f"Give another {flag('frequency')}."
        )
    return spacing


def _numbered(stamps: Stamps) -> Spacing:
    """Each different stamp of a series is one step after the last, however long after."""
    rank = np.append(0, np.cumsum(np.diff(stamps.stamps.asi8) != 0))
    starts = pd.Index(np.zeros(len(stamps.firsts), np.int64))
    return Spacing(Frequency(), starts, rank - rank[stamps.firsts][stamps.series])


def _closed_stamp(stamps: Stamps, frequency: Frequency) -> str:
    """The beginning of a message that names a stamp at which the calendar is closed; "" if there is none."""
    if not frequency.closes:
        return ""
    unit, calendar = frequency.opening
    ticks = ticks_of(stamps.stamps, unit)
    closed = stamps.stamps[calendar.at(calendar.count(ticks)) != ticks]
    if closed.empty:
        return ""
    where = "on a weekend" if frequency.unit == "business" else "in no open slot"
    return f"{closed[0]} is {where}, as are {len(closed) - 1:,} more rows, so "


def _in_periods(stamps: Stamps, frequency: Frequency) -> pd.Index:
    if frequency.unit == "month":
        return _in_months(stamps, frequency)
    ticks = frequency.ticks(stamps.stamps)
    size = frequency.size
    if frequency.unit == "steps":
        return pd.Index(ticks - ticks % size)
    moved = rounded(ticks, size)
    if moved is None and size % WEEK == 0:
        moved = _in_weeks(stamps, ticks, size)
    if moved is None:
        moved = ticks - ticks % size
    return stamps.from_ticks(moved, frequency.unit)


def _in_weeks(stamps: Stamps, ticks: np.ndarray, size: int) -> np.ndarray:
    """A series that has its own weekday keeps it. The weeks of any other begin on Monday."""
    series = stamps.series
    days = ticks // DAY
    period = size // DAY
    is_new_day = np.append(True, (np.diff(days) != 0) | ~stamps.inside)

    def habit(cycle: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, its series' commonest day in a cycle, and whether the series keeps to that day."""
        shares = pd.Series(days[is_new_day] % cycle).groupby(series[is_new_day]).value_counts(normalize=True)
        commonest = shares.groupby(level=0).head(1)
        return commonest.index.get_level_values(1).to_numpy()[series], commonest.to_numpy()[series] >= _HABIT

    phase, keeps_phase = habit(period)
    weekday, keeps_weekday = habit(7)
    if not keeps_weekday.all():  # then a series of one day shows no habit
        keeps_weekday &= (np.bincount(series[is_new_day]) > 1)[series]

    nearest_in_phase = (days - phase + period // 2) // period * period + phase
    first_weekday = np.where(keeps_weekday, weekday, MONDAY)
    period_start = days - (days - first_weekday) % period
    moved = np.where(keeps_phase & keeps_weekday, nearest_in_phase, period_start) * DAY
    if stamps.one_time_of_day:
        moved += np.where(keeps_weekday, ticks % DAY, 0)
    return moved


def _in_months(stamps: Stamps, frequency: Frequency) -> pd.Index:
    """A stamp that marks the start or the end of a quarter or a year stays in the period that it marks."""
    months = frequency.ticks(stamps.stamps)
    size = frequency.size
    wants_end = frequency.day.endswith("E")
    wants_edge = not frequency.day.isdigit()
    in_calendar = months - months % size  # the first month of the calendar's own quarter or year
    if wants_end:
        in_calendar += size - 1

    usual_day = np.median(days_of_month(local_clock(stamps.stamps)))
    marks_end = usual_day >= LATE_IN_MONTH
    marks_neither_edge = 7 < usual_day < LATE_IN_MONTH
    is_finer = (stamps.gaps(frequency) % size).any()
    if is_finer or (wants_edge and marks_neither_edge):
        months = in_calendar
    elif wants_edge and wants_end != marks_end:
        to_other_edge = size - 1 if wants_end else 1 - size
        months = np.where(months == in_calendar, months, months + to_other_edge)
    return in_zone(day_in_month(months.view("datetime64[M]"), frequency.day), stamps.stamps.tz)


def _on_open_slots(stamps: Stamps, frequency: Frequency) -> Spacing | None:
    """Rows are on the slots but for a few, or are events within the steps that the slots begin."""
    unit, calendar = frequency.opening
    if unit == "month" and not frequency.day:
        return settle(stamps, frequency)
    if unit == "month":
        return settle(stamps, frequency, _in_months(stamps, Frequency("month", 1, frequency.day)))

    index = stamps.stamps
    ticks = ticks_of(index, unit)
    if unit == "day" and not stamps.one_time_of_day:
        index = stamps.from_ticks(ticks * DAY, "clock")
    spacing = settle(stamps, frequency, index)
    if spacing:
        return spacing

    # An event belongs to the slot before it, unless that is the last before a closure and its step is over.
    gaps = calendar.gaps
    slots = calendar.count(ticks)
    slot_ticks = calendar.at(slots)
    is_before_closure = (gaps >= 2 * gaps.min())[slots % len(gaps)]
    is_in_closure = is_before_closure & (ticks - slot_ticks >= gaps.min())
    moved = np.where(is_in_closure, ticks, slot_ticks)
    return settle(stamps, frequency, stamps.from_ticks(moved * TICKS[unit], "clock"))
