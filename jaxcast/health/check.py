"""The check that comes before a forecast: of the model's forecasts of the latest rows, and of the sensor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcast.health import breaks, sensors
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.signals import Forecasts

# For a break, so many of the latest rows are searched for its beginning.
SEARCHED_ROWS = 48


class Condition(NamedTuple):
    """Each array is (windows, targets). Counts are 0 where all is well.

    Attributes:
        latest: The latest value as it was given, even if it was limited as an outlier.
        broken: For how many of the latest rows the series has been far outside the model's intervals.
        doubted: Whether only the latest value is, and was limited as an outlier.
        stuck: For how many values it has repeated one reading, if that is unlike it.
        constant: Whether it has never had another value, as far back as is known.
    """

    latest: np.ndarray
    broken: np.ndarray
    doubted: np.ndarray
    stuck: np.ndarray
    constant: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Condition"]) -> "Condition":
        """The windows of all parts, one part after another."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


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


def check(forecasts: Forecasts, latest: np.ndarray, given: Past, judged: Past, fences: Fences) -> Checked:
    """Check the forecasts' windows.

    Args:
        forecasts: Made from the history as the models see it, with its outliers limited.
        latest: The model's forecasts of the latest rows, laid out as `TrackRecord.latest`.
        given: The same windows with the values as they were given, so that no cleaning can hide a break.
        judged: Those values, less any bursts, which are no break.
        fences: From the model's calibration.
    """
    found = breaks.find(judged, latest, forecasts.unit, fences)

    # One wild value that was limited as an outlier is most likely a mistake, so it moves no number.
    was_limited = np.abs(given.before(np.array(1)) - forecasts.past.before(np.array(1))) > 0
    doubted = found.is_sudden & was_limited
    found = found.without(doubted)

    reading, _ = sensors.latest_readings(given)
    stuck = sensors.stuck_runs(given)
    is_constant = (stuck.rows > 0) & (stuck.lowest == stuck.highest)
    condition = Condition(reading, found.rows, doubted, stuck.rows, is_constant)

    leaning = breaks.leaning(judged, forecasts.forecast, found, fences.usual[0] * forecasts.unit)
    below, above = breaks.reaches(found, leaning)
    # Behind a stuck sensor, the value could be anywhere that it has lately been.
    # A series that has not moved for as long as its movement remembers is a constant by now.
    is_hidden = ((stuck.rows > 0) & (forecasts.unit > 0))[:, None]
    hidden_below = np.maximum(reading - stuck.lowest, 0)[:, None]
    hidden_above = np.maximum(stuck.highest - reading, 0)[:, None]
    below = np.where(is_hidden, np.maximum(below, hidden_below), below)
    above = np.where(is_hidden, np.maximum(above, hidden_above), above)
    return Checked(condition, leaning, below, above)
