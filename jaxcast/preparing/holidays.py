"""Public holidays: which there are, and in which rows of a series they fall."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcast.data.panel import ranges
from jaxcast.errors import InputError
from jaxcast.reading.options import fold
from jaxcast.text import flag

HOLIDAY_COLUMNS = ("holiday", "holiday at a weekend", "before a holiday", "after a holiday")
# Where a holiday lies, in steps from the row that it affects: in that row, the next, or the one before.
LEADS = (0, 1, -1)

_DAYS_IN_MONTH = 30.44
_SHORTEST_MONTH = 29  # days in a mean step; 28 is a step of four weeks


def holiday_calendar(place: Any, years: Any = None) -> Any:
    """The public holidays of a country such as "US", or of a part of one such as "DE-BY"."""
    import holidays

    country, _, part = str(place).strip().replace("_", "-").partition("-")
    country = country.upper()
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(
            f"{flag('holidays')} is {place!r}. Use a country's ISO code such as US or DE, or that with a "
            "part of the country, such as DE-BY."
        )
    parts = {fold(name): name for name in known[country]}
    if part and fold(part) not in parts:
        remedy = f", or with one of {', '.join(parts.values())}" if parts else ""
        raise InputError(f"{flag('holidays')} is {place!r}. Use {country} alone{remedy}.")
    # A saved model knows holidays by name, so the names must not follow the language of the machine.
    language = holidays.country_holidays(country).default_language
    return holidays.country_holidays(country, subdiv=parts.get(fold(part)), years=years, language=language)


class Dates(NamedTuple):
    """Holidays in the order of their dates. A day with two holidays is there twice."""

    days: np.ndarray
    names: np.ndarray
    at_weekend: np.ndarray  # by the rule of that date and region
    at_fixed_weekend: np.ndarray  # by one set of weekdays for all dates, as models of format 2 were fitted


@lru_cache(maxsize=16)
def _dates_in(place: str, first_year: int, last_year: int) -> Dates:
    calendar = holiday_calendar(place, range(first_year, last_year + 1))
    days = []
    names = []
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days.append(day)
            names.append(name)
    at_fixed_weekend = np.array([day.weekday() in calendar.weekend for day in days], bool)
    at_weekend = np.array([calendar.is_weekend(day) for day in days], bool)
    return Dates(np.array(days, "datetime64[D]"), np.array(names, str), at_weekend, at_fixed_weekend)


def dates_around(times: np.ndarray, place: str) -> Dates:
    """The holidays from the year before the first of `times` to the year after the last."""
    first_year = int(times.min().astype("datetime64[Y]").astype(int)) + 1970
    last_year = int(times.max().astype("datetime64[Y]").astype(int)) + 1970
    return _dates_in(place, max(first_year - 1, 1), min(last_year + 1, 9998))


class Hits(NamedTuple):
    """Pairs of a row and a holiday."""

    rows: np.ndarray
    kinds: np.ndarray  # the holiday's place among `HolidayCalendar.names`, or -1 for one that is not there
    at_weekend: np.ndarray


@dataclass(frozen=True)
class HolidayCalendar:
    """The holidays of a place, for series whose rows are so far apart.

    Attributes:
        place: A country, or a part of one.
        days_in_step: The days that a row stands for; 1 for a day or less.
        names: The holidays that have an effect of their own. It is None in a model of format 2, which knows
            only `HOLIDAY_COLUMNS`, with one weekend for all dates.
    """

    place: str
    days_in_step: int
    names: tuple[str, ...] | None

    @property
    def stampings(self) -> tuple[bool, ...]:
        """The values of `stamped_at_end` that are possible. A date does not say which end of a week it is."""
        if self.days_in_step == 1:
            return (False,)
        return (False, True)

    def columns(self, times: np.ndarray) -> np.ndarray:
        """(rows, 4) as in `HOLIDAY_COLUMNS`. A step of several days counts those from its stamp on."""
        dates = dates_around(times, self.place)
        at_weekend = dates.at_fixed_weekend if self.names is None else dates.at_weekend
        days = times.astype("datetime64[D]")
        step = np.timedelta64(self.days_in_step, "D")

        def count(among: np.ndarray, lead: int) -> np.ndarray:
            among = np.unique(among)
            first = days + lead * step
            return np.searchsorted(among, first + step) - np.searchsorted(among, first)

        columns = [
            count(dates.days, 0),
            count(dates.days[at_weekend], 0),
            count(dates.days, 1),
            count(dates.days, -1),
        ]
        return np.column_stack(columns).astype(float)

    def hits(self, times: np.ndarray, lead: int, stamped_at_end: bool) -> Hits:
        """Each row with each holiday that falls in the step `lead` steps after it."""
        dates = dates_around(times, self.place)
        first_day, end_day = self._period(times, lead, stamped_at_end)
        first = np.searchsorted(dates.days, first_day)
        counts = np.searchsorted(dates.days, end_day) - first
        found = ranges(first, counts)
        places = {name: place for place, name in enumerate(self.names or ())}
        kinds = np.array([places.get(name, -1) for name in dates.names], int)
        return Hits(np.repeat(np.arange(len(times)), counts), kinds[found], dates.at_weekend[found])

    def occasions(self, times: np.ndarray) -> list[np.ndarray]:
        """For each named holiday and each of `LEADS`, the rows that it may affect."""
        occasions = []
        for stamped_at_end in self.stampings:
            for lead in LEADS:
                hits = self.hits(times, lead, stamped_at_end)
                for kind in range(len(self.names or ())):
                    occasions.append(hits.rows[hits.kinds == kind])
        return occasions

    def _period(self, times: np.ndarray, lead: int, stamped_at_end: bool) -> tuple[np.ndarray, np.ndarray]:
        """The first day of each step, and the day after its last. Months and quarters are the calendar's."""
        if self.days_in_step >= _SHORTEST_MONTH:
            counted_in = "datetime64[M]"
            length = round(self.days_in_step / _DAYS_IN_MONTH)
        else:
            counted_in = "datetime64[D]"
            length = self.days_in_step
        first = times.astype(counted_in).astype(np.int64) + lead * length
        if stamped_at_end:
            first = first - (length - 1)
        first_day = first.astype(counted_in).astype("datetime64[D]")
        end_day = (first + length).astype(counted_in).astype("datetime64[D]")
        return first_day, end_day


def holiday_names(times: np.ndarray, place: str) -> list[str]:
    """The names of the holidays in the years around `times`."""
    return np.unique(dates_around(times, place).names).tolist()
