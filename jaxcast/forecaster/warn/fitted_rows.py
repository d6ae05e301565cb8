"""Where the series of a history stand to those that the model was fitted on."""

import numpy as np
import pandas as pd

from jaxcast.forecaster.history.history import History
from jaxcast.reading.frequency import Frequency, in_zone, local_clock
from jaxcast.reading.layout.columns import DEFAULT_ID


def places_among(fitted: History, history: History) -> np.ndarray:
    """(series,) the place of each among those fitted; -1 for a new one.

    If each side has only one series, and one of the two has no name, they are the same.
    """
    if len(fitted.ids) == len(history.ids) == 1 and DEFAULT_ID in (fitted.ids[0], history.ids[0]):
        return np.zeros(1, int)
    return pd.Index(fitted.ids).get_indexer(history.ids)


def last_fitted(fitted: History, history: History) -> pd.Index:
    """(fitted series,) the stamp of each one's last fitted value, in the time zone of the history."""
    stamps = fitted.last_stamps
    if not isinstance(stamps, pd.DatetimeIndex):
        return stamps
    zone = history.frame["ds"].dt.tz
    if zone is not None and stamps.tz is not None:
        return stamps.tz_convert(zone)
    return in_zone(local_clock(stamps), zone)


def rows_fitted(fitted: History, history: History) -> np.ndarray:
    """(series,) the rows from each one's first in the history up to and with its last fitted value.

    That is negative if the history begins later. A new series is adapted to on all its rows.
    """
    places = places_among(fitted, history)
    frequency = Frequency.parse(history.frequency)
    firsts = pd.Index(history.frame["ds"])[history.offsets[:-1]]
    ticks = frequency.ticks(last_fitted(fitted, history))[places] - frequency.ticks(firsts)
    return np.where(places >= 0, ticks // frequency.size + 1, history.ends)
