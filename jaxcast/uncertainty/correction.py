"""Intervals that have lately missed too often are widened.

This is the idea of adaptive conformal prediction. It keeps no state: the latest forecasts are made again
from the history, so the same rows always give the same intervals.
"""

from dataclasses import replace

import numpy as np

from jaxcast.uncertainty import paths
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.record import TrackRecord
from jaxcast.uncertainty.signals import Forecasts

# The interval that is checked, in percent. A wider one misses too seldom for a few forecasts to show a fault.
_LEVEL = 80
# So many earlier forecasts are checked. For hourly data they are a week's.
_FORECASTS = 7
# They are whole seasons apart, and at least so many rows.
_LEAST_APART = 7
# Fewer errors than this say too little.
_FEWEST_ERRORS = 20
# The widths go half of the way, as a factor, to those that would have covered enough. The errors of a few
# forecasts are much alike, so a good part of what they ask for is chance.
_STEP = 0.5
# Errors that would need a greater factor than this are a break, which the check of the latest rows sees to.
_MOST = 3.0


def lags_of(season: int) -> np.ndarray:
    """How many rows before a window's origin the forecasts were made that correct its intervals."""
    apart = season * -(-_LEAST_APART // season)
    return apart * np.arange(1, _FORECASTS + 1)


def factor(calibration: Calibration, forecasts: Forecasts, windows: slice, made: np.ndarray) -> np.ndarray:
    """(windows, targets) by how much to widen the intervals of these windows. It is never under 1.

    `made` (windows, lags, horizon, targets) has their forecasts from `lags_of` rows earlier, or NaN. Those
    get the widths that today's movement and record would give them, so that nothing is corrected twice.
    """
    past = forecasts.past.some(windows)
    horizon = made.shape[2]
    record = TrackRecord.empty(past, horizon)._replace(seasonal=forecasts.record.seasonal[windows])
    lower, upper = paths.bounds(calibration.paths, _LEVEL)
    never_closed = np.zeros(record.seasonal.shape, bool)

    # An error's score is 1 at the end of its interval.
    scores = np.full(made.shape, np.nan)
    for index, lag in enumerate(lags_of(past.season)):
        # Short series have no forecast from so long ago, and widths cost more than the forecasts do.
        if np.isnan(made[:, index]).all():
            continue
        earlier = replace(past, origins=np.maximum(past.origins - lag, past.heads + 1))
        below, above = calibration.widths_in(
            Forecasts(earlier, made[:, index], forecasts.unit[windows], record), never_closed
        )
        errors = past.before(lag - np.arange(horizon)) - made[:, index]
        reach = np.where(errors < 0, -lower * below, upper * above)
        np.divide(np.abs(errors), reach, out=scores[:, index], where=reach > 0)

    ordered = np.sort(scores.reshape(len(made), -1, past.targets), axis=1)
    count = np.isfinite(ordered).sum(axis=1, keepdims=True)
    rank = (_LEVEL / 100 * count).astype(int)
    needed = np.take_along_axis(ordered, rank, axis=1)
    wider = np.clip(needed, 1.0, _MOST) ** _STEP
    return np.where(count >= _FEWEST_ERRORS, wider, 1.0)[:, 0]
