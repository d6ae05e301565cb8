"""All that a fitted model keeps of its held-out errors, and the widths that follow for new forecasts."""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty import paths, signals, widths
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.record import LATEST_ROWS
from jaxcast.uncertainty.signals import Forecasts
from jaxcast.uncertainty.widths import Widths

# A phase that is always 0 keeps this share of the movement as its width, since dawn does move in the end.
_CLOSED_WIDTH = 0.01
# The latest rows are left out of the fences only if they give under this share of the errors.
_LATEST_SHARE = 1 / 3


class Calibration(NamedTuple):
    """The paths, the model of their width, and the errors beyond which a series has left its pattern.

    A model saved in format 1 or 2 has no `widths`: its width is the movement alone, at every step.
    """

    paths: np.ndarray
    fences: Fences
    widths: Widths | None = None

    @classmethod
    def of_paths(cls, plain_paths: np.ndarray) -> "Calibration":
        """From paths that are in units of the movement alone."""
        return cls(plain_paths, Fences.of(plain_paths))

    def widths_in(self, forecasts: Forecasts, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(windows, horizon, targets) the widths below and above the forecast, in original units."""
        below = np.ones(forecasts.forecast.shape)
        above = np.ones(forecasts.forecast.shape)
        if self.widths is not None:
            for windows in signals.slices(forecasts):
                below[windows], above[windows] = self.widths.factors(signals.measure(forecasts, windows))
        below[closed] = _CLOSED_WIDTH
        above[closed] = _CLOSED_WIDTH
        unit = forecasts.unit[:, None]
        return below * unit, above * unit


def calibrate(
    forecasts: Forecasts, errors: np.ndarray, rows: np.ndarray, own_share: float = 0.0
) -> tuple[Calibration, bool]:
    """Learn from held-out forecasts. Also returns whether there were enough errors to keep them as they are.

    Args:
        forecasts: The held-out forecasts.
        errors: (windows, horizon, targets) truth minus forecast, in units of the movement, with NaN for the
            errors that do not count.
        rows: (targets,) how many held-out values the errors are of.
        own_share: The share of the forecast that comes from methods with quantiles of their own.
    """
    windows, horizon, _ = errors.shape
    measured = np.concatenate([signals.measure(forecasts, some) for some in signals.slices(forecasts)])
    learned = widths.learn(measured, errors, np.minimum(rows / horizon, windows), own_share)
    below, above = learned.factors(measured)
    kept, are_errors = paths.from_errors(errors / np.where(errors < 0, below, above), rows)
    # A value that the past lacks and that has an error is a burst. Fences beyond those would hide any break.
    past = forecasts.past
    is_burst = np.isnan(past.values[past.origins[:, None] + np.arange(horizon)])
    ordinary = np.where(is_burst, np.nan, errors)
    fences = Fences.of(paths.from_errors(_without_the_latest(past, ordinary), rows)[0])
    return Calibration(kept, fences, learned), are_errors


def _without_the_latest(past: Past, errors: np.ndarray) -> np.ndarray:
    """The errors, less those of each series' latest rows, so that a break cannot excuse itself."""
    is_known = np.isfinite(errors)
    forecast_rows = past.origins[:, None] + np.arange(errors.shape[1])
    last_of_window = np.where(is_known.any(axis=2), forecast_rows, 0).max(axis=1)
    _, series = np.unique(past.heads, return_inverse=True)
    last_of_series = np.zeros(len(series), int)
    np.maximum.at(last_of_series, series, last_of_window)
    is_latest = (forecast_rows > last_of_series[series, None] - LATEST_ROWS)[..., None] & is_known
    if is_latest.sum() > _LATEST_SHARE * is_known.sum():
        return errors
    return np.where(is_latest, np.nan, errors)
