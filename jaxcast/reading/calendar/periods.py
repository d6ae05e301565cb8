"""The stretch of time that each step of a frequency stands for."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.reading.frequency import TICKS, Frequency, in_zone, ticks_of

# A step counts as followed by a closure if the next is about twice as far off as usual, or more. It is
# a little under 2 since a day at a clock change has 23 hours.
_CLOSURE = 1.9


class Bounds(NamedTuple):
    """When each period begins, and the first instant after it: in microseconds, or in steps if undated."""

    begins: np.ndarray
    ends: np.ndarray


def instants(stamps: pd.Index) -> np.ndarray:
    """Stamps in the unit of `Bounds`."""
    unit = "elapsed" if isinstance(stamps, pd.DatetimeIndex) else "steps"
    return Frequency(unit).ticks(stamps)


def period_bounds(stamps: pd.Index, frequency: Frequency) -> Bounds:
    """The period of each stamp on a grid. A stamp begins its period, unless it marks a month's end."""
    if frequency.unit == "month":
        first = ticks_of(stamps, "month")
        if frequency.day.endswith("E"):
            first = first + 1 - frequency.size
        begins = in_zone(first.view("datetime64[M]"), stamps.tz)
        ends = in_zone((first + frequency.size).view("datetime64[M]"), stamps.tz)
        return Bounds(instants(begins), instants(ends))

    each = np.arange(len(stamps))
    bounds = Bounds(instants(stamps), instants(frequency.advance(stamps, each, np.ones_like(each))))
    if not frequency.closes:
        return bounds
    unit, calendar = frequency.opening
    shortest = int(calendar.gaps.min()) * TICKS[unit] * frequency.size
    closes_after = bounds.ends - bounds.begins > _CLOSURE * shortest  # Friday does not include the weekend
    return bounds._replace(ends=np.where(closes_after, bounds.begins + shortest, bounds.ends))
