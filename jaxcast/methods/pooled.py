"""A view as the perceptron learns from it: each series counts alike, and newer windows count more."""

from dataclasses import dataclass, fields

import numpy as np

from jaxcast.data.panel import ranges
from jaxcast.preparing.view import View

_DRAWS = 100_000  # windows, drawn with repeats; about as many as a training at budget 1 sees
_HALF_LIFE = 0.3  # of a window's weight, as a share of its series' length


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(View):
    """The panel must end with a horizon of rows to come, so that a refit's windows can run past the end."""

    @classmethod
    def like(cls, view: View) -> "Pooled":
        """The same rows and scales."""
        pooled = cls(**{field.name: getattr(view, field.name) for field in fields(view)})
        vars(pooled).update(scales=view.scales, scaled=view.scaled)
        return pooled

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
