"""The values that no candidate has trained on, and what they say of a forecast."""

from dataclasses import replace

import numpy as np

from jaxcast.forecaster import intervals
from jaxcast.forecaster.history import History
from jaxcast.forecaster.members import Member
from jaxcast.forecaster.movement import movement
from jaxcast.preparing.outliers import Column
from jaxcast.preparing.view import View

_CHECKED_SERIES = 1024
_WORSE, _FARTHER = (
    1.5,
    5.0,
)  # times the validated model's error: a refit's own, and its distance from that model


class HeldOut:
    """`view` has a horizon of rows to come after each series. `floor` is (series, targets)."""

    def __init__(self, history: History, train: View, floor: np.ndarray) -> None:
        panel, horizon = history.panel(train.horizon), train.horizon
        # Where rows are scarce, windows that run past the end still have errors for their first steps.
        scarce = len(train.origins("validation")) < 5 * intervals.FEWEST_ERRORS
        self.view = replace(train, panel=panel, ends=train.ends + scarce * (horizon - 1), given=train.scales)
        self.origins, self._ends = self.view.origins("validation"), panel.offsets[:-1] + train.ends
        self.truth, series = self.view.truth(self.origins), self.view.series(self.origins)
        rows = self.origins[:, None] + np.arange(horizon)
        weight = np.isfinite(self.truth) * (1.0 if panel.weights is None else panel.weights[rows, None])
        self._counts, self._floor = weight > 0, floor[series, None]
        # Each series counts by its own size, or the largest would decide for all.
        size = movement(self.view, self._ends)
        self._size = np.where(size > 0, size, self.view.scaler.spread[:, : panel.targets])
        self._weight = weight / self._size[series, None]
        self._total = weight.sum()
        first = (panel.offsets[:-1] + train.held)[panel.series_of_row]
        self.rows = np.isfinite(panel.values[np.arange(len(first)) >= first, : panel.targets]).sum(axis=0)

    @property
    def is_empty(self) -> bool:
        """Whether there is too little to judge by."""
        return self.rows.max() < 3 or not self._counts.any()

    @property
    def evidence(self) -> float:
        """About how many independent forecasts these are."""
        return float(min(self.rows.sum() / self.view.horizon, len(self.origins) * len(self.rows)))

    def forecast(self, member: Member) -> np.ndarray:
        """A model's forecasts of these values."""
        return member.forecast(self.view, self.origins) if len(self.origins) else self.truth

    def misses(self, forecast: np.ndarray) -> np.ndarray:
        """The weighted errors of the values that count."""
        return ((np.maximum(forecast, self._floor) - self.truth) * self._weight)[self._counts]

    def error(self, forecast: np.ndarray) -> float:
        """The weighted absolute error."""
        return float(np.abs(self.misses(forecast)).sum())

    def agree(self, validated: Member, error: float, refitted: Member) -> bool:
        """Whether a refit does as well on rows that it has now seen, and forecasts nothing far different."""
        usual = error / self._total + 0.01
        if not self.error(self.forecast(refitted)) / self._total <= _WORSE * usual:
            return False
        some = slice(None, None, len(self._ends) // _CHECKED_SERIES + 1)
        old, new = (member.forecast(self.view, self._ends[some]) for member in (validated, refitted))
        return bool((np.abs(new - old) / self._size[some, None]).mean() <= _FARTHER * usual)

    def paths(self, forecast: np.ndarray) -> tuple[np.ndarray, bool]:
        """The calibration from these forecasts."""
        unit = movement(self.view, self.origins)[:, None]
        errors = (self.truth - np.maximum(forecast, self._floor)) / np.where(unit > 0, unit, np.nan)
        errors, shaken = np.where(self._counts, errors, np.nan), self._shaken()
        calm = 1 - shaken.mean(axis=0) if len(shaken) else 1
        # Where a shock leaves few other windows, its errors stay, as those of a bad day.
        bad_day = np.where(calm < 0.2, np.clip(errors, -3, 3), np.nan)
        return intervals.calibrate(np.where(shaken[:, None], bad_day, errors), np.ceil(self.rows * calm))

    def _shaken(self) -> np.ndarray:
        """(windows, targets) which meet the one great shock of their series, or its aftermath."""
        panel, horizon = self.view.panel, self.view.horizon
        aftermath, series = 2 * max(panel.season, 6), self.view.series(self.origins)
        columns = (Column(values, panel.offsets, panel.season) for values in panel.values.T[: panel.targets])
        shocks = np.stack([column.shocks(aftermath)[series] for column in columns], axis=1)
        since = self.origins[:, None] - shocks
        return (shocks >= 0) & (since > -horizon) & (since <= aftermath)
