"""Before it forecasts, a model checks its own forecasts of the latest rows, and the sensor behind them."""

from typing import NamedTuple

import numpy as np

from jaxcast.forecaster.predict.notices import SEARCHED_ROWS, SILENT_ROWS, Condition
from jaxcast.health import breaks, sensors
from jaxcast.uncertainty import record
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.past import Past, chunks
from jaxcast.uncertainty.record import LATEST_ROWS, Forecasting
from jaxcast.uncertainty.signals import Forecasts


class Checked(NamedTuple):
    """What the check found, and what follows for the forecasts.

    Attributes:
        condition: The state of each series.
        leaning: (windows, horizon, targets) what to add to the forecast.
        reach_below: (windows, horizon, targets) how far under the result a 95% interval must reach.
        reach_above: How far over it.
    """

    condition: Condition
    leaning: np.ndarray
    reach_below: np.ndarray
    reach_above: np.ndarray

    def without_leaning(self) -> "Checked":
        """For a forecast that must stay where it is. Its intervals still hold all that they would have."""
        below = np.maximum(self.reach_below - self.leaning, 0)
        above = np.maximum(self.reach_above + self.leaning, 0)
        return Checked(self.condition, np.zeros_like(self.leaning), below, above)


def check(
    forecasts: Forecasts, given: Past, judged: Past, fences: Fences, forecasting: Forecasting, *, dear: bool
) -> Checked:
    """Check the forecasts' windows.

    Args:
        forecasts: Made from the history as the models see it, with its outliers limited.
        given: The same windows with the values as they were given, so that no cleaning can hide a break.
        judged: Those values, less any bursts, which are no break.
        fences: From the model's calibration.
        forecasting: The model's forecasts from any origins of `forecasts.past`.
        dear: Whether those cost much. The track record is then empty, and is made only where it is needed.
    """
    seen = forecasts.past
    horizon = forecasts.forecast.shape[1]
    usual_error = fences.usual[0] * forecasts.unit
    latest_forecasts = forecasts.record.latest
    if dear:
        suspects = np.flatnonzero(breaks.is_suspect(judged, forecasts.forecast, forecasts.unit, usual_error))
        latest_forecasts = latest_forecasts.copy()
        latest_forecasts[suspects] = record.latest_forecasts(
            seen.some(suspects), LATEST_ROWS, horizon, forecasting
        )
    found = breaks.find(judged, latest_forecasts, forecasts.unit, fences)

    # One wild value that was limited as an outlier is most likely a mistake, so it moves no number.
    was_limited = np.abs(given.before(np.array(1)) - seen.before(np.array(1))) > 0
    doubted = found.is_sudden & was_limited
    found = found.without(doubted)

    rows = found.rows.copy()
    began_earlier = np.flatnonzero((rows == LATEST_ROWS).any(axis=1))
    for chunk in chunks(len(began_earlier), SEARCHED_ROWS * (SEARCHED_ROWS + horizon) * seen.targets):
        windows = began_earlier[chunk]
        longer = record.latest_forecasts(seen.some(windows), SEARCHED_ROWS, horizon, forecasting)
        further = breaks.find(judged.some(windows), longer, forecasts.unit[windows], fences).rows
        rows[windows] = np.where(
            rows[windows] == LATEST_ROWS, np.maximum(further, LATEST_ROWS), rows[windows]
        )

    latest, missing = sensors.latest_readings(given)
    stuck = sensors.stuck_runs(given)
    silent = np.where(missing >= SILENT_ROWS, missing, 0)
    is_constant = (stuck.rows > 0) & (stuck.lowest == stuck.highest)
    condition = Condition(latest, rows, doubted, stuck.rows, is_constant, silent)
    # Behind a stuck sensor, the value could be anywhere that it has lately been.
    # A series that has not moved for as long as its movement remembers is a constant by now.
    is_hidden = ((stuck.rows > 0) & (forecasts.unit > 0))[:, None]
    leaning = breaks.leaning(judged, forecasts.forecast, found, usual_error)
    below, above = breaks.reaches(found, leaning)
    hidden_below = np.maximum(latest - stuck.lowest, 0)[:, None]
    hidden_above = np.maximum(stuck.highest - latest, 0)[:, None]
    below = np.where(is_hidden, np.maximum(below, hidden_below), below)
    above = np.where(is_hidden, np.maximum(above, hidden_above), above)
    return Checked(condition, leaning, below, above)
