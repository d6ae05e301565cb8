"""Series as a forecaster gives them to a method: a `Problem` with a given split and given scales."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import Scaler, fit_scaler, fit_static
from jaxcast.data.splits import Protocol, Split
from jaxcast.preparing import clock, profiles
from jaxcast.preparing.holidays import HolidayCalendar

_TRAINING_WINDOWS = 250_000
FEWEST_TRAINED = 160  # windows in a network's epoch; fewer are repeated, or it would take too few steps
_FEWEST_SCALED = 8  # rows; a spread from fewer is too uncertain to divide by


class Scales(NamedTuple):
    """The scalers of a model's inputs."""

    rows: Scaler  # (series, channels + future covariates)
    static: Scaler  # (1, static covariates), over all series

    @classmethod
    def fit(cls, panel: Panel, rows: np.ndarray, scaling: str = "zscore") -> "Scales":
        """From the first `rows[i]` rows of each series. Future and static covariates always get z-scores."""
        scalers = [fit_scaler(panel.values, panel.offsets, rows, scaling)]
        if panel.future is not None:
            scalers.append(fit_scaler(panel.future, panel.offsets, rows, "zscore"))
        return cls.joined(scalers, fit_static(panel))

    @classmethod
    def joined(cls, scalers: list[Scaler], static: Scaler) -> "Scales":
        """From the scaler of the channels, followed by that of any future covariates."""
        return cls(Scaler(*(np.hstack(arrays) for arrays in zip(*scalers, strict=True))), static)

    def for_series(self, places: np.ndarray, own: "Scales") -> "Scales":
        """For other series, given the place of each among these. A new one has -1, and keeps its `own`."""
        is_new = places[:, None] < 0
        arrays = []
        for own_array, fitted_array in zip(own.rows, self.rows, strict=True):
            arrays.append(np.where(is_new, own_array, fitted_array[places]))
        return Scales(Scaler(*arrays), self.static)


