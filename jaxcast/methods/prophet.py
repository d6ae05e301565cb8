"""Prophet, through its library."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import require
from jaxcast.methods.base import Fit, Method, by_series, observed

_DAY = 86_400.0
# Seconds in a step of undated data, from its season. Prophet knows daily, weekly and yearly cycles.
_STEP_BY_SEASON = {4: 365.25 * _DAY / 4, 12: 365.25 * _DAY / 12, 52: 7 * _DAY, 24: _DAY / 24}


@dataclass(frozen=True)
class Prophet(Method):
    """A model for each series and target (Taylor and Letham, 2018).

    Prophet is a curve of time, with no way to take in new rows but a new fit. So `forecast` fits, on all
    the rows before the first origin that it is given in each series.
    """

    changepoint_prior: float = 0.05
    seasonality_prior: float = 10.0

    expensive = True
    fit_seconds = 4e-4

    def check(self, window: int) -> None:
        _library()

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        forecast = np.empty((len(origins), problem.horizon, problem.panel.targets))
        for series, windows in by_series(problem, origins):
            start = problem.panel.offsets[series]
            rows = origins[windows, None] - start + np.arange(problem.horizon)
            known = rows.min()
            clock = _clock(problem, series, rows.max() + 1)
            for channel in range(problem.panel.targets):
                values = observed(problem, slice(start, start + known), channel)
                forecast[windows, :, channel] = self._curve(clock, values)[rows - known]
        return forecast

    def _curve(self, clock: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Fit to the first stamps of the clock, and give the values at the others."""
        import pandas as pd  # every grid worker imports this module, and few need pandas

        if (~np.isnan(values)).sum() < 2:
            return np.full(len(clock) - len(values), np.nansum(values))
        model = _library().Prophet(
            changepoint_prior_scale=self.changepoint_prior,
            seasonality_prior_scale=self.seasonality_prior,
            uncertainty_samples=0,
        )
        # Stan's default for short series, Newton, takes some ten times as long. Prophet falls back on it.
        model.fit(pd.DataFrame({"ds": clock[: len(values)], "y": values}), algorithm="LBFGS")
        return model.predict(pd.DataFrame({"ds": clock[len(values) :]}))["yhat"].to_numpy()


def _clock(problem: Problem, series: int, steps: int) -> np.ndarray:
    """Evenly spaced stamps at the series' mean step. Only the spacing matters to Prophet's terms."""
    panel = problem.panel
    step = _STEP_BY_SEASON.get(panel.season, _DAY)
    if panel.times is not None and panel.lengths[series] > 1:
        first, last = panel.times[[panel.offsets[series], panel.offsets[series + 1] - 1]]
        step = max((last - first) / np.timedelta64(1, "s") / (panel.lengths[series] - 1), 1.0)
    return np.datetime64("1900-01-01", "s") + np.rint(np.arange(steps) * step).astype("timedelta64[s]")


def _library() -> Any:
    for name in ("prophet", "prophet.plot", "prophet.models", "cmdstanpy"):  # several lines for every fit
        logging.getLogger(name).disabled = True
    return require("prophet", "classical", "prophet")
