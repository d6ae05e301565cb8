"""A model's track record: what it forecast from the origins shortly before each window's own."""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past, fading_mean

# The latest rows whose forecasts are checked. More gained nothing on backtests of the public sets.
LATEST_ROWS = 8
# The earlier seasons whose errors are looked up. On hourly backtests, 14 days did as well as 28.
_SEASONS = 14
# Fourteen seasons of months or quarters would reach back further than most such series do.
_SHORTEST_SEASON = 13


class TrackRecord(NamedTuple):
    """NaN stands wherever there was no forecast, or its value is not known yet.

    Attributes:
        latest: (windows, origin, row, targets). Entry [w, j, i] is the forecast, made j + 1 rows before the
            window's origin, of the value i + 1 rows before it.
        seasonal: (windows, horizon, targets) the mean absolute error at each step, of the forecasts that were
            made whole seasons earlier, and so were of the same phases.
    """

    latest: np.ndarray
    seasonal: np.ndarray

    @classmethod
    def empty(cls, past: Past, horizon: int) -> "TrackRecord":
        """The record of a model that has not been asked."""
        windows = len(past.origins)
        latest = np.full((windows, LATEST_ROWS, LATEST_ROWS, past.targets), np.nan)
        return cls(latest, np.full((windows, horizon, past.targets), np.nan))

    @classmethod
    def of(cls, past: Past, forecasts: np.ndarray) -> "TrackRecord":
        """From the forecasts (windows, lags, horizon, targets) made `lags_of(past)` rows earlier."""
        horizon = forecasts.shape[2]
        latest = by_row(forecasts[:, :LATEST_ROWS])
        seasonal_lags = lags_of(past)[LATEST_ROWS:]
        if not len(seasonal_lags):
            return cls.empty(past, horizon)._replace(latest=latest)
        truth = past.before(seasonal_lags[:, None] - np.arange(horizon))
        errors = np.abs(truth - forecasts[:, LATEST_ROWS:])
        return cls(latest, fading_mean(errors, _SEASONS / 2))


def lags_of(past: Past) -> np.ndarray:
    """How many rows before a window's origin the forecasts of its track record were made."""
    latest = np.arange(1, LATEST_ROWS + 1)
    if past.season < _SHORTEST_SEASON:
        return latest
    return np.concatenate([latest, past.season * np.arange(1, _SEASONS + 1)])


class EarlierOrigins:
    """The origins that lie some `lags` before each window's own.

    Attributes:
        distinct: Each of them once, since windows share many. Those with no row before them are left out.
    """

    def __init__(self, past: Past, lags: np.ndarray) -> None:
        origins = past.origins[:, None] - lags
        self._has_history = origins > past.heads[:, None]
        self.distinct, self._places = np.unique(origins[self._has_history], return_inverse=True)

    def by_window(self, forecasts: np.ndarray) -> np.ndarray:
        """(windows, lags, horizon, targets) from the forecasts of the `distinct` origins."""
        spread = np.full((*self._has_history.shape, *forecasts.shape[1:]), np.nan)
        spread[self._has_history] = forecasts[self._places]
        return spread


def by_row(forecasts: np.ndarray) -> np.ndarray:
    """Rearrange forecasts from the latest origins by the row that they are of, the latest row first."""
    windows, origins, horizon, targets = forecasts.shape
    arranged = np.full((windows, origins, origins, targets), np.nan)
    for origin in range(origins):
        steps = np.arange(min(origin + 1, horizon))
        arranged[:, origin, origin - steps] = forecasts[:, origin, steps]
    return arranged
