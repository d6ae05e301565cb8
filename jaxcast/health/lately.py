"""Whether a model's forecasts of the last few horizons were as good as its intervals claim.

`breaks` looks at the latest rows, and finds what is sudden. This looks at whole horizons, and finds a model
that is steadily wrong, as one is that was fitted in another season.
"""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty import movement
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.past import Past

# The horizons that are looked back over. The steps of one err together, so one alone says little.
_HORIZONS = 3
# With a short horizon, at least so many rows are.
_FEWEST_ROWS = 12
# Errors are measured in half widths of the 95% interval, in which normal errors have this mean size.
USUAL = 0.41
# A model is wrong from this mean on.
WRONG = 1.0
# No error counts for more than this, so that one spike does not condemn a model for days.
_LARGEST = 3.0
# Fewer errors than this show nothing.
FEWEST_ERRORS = 3


class Lately(NamedTuple):
    """Arrays are (windows, targets).

    Attributes:
        error: The mean size of the errors, in half widths of the 95% interval.
        known: How many errors that is of.
    """

    error: np.ndarray
    known: np.ndarray


def rows_checked(horizon: int, season: int) -> int:
    """How many of the latest rows are checked. A saved model has kept enough rows to forecast these."""
    _, kept = movement.memory(season)
    return min(max(_HORIZONS * horizon, _FEWEST_ROWS), kept)


def lags_of(horizon: int, season: int) -> np.ndarray:
    """How many rows before a window's origin the forecasts that are checked were made."""
    rows = rows_checked(horizon, season)
    # Two forecasts begin in each horizon.
    stride = max(min(horizon, rows // _HORIZONS) // 2, 1)
    return np.arange(stride, rows + 1, stride)


def judge(past: Past, lags: np.ndarray, forecasts: np.ndarray, unit: np.ndarray, fences: Fences) -> Lately:
    """Compare earlier forecasts with what followed them.

    Args:
        past: The values as they were given.
        lags: From `lags_of`.
        forecasts: (windows, lags, horizon, targets) with NaN where none was made.
        unit: (windows, targets) the series' movement.
        fences: From the model's calibration.
    """
    horizon = forecasts.shape[2]
    errors = np.abs(past.before(lags[:, None] - np.arange(horizon)) - forecasts)
    is_known = ~np.isnan(errors)
    half_width = np.broadcast_to(unit[:, None, None] * fences.usual, errors.shape)
    # A series that has not moved has intervals of no width, and any error is then too large.
    without_width = np.where(errors > 0, _LARGEST, 0.0)
    sizes = np.divide(
        np.minimum(errors, _LARGEST * half_width), half_width, out=without_width, where=half_width > 0
    )
    count = is_known.sum(axis=(1, 2))
    total = np.where(is_known, sizes, 0.0).sum(axis=(1, 2))
    return Lately(total / np.maximum(count, 1), count)
