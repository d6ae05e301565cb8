"""Stamps on the grid of a frequency that the user chose."""

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.spacing import anchored, days_of_month, rounded
from jaxcast.reading.calendar.strays import settle
from jaxcast.reading.cycles import DAY, MONDAY, WEEK
from jaxcast.reading.frequency import TICKS, Frequency, day_in_month, in_zone, local_clock, ticks_of
from jaxcast.reading.options import flag
from jaxcast.reading.refusals import Refusal


def impose(stamps: Stamps, frequency: Frequency) -> Spacing:
    """Stamps that are off the grid move to its nearest point if all are near one, else to their period's."""
    if frequency.unit == "steps" and stamps.dated:
        rank = np.append(0, np.cumsum(np.diff(stamps.stamps.asi8) != 0))
        starts = pd.Index(np.zeros(len(stamps.firsts), np.int64))
        return Spacing(Frequency(), starts, rank - rank[stamps.firsts][stamps.series])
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


def _closed_stamp(stamps: Stamps, frequency: Frequency) -> str:
    if not frequency.closes:
        return ""
    unit, calendar = frequency.opening
    ticks = ticks_of(stamps.stamps, unit)
    closed = stamps.stamps[calendar.at(calendar.count(ticks)) != ticks]
    where = "on a weekend" if frequency.unit == "business" else "in no open slot"
    return f"{closed[0]} is {where}, as are {len(closed) - 1:,} more rows, so " if len(closed) else ""


def _in_periods(stamps: Stamps, frequency: Frequency) -> pd.Index:
    ticks, size = frequency.ticks(stamps.stamps), frequency.size
    if frequency.unit == "steps":
        return pd.Index(ticks - ticks % size)
    if frequency.unit == "month":
        return _in_months(stamps, frequency)
    nearest = rounded(ticks, size)
    if nearest is None:
        nearest = _in_weeks(stamps, ticks, size) if size % WEEK == 0 else ticks - ticks % size
    return stamps.from_ticks(nearest, frequency.unit)


def _in_weeks(stamps: Stamps, ticks: np.ndarray, size: int) -> np.ndarray:
    """A series that has its own weekday keeps it. The weeks of any other begin on Monday."""
    days, series, period = ticks // DAY, stamps.series, size // DAY
    fresh = np.append(True, (np.diff(days) != 0) | ~stamps.inside)

    def usual(cycle: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's series' commonest day in a cycle, and whether two thirds of its days are that one."""
        counts = pd.Series(days[fresh] % cycle).groupby(series[fresh]).value_counts(normalize=True)
        best = counts.groupby(level=0).head(1)
        return best.index.get_level_values(1).to_numpy()[series], best.to_numpy()[series] >= 2 / 3

    (phase, in_step), (weekday, weekly) = usual(period), usual(7)
    weekly &= (np.bincount(series[fresh]) > 1)[series] | weekly.all()  # one day shows no habit
    nearest = (days - phase + period // 2) // period * period + phase
    start = np.where(weekly, weekday, MONDAY)
    time = ticks % DAY if stamps.one_time_of_day else 0
    return np.where(in_step & weekly, nearest, days - (days - start) % period) * DAY + weekly * time


def _in_months(stamps: Stamps, frequency: Frequency) -> pd.Index:
    """A stamp that marks the start or the end of a quarter or a year stays in the period that it marks."""
    months, size, at_end = frequency.ticks(stamps.stamps), frequency.size, frequency.day.endswith("E")
    in_calendar = months - months % size + (size - 1) * at_end
    day = np.median(days_of_month(local_clock(stamps.stamps)))
    if (stamps.gaps(frequency) % size).any() or (7 < day < 24 and not frequency.day.isdigit()):
        months = in_calendar
    elif not frequency.day.isdigit() and at_end != (day >= 24):
        months = np.where(months == in_calendar, months, months + (size - 1 if at_end else 1 - size))
    return in_zone(day_in_month(months.view("datetime64[M]"), frequency.day), stamps.stamps.tz)


def _on_open_slots(stamps: Stamps, frequency: Frequency) -> Spacing | None:
    """Rows are on the slots but for a few, or are events within the steps that the slots begin."""
    (unit, calendar), index = frequency.opening, stamps.stamps
    if unit == "month":
        monthly = Frequency("month", 1, frequency.day)
        return settle(stamps, frequency, _in_months(stamps, monthly) if frequency.day else None)
    ticks, gaps = ticks_of(index, unit), calendar.gaps
    if unit == "day" and not stamps.one_time_of_day:
        index = stamps.from_ticks(ticks * DAY, "clock")
    counts = calendar.count(ticks)
    closing = (gaps >= 2 * gaps.min())[counts % len(gaps)] & (ticks - calendar.at(counts) >= gaps.min())
    periods = stamps.from_ticks(np.where(closing, ticks, calendar.at(counts)) * TICKS[unit], "clock")
    return settle(stamps, frequency, index) or settle(stamps, frequency, periods)
