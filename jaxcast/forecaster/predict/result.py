"""A prediction, as the columns of a forecast, as a dated frame or as sampled outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import MOST_FORECASTS
from jaxcast.forecaster.predict.explanation import BASELINE
from jaxcast.forecaster.predict.extrapolation import Excess
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.reconcile import Sums
from jaxcast.forecaster.predict.subjects import Columns, Subjects, as_frame
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.series_limits import SIGNS, limits_of
from jaxcast.health.check import Condition
from jaxcast.health.lately import Lately
from jaxcast.uncertainty import intermittent
from jaxcast.uncertainty.intermittent import Demand
from jaxcast.uncertainty.outcomes import Outcomes
from jaxcast.uncertainty.past import Past


@dataclass(frozen=True, eq=False)
class Prediction:
    """The result of a prediction: what some windows may bring.

    Attributes:
        outcomes: From the forecast and the calibrated paths.
        condition: The state of each series.
        far_error: (windows, targets) the least error of the first step that is far out.
        lately: The errors of the last few horizons. They are measured only if there is a limit.
        excess: By window, a future covariate that is beyond its range.
        parts: What each future covariate and the holidays add, if an explanation was asked for.
        past: The series before each origin, as the models see them.
        readings: The same, as they were given.
        sparse: (windows, targets) where demand is intermittent, so that its own values are its outcomes.
        sparse_in_full: Whether they are for the median, intervals and limits too, and not only for sums.
        sums: Which forecasts are totals that were made to equal their parts.
        subjects: The names and stamps of the windows.
        asked: What the forecast is to come with.
    """

    outcomes: Outcomes
    condition: Condition
    far_error: np.ndarray
    lately: Lately | None
    excess: dict[int, Excess]
    parts: Columns
    past: Past
    readings: Readings
    sparse: np.ndarray
    sparse_in_full: bool
    sums: Sums
    subjects: Subjects
    asked: Asked

    def frame(self) -> pd.DataFrame:
        """A row for each series, target and step."""
        return as_frame(self.subjects, self.columns)

    def samples(self, count: int, seed: int) -> pd.DataFrame:
        """The rows of `frame` for each of `count` outcomes."""
        size = count * self.outcomes.forecast.size
        if size > MOST_FORECASTS:
            raise InputError(
                f"that makes {size:,} values, and the limit is {MOST_FORECASTS:,}. "
                "Draw fewer outcomes, or give fewer series."
            )
        drawn = self._draw(count, seed)
        first = as_frame(self.subjects, {"value": drawn[0]})
        labels = first.drop(columns="value")
        frame = labels.iloc[np.tile(np.arange(len(first)), count)].reset_index(drop=True)
        frame["sample"] = np.repeat(np.arange(count), len(first))
        frame["value"] = drawn.swapaxes(2, 3).ravel()
        return frame

    @cached_property
    def limits(self) -> dict[str, np.ndarray]:
        """By side, each window's limit."""
        return {side: limits_of(limit, self.subjects.ids) for side, limit in self.asked.limits.items()}

    @cached_property
    def columns(self) -> Columns:
        """The forecast and what was asked for with it."""
        asked = self.asked
        outcomes = self.outcomes
        columns = {"forecast": outcomes.median}
        for level in asked.levels:
            columns[f"lo-{level:g}"], columns[f"hi-{level:g}"] = outcomes.interval(level)
        for share in asked.quantiles:
            columns[f"q-{share:g}"] = outcomes.quantile(share)
        for side, limits in self.limits.items():
            columns[f"p-{side}"], columns[f"p-{side}-by"] = outcomes.passing(
                limits[:, None, None], SIGNS[side]
            )
        if self.sparse_in_full:
            self._put_in_sparse_demand(columns, asked)
        if asked.mean or asked.total:
            columns |= self._expectations(asked)
        if asked.explain:
            columns[BASELINE] = columns["forecast"] - sum(self.parts.values())
            columns |= self.parts
        return columns

    def _draw(self, count: int, seed: int) -> np.ndarray:
        """(count, windows, horizon, targets) whole outcomes."""
        drawn = self.outcomes.sample(count, seed)
        horizon = drawn.shape[2]
        rng = np.random.default_rng([seed, 1])
        if not self.sparse_in_full:
            return drawn
        for windows, targets, demand in self._demands():
            chances = rng.random((3, horizon, len(windows), count))
            drawn[:, windows, :, targets] = demand.draw(chances).transpose(1, 2, 0)
        return drawn

    def _demands(self) -> Iterator[tuple[np.ndarray, np.ndarray, Demand]]:
        """The intermittent series, some at a time, with their windows and targets."""
        all_windows, all_targets = np.nonzero(self.sparse)
        _, horizon, target_count = self.outcomes.forecast.shape
        for chunk in intermittent.slices(len(all_windows), horizon, target_count):
            windows = all_windows[chunk]
            targets = all_targets[chunk]
            low = self.outcomes.low[windows, 0, targets]
            high = self.outcomes.high[windows, 0, targets]
            yield windows, targets, Demand(self.past.some(windows), targets, low, high)

    def _put_in_sparse_demand(self, columns: Columns, asked: Asked) -> None:
        shares = {f"q-{share:g}": share for share in asked.quantiles}
        for level in asked.levels:
            shares[f"lo-{level:g}"] = 0.5 - level / 200
            shares[f"hi-{level:g}"] = 0.5 + level / 200
        shares["forecast"] = 0.5
        horizon = self.outcomes.forecast.shape[1]
        for windows, targets, demand in self._demands():
            cells = (windows, slice(None), targets)
            for name, quantile in zip(shares, demand.quantiles(list(shares.values())), strict=True):
                columns[name][cells] = quantile[:, None]
            for side, limits in self.limits.items():
                names = (f"p-{side}", f"p-{side}-by")
                chances = demand.passing(limits[windows, None], SIGNS[side], horizon)
                for name, chance in zip(names, chances, strict=True):
                    # A value beyond all that were seen is still possible, and the paths say how likely.
                    columns[name][cells] = np.where(chance > 0, chance, columns[name][cells])

    def _expectations(self, asked: Asked) -> Columns:
        levels = asked.levels if asked.total else []
        mean = self.outcomes.mean()
        intervals = self.outcomes.total_intervals(levels) if levels else []
        for windows, targets, demand in self._demands():
            mean[windows, :, targets] = demand.mean()[:, None]
            if not levels:
                continue
            own_intervals = demand.total_intervals(levels, mean.shape[1])
            for (lower, upper), (own_lower, own_upper) in zip(intervals, own_intervals, strict=True):
                lower[windows, :, targets] = own_lower
                upper[windows, :, targets] = own_upper

        columns = {}
        if asked.mean:
            columns["mean"] = mean
        if asked.total:
            columns["total"] = mean.cumsum(axis=1)
        for level, ends in zip(levels, intervals, strict=True):
            columns[f"total-lo-{level:g}"], columns[f"total-hi-{level:g}"] = ends
        return columns
