"""A panel with its split, scaler and windows: all that a model is fitted and scored on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxcast.data.panel import Panel, ranges
from jaxcast.data.scalers import Scaler, fit_scaler, fit_static, scale_and_fill
from jaxcast.data.splits import Protocol, Split, earlier_fold, split
from jaxcast.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """Windows are named by their *origin*: the panel row of the first value that they forecast.

    A part is "train", "validation", "test", or "refit" (the training and validation rows together).
    A window that would reach before its series repeats the first row; such padding is never a target.
    """

    panel: Panel
    protocol: Protocol
    window: int
    horizon: int
    scaling: str = "zscore"
    train_fraction: float = 1.0  # train on this newest share of each series' windows
    fold: int = field(default=0, kw_only=True)  # validate so many periods earlier, and test nothing

    @cached_property
    def split(self) -> Split:
        """The rows of each part."""
        return earlier_fold(split(self.panel, self.protocol, self.horizon), self.fold)

    @cached_property
    def fitted_rows(self) -> np.ndarray:
        """(series,) how many leading rows the scalers see."""
        if self.scaling == "minmax_all":
            return self.split.test[:, 1]
        return self.split.validation[:, 0]

    @cached_property
    def scaler(self) -> Scaler:
        """The scaler of the panel's channels."""
        return fit_scaler(self.panel.values, self.panel.offsets, self.fitted_rows, self.scaling)

    @cached_property
    def scaled(self) -> np.ndarray:
        """(rows, channels) float64 inputs, missing values filled from the past."""
        return scale_and_fill(self.panel.values, self.panel.offsets, self.scaler)

    @cached_property
    def future_scaler(self) -> Scaler:
        """The scaler of the future covariates."""
        panel = self.panel
        future = panel.values[:, :0] if panel.future is None else panel.future
        return fit_scaler(future, panel.offsets, self.fitted_rows, "zscore")

    @cached_property
    def static_scaler(self) -> Scaler:
        """(1, n) the scaler of the static covariates, over all series."""
        return fit_static(self.panel)

    @cached_property
    def scaled_future(self) -> np.ndarray | None:
        """(rows, n) float64 future covariates, missing values filled from the past."""
        panel = self.panel
        if panel.future is None:
            return None
        return scale_and_fill(panel.future, panel.offsets, self.future_scaler)

    @cached_property
    def scaled_static(self) -> np.ndarray | None:
        """(series, n) float64 static covariates; a missing one is the mean."""
        if self.panel.static is None:
            return None
        return np.nan_to_num((self.panel.static - self.static_scaler.centre) / self.static_scaler.spread)

    @cached_property
    def _origins(self) -> dict[str, np.ndarray]:
        return {}

    def origins(self, part: str) -> np.ndarray:
        """(windows,) the origins of a part, in order."""
        if part not in self._origins:
            self._origins[part] = self._find_origins(part)
        return self._origins[part]

    def _find_origins(self, part: str) -> np.ndarray:
        if part == "refit":
            first = self.split.train[:, 0]
            end = self.split.validation[:, 1]
        else:
            first, end = getattr(self.split, part).T
        last = end - self.horizon
        if part in ("train", "refit"):
            # Only a series that has no whole window trains on padded ones.
            first = np.where(last >= self.window, self.window, 1)
            kept = np.ceil((last + 1 - first) * self.train_fraction).astype(int)
            first = np.maximum(first, last + 1 - kept)
        first = np.maximum(first, 1)
        counts = np.maximum(last + 1 - first, 0)
        return ranges(self.panel.offsets[:-1] + first, counts).astype(np.int32)

    def check(self, parts: tuple[str, ...] = ("train", "validation", "test")) -> None:
        """Raise `InputError` if a part has no window, or a series would drop out of the test."""
        longest = int(self.split.train[:, 1].argmax())
        rows = int(self.split.train[longest, 1])
        if rows < self.window + self.horizon:
            shorter = rows - self.horizon
            remedy = f"a window of {shorter} or less" if shorter >= 1 else "a shorter horizon or more rows"
            raise InputError(
                f'series "{self.panel.ids[longest]}" has {rows} training values, and none has more; window '
                f"{self.window} + horizon {self.horizon} needs {self.window + self.horizon}. Use {remedy}."
            )
        for part in parts:
            if not len(self.origins(part)):
                raise InputError(
                    f"the {part} rows hold no whole horizon of {self.horizon}. "
                    "Use a shorter horizon or another split."
                )
        if "test" in parts:
            untested = np.setdiff1d(np.arange(len(self.panel.ids)), self.series(self.origins("test")))
            if len(untested):
                raise InputError(
                    f'series "{self.panel.ids[untested[0]]}" ({self.panel.lengths[untested[0]]} values; '
                    f"{len(untested)} such series) has no test window of horizon {self.horizon}. "
                    "Use a shorter horizon or another split, or remove the series."
                )

    def series(self, origins: np.ndarray) -> np.ndarray:
        """(windows,) the series that each window is from."""
        return self.panel.series_of_row[origins - 1]

    def inputs(self, origins: np.ndarray, steps: int | None = None) -> np.ndarray:
        """(windows, steps, channels) scaled inputs; `steps` defaults to the window."""
        rows = origins[:, None] + np.arange(-(steps or self.window), 0)
        return self.scaled[np.maximum(rows, self.panel.offsets[self.series(origins), None])]

    def truth(self, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) in original units, NaN where missing."""
        return self.panel.values[origins[:, None] + np.arange(self.horizon), : self.panel.targets]

    def scale(self, forecast: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Take a forecast (windows, horizon, targets) in original units to scaled ones."""
        index = (self.series(origins), None, slice(self.panel.targets))
        return (forecast - self.scaler.centre[index]) / self.scaler.spread[index]

    def unscale(self, forecast: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Take a scaled forecast (windows, horizon, targets) to original units, in float64."""
        index = (self.series(origins), None, slice(self.panel.targets))
        return forecast * self.scaler.spread[index] + self.scaler.centre[index]
