"""Any adaptive filter as a method."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import numpy as np

from jaxcast import filters
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods.base import Fit, Method, by_series, observed, rows_learned
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.text import flag

_STEP_SIZES = (0.1, 0.02, 0.5)  # a usual one first, then one five times smaller and one five times larger
_FORGETTING = (1.0, 0.999, 0.99)  # memories of all rows, of about 1,000 and of about 100
_SHORTEST_CYCLE = 8  # steps that a filter reads, beside the last value, where the season is shorter
_MOST_CENTRES = 4096  # of a kernel filter, each of whose steps visits them all
_SHORTEST_PADDED = 64


class Adaptive(Method):
    """A filter for each series and target learns in one pass, then forecasts recursively without learning.

    Its settings are the filter's, except that the window is the filter's order.
    """

    filter_class: ClassVar[Any]

    windowed = True
    local = True
    compiles = True

    def __init__(self, **settings: Any) -> None:
        self._filter = self.filter_class().replace(**settings)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return cls().settings

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        if "order" in settings:
            raise InputError(f"order is not a setting of {name} here. Use {flag('window')}.")
        cls(**settings)
        return dict(settings)

    @property
    def settings(self) -> dict[str, Any]:
        settings = self._filter.settings
        del settings["order"]
        return settings

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        order = situation.window
        if not situation.window_is_given:
            order = min(order, max(situation.season, _SHORTEST_CYCLE) + 1)
        return [Candidate(order, settings) for settings in cls._worth_trying(order, situation)]

    @classmethod
    def _worth_trying(cls, order: int, situation: Situation) -> list[dict[str, Any]]:
        return [{"step": step} for step in _STEP_SIZES]

    def check(self, window: int) -> None:
        self._filter.replace(order=window)

    def rows_read(self, window: int, season: int) -> int:
        return window

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        panel = problem.panel
        filter = self._filter.replace(order=problem.window)
        rows = rows_learned(problem, part)
        states = []
        for series, channel in np.ndindex(len(rows), panel.targets):
            start = panel.offsets[series]
            values = observed(problem, slice(start, start + rows[series]), channel)
            # A filter passes over missing values, so these only let series of like length share a program.
            padded = np.full(_rounded_up(len(values)), np.nan, np.float32)
            padded[: len(values)] = values
            state, _ = filters.run(filter, padded)
            states.append(jax.device_get(state)._asdict())

        fit = {}
        for name, first in states[0].items():
            if first is not None:
                shape = (len(rows), panel.targets, *first.shape)
                fit[name] = np.reshape([state[name] for state in states], shape)
        return fit

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        filter = self._filter.replace(order=problem.window)
        forecast = np.empty((len(origins), problem.horizon, problem.panel.targets))
        for series, places in by_series(problem, origins):
            padded_origins = np.resize(origins[places], _rounded_up(len(places)))
            windows = problem.inputs(padded_origins).astype(np.float32)
            for channel in range(problem.panel.targets):
                state = filters.State(**{name: array[series, channel] for name, array in fit.items()})
                paths = filters.forecast(filter, state, problem.horizon, windows[..., channel])
                forecast[places, :, channel] = np.asarray(paths)[: len(places)]
        return forecast


def _rounded_up(count: int) -> int:
    """The next power of two, so that few shapes are compiled."""
    return max(_SHORTEST_PADDED, 1 << (count - 1).bit_length())


class LMSMethod(Adaptive):
    """Least mean squares."""

    filter_class = filters.LMS

    @classmethod
    def _worth_trying(cls, order: int, situation: Situation) -> list[dict[str, Any]]:
        # The largest step at which this filter is stable falls with its order.
        unit = 1 / order
        return [{"step": round(step * unit, 6)} for step in _STEP_SIZES]


class NLMSMethod(Adaptive):
    """Normalized least mean squares."""

    filter_class = filters.NLMS


class RLSMethod(Adaptive):
    """Recursive least squares."""

    filter_class = filters.RLS

    @classmethod
    def _worth_trying(cls, order: int, situation: Situation) -> list[dict[str, Any]]:
        return [{"forgetting": forgetting} for forgetting in _FORGETTING]


class KLMSMethod(Adaptive):
    """Kernel least mean squares."""

    filter_class: ClassVar[Any] = filters.KLMS

    @classmethod
    def settings_from_data(cls, panel: Panel) -> dict[str, Any]:
        """What a grid sets from each data set. No series needs more centres than it has rows."""
        return {"capacity": int(np.clip(panel.lengths.max(), 2, cls.defaults()["capacity"]))}

    @classmethod
    def _worth_trying(cls, order: int, situation: Situation) -> list[dict[str, Any]]:
        # Two unrelated windows of scaled values lie about this far apart.
        width = round(math.sqrt(2 * order), 2)
        capacity = int(np.clip(situation.longest, 2, _MOST_CENTRES))
        return [{"width": width, "capacity": capacity, "step": step} for step in _STEP_SIZES]


class QKLMSMethod(KLMSMethod):
    """Quantized kernel least mean squares."""

    filter_class = filters.QKLMS
