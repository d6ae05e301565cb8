"""Forecasts that repeat the past."""

from dataclasses import dataclass

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.methods.base import Fit, Method
from jaxcast.methods.situation import Candidate, Situation

# In "auto" these start with almost no share. They are there for series that they forecast exactly.
_WEIGHT_IN_AUTO = 0.05


@dataclass(frozen=True)
class Naive(Method):
    """The last value."""

    learns = False

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return _repeat(problem, origins, 1)

    def rows_read(self, window: int, season: int) -> int:
        return 1

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        return [Candidate(1, {}, weight=_WEIGHT_IN_AUTO)]


@dataclass(frozen=True)
class SeasonalNaive(Method):
    """The last cycle of `season` steps (0: the data's own). The last value where there is no whole cycle."""

    season: int = 0

    learns = False

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return _repeat(problem, origins, self.season or problem.panel.season)

    def rows_read(self, window: int, season: int) -> int:
        return self.season or season

    def fewest_rows(self, window: int, season: int) -> int:
        return self.season or season

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        if situation.season == 1:
            return []
        return [Candidate(1, {}, weight=_WEIGHT_IN_AUTO)]


def _repeat(problem: Problem, origins: np.ndarray, season: int) -> np.ndarray:
    rows_before = origins - problem.panel.offsets[problem.series(origins)]
    cycle = np.where(rows_before >= season, season, 1)[:, None]
    rows = origins[:, None] - cycle + np.arange(problem.horizon) % cycle
    return problem.scaled[rows, : problem.panel.targets]
