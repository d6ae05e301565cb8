"""Public holidays as future covariates."""

from typing import Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.reading.options import flag, fold

HOLIDAY_COLUMNS = ("holiday", "holiday at a weekend", "before a holiday", "after a holiday")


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
    if not part:
        return holidays.country_holidays(country, years=years)
    parts = {fold(name): name for name in known[country]}
    if fold(part) not in parts:
        remedy = f", or with one of {', '.join(parts.values())}" if parts else ""
        raise InputError(f"{flag('holidays')} is {place!r}. Use {country} alone{remedy}.")
    return holidays.country_holidays(country, subdiv=parts[fold(part)], years=years)


def holiday_columns(times: np.ndarray, place: str, days_in_step: int) -> np.ndarray:
    """(rows, 4) as in `HOLIDAY_COLUMNS`. A step of several days counts the holidays that it holds."""
    days = times.astype("datetime64[D]")
    first_year = int(str(days.min())[:-6])
    last_year = int(str(days.max())[:-6])
    calendar = holiday_calendar(place, range(max(first_year - 1, 1), min(last_year + 2, 9999)))
    dates = np.array(sorted(calendar), "datetime64[D]")
    is_weekend = np.array([date.weekday() in calendar.weekend for date in dates.tolist()], bool)

    def count(among: np.ndarray, steps_later: int) -> np.ndarray:
        begin = days + steps_later * days_in_step
        return np.searchsorted(among, begin + days_in_step) - np.searchsorted(among, begin)

    columns = [count(dates, 0), count(dates[is_weekend], 0), count(dates, 1), count(dates, -1)]
    return np.column_stack(columns).astype(float)
