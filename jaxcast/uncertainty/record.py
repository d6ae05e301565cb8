"""A model's track record: what it forecast from the origins shortly before each window's own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past, chunks, fading_mean

# From origins (n,) to the forecasts made there, (n, horizon, targets).
Forecasting = Callable[[np.ndarray], np.ndarray]

# The latest rows whose forecasts are checked. More gained nothing on backtests of the public sets.
LATEST_ROWS = 8
# The earlier seasons whose errors are looked up. On hourly backtests, 14 days did as well as 28.
_SEASONS = 14
# Fourteen seasons of months or quarters would reach back further than most such series do.
_SHORTEST_SEASON = 13
# Forecasts held at once. Each call of a model has a cost of its own, so the chunks are large.
_CHUNK_VALUES = 2**24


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


def track(past: Past, horizon: int, forecasting: Forecasting) -> TrackRecord:
    """Ask a model for its whole record."""
    record = TrackRecord.empty(past, horizon)
    lags = np.arange(1, LATEST_ROWS + 1)
    if past.season >= _SHORTEST_SEASON:
        lags = np.concatenate([lags, past.season * np.arange(1, _SEASONS + 1)])
    for chunk in chunks(len(past.origins), len(lags) * horizon * past.targets, _CHUNK_VALUES):
        some = past.some(chunk)
        forecasts = _made_earlier(some, lags, horizon, forecasting)
        record.latest[chunk] = _by_row(forecasts[:, :LATEST_ROWS])
        if len(lags) > LATEST_ROWS:
            truth = some.before(lags[LATEST_ROWS:, None] - np.arange(horizon))
            errors = np.abs(truth - forecasts[:, LATEST_ROWS:])
            record.seasonal[chunk] = fading_mean(errors, _SEASONS / 2)
    return record


def latest_forecasts(past: Past, rows: int, horizon: int, forecasting: Forecasting) -> np.ndarray:
    """`TrackRecord.latest` alone, for any number of the latest rows."""
    return _by_row(_made_earlier(past, np.arange(1, rows + 1), horizon, forecasting))


def _made_earlier(past: Past, lags: np.ndarray, horizon: int, forecasting: Forecasting) -> np.ndarray:
    """(windows, lags, horizon, targets). An origin that several windows share is forecast once."""
    origins = past.origins[:, None] - lags
    has_history = origins > past.heads[:, None]
    forecasts = np.full((*origins.shape, horizon, past.targets), np.nan)
    if has_history.any():
        distinct, places = np.unique(origins[has_history], return_inverse=True)
        forecasts[has_history] = forecasting(distinct)[places]
    return forecasts


def _by_row(forecasts: np.ndarray) -> np.ndarray:
    """Rearrange forecasts from the latest origins by the row that they are of, the latest row first."""
    windows, origins, horizon, targets = forecasts.shape
    by_row = np.full((windows, origins, origins, targets), np.nan)
    for origin in range(origins):
        steps = np.arange(min(origin + 1, horizon))
        by_row[:, origin, origin - steps] = forecasts[:, origin, steps]
    return by_row
