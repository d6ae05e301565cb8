"""Weeks and months whose stamps wander about their day, as those of bills and of readings by hand do."""

import numpy as np

from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.spacing import LATE_IN_MONTH, SHORTEST_MONTH, days_of_month, rounded
from jaxcast.reading.cycles import DAY, WEEK
from jaxcast.reading.frequency import Frequency, day_in_month, in_zone, local_clock

_WANDERING = 0.25  # of a week or a month: how far a stamp may lie from its day
_FULL = 0.6  # the share of such steps that must have a row, or any stamps could be near some of them


def loose_spacing(stamps: Stamps) -> Spacing | None:
    """The stamps moved to a grid of months or weeks, if each is near a point of its own."""
    gaps = stamps.gaps(stamps.plain)
    if not len(gaps):
        return None
    usual = float(np.median(gaps))
    for spacing in (_in_months(stamps, usual), _in_weeks(stamps, usual)):
        if spacing and np.count_nonzero(np.diff(spacing.steps)[stamps.inside]) == len(gaps):
            return spacing if stamps.fullness(spacing) >= _FULL else None
    return None


def _in_weeks(stamps: Stamps, usual_gap: float) -> Spacing | None:
    frequency = Frequency("clock", WEEK * max(round(usual_gap / WEEK), 1))
    ticks = rounded(frequency.ticks(stamps.stamps), frequency.size, _WANDERING * WEEK)
    return None if ticks is None else stamps.place(frequency, stamps.from_ticks(ticks, "clock"))


def _in_months(stamps: Stamps, usual_gap: float) -> Spacing | None:
    """Months are rounded as other steps are, on a clock that gives each of them 30 days."""
    days = days_of_month(local_clock(stamps.stamps))
    written = Frequency("month").ticks(stamps.stamps)
    ticks = rounded((30 * written + np.minimum(days, 30) - 1) * DAY, 30 * DAY, _WANDERING * 30 * DAY)
    if ticks is None or usual_gap < SHORTEST_MONTH:
        return None
    months = ticks // (30 * DAY)
    if days.min() >= LATE_IN_MONTH or (months < written).any():
        day = "E"
    elif days.min() == 1 or (months > written).any():
        day = "S"
    else:
        day = str(int(np.median(days)))
    size = max(int(np.gcd.reduce(np.diff(months)[stamps.inside])), 1)
    moved = day_in_month(months.view("datetime64[M]"), day)
    return stamps.place(Frequency("month", size, day), in_zone(moved, stamps.stamps.tz))