@dataclass(frozen=True, eq=False, kw_only=True)
class View(Problem):
    """Rows `held[i]:ends[i]` of series i validate, those before them train, and none test."""

    protocol: Protocol = field(default_factory=lambda: Protocol(units="original"))
    window: int = 1
    held: np.ndarray
    ends: np.ndarray
    given: Scales | None = None  # by default, those of the training rows
    most: int | None = None  # validation windows; a fixed sample stands for more
    in_step: bool = False  # whether that sample takes all series at each of a few moments
    stride: int = 1  # between validation origins, for a backtest
    fewest: int = 0  # training windows
    week: int = 0  # rows in one; 0 without dates, or with steps of over a day
    calendar: HolidayCalendar | None = None  # of the holidays, if they are asked for
    is_ordinary: np.ndarray | None = None  # (rows,) where holidays have no effect, to show what they add
    follows_clock: bool = False  # whether models are to see the rows on the local clock

    @cached_property
    def split(self) -> Split:
        """The rows of each part."""
        borders = (np.zeros_like(self.held), self.held, self.ends, self.ends)
        return Split(*(np.stack(borders[part : part + 2], axis=1) for part in range(3)))

    @cached_property
    def fitted_rows(self) -> np.ndarray:
        """The training rows; or all, for a series whose training rows show no spread to scale by."""
        panel = self.panel
        values = panel.values[:, : panel.targets]
        trains = np.arange(len(values)) < (panel.offsets[:-1] + self.held)[panel.series_of_row]
        seen = np.where(trains[:, None], values, np.nan)
        varies = np.fmax.reduceat(seen, panel.offsets[:-1]) > np.fmin.reduceat(seen, panel.offsets[:-1])
        return np.where(varies.all(axis=1) & (self.held >= _FEWEST_SCALED), self.held, self.ends)

    @cached_property
    def scales(self) -> Scales:
        """The scalers of all inputs."""
        return self.given or Scales.fit(self._counted_panel, self.fitted_rows)

    @cached_property
    def scaler(self) -> Scaler:
        """The scaler of the panel's channels."""
        return Scaler(*(array[:, : len(self.panel.channels)] for array in self.scales.rows))

    @cached_property
    def future_scaler(self) -> Scaler:
        """The scaler of the future covariates."""
        return Scaler(*(array[:, len(self.panel.channels) :] for array in self.scales.rows))

    @cached_property
    def static_scaler(self) -> Scaler:
        """The scaler of the static covariates."""
        return self.scales.static

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What has been worked out from these rows, and is of use to several models."""
        return {}

    def profile(self, cycle: str | int) -> np.ndarray:
        """(rows, targets, n) what earlier cycles did: those of so many rows, or "year"."""
        if cycle in self.memo:
            return self.memo[cycle]
        if isinstance(cycle, str):
            found = profiles.yearly_profiles(self.panel, self.week, self.horizon)
        else:
            found = profiles.cycle_profile(self.panel, cycle, self.horizon)[..., None]
        self.memo[cycle] = found
        return found

    def without(self, added: np.ndarray, factor: np.ndarray | None = None) -> "View":
        """The same rows and scales, with the targets less `added` and over `factor`, each (rows, targets).

        Where the factor is 0, nothing shows what the series would have been, and so its value is missing.
        """
        values = self.panel.values.copy()
        values[:, : self.panel.targets] -= added
        if factor is not None:
            values[:, : self.panel.targets] /= np.where(factor > 0, factor, np.nan)
        return replace(self, panel=replace(self.panel, values=values), given=self.scales)

    @cached_property
    def counted(self) -> "View":
        """The same rows and scales, with the targets missing wherever a row has the weight 0."""
        if self._counted_panel is self.panel:
            return self
        return replace(self, panel=self._counted_panel, given=self.scales)

    @cached_property
    def _counted_panel(self) -> Panel:
        panel = self.panel
        if panel.weights is None or panel.weights.all():
            return panel
        # A series that has no weight at all teaches nothing, but is still forecast from its own values.
        has_weight = np.logical_or.reduceat(panel.weights > 0, panel.offsets[:-1])
        values = panel.values.copy()
        values[(panel.weights == 0) & has_weight[panel.series_of_row], : panel.targets] = np.nan
        return replace(panel, values=values)

    @cached_property
    def reclocked(self) -> clock.Reclocked | None:
        """The panel on the local clock, if that is followed and changes within these rows."""
        if not self.follows_clock:
            return None
        return clock.reclocked(self.panel, self.week)

    @cached_property
    def on_clock(self) -> "View":
        """The view of `reclocked`, with the same scales. Without one it is this view."""
        moved = self.reclocked
        if moved is None:
            return self
        return replace(
            self,
            panel=moved.panel,
            held=moved.counts(self.panel.offsets, self.held),
            ends=moved.counts(self.panel.offsets, self.ends),
            given=self.scales,
            is_ordinary=None if self.is_ordinary is None else self.is_ordinary[moved.sources],
            follows_clock=False,
        )

    def by_the_clock(self, forecast_of: Callable[["View", np.ndarray], Any], origins: np.ndarray) -> Any:
        """What `forecast_of(view, origins)` gives on the local clock, at this view's own steps; or None."""
        moved = self.reclocked
        if moved is None:
            return forecast_of(self, origins)
        forecast = forecast_of(self.on_clock, moved.places[origins])
        if forecast is None:
            return None
        return moved.put_back(forecast, origins)

    def with_window(self, window: int) -> "View":
        """The same rows for a model with another window. What does not depend on the window is shared."""
        view = replace(self, window=window)
        vars(view).update(scales=self.scales, scaled=self.scaled, fitted_rows=self.fitted_rows)
        return view

    def _find_origins(self, part: str) -> np.ndarray:
        origins = super()._find_origins(part)
        if part == "validation" and self.stride > 1:
            first = (self.panel.offsets[:-1] + self.held)[self.series(origins)]
            origins = origins[(origins - first) % self.stride == 0]
        if part in ("train", "refit") and 0 < len(origins) < self.fewest:
            return np.resize(origins, self.fewest)
        most = self.most if part == "validation" else _TRAINING_WINDOWS
        if most is None or len(origins) <= most:
            return origins
        # Every n-th window could fall on one phase of the season.
        rng = np.random.default_rng(0)
        if part != "validation" or not self.in_step:
            return origins[np.sort(rng.choice(len(origins), most, replace=False))]
        rows_left = (self.panel.offsets[:-1] + self.ends)[self.series(origins)] - origins
        turns = rng.permutation(rows_left.max() + 1)[rows_left]
        # Within a turn too the order is random, or the first series would stand for a large panel.
        return origins[np.sort(np.lexsort((rng.random(len(origins)), turns))[:most])]
