"""A calendar: a cycle that repeats, and the slots in it that are open.

All of it is arithmetic on whole ticks since 1970. They are days, but `Every` takes any unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

SECOND = 10**6  # stamps are held in microseconds
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
SHORTEST_MONTH = 28  # days
MONDAY = 4  # the first one of 1970, in days
LAST_DAY = 30  # the slot of a month's last day, whatever its number


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def _month(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").view(np.int64)


@dataclass(frozen=True)
class Every:
    """A cycle of a fixed length."""

    length: int

    def split(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cycle that each tick lies in, and its place there."""
        return np.divmod(ticks, self.length)

    def join(self, cycles: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        return cycles * self.length + places


@dataclass(frozen=True)
class Month:
    """The days of a month. One that a short month lacks falls on its last."""

    length = 31

    def split(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The month of each day, and its place there."""
        months = _month(ticks)
        is_last_day = _month(ticks + 1) > months
        return months, np.where(is_last_day, LAST_DAY, ticks - _first_day(months))

    def join(self, cycles: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        return np.minimum(_first_day(cycles) + places, _first_day(cycles + 1) - 1)


@dataclass(frozen=True)
class WholeWeeks:
    """A month or a year of whole weeks, as in a fiscal calendar: now and then it is one week longer.

    It begins on the first `weekday` (0 is Monday) from `shift` days after the first of each month, or of
    only that `month` (0 is January).
    """

    weekday: int
    shift: int
    month: int | None = None

    @property
    def length(self) -> int:
        """The days in a cycle that has no extra week."""
        return 28 if self.month is None else 364

    def split(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cycle that each day lies in, and its place there."""
        cycles = _month(ticks - self.shift)
        if self.month is not None:
            cycles = (cycles - self.month) // 12
        is_before_start = ticks < self.join(cycles, 0)  # the cycle's weekday is still to come
        cycles = np.where(is_before_start, cycles - 1, cycles)
        return cycles, ticks - self.join(cycles, 0)

    def join(self, cycles: np.ndarray, places: Any) -> np.ndarray:
        """The inverse of `split`."""
        months = cycles if self.month is None else 12 * cycles + self.month
        earliest = _first_day(months) + self.shift
        days_to_weekday = (MONDAY + self.weekday - earliest) % 7
        return earliest + days_to_weekday + places


Cycle = Every | Month | WholeWeeks


@dataclass(frozen=True)
class Calendar:
    """`slots` are the open places of `cycle`, in order."""

    cycle: Cycle
    slots: tuple[int, ...]

    @classmethod
    def of(cls, cycle: Cycle, slots: Any) -> "Calendar":
        """From slots in any order, which may run past the end of the cycle."""
        return cls(cycle, tuple(np.unique(np.asarray(slots, np.int64) % cycle.length).tolist()))

    @cached_property
    def places(self) -> np.ndarray:
        """The slots as an array."""
        return np.array(self.slots)

    @property
    def gaps(self) -> np.ndarray:
        """The ticks from each slot to the next, and from the last to the next cycle's first."""
        return np.diff(self.places, append=self.slots[0] + self.cycle.length)

    @property
    def is_sound(self) -> bool:
        """Whether no two slots can fall on one tick, as the 28th and the last day do in February."""
        if not self.slots:
            return False
        if isinstance(self.cycle, Month):
            return sum(slot + 1 >= SHORTEST_MONTH for slot in self.slots) <= 1
        return True

    def count(self, ticks: np.ndarray) -> np.ndarray:
        """The number of the last open slot at or before each tick."""
        cycles, places = self.cycle.split(ticks)
        return cycles * len(self.slots) + np.searchsorted(self.places, places, "right") - 1

    def at(self, counts: np.ndarray) -> np.ndarray:
        """The ticks of the open slots with these numbers."""
        cycles, slots = np.divmod(counts, len(self.slots))
        return self.cycle.join(cycles, self.places[slots])

    def shortest(self) -> "Calendar":
        """The same open ticks, in the shortest cycle that holds their pattern."""
        if not isinstance(self.cycle, Every):
            return self
        gaps = self.gaps
        divisors = (count for count in range(1, len(gaps) + 1) if len(gaps) % count == 0)
        # The number of slots after which the gaps repeat. All of them always will do.
        repeat = next(count for count in divisors if (gaps[count:] == gaps[:-count]).all())
        return Calendar.of(Every(int(gaps[:repeat].sum())), self.slots[:repeat])

    def over(self, length: int) -> "Calendar":
        """The same open ticks in a cycle of `length`, a multiple of its own."""
        return Calendar.of(Every(length), np.add.outer(np.arange(0, length, self.cycle.length), self.places))


BUSINESS_DAYS = Calendar.of(Every(7), MONDAY + np.arange(5))
