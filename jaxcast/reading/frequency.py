"""A frequency, and the stamps that follow from it.

A frequency is stored as text (`str(frequency)`, read back by `Frequency.parse`). Its phase, such as the
weekday of weekly data or the first month of a quarter, is not part of it: each series carries its own.
A calendar of open slots is part of it.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cycles import (
    BUSINESS_DAYS,
    DAY,
    HOUR,
    LAST_DAY,
    MINUTE,
    SECOND,
    WEEK,
    Calendar,
    Every,
    Month,
)
from jaxcast.reading.notation import DURATIONS, calendar_text, parse_calendar

TICKS = {"clock": 1, "day": DAY}  # in microseconds
_BLOCK = 2**14  # stamps compared at a time, few enough for the cache
_LONGEST_SEASON = 1800  # steps: a day of minutes and an hour of 2 s are within it
_LONGEST_STEP = 2**58  # microseconds, about 9,000 years, so that a few steps stay within 64 bits
_MONTHS = {"Y": 12, "Q": 3, "M": 1}
# For each unit, the names that its frequencies are written with and their sizes, the largest first.
_SIZES = {
    "steps": {"steps": 1},
    "business": {"B": 1},
    "month": _MONTHS,
    "clock": DURATIONS,
    "elapsed": {name: size for name, size in DURATIONS.items() if size < DAY},  # D and W follow the clock
}
# Older names of pandas, and those of .tsf files.
_ALIASES = {
    "H": "h", "T": "min", "S": "s", "d": "D", "w": "W", "step": "steps", "minutely": "min", "hourly": "h",
    "half_hourly": "30min", "daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y",
    "seconds": "s", "minutes": "min", "hours": "h", "days": "D",
}  # fmt: skip
# A phase such as the -SUN of pandas' W-SUN is allowed and ignored.
_TEXT = re.compile(
    r"(?P<count>[1-9]\d{0,11})?[ _]?(?P<name>[A-Za-z_]+)(?P<day>\d\d?)?(?:-[A-Z]{3})?(?P<local> local)?"
)


@dataclass(frozen=True)
class Frequency:
    """`size` ticks of a `unit`.

    Units are "steps" (whole numbers), "elapsed" (microseconds), "clock" (microseconds on the local clock,
    which differs across a clock change), "business" (Monday to Friday) and "month". `day` places a stamp in
    its month: "S" start, "E" end, "BS" and "BE" first and last weekday, a number, or "" for its series' own.

    With a `calendar`, over the unit "clock", "day" or "month", a tick is one open slot and `size` is 1.
    """

    unit: str = "steps"
    size: int = 1
    day: str = ""
    calendar: Calendar | None = None

    @classmethod
    def open_on(cls, unit: str, calendar: Calendar, day: str = "") -> "Frequency":
        """The plainest frequency with these open slots, so that equal calendars have equal texts."""
        calendar = calendar.shortest()
        cycle = calendar.cycle
        if unit == "clock" and not (calendar.gaps % DAY).any():
            return cls.open_on("day", Calendar.of(Every(cycle.length // DAY), calendar.places // DAY))
        if len(calendar.slots) == 1 and isinstance(cycle, Month):
            slot = calendar.slots[0]
            return cls("month", 1, {0: "S", LAST_DAY: "E"}.get(slot, str(slot + 1)))
        if len(calendar.slots) == 1 and isinstance(cycle, Every):
            if unit == "month":
                return cls("month", cycle.length, day)
            if unit == "day":
                return cls("clock", cycle.length * DAY, day)
            return cls("elapsed", cycle.length, day)
        if unit == "day" and calendar == BUSINESS_DAYS:
            return cls("business")
        return cls(unit, 1, day, calendar)

    @classmethod
    def parse(cls, text: "str | Frequency") -> "Frequency":
        """Read "15min", "h", "B", "W", "MS", "M15", "QE", "monthly", "steps", a calendar and so on."""
        if isinstance(text, Frequency):
            return text
        frequency = cls._parse_steps(str(text)) or cls._parse_calendar(str(text))
        if frequency is None:
            raise InputError(
                f"frequency {text!r} is unknown. Give frequency= (--frequency) one such as 15min, h, D, "
                "B (business days), W, MS (month start), ME (month end), QS, YS, steps, "
                'or a calendar such as Mon-Sat, "Mon-Fri 09:00-16:00/h" or M1,15.'
            )
        return frequency

    @classmethod
    def _parse_steps(cls, text: str) -> "Frequency | None":
        match = _TEXT.fullmatch(_ALIASES.get(text, text))
        if not match:
            return None
        count = int(match["count"] or 1)
        name = _ALIASES.get(match["name"], match["name"])
        if match["day"]:  # as in M15
            if name in _MONTHS and 1 <= int(match["day"]) <= 31:
                return cls("month", count * _MONTHS[name], match["day"])
            return None
        if name in DURATIONS and count * DURATIONS[name] < _LONGEST_STEP:
            is_local = name in ("W", "D") or match["local"]
            return cls("clock" if is_local else "elapsed", count * DURATIONS[name])
        if name == "steps":
            return cls("steps", count)
        if name == "B":
            return cls("business", count)
        for letter, months in _MONTHS.items():
            for day in ("", "S", "E", "BS", "BE"):
                if name == _name_of_months(letter, day):
                    return cls("month", count * months, day)
        return None

    @classmethod
    def _parse_calendar(cls, text: str) -> "Frequency | None":
        with_day = re.fullmatch(r"(B?M[SE]|M\d?\d?) (.+)", text)  # as in ME May-Sep
        found = parse_calendar(with_day[2] if with_day else text)
        if found is None:
            return None
        unit, calendar = found
        if unit == "month":
            return cls.open_on(unit, calendar, cls.parse(with_day[1]).day if with_day else "S")
        return None if with_day else cls.open_on(unit, calendar)

    def __str__(self) -> str:
        if self.calendar and self.unit == "month":
            return f"{replace(self, calendar=None)} {calendar_text(self.unit, self.calendar)}"
        if self.calendar:
            return calendar_text(self.unit, self.calendar)
        sizes = _SIZES[self.unit]
        name = next(name for name in sizes if self.size % sizes[name] == 0)
        count = self.size // sizes[name]
        if self.unit == "month":
            name = _name_of_months(name, self.day)
        elif self.unit == "clock" and sizes[name] < DAY:
            name += " local"
        return f"{count}{name}" if count > 1 else name

    @property
    def closes(self) -> bool:
        """Whether some slots are closed."""
        return self.calendar is not None or self.unit == "business"

    @property
    def opening(self) -> tuple[str, Calendar]:
        """For a frequency that `closes`, its calendar and the unit of that."""
        return (self.unit, self.calendar) if self.calendar else ("day", BUSINESS_DAYS)

    def steps_like(self, other: "Frequency") -> bool:
        """Whether two frequencies differ at most in their day of the month."""
        return replace(self, day="") == replace(other, day="")

    @property
    def season(self) -> int:
        """Steps in the main cycle: a day for data within the day, a week for days, else a year; or 1."""
        if self.calendar:
            season = _open_season(self.unit, self.calendar)
            return season if season <= _LONGEST_SEASON else 1
        if self.unit not in ("elapsed", "clock"):
            cycle = {"steps": 1, "business": 5, "month": 12}[self.unit]
        elif self.size >= DAY:
            return {DAY: 7, 7 * DAY: 52, 14 * DAY: 26, 28 * DAY: 13}.get(self.size, 1)
        elif self.size >= MINUTE:
            cycle = DAY
        elif self.size > SECOND:
            cycle = HOUR
        else:
            cycle = MINUTE
        season, remainder = divmod(cycle, self.size)
        return season if remainder == 0 and season <= _LONGEST_SEASON else 1

    def ticks(self, stamps: pd.Index) -> np.ndarray:
        """Each stamp as a count of this frequency's unit."""
        if self.unit == "steps":
            return np.asarray(stamps, dtype=np.int64)
        if self.unit == "elapsed":
            return in_microseconds(stamps).asi8
        if self.unit == "business":
            return np.busday_count(np.datetime64(0, "D"), local_clock(stamps).astype("datetime64[D]"))
        ticks = ticks_of(stamps, self.unit)
        return self.calendar.count(ticks) if self.calendar else ticks

    def advance(self, starts: pd.Index, series: np.ndarray, steps: np.ndarray) -> pd.Index:
        """For each i, the stamp `steps[i]` steps after `starts[series[i]]`, in the same zone."""
        ticks = self.ticks(starts)[series] + steps * self.size
        if self.calendar:
            ticks = self.calendar.at(ticks)
        if self.unit == "steps":
            return pd.Index(ticks)
        if self.unit == "elapsed":
            stamps = pd.DatetimeIndex(ticks.view("datetime64[us]"))
            return stamps if starts.tz is None else stamps.tz_localize("UTC").tz_convert(starts.tz)
        if self.unit == "clock":
            return in_zone(ticks.view("datetime64[us]"), starts.tz)

        # The tick gives the day, and each series keeps the time of day of its start.
        first = local_clock(starts)
        first_day = first.astype("datetime64[D]")
        if self.unit == "business":
            days = np.busday_offset(np.datetime64(0, "D"), ticks)
        elif self.unit == "day":
            days = ticks.view("datetime64[D]")
        else:
            own_day = (first_day - first.astype("datetime64[M]")).astype(np.int64) + 1
            days = day_in_month(ticks.view("datetime64[M]"), self.day or own_day[series])
        return in_zone(days + (first - first_day)[series], starts.tz)


