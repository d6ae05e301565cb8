"""Stamps in the zone that the user named, and the hours that a change of the clocks skips or doubles."""

from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.cycles import DAY
from jaxcast.reading.frequency import local_clock
from jaxcast.reading.refusals import Refusal, spelled
from jaxcast.text import flag

# One well-known zone for each of the commonest rules of summer time.
_EXAMPLES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
_HOURS_OF_CHANGE = (22, 23, 0, 1, 2, 3)  # clocks go back at night


def _zone(stamps: pd.Index, name: str) -> ZoneInfo:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError) as error:
        raise InputError(f"{flag('timezone')} is {name!r}. Use a name such as Europe/Madrid.") from error
    if not isinstance(stamps, pd.DatetimeIndex):
        raise Refusal(
            f"the data has no dates. Leave {flag('timezone')} out, or give {flag('time')}.",
            [{"timezone": None}],
        )
    return zone


def _are_plain_times(stamps: pd.Index) -> bool:
    """Whether stamps have no zone and are not all midnights, which stand for whole days."""
    return stamps.tz is None and bool((local_clock(stamps).view(np.int64) % DAY).any())


def skipped_rows(stamps: pd.Index, name: str) -> np.ndarray:
    """Which stamps the clocks of a zone never showed, since they went forward."""
    zone = _zone(stamps, name)
    if not _are_plain_times(stamps):
        return np.zeros(len(stamps), bool)
    return stamps.tz_localize(zone, np.ones(len(stamps), bool), "NaT").isna()


def _second_of_two(stamps: pd.Index, series: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """Which rows repeat, in a doubled hour, a stamp that their series logged before."""
    clock = local_clock(stamps).view(np.int64)
    doubled = np.flatnonzero(stamps.tz_localize(zone, "NaT", "shift_forward").isna())
    pairs = pd.DataFrame({"series": series[doubled], "clock": clock[doubled]})
    is_newest_first = np.sign(np.diff(clock)).sum() < 0
    is_second = np.zeros(len(stamps), bool)
    is_second[doubled] = pairs.duplicated(keep="last" if is_newest_first else "first")
    return is_second


def has_doubled_hour(stamps: pd.Index, series: np.ndarray, name: str) -> bool:
    """Whether a series logs an hour twice where the zone's clocks go back, and so follows those clocks."""
    return bool(_second_of_two(stamps, series, ZoneInfo(name)).any())


def localize(stamps: pd.Index, series: np.ndarray, name: str) -> pd.Index:
    """Put stamps in a zone. Of two equal ones in a doubled hour, the one logged first is in summer time."""
    zone = _zone(stamps, name)
    if stamps.tz is not None:
        return stamps.tz_convert(zone)
    is_summer = ~_second_of_two(stamps, series, zone)
    if not _are_plain_times(stamps):  # some zones skip a midnight, but not its day
        return stamps.tz_localize(zone, is_summer, "shift_forward")
    local = stamps.tz_localize(zone, is_summer, "NaT")
    if not local.hasnans:
        return local

    fault = (
        f"{stamps[local.isna()][0]} does not exist in {name}, whose clocks skipped it, but its row has values"
    )
    if is_summer.all():
        raise Refusal(
            f"{fault}. Empty the row, or if the stamps ignore summer time, leave {flag('timezone')} out.",
            [{"timezone": None}],
        )
    raise Refusal(  # without a zone the doubled hour is a repeated stamp, whose error would ask for one
        f"{fault}. Empty the row. Or leave {flag('timezone')} out and give {spelled(duplicates='mean')}, "
        "which joins the rows of the doubled hour.",
        [{"timezone": None, "duplicates": "mean"}],
    )


def zone_that_doubles(stamp: pd.Timestamp) -> str | None:
    """A zone whose clocks showed this time twice, if there is any."""
    if stamp.hour not in _HOURS_OF_CHANGE or not 1900 < stamp.year < 9999:
        return None
    clock = datetime(stamp.year, stamp.month, stamp.day, stamp.hour, stamp.minute)

    def doubles(name: str) -> bool:
        try:
            zone = ZoneInfo(name)
        except (KeyError, ValueError, OSError):  # the system may lack its table of zones
            return False
        return clock.replace(tzinfo=zone).timestamp() < clock.replace(tzinfo=zone, fold=1).timestamp()

    return next(filter(doubles, _EXAMPLES), None) or next(
        filter(doubles, sorted(available_timezones())), None
    )
