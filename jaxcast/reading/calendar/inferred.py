"""The frequency of stamps: even steps, or a calendar if that explains their gaps or their strays."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.loose import loose_spacing
from jaxcast.reading.calendar.patterns import likely_calendars
from jaxcast.reading.calendar.spacing import even_spacing
from jaxcast.reading.calendar.strays import settle, tidy
from jaxcast.reading.cycles import DAY, Calendar
from jaxcast.reading.frequency import Frequency, local_clock, stamp_rows, ticks_of

_LATEST = 100_000  # distinct stamps that propose a calendar, which all rows must then fit
_TRIED = 6  # of the likeliest calendars: fitting one takes a pass over all the rows
_FULL = 0.6  # the share of its slots that have a row, for a calendar to overrule any row
_FULL_IF_FITTED = 0.5  # the same for a model's calendar, which is expected and so needs less
_MOSTLY_EMPTY = 0.5  # stamps that fill less of their grid may be loose weeks or months
_RARE = 0.1  # of the series that a usual stamp has; a stamp with fewer is some series' stray
_FEWEST_TO_VOUCH = 100  # readings within the day; fewer cannot show that an extra one is no finer step


def find_spacing(stamps: Stamps, fitted: Frequency | None = None) -> Spacing:
    """Find the frequency. Where the stamps allow that of a `fitted` model, no other is looked for."""
    if not stamps.dated:
        return even_spacing(stamps)
    if fitted and fitted.closes:
        spacing = settle(stamps, fitted)
        if spacing and stamps.fullness(spacing) >= _FULL_IF_FITTED:
            return spacing
    try:
        even = even_spacing(stamps)
    except InputError:
        spacing = _on_calendar(stamps, None) or loose_spacing(stamps)
        if spacing:
            return spacing
        raise
    if fitted and fitted.steps_like(even.frequency):
        return even
    if fitted and fitted.unit == "month" and even.frequency.unit != "month":
        even = loose_spacing(stamps) or even  # two bills alone are some number of days apart
    if not even.moved and stamps.fullness(even) == 1:
        return even
    spacing = _on_calendar(stamps, even) or even
    if stamps.fullness(spacing) < _MOSTLY_EMPTY:
        return loose_spacing(stamps) or spacing
    return spacing


def _on_calendar(stamps: Stamps, even: Spacing | None) -> Spacing | None:
    """The best calendar that fits, if it does better than the `even` steps."""
    base = stamps
    if even and even.moved and even.frequency.unit != "month":
        # A logger's clock strays within its opening hours too, so the stamps are taken as moved.
        on_grid = even.frequency.advance(even.starts, stamps.series, even.steps)
        base = Stamps(on_grid, stamps.series, stamps.ids)

    unit = "day" if base.one_time_of_day else "clock"
    day_of_month = ""
    if even and even.frequency.unit == "month" and not even.moved:
        unit = "month"
        day_of_month = even.frequency.day

    for calendar in _proposals(base, unit):
        frequency = Frequency.open_on(unit, calendar, day_of_month)
        spacing = _fit(stamps, base, unit, calendar, frequency)
        if spacing is None:
            continue
        overrules_rows = even is None or spacing.kept is not None or spacing.moved > even.moved
        if overrules_rows and stamps.fullness(spacing) < _FULL:
            continue
        if even is None or _is_better(stamps, spacing, even):
            return spacing
        return None
    return None


def _proposals(stamps: Stamps, unit: str) -> Iterator[Calendar]:
    """Likely calendars: first for the stamps that many series share, and then for all stamps."""
    rows = pd.Series(ticks_of(stamps.stamps, unit)).value_counts(sort=False).sort_index().iloc[-_LATEST:]
    ticks = rows.index.to_numpy()
    common = ticks[rows.to_numpy() > _RARE * rows.median()]
    if len(common) < len(ticks):
        yield from likely_calendars(common, unit)[:_TRIED]
    yield from likely_calendars(ticks, unit)[:_TRIED]


def _fit(stamps: Stamps, base: Stamps, unit: str, calendar: Calendar, frequency: Frequency) -> Spacing | None:
    """Place `stamps` on a calendar, by where their rows are in `base`."""
    tidied = tidy(base, unit, calendar)
    if tidied is None:
        return None
    index, kept = tidied
    if frequency.closes:
        spacing = stamps.place(frequency, index, kept)
        if spacing is None or _meets_a_clock_change(stamps, spacing):
            return None
        return spacing

    # The calendar is even steps, once its strays are gone.
    is_within_day = frequency.unit != "month" and frequency.size < DAY
    if is_within_day and not kept.all() and kept.sum() < _FEWEST_TO_VOUCH:
        return None
    with suppress(InputError):
        even = even_spacing(Stamps(index[kept], stamps.series[kept], stamps.ids))
        return stamps.place(even.frequency, index, kept)
    return None


def _is_better(stamps: Stamps, spacing: Spacing, even: Spacing) -> bool:
    """Whether a calendar needs fewer steps, or as many and changes under half as many rows."""
    saved = stamps.lengths(even).sum(dtype=np.float64) - stamps.lengths(spacing).sum(dtype=np.float64)
    left_out = len(stamps.series) - len(spacing.steps)
    return bool(saved > 0 or (saved == 0 and 2 * (spacing.moved + left_out) < even.moved))


def _meets_a_clock_change(stamps: Stamps, spacing: Spacing) -> bool:
    """Whether an open time of day is skipped or doubled in the stamps' zone, within a year of the last."""
    if stamps.stamps.tz is None or spacing.frequency.unit != "clock":
        return False
    _, calendar = spacing.frequency.opening
    cycles_in_a_year = 366 * DAY // calendar.cycle.length + 1
    slots = min(len(calendar.slots) * cycles_in_a_year, 10 * _LATEST)
    last = pd.DatetimeIndex(local_clock(stamps.stamps[-1:]))
    ahead = stamp_rows(last, np.array([slots]), spacing.frequency)
    return ahead.tz_localize(stamps.stamps.tz, ambiguous="NaT", nonexistent="NaT").hasnans
