"""A view as the perceptron learns from it: each series counts alike, and newer windows count more."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from jaxcast.data.panel import ranges
from jaxcast.preparing.view import View

_DRAWS = 100_000  # windows, drawn with repeats; about as many as a training at budget 1 sees
_HALF_LIFE = 0.3  # of a window's weight, as a share of its series' length
_LEAST_UNIT = 0.01  # of a series' spread, so that a series that hardly changes does not outweigh the rest
_FARTHEST_ZERO = 1e6  # in spreads; a zero that lies farther off tells no more, and would overflow


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(View):
    """The panel must end with a horizon of rows to come, so that a refit's windows can run past the end."""

    @classmethod
    def like(cls, view: Any) -> "Pooled":
        """The rows and scales of a `View`."""
        pooled = cls(**{field.name: getattr(view, field.name) for field in fields(view)})
        vars(pooled).update(scales=view.scales, scaled=view.scaled)
        return pooled

    @cached_property
    def scaled_static(self) -> np.ndarray:
        """The static covariates, then where each target's zero lies, then its unit of error. All scaled."""
        columns = []
        given = super().scaled_static
        if given is not None:
            columns.append(given)
        zero = np.clip(-self.scaler.centre / self.scaler.spread, -_FARTHEST_ZERO, _FARTHEST_ZERO)
        columns.append(zero[:, : self.panel.targets])
        change = self._mean_change()
        columns.append(np.where(change > 0, change, 1) + _LEAST_UNIT)
        return np.hstack(columns)

    def _mean_change(self) -> np.ndarray:
        """(series, targets) the mean absolute change over a season; over a step, for a short series."""
        panel = self.panel
        series = panel.series_of_row
        rows = np.arange(len(series))
        step = rows - panel.offsets[series]
        lag = np.where(self.fitted_rows > 2 * panel.season, panel.season, 1)[series]
        counted = (step >= lag) & (step < self.fitted_rows[series])
        values = self.scaled[:, : panel.targets]
        changes = np.abs(values - values[np.maximum(rows - lag, 0)])
        changes[~counted] = 0
        counts = np.maximum(np.bincount(series, counted), 1)
        return np.add.reduceat(changes, panel.offsets[:-1]) / counts[:, None]

    def _find_origins(self, part: str) -> np.ndarray:
        if part not in ("train", "refit"):
            return super()._find_origins(part)
        panel = self.panel
        if part == "refit":
            rows = panel.lengths - self.horizon
            last = rows - 1
        else:
            rows = self.held
            last = rows - self.horizon
        first = np.clip(last // 2, 1, max(self.horizon, panel.season))
        counts = np.maximum(last + 1 - first, 0)
        step = ranges(first, counts)
        if not len(step):
            return step.astype(np.int32)

        series = np.repeat(np.arange(len(rows)), counts)
        weight = 0.5 ** ((rows[series] - step) / (_HALF_LIFE * rows[series]))
        edges = np.cumsum(weight / np.bincount(series, weight)[series])
        drawn = np.searchsorted(edges, np.random.default_rng(0).random(_DRAWS) * edges[-1])
        return (panel.offsets[series[drawn]] + step[drawn]).astype(np.int32)
