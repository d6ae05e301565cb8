"""The values that no candidate has trained on, and what they say of a forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcast.forecaster.blend import Blend, movement_of
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.preparing.bursts import Bursts, without_bursts
from jaxcast.preparing.outliers import Column
from jaxcast.preparing.view import View
from jaxcast.uncertainty import fences, intermittent
from jaxcast.uncertainty.calibration import Calibration, calibrate
from jaxcast.uncertainty.paths import FEWEST_ERRORS, from_errors
from jaxcast.uncertainty.signals import Forecasts

# So many series stand for all in the comparison of a refit's forecasts with the validated model's.
_CHECKED_SERIES = 1024
# A refit has gone astray if its error is so many times the validated model's ...
_WORSE = 1.5
# ... or if its forecasts are so many of those errors away from that model's.
_FARTHER = 5.0
# A method's own quantiles may take hundreds of sampled paths each, so only this many windows calibrate them.
_QUANTILE_WINDOWS = 512
# If a shock leaves under this share of the errors, its own stay, as those of a bad day of so many movements.
_FEWEST_CALM = 0.2
_BAD_DAY = 3


class HeldOut:
    """`view` has a horizon of rows to come after each series. `floor` is (series, targets).

    Values that are `bursts` calibrate, but judge no model: all models miss them alike, by far more than the
    models differ.
    """

    def __init__(
        self, history: History, train: View, floor: np.ndarray, bursts: Bursts | None = None
    ) -> None:
        panel = history.panel(train.horizon)
        horizon = train.horizon
        # Where rows are scarce, windows that run past the end still have errors for their first steps.
        scarce = len(train.origins("validation")) < 5 * FEWEST_ERRORS
        overrun = horizon - 1 if scarce else 0
        self.view = replace(train, panel=panel, ends=train.ends + overrun, given=train.scales)
        self.origins = self.view.origins("validation")
        self._ends = panel.offsets[:-1] + train.ends
        self.truth = self.view.truth(self.origins)
        series = self.view.series(self.origins)
        rows = self.origins[:, None] + np.arange(horizon)
        weight = np.isfinite(self.truth) * (1.0 if panel.weights is None else panel.weights[rows, None])
        self._counts = weight > 0
        self._has_bursts = np.zeros((len(series), panel.targets), bool)
        if bursts:
            self._has_bursts = bursts["longest"][series] > 0
            weight = weight * np.isfinite(without_bursts(bursts, self.view).truth(self.origins))
        self._floor_by_series = floor
        self._floor = floor[series, None]
        # Each series counts by its own size, or the largest would decide for all.
        size = movement_of(self.view, self._ends)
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

    def calibrate(self, members: Sequence[Member], each: Sequence[np.ndarray]) -> tuple[Calibration, bool]:
        """The calibration of a blend, and whether there were enough errors to keep them as they are.

        `members` have their weights and were fitted on the training rows. `each` holds their `forecast`.
        """
        if not len(self.origins):
            return Calibration.of_paths(from_errors(self.truth, self.rows)[0]), False
        windows = np.arange(len(self.origins))
        few = np.sort(np.random.default_rng(0).permutation(windows)[:_QUANTILE_WINDOWS])
        blend = Blend(members, self.view, self._floor_by_series)
        own, own_share = blend.own_spreads(self.origins[few])
        if own is not None:
            windows = few
        each = [forecast[windows] for forecast in each]
        forecasts = blend.combine(each, self.origins[windows])
        forecasts = forecasts._replace(forecast=np.maximum(forecasts.forecast, self._floor[windows]), own=own)

        unit = np.where(forecasts.unit > 0, forecasts.unit, np.nan)[:, None]
        errors = (self.truth[windows] - forecasts.forecast) / unit
        # A step that is sure to be 0 is forecast without error, which must not narrow the others' intervals.
        counts = self._counts[windows] & ~blend.closed(self.origins[windows])
        errors = np.where(counts, errors, np.nan)
        errors, calm = self._without_breaks(forecasts, errors, windows)
        return calibrate(forecasts, errors, np.ceil(self.rows * calm), own_share)

    def _without_breaks(
        self, forecasts: Forecasts, errors: np.ndarray, windows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The errors less those around a rare break, and the share (targets,) that is left."""
        aftermath = 2 * max(self.view.panel.season, 6)
        in_break = fences.in_rare_break(forecasts.past, errors, aftermath)
        # A rare demand is no break, but the very thing to expect.
        in_break &= ~intermittent.is_intermittent(forecasts.past)[:, None]
        in_break |= self._shaken(aftermath)[windows, None]
        # Nor is a burst, in a series that has many.
        in_break &= ~self._has_bursts[windows, None]
        calm = 1 - in_break.mean(axis=(0, 1))
        stand_in = np.where(calm < _FEWEST_CALM, np.clip(errors, -_BAD_DAY, _BAD_DAY), np.nan)
        return np.where(in_break, stand_in, errors), calm

    def _shaken(self, aftermath: int) -> np.ndarray:
        """(windows, targets) which meet the one great shock of their series, or its aftermath."""
        panel = self.view.panel
        horizon = self.view.horizon
        series = self.view.series(self.origins)
        columns = (Column(values, panel.offsets, panel.season) for values in panel.values.T[: panel.targets])
        shocks = np.stack([column.shocks(aftermath)[series] for column in columns], axis=1)
        since = self.origins[:, None] - shocks
        return (shocks >= 0) & (since > -horizon) & (since <= aftermath)
