"""Test a task's chosen configurations over blocks of its test period, or of its series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.evaluation.bayes import Comparison
from jaxcast.evaluation.blocks import BLOCK_T, FEWEST_BLOCKS, block_t
from jaxcast.evaluation.conventions import Criterion
from jaxcast.evaluation.ensembling import seed_forecasts
from jaxcast.evaluation.metrics import error_shares

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun


class Period:
    """The test period of one task, over which any two of its chosen configurations can be compared.

    `winners` are the rows of `chosen` for the task. A model's forecasts are made when they are first needed.
    `shares` may hold, by entry, the `error_shares` of each seed in `metric` that are known already.
    """

    def __init__(
        self,
        run: "StoredRun",
        winners: pd.DataFrame,
        metric: str,
        shares: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._run = run
        self._metric = metric
        self._shares = dict(shares or {})
        self.winners: dict[str, Any] = {row["entry"]: row for row in winners.to_dict("records")}
        self._problem = run.problem(*winners.iloc[0][["dataset", "config_id"]])
        self.unit, self._places, self._overlap = _layout(self._problem)

    def test(self, names: tuple[str, str], criterion: Criterion, threshold: float) -> Comparison:
        """The block test of two entries, or the reason that there is none."""
        _, rope, relative = criterion
        untested = Comparison(*names, BLOCK_T, 0, rope, relative, threshold)
        # Leaving a model's failures out would flatter it.
        for name in names:
            if self.winners[name]["lost"]:
                return replace(untested, reason=f"{name} has a diverged, failed or halved lane")
        try:
            x, y = (self._errors(name) for name in names)
        except InputError as error:
            return replace(untested, reason=str(error))
        return block_t(x, y, rope, overlap=self._overlap, relative=relative, names=names, threshold=threshold)

    def _errors(self, entry: str) -> np.ndarray:
        """(seeds, places) errors whose mean is the metric."""
        if entry not in self._shares:
            forecasts = seed_forecasts(self._run, self.winners[entry], "test")
            self._shares[entry] = np.stack([error_shares(self._problem, f, self._metric) for f in forecasts])
        errors = np.stack([np.bincount(self._places, seed) for seed in self._shares[entry]])
        return errors * errors.shape[1]


def _layout(problem: Problem) -> tuple[str, np.ndarray, int]:
    """What the blocks are made of, each test window's place among those, and how many places overlap."""
    owners = problem.series(problem.origins("test"))
    _, starts, series, windows = np.unique(owners, return_index=True, return_inverse=True, return_counts=True)
    if len(windows) > 1 and windows.max() < FEWEST_BLOCKS * problem.horizon:
        return "series", series, 1
    # Series of unequal length are lined up at their ends.
    return "period", np.arange(len(owners)) - (starts + windows)[series] + windows.max(), problem.horizon
