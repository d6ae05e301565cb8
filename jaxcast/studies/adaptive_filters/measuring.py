"""Tune, train and score the filters and baselines on one series."""

import logging
from typing import Any, NamedTuple

import numpy as np

from jaxcast import filters
from jaxcast.errors import InputError
from jaxcast.filters import Filter, State
from jaxcast.filters.tuning import Tuned
from jaxcast.studies.adaptive_filters.protocol import (
    AHEAD,
    GRIDS,
    ORDER,
    PAPER_SETTINGS,
    FilterPreset,
    Series,
)

log = logging.getLogger(__name__)

MODES = ("frozen", "adapting")


class TrainedFilter(NamedTuple):
    """A filter or baseline after one pass over the training rows."""

    name: str
    source: str  # of its settings: "baseline", "paper" or "tuned"
    filter: Filter
    state: State
    errors: dict[str, np.ndarray]  # for each mode, the one-step error of every row
    tuned: dict[str, Tuned]  # for each mode

    @property
    def label(self) -> str:
        """Its name in plots."""
        return f"{self.name} (tuned)" if self.source == "tuned" else self.name

    def settings(self, mode: str) -> str:
        """The settings that matter, as text."""
        if self.source == "baseline":
            return ""
        filter = self.tuned[mode].filter if self.tuned else self.filter
        settings = filter.settings
        shown = ("step", "forgetting", "width", "threshold", "mcc")
        return " ".join(f"{name}={settings[name]:.4g}" for name in shown if settings.get(name) is not None)


def measure(series: Series, preset: FilterPreset) -> list[TrainedFilter]:
    """The baselines, the paper's settings, then the tuned filters."""
    entries = [_baseline(series, name, weights) for name, weights in baseline_weights(series, 1).items()]
    entries += [train(series, name, "paper", filter) for name, filter in PAPER_SETTINGS.items()]
    known = series.values[: series.ends[1]]  # the test rows choose nothing
    for name in preset.tuned:
        log.info("%s: tuning %s", series.name, name)
        start, grid = GRIDS[name]
        try:
            tuned = {
                mode: filters.tune(start, known, grid, blocks=preset.blocks, adapt=mode == "adapting")
                for mode in MODES
            }
        except InputError as error:
            log.warning("%s: left out the tuned %s: %s", series.name, name, error)
        else:
            entries.append(train(series, name, "tuned", tuned["frozen"].filter, tuned))
    return entries


def train(
    series: Series, name: str, source: str, filter: Filter, tuned: dict[str, Tuned] | None = None
) -> TrainedFilter:
    """Train a filter, and score it in both modes.

    Frozen, it learns from the training rows only. Adapting, it learns from each row after predicting it.
    """
    state = learned(series, filter)
    adapting = tuned["adapting"].filter if tuned else filter
    # The same flags as in `learned`, so that both passes share one compiled program.
    trace = filters.run(adapting, series.values, adapt=np.ones(len(series.values), bool))[1]
    errors = {
        "frozen": frozen_errors(series, filter, state),
        "adapting": _errors(series, trace.prediction, filter.order),
    }
    return TrainedFilter(name, source, filter, state, errors, tuned or {})


def learned(series: Series, filter: Filter) -> State:
    """The state after the training rows."""
    return filters.run(filter, series.values, adapt=np.arange(len(series.values)) < series.ends[0])[0]


def frozen_errors(series: Series, filter: Filter, state: State) -> np.ndarray:
    """The one-step error of every row."""
    prediction = filters.forecast(filter, state, 1, inputs(series, filter.order))
    return _errors(series, np.asarray(prediction)[:, 0], filter.order)


def inputs(series: Series, order: int = ORDER) -> np.ndarray:
    """The window before each row."""
    return np.asarray(filters.windows(series.values, order))


def baseline_weights(series: Series, ahead: int) -> dict[str, np.ndarray]:
    """Each baseline as fixed weights on a window, for the value `ahead` steps after it."""
    weights = {"Naive": np.ones(1)}
    if 1 < series.season <= series.ends[0] // 2:
        seasonal = np.zeros(series.season)
        seasonal[(ahead - 1) % series.season] = 1.0
        weights["Seasonal naive"] = seasonal
    y = series.values[ahead - 1 : series.ends[0]]
    x = inputs(series)[: len(y)].astype(np.float64)
    used = np.isfinite(y) & np.isfinite(x[:, 0])
    return {**weights, "Least squares": np.linalg.lstsq(x[used], y[used])[0]}


def path_errors(series: Series, entry: TrainedFilter, part: str, stride: int) -> np.ndarray:
    """(origins, steps): the errors of recursive forecasts that lie wholly in a part."""
    rows = series.rows(part)
    horizon = max(AHEAD)
    first = max(rows.start, int(np.isfinite(series.values).argmax()) + ORDER)
    origins = np.arange(first, rows.stop - horizon + 1, stride)
    windows = inputs(series, entry.filter.order)[origins]
    forecast = np.asarray(filters.forecast(entry.filter, entry.state, horizon, windows))
    truth = series.values[origins[:, None] + np.arange(horizon)]
    return _difference(truth, forecast, np.isfinite(windows[:, :1]))


def mse(errors: np.ndarray, axis: int | None = None) -> Any:
    """The mean square of the errors that exist. A diverged filter's is infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nansum(np.square(errors), axis) / np.sum(~np.isnan(errors), axis)


def _baseline(series: Series, name: str, weights: np.ndarray) -> TrainedFilter:
    filter = filters.LMS(len(weights), step=0.0)
    state = filters.init(filter)._replace(weights=weights.astype(np.float32))  # type: ignore[arg-type]
    return TrainedFilter(
        name, "baseline", filter, state, {"frozen": frozen_errors(series, filter, state)}, {}
    )


def _errors(series: Series, prediction: Any, order: int) -> np.ndarray:
    ready = np.arange(len(series.values)) >= np.isfinite(series.values).argmax() + order
    return _difference(series.values, np.asarray(prediction), ready)


def _difference(truth: np.ndarray, prediction: np.ndarray, ready: np.ndarray) -> np.ndarray:
    """The errors: NaN where nothing can be scored, and infinite where a due prediction is lacking."""
    return truth - np.where(ready & np.isnan(prediction), np.inf, prediction)
