"""ARIMA, through statsmodels."""

import importlib
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.methods.base import Fit, Method, by_series, observed, rows_learned

_FEWEST_VALUES = 10  # a series with fewer is taken for a random walk


@dataclass(frozen=True)
class ARIMA(Method):
    """A model for each series and target, chosen and fitted on training rows, then applied at each origin.

    The KPSS test at 5% sets the differences (at most two), and AIC the two orders, each up to `order`.
    """

    order: int = 2

    local = True
    fit_seconds = 4e-4

    def check(self, window: int) -> None:
        _statsmodels("arima.model")

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        self.check(problem.window)  # importing statsmodels later would undo the silencing of its warnings
        panel = problem.panel
        rows = rows_learned(problem, part)
        orders = np.zeros((len(panel.ids), panel.targets, 3), np.int64)
        # At most there are a constant, both kinds of coefficient and the variance.
        weights = np.full((len(panel.ids), panel.targets, 2 * self.order + 2), np.nan)
        for series, channel in np.ndindex(orders.shape[:2]):
            start = panel.offsets[series]
            order, found = self._choose(observed(problem, slice(start, start + rows[series]), channel))
            orders[series, channel] = order
            weights[series, channel, : len(found)] = found
        return {"orders": orders, "weights": weights}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        forecast = np.empty((len(origins), problem.horizon, problem.panel.targets))
        for series, windows in by_series(problem, origins):
            start = problem.panel.offsets[series]
            for channel in range(problem.panel.targets):
                values = observed(problem, slice(start, origins[windows].max()), channel)
                weights = fit["weights"][series, channel]
                with warnings.catch_warnings(action="ignore"):
                    model = _model(values, fit["orders"][series, channel])
                    run = model.filter(weights[~np.isnan(weights)], return_ssm=True)
                # One pass of the Kalman filter holds the state at every origin, given the rows before it.
                state = run.predicted_state[:, origins[windows] - start]
                for step in range(problem.horizon):
                    forecast[windows, step, channel] = run.design[0, :, 0] @ state + run.obs_intercept[0, 0]
                    state = run.transition[..., 0] @ state + run.state_intercept[:, :1]
        return forecast

    def _choose(self, values: np.ndarray) -> tuple[tuple[int, int, int], np.ndarray]:
        """The order with the least AIC, and its weights. A random walk stands where none can be fitted."""
        best_order = (0, 1, 0)
        best_weights = np.ones(1)
        least_aic = np.inf
        known = values[~np.isnan(values)]
        if len(known) < _FEWEST_VALUES or np.ptp(known) == 0:
            return best_order, best_weights
        with warnings.catch_warnings(action="ignore"):
            differences = _differences(known)
            for p, q in itertools.product(range(self.order + 1), repeat=2):
                try:
                    fitted = _model(values, (p, differences, q)).fit(low_memory=True, cov_type="none")
                except (np.linalg.LinAlgError, ValueError):
                    continue  # an order that cannot be fitted is no candidate
                if fitted.aic < least_aic:
                    least_aic = fitted.aic
                    best_order = (p, differences, q)
                    best_weights = fitted.params
        return best_order, best_weights


def _differences(values: np.ndarray) -> int:
    """How often the values must be differenced to be stationary; at most twice."""
    for times in range(2):
        if _stationary(np.diff(values, times)):
            return times
    return 2


def _stationary(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < 1e-9 or _statsmodels("stattools").kpss(values, nlags="auto")[1] > 0.05)


def _model(values: np.ndarray, order: Any) -> Any:
    return _statsmodels("arima.model").ARIMA(values, order=tuple(int(n) for n in order))


def _statsmodels(module: str) -> Any:
    return importlib.import_module(f"statsmodels.tsa.{module}")  # slow, so only once it is needed
