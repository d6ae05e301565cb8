"""Future covariates beyond the range that a model was fitted on.

No model can be trusted there, and some explode. So a model is shown only values near that range, and its
forecast is continued from the edge in a straight line. For a linear model that changes nothing.
A covariate that has shown no effect is only held, since its slope is noise that distance would magnify.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcast.forecaster.blend import SLOPE_STEP
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.windows import Windows
from jaxcast.health.known import PLAN_MARGIN, Ranges
from jaxcast.preparing.view import View
from jaxcast.text import quoted


class Excess(NamedTuple):
    """A covariate that leaves its range within a window's horizon: when it first does, and a clause on it."""

    since: Any
    clause: str


def find_excess(readings: Readings, ranges: Ranges, horizon: int) -> dict[int, Excess]:
    """By window, the first future covariate that is unlike those fitted. `ranges` is by series."""
    history = readings.history
    found: dict[int, Excess] = {}
    for name in history.roles.future:
        past = readings.of([name])
        planned = past.values.take(past.origins[:, None] + np.arange(horizon), mode="clip")
        is_given = np.arange(horizon) < (history.lengths[readings.series] - readings.ages)[:, None]
        fitted = ranges.at(readings.series, [history.roles.varying.index(name)])
        near = fitted.widened(PLAN_MARGIN)
        distance = np.fmax(planned - near.high, near.low - planned)
        if name in history.labels:
            distance = -planned  # a label that was not fitted has the code -1
        is_beyond = is_given & (distance > 0)

        for window in np.flatnonzero(is_beyond.any(axis=1)).tolist():
            since = readings.stamp(window, back=-int(is_beyond[window].argmax()))
            clause = f"from {readings.spelled(since)} the covariate {quoted(name)} "
            if name in history.labels:
                clause += "has a label that the model was not fitted on"
            else:
                farthest = planned[window, np.where(is_beyond[window], distance[window], 0).argmax()]
                low = readings.amount(fitted.low[window, 0], name, digits=7)
                high = readings.amount(fitted.high[window, 0], name, digits=7)
                clause += (
                    f"is outside the range that the model was fitted on, {low} to {high}, "
                    f"and reaches {readings.amount(farthest, name)}"
                )
            found.setdefault(window, Excess(since, clause))
    return found


def within_range(windows: Windows) -> tuple[View, View | None]:
    """The view with its future covariates held near their ranges, and one from which to take the slope.

    In the second, each value that was held is moved further inward, by `SLOPE_STEP` of what was cut off. It
    is None if no value was held.
    """
    view = windows.view
    panel = view.panel
    history = windows.readings.history
    names = [name for name in history.roles.future if name not in history.labels]
    if not names or panel.future is None:
        return view, None
    columns = [history.inputs.future.index(name) for name in names]
    near = windows.ranges.at(panel.series_of_row, [history.roles.varying.index(name) for name in names])
    near = near.widened(PLAN_MARGIN)
    planned = panel.future[:, columns]
    held = np.where(planned > near.high, near.high, np.where(planned < near.low, near.low, planned))
    if np.array_equal(held, planned, equal_nan=True):
        return view, None

    cut_off = np.where(np.isin(names, windows.idle), 0.0, planned - held)
    views = []
    for values in (held, held - SLOPE_STEP * cut_off):
        future = panel.future.copy()
        future[:, columns] = values
        views.append(replace(view, panel=replace(panel, future=future), given=view.scales))
    return views[0], views[1]
