"""A calendar as text that a person can read and type. Saved models hold it, so its meaning is fixed.

Mon-Sat                                    days of the week
Mon-Fri 09:00-16:00/h; Sat 09:00,11:30     times, on those days or on all
M1,15  M10,20,E                            days of the month
May-Sep                                    months of the year
4W,4W,5W from 2000-01-22                   the steps of any other cycle, from one of its slots
Fri>=15  Sat>=-7                           each month's first such weekday from a day; -1 is the day before
13W,13W,13W,13W from Sat>=Jan-4            the steps of a month or year that begins on such a day
"""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from jaxcast.reading.cycles import (
    DAY,
    HOUR,
    LAST_DAY,
    MINUTE,
    MONDAY,
    SECOND,
    WEEK,
    Calendar,
    Every,
    Month,
    WholeWeeks,
)

DURATIONS = {"W": WEEK, "D": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000, "us": 1}
MOST_SLOTS = 1_000_000  # in a day; a text such as 00:00-23:00/us would fill the memory
_LONGEST_STEP = 400 * DAY  # of a cycle, which is at most a year of 53 weeks
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_YEAR_2000 = 10_957  # in days: a cycle is written from its first slot since, so that it has one spelling


def calendar_text(unit: str, calendar: Calendar) -> str:
    """Write a calendar. `unit` is what its ticks are: "clock" (microseconds), "day" or "month"."""
    cycle = calendar.cycle
    if unit == "month":
        return _names_text(calendar.over(12).slots, _MONTHS)
    if isinstance(cycle, Month):
        return "M" + ",".join("E" if slot == LAST_DAY else str(slot + 1) for slot in calendar.slots)
    if isinstance(cycle, WholeWeeks):
        return _whole_weeks_text(cycle, calendar)
    if unit == "day" and cycle.length == 7:
        return _names_text(np.sort((calendar.places - MONDAY) % 7).tolist(), _WEEKDAYS)
    if unit == "clock" and DAY % cycle.length == 0:
        return _times_text(calendar.over(DAY).slots)
    if unit == "clock" and cycle.length == WEEK:
        return _opening_hours_text(calendar)
    return _cycle_text(unit, calendar)


def _whole_weeks_text(cycle: WholeWeeks, calendar: Calendar) -> str:
    month = "" if cycle.month is None else _MONTHS[cycle.month]
    day = cycle.shift + 1 if cycle.shift >= 0 else cycle.shift  # there is no day 0
    start = f"{_WEEKDAYS[cycle.weekday]}>={month}{day}"
    if not month and len(calendar.slots) == 1:
        return start
    return f"{_steps_text(calendar.gaps * DAY)} from {start}"


def _opening_hours_text(calendar: Calendar) -> str:
    days, times = np.divmod(np.sort((calendar.places - MONDAY * DAY) % WEEK), DAY)
    days_with_hours: dict[str, list[int]] = {}
    for day in np.unique(days).tolist():
        hours = _times_text(times[days == day].tolist())
        days_with_hours.setdefault(hours, []).append(day)
    return "; ".join(f"{_names_text(own, _WEEKDAYS)} {hours}" for hours, own in days_with_hours.items())


