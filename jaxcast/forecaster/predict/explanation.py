"""What each future covariate and the holidays add to a forecast. Any model will do, since it is only asked.

The model forecasts again with some of them made ordinary over the horizon. The rows before it stay as they
were, because the model reads the series' level from those.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcast.forecaster.predict.subjects import Columns
from jaxcast.forecaster.predict.windows import Windows
from jaxcast.preparing.view import View

# The columns of an explanation. A covariate's is its name after this prefix.
BASELINE = "baseline"
HOLIDAYS = "holidays"
PREFIX = "effect-"


def is_part(column: str) -> bool:
    """Whether a column of a forecast is one of those that add to the baseline."""
    return column == HOLIDAYS or column.startswith(PREFIX)


def parts_of(windows: Windows, forecast_of: Callable[[View], np.ndarray]) -> Columns:
    """What each adds. Their sum is the forecast minus the forecast without any of them.

    Where they act on each other, a part is the mean of what it adds alone and what it adds to all others.
    For two parts that is their Shapley value. What more parts leave over is shared by their sizes.
    `windows` must have one for each series at most.
    """
    places = _places(windows)
    if not places:
        return {}
    usual = _usual_values(windows, places)
    ahead = np.zeros(len(windows.view.panel.values), bool)
    ahead[windows.origins[:, None] + np.arange(windows.view.horizon)] = True

    def without(names: Collection[str]) -> np.ndarray:
        view = windows.view
        future = np.array(view.panel.future)
        for name in names:
            cells = np.ix_(ahead, np.array(places[name]))
            future[cells] = usual[view.panel.series_of_row][cells]
        view = replace(view, panel=replace(view.panel, future=future), given=view.scales)
        if HOLIDAYS in names:
            view = replace(view, is_ordinary=ahead)
        return forecast_of(view)

    with_all = without([])
    with_none = without(places)
    parts = {}
    for name in places:
        alone = without(places.keys() - {name}) - with_none
        as_the_last = with_all - without([name])
        parts[name] = (alone + as_the_last) / 2

    left_over = with_all - with_none - np.sum(list(parts.values()), axis=0)
    # With this added to each size, parts that are all 0 share alike.
    least = np.finfo(float).tiny
    sizes = {name: np.abs(part) + least for name, part in parts.items()}
    total_size = np.sum(list(sizes.values()), axis=0)
    return {name: part + left_over * (sizes[name] / total_size) for name, part in parts.items()}


def _places(windows: Windows) -> dict[str, list[int]]:
    """Each part's columns among the future covariates of the view. A category has one for each label."""
    history = windows.readings.history
    places = {}
    first = 0
    for name in history.roles.future:
        count = len(history.labels.get(name, [name]))
        places[PREFIX + name] = list(range(first, first + count))
        first += count
    future = windows.view.panel.future
    if future is not None and future.shape[1] > first:
        places[HOLIDAYS] = list(range(first, future.shape[1]))
    return places


def _usual_values(windows: Windows, places: dict[str, list[int]]) -> np.ndarray:
    """(series, future covariates) the median of the recent rows, the commonest label, and no holiday."""
    view = windows.view
    panel = view.panel
    history = windows.readings.history
    is_past = np.arange(len(panel.values)) < (panel.offsets[:-1] + view.ends)[panel.series_of_row]
    by_series = pd.DataFrame(np.array(panel.future)[is_past]).groupby(panel.series_of_row[is_past])
    usual = by_series.median().to_numpy(copy=True)

    shares = by_series.mean().to_numpy()
    for name in history.roles.future:
        if name in history.labels:
            columns = places[PREFIX + name]
            usual[:, columns] = np.eye(len(columns))[shares[:, columns].argmax(axis=1)]
    usual[:, places.get(HOLIDAYS, [])] = 0.0
    return usual
