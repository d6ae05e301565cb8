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
        ends = rows_learned(problem, part)
        orders = np.zeros((len(panel.ids), panel.targets, 3), np.int64)
        weights = np.full((len(panel.ids), panel.targets, 2 * self.order + 2), np.nan)
        for series, channel in np.ndindex(orders.shape[:2]):
            start = panel.offsets[series]
            order, found = self._choose(observed(problem, slice(start, start + ends[series]), channel))
            orders[series, channel], weights[series, channel, : len(found)] = order, found
        return {"orders": orders, "weights": weights}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        forecast = np.empty((len(origins), problem.horizon, problem.panel.targets))
        for (series, windows), channel in itertools.product(
            by_series(problem, origins), range(problem.panel.targets)
        ):
            start, weights = problem.panel.offsets[series], fit["weights"][series, channel]
            values = observed(problem, slice(start, origins[windows].max()), channel)
            with warnings.catch_warnings(action="ignore"):
                model = _model(values, fit["orders"][series, channel])
                run = model.filter(weights[~np.isnan(weights)], return_ssm=True)
            # One pass of the Kalman filter holds the state at every origin, given the rows before it only.
            state = run.predicted_state[:, origins[windows] - start]
            for step in range(problem.horizon):
                forecast[windows, step, channel] = run.design[0, :, 0] @ state + run.obs_intercept[0, 0]
                state = run.transition[..., 0] @ state + run.state_intercept[:, :1]
        return forecast

    def _choose(self, values: np.ndarray) -> tuple[tuple[int, int, int], np.ndarray]:
        best = (np.inf, (0, 1, 0), np.ones(1))
        known = values[~np.isnan(values)]
        if len(known) < _FEWEST_VALUES or np.ptp(known) == 0:
            return best[1:]
        with warnings.catch_warnings(action="ignore"):
            differences = next((d for d in range(2) if _stationary(np.diff(known, d))), 2)
            for p, q in itertools.product(range(self.order + 1), repeat=2):
                try:
                    fitted = _model(values, (p, differences, q)).fit(low_memory=True, cov_type="none")
                except (np.linalg.LinAlgError, ValueError):
                    continue  # an order that cannot be fitted is no candidate
                if fitted.aic < best[0]:
                    best = (fitted.aic, (p, differences, q), fitted.params)
        return best[1:]


def _stationary(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < 1e-9 or _statsmodels("stattools").kpss(values, nlags="auto")[1] > 0.05)


def _model(values: np.ndarray, order: Any) -> Any:
    return _statsmodels("arima.model").ARIMA(values, order=tuple(int(n) for n in order))


def _statsmodels(module: str) -> Any:
    return importlib.import_module(f"statsmodels.tsa.{module}")  # slow, so only once it is needed