def _cycle_text(unit: str, calendar: Calendar) -> str:
    tick = DAY if unit == "day" else 1
    last_before_2000 = calendar.count(np.array([_YEAR_2000 * DAY // tick - 1]))
    times = calendar.at(last_before_2000 + 1 + np.arange(len(calendar.slots) + 1)) * tick
    day, time = divmod(int(times[0]), DAY)
    start = str(np.datetime64(day, "D"))
    if unit == "clock":
        start += f" {_time_text(time)}"
    return f"{_steps_text(np.diff(times))} from {start}"


def _steps_text(steps: Sequence[int] | np.ndarray) -> str:
    return ",".join(map(_step_text, steps))


def _step_text(step: int) -> str:
    """A duration in the largest unit that divides it."""
    name = next(name for name, size in DURATIONS.items() if step % size == 0)
    count = step // DURATIONS[name]
    return f"{count}{name}" if count > 1 else name


def _runs(values: Sequence[int], step: int) -> list[list[int]]:
    """Stretches of three or more values that are `step` apart; every other value stands alone."""
    runs = []
    for run in np.split(np.array(values), np.flatnonzero(np.diff(values) != step) + 1):
        if len(run) > 2:
            runs.append(run.tolist())
        else:
            runs += [[value] for value in run.tolist()]
    return runs


def _names_text(numbers: Sequence[int], names: Sequence[str]) -> str:
    texts = []
    for run in _runs(numbers, 1):
        text = names[run[0]]
        if len(run) > 1:
            text += f"-{names[run[-1]]}"
        texts.append(text)
    return ",".join(texts)


def _time_text(time: int) -> str:
    """A time of day, with seconds and their fraction only if it has them."""
    text = str(np.datetime64(time, "us")).partition("T")[2]
    if time % SECOND:
        return text
    return text.partition(".")[0].removesuffix(":00")


def _times_text(times: Sequence[int]) -> str:
    steps, counts = np.unique(np.diff(times, append=times[0] + DAY), return_counts=True)
    usual_step = int(steps[counts.argmax()])
    texts = []
    for run in _runs(times, usual_step):
        text = _time_text(run[0])
        if len(run) > 1:
            text += f"-{_time_text(run[-1])}/{_step_text(usual_step)}"
        texts.append(text)
    return ",".join(texts)


@lru_cache(maxsize=16)
def parse_calendar(text: str) -> tuple[str, Calendar] | None:
    """The unit and the calendar that `calendar_text` wrote as this text; None if it is no calendar."""
    try:
        unit, calendar = _parse(text.strip())
    except (ValueError, OverflowError):
        return None
    return (unit, calendar) if calendar.is_sound else None


def _parse(text: str) -> tuple[str, Calendar]:
    if re.fullmatch(r"M(([1-9]|[12]\d|3[01]),)+([1-9]|[12]\d|3[01]|E)", text):
        days = [LAST_DAY if day == "E" else int(day) - 1 for day in text[1:].split(",")]
        return "day", Calendar.of(Month(), days)
    if text[:3].title() in _MONTHS:
        return "month", Calendar.of(Every(12), _parse_names(text, _MONTHS))
    if " from " in text or ">=" in text:
        steps, _, start = text.rpartition(" from ")
        if ">=" in start:
            return "day", _parse_whole_weeks(steps or "4W", start)
        return _parse_cycle(steps, start)
    if ":" not in text:
        return "day", Calendar.of(Every(7), MONDAY + _parse_names(text, _WEEKDAYS))
    slots = []
    for group in text.split(";"):
        names, _, times = group.strip().rpartition(" ")
        weekdays = MONDAY + _parse_names(names or "Mon-Sun", _WEEKDAYS)
        slots.append(np.add.outer(weekdays * DAY, _parse_times(times)).ravel())
    return "clock", Calendar.of(Every(WEEK), np.concatenate(slots))


def _ends_of_steps(steps: str) -> np.ndarray:
    return np.cumsum([_parse_step(step) for step in steps.split(",")])


def _parse_whole_weeks(steps: str, start: str) -> Calendar:
    match = re.fullmatch(
        r"(?P<weekday>\w{3})>=(?P<month>[A-Za-z]{3})?(?P<day>-[1-7]|[1-9]|1\d|2[0-8])", start
    )
    if not match:
        raise ValueError(start)
    month = _MONTHS.index(match["month"].title()) if match["month"] else None
    day = int(match["day"])
    shift = day - 1 if day > 0 else day  # there is no day 0
    cycle = WholeWeeks(_WEEKDAYS.index(match["weekday"].title()), shift, month)
    ends = _ends_of_steps(steps)
    if (ends % DAY).any() or ends[-1] != cycle.length * DAY:
        raise ValueError(steps)
    return Calendar.of(cycle, ends // DAY)


def _parse_cycle(steps: str, start: str) -> tuple[str, Calendar]:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?", start):
        raise ValueError(start)
    ends = _ends_of_steps(steps)
    origin = np.datetime64(start, "us").astype(np.int64)
    if ":" in start or (ends % DAY).any():
        return "clock", Calendar.of(Every(int(ends[-1])), origin + ends)
    return "day", Calendar.of(Every(int(ends[-1]) // DAY), (origin + ends) // DAY)


def _parse_step(text: str) -> int:
    match = re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)", text.strip())
    if not match or match[2] not in DURATIONS:
        raise ValueError(text)
    step = int(match[1] or 1) * DURATIONS[match[2]]
    if step > _LONGEST_STEP:
        raise ValueError(text)
    return step


def _parse_names(text: str, names: Sequence[str]) -> np.ndarray:
    """The numbers of weekdays or months. A run such as Nov-Feb goes on past the end of `names`."""
    numbers: list[int] = []
    for run in text.split(","):
        first, _, last = run.strip().title().partition("-")
        start = names.index(first)
        count = (names.index(last or first) - start) % len(names) + 1
        numbers += range(start, start + count)
    return np.array(numbers)


def _parse_times(text: str) -> np.ndarray:
    """Microseconds since midnight. A run such as 22:00-01:00/h goes on into the next day."""
    times: list[int] = []
    for run in text.split(","):
        match = re.fullmatch(r"(?P<first>\d\d?:[\d:.]+)(?:-(?P<last>\d\d?:[\d:.]+)/(?P<step>\w+))?", run)
        if not match:
            raise ValueError(run)
        first = _parse_time(match["first"])
        length = (_parse_time(match["last"] or match["first"]) - first) % DAY
        run_times = range(first, first + length + 1, _parse_step(match["step"] or "D"))
        if len(times) + len(run_times) > MOST_SLOTS:
            raise ValueError(run)
        times += run_times
    return np.array(times)


def _parse_time(text: str) -> int:
    hour, _, rest = text.partition(":")
    return int(np.datetime64(f"1970-01-01T{hour.zfill(2)}:{rest}", "us").astype(np.int64))
