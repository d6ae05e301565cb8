"""A data set's first series with its split, autocorrelation and partial autocorrelation."""

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.report.page import Page
from jaxcast.report.view import label, legend

_MOST_LAGS = 200
_MOST_POINTS = 20_000  # a longer series is thinned before it is drawn


def clock(panel: Panel, rows: np.ndarray) -> np.ndarray:
    """The dates of some rows or, without dates, their steps from the start of their series."""
    if panel.times is None:
        return rows - panel.offsets[panel.series_of_row[rows]]
    return panel.times[rows]


def correlations(values: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The autocorrelation and the partial one (Yule-Walker) at lags 1 to `lags`. Gaps count as the mean."""
    from scipy import linalg

    centred = np.nan_to_num(values - np.nanmean(values))
    covariance = np.array([centred[lag:] @ centred[: len(values) - lag] for lag in range(lags + 1)])
    auto = covariance / covariance[0]
    partial = [linalg.solve_toeplitz(auto[:lag], auto[1 : lag + 1])[-1] for lag in range(1, lags + 1)]
    return auto[1:], np.array(partial)


def add(page: Page, dataset: str, problem: Problem) -> None:
    """Add the figure of one data set."""
    panel = problem.panel
    validation = problem.split.validation[0]
    test = problem.split.test[0]
    if len(panel.ids) == 1:
        name = panel.channels[0]
    else:
        name = f"series {panel.ids[0]} (the first of {len(panel.ids)})"
    caption = (
        f"{dataset}, {name}: the values, and the correlations of the training rows. The grey band holds "
        "95% of the correlations of white noise."
    )
    with page.figure(caption, columns=3, height=2.7) as (whole, *sides):
        whole.get_gridspec().set_width_ratios([2.2, 1, 1])  # type: ignore[union-attr]
        parts = {"training": np.array([0, validation[0]]), "validation": validation, "test": test}
        colours = {"training": "#0072b2", "validation": "#e69f00", "test": "#009e73"}
        for part, (first, end) in parts.items():
            colour = colours[part]
            if end > first:
                rows = np.arange(max(first - 1, 0), end, 1 + test[1] // _MOST_POINTS)
                whole.plot(clock(panel, rows), panel.values[rows, 0], color=colour, linewidth=0.7, label=part)
        whole.set_title(label(dataset))
        legend([whole])
        values = panel.values[: validation[0], 0]
        lags = min(max(3 * panel.season, 48), len(values) // 2, _MOST_LAGS)
        if lags < 2 or len(np.unique(values[~np.isnan(values)])) < 2:
            return
        titles = ("Autocorrelation", "Partial autocorrelation")
        for side, title, heights in zip(sides, titles, correlations(values, lags), strict=True):
            band = 1.96 / np.sqrt(len(values))
            side.axhspan(-band, band, color="#cccccc", linewidth=0)
            side.vlines(np.arange(1, lags + 1), 0, heights, "#0072b2", linewidth=1.2)
            side.set(title=title, xlabel="lag")
