"""Forecasts that repeat the past."""

from dataclasses import dataclass

import numpy as np

from jaxcast.baselines.base import Baseline, Fit
from jaxcast.data.problem import Problem


@dataclass(frozen=True)
class Naive(Baseline):
    """The last value."""

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return _repeat(problem, origins, 1)


@dataclass(frozen=True)
class SeasonalNaive(Baseline):
    """The last cycle of `season` steps (0: the data's own). The last value where there is no whole cycle."""

    season: int = 0

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return _repeat(problem, origins, self.season or problem.panel.season)


def _repeat(problem: Problem, origins: np.ndarray, season: int) -> np.ndarray:
    history = origins - problem.panel.offsets[problem.series(origins)]
    cycle = np.where(history >= season, season, 1)[:, None]
    rows = origins[:, None] - cycle + np.arange(problem.horizon) % cycle
    return problem.scaled[rows, : problem.panel.targets]