def _name_of_months(letter: str, day: str) -> str:
    """M, Q or Y with a day, as pandas spells them: MS, M15, and BMS for the day "BS"."""
    if day.startswith("B"):
        return f"B{letter}{day[1]}"
    return letter + day


def _open_season(unit: str, calendar: Calendar) -> int:
    """The slots in a day if all open days are alike; in a year if they are weeks apart; else in a cycle."""
    length = calendar.cycle.length
    count = len(calendar.slots)
    if unit == "month":
        return count * 12 // length
    if unit == "day":
        follows_the_year = not isinstance(calendar.cycle, Every) or (364 % length == 0 and length > 28)
        if not follows_the_year:
            return count
        cycles_in_a_year = 12 if length <= 31 else 364 // length
        return count * cycles_in_a_year
    if DAY % length == 0:
        return count * DAY // length
    if length == WEEK:
        days = len(np.unique(calendar.places // DAY))
        times = len(np.unique(calendar.places % DAY))
        if days * times == count:
            return times
    return count


def is_even(stamps: pd.Index, inside: np.ndarray, frequency: Frequency) -> bool:
    """Whether stamp i + 1 is one step after stamp i wherever `inside[i]`. Quick for many stamps."""
    if frequency.calendar:
        firsts = np.flatnonzero(np.append(True, ~inside))
        lengths = np.diff(firsts, append=len(stamps))
        return bool((stamp_rows(stamps[firsts], lengths, frequency) == stamps).all())

    # The arithmetic of months and business days is slow, so it is done once for each day and looked up.
    steps_vary = frequency.unit in ("month", "business")
    if steps_vary:
        ticks = local_clock(stamps).view(np.int64)
        first_day = ticks.min() // DAY
        step_from_day = _steps_from_days(first_day, ticks.max() // DAY, frequency)
    else:
        ticks = frequency.ticks(stamps)
    for start in range(0, len(inside), _BLOCK):
        block = ticks[start : start + _BLOCK + 1]
        step = step_from_day[block[:-1] // DAY - first_day] if steps_vary else frequency.size
        if ((np.diff(block) != step) & inside[start : start + _BLOCK]).any():
            return False
    return True


def _steps_from_days(first: int, last: int, frequency: Frequency) -> np.ndarray:
    """For each of these days since 1970, the microseconds to the next step; -1 if it is off the grid."""
    days = pd.DatetimeIndex((np.arange(first, last + 1) * DAY).view("datetime64[us]"))
    each = np.arange(len(days))
    here = frequency.advance(days, each, np.zeros_like(each)).asi8
    after = frequency.advance(days, each, np.ones_like(each)).asi8
    return np.where(here == days.asi8, after - here, -1)


def local_clock(stamps: pd.Index) -> np.ndarray:
    """Stamps as a wall clock shows them, in datetime64[us]."""
    return in_microseconds(stamps if stamps.tz is None else stamps.tz_localize(None)).to_numpy()


def ticks_of(stamps: pd.Index, unit: str) -> np.ndarray:
    """Stamps on the local clock, in whole units since 1970: "clock" (microseconds), "day" or "month"."""
    clock = local_clock(stamps)
    if unit == "month":
        return clock.astype("datetime64[M]").view(np.int64)
    return clock.view(np.int64) // TICKS[unit]


def in_zone(clock: np.ndarray, zone: Any) -> pd.Index:
    """The inverse of `local_clock`. A doubled time is the first of the two, and a skipped one the next."""
    stamps = pd.DatetimeIndex(clock.astype("datetime64[us]", copy=False))
    if zone is None:
        return stamps
    return stamps.tz_localize(zone, ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward")


def in_microseconds(stamps: pd.Index) -> pd.Index:
    """Stamps at the reader's resolution, with no copy if they have it."""
    return stamps if stamps.unit == "us" else stamps.as_unit("us")


def day_in_month(months: np.ndarray, day: str | np.ndarray) -> np.ndarray:
    """The date in each month that `day` names (see `Frequency`); a short month gives its last."""
    first = months.astype("datetime64[D]")
    next_months = months + np.timedelta64(1, "M")
    last = next_months.astype("datetime64[D]") - np.timedelta64(1, "D")
    if not isinstance(day, str) or day.isdigit():
        days_after_first = np.asarray(day).astype(np.int64) - 1
        return np.minimum(first + days_after_first.astype("timedelta64[D]"), last)
    if day == "BS":
        return np.busday_offset(first, 0, "forward")
    if day == "BE":
        return np.busday_offset(last, 0, "backward")
    return first if day == "S" else last


def stamp_rows(starts: pd.Index, lengths: np.ndarray, frequency: Frequency) -> pd.Index:
    """The stamps of series that begin at `starts` and have `lengths` rows, end to end."""
    series = np.repeat(np.arange(len(lengths)), lengths)
    first_rows = np.cumsum(lengths) - lengths
    return frequency.advance(starts, series, np.arange(len(series)) - first_rows[series])


def next_stamps(last: Any, frequency: str | Frequency, horizon: int) -> pd.Index:
    """(series x horizon,) the `horizon` stamps after each of `last`, one series after another."""
    last = pd.Index(last)
    frequency = Frequency.parse(frequency)
    has_dates = isinstance(last, pd.DatetimeIndex)
    needs_dates = frequency.unit != "steps"
    if has_dates != needs_dates:
        have = "dates" if has_dates else "no dates"
        raise InputError(
            f"the data has {have}, but the frequency is {frequency}. "
            "Give data like that which was fitted, or another frequency= (--frequency)."
        )
    series = np.repeat(np.arange(len(last)), horizon)
    return frequency.advance(last, series, np.tile(np.arange(1, horizon + 1), len(last)))
