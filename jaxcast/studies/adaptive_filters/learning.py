"""The report's analyses of learning: the search, weight tracks, learning curves, errors and dictionaries."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.colors import LogNorm

from jaxcast import filters
from jaxcast.filters import Filter
from jaxcast.filters.tuning import Tuned
from jaxcast.report.page import Page
from jaxcast.studies.adaptive_filters.measuring import TrainedFilter, frozen_errors, learned, mse
from jaxcast.studies.adaptive_filters.protocol import ORDER, PAPER_SETTINGS, PARTS, Series

_SIGMAS = {"LMS-MCC": (0.1, 0.25, 1.0, 2.5), "KLMS-MCC": (0.4, 0.8, 1.6, 2.5)}
_THRESHOLDS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0)


def search(page: Page, entries: Sequence[TrainedFilter]) -> None:
    """The coarse sweep of each tuned filter, and where the fine one ended."""
    tuned = [entry for entry in entries if entry.tuned]
    if not tuned:
        return
    caption = (
        "Cross-validated MSE of the frozen filters on the coarse grid. The star is the choice after the fine "
        "sweep. A blank cell diverged or is over 1,000; a third setting is at its best for each cell."
    )
    with page.figure(caption, rows=math.ceil(len(tuned) / 4), columns=4, height=2.6) as panels:
        for axes, entry in zip(panels, tuned, strict=False):
            _sweep(axes, entry.tuned["frozen"])
            axes.set_title(entry.name)


def _sweep(axes: Any, tuned: Tuned) -> None:
    grid, scores = tuned.sweeps[0]
    names = list(grid)
    if len(names) > 2:
        names = names[:2]
        scores = scores.min(axis=2)
    chosen = [
        np.interp(np.log(tuned.filter.settings[n]), np.log(grid[n]), range(len(grid[n]))) for n in names
    ]
    shown = np.ma.masked_greater(np.maximum(scores, 1e-12), 1e3)
    if len(names) == 1:
        axes.semilogy(shown, "o-")
        axes.plot(chosen[0], max(tuned.score, 1e-12), "*", color="C3", markersize=12)
        axes.set_ylabel("MSE")
        plain_ticks(axes.yaxis)
    else:
        image = axes.imshow(shown.T, norm=LogNorm(), origin="lower", aspect="auto", cmap="viridis_r")
        plain_ticks(axes.figure.colorbar(image).ax.yaxis)
        axes.plot(*chosen, "*", color="C3", markersize=12)
        axes.set_yticks(range(len(grid[names[1]])), [f"{value:g}" for value in grid[names[1]]])
        axes.set_ylabel(names[1])
        axes.grid(False)
    axes.set_xticks(range(len(grid[names[0]])), [f"{value:g}" for value in grid[names[0]]], rotation=45)
    axes.set_xlabel(names[0])


@jax.jit
def _tracks(filter: Filter, values: jax.Array) -> jax.Array:
    def body(state: filters.State, sample: jax.Array) -> tuple[filters.State, jax.Array]:
        state = filters.step(filter, state, sample)[0]
        return state, state.weights

    return jax.lax.scan(body, filters.init(filter), values)[1]


def weight_tracks(page: Page, series: Series) -> None:
    """The paper's Figures 3 and 4."""
    with page.figure("Weights during training, at the paper's settings.", columns=2) as panels:
        for axes, name in zip(panels, ("LMS", "LMS-MCC"), strict=True):
            tracks = np.asarray(_tracks(PAPER_SETTINGS[name], series.values[series.rows("train")]))
            axes.plot(
                np.where(abs(tracks) < 1e3, tracks, np.nan)[:, ::-1],
                label=[f"x[n-{lag + 1}]" for lag in range(ORDER)],
            )
            axes.set(title=name, xlabel="sample", ylabel="weight")
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def predictions(page: Page, series: Series, named: dict[str, TrainedFilter]) -> None:
    """The paper's Figures 5 and 6."""
    rows = np.arange(len(series.values))[series.rows("test")]
    caption = "One-step predictions of the test rows, and of the last 200."
    plots = [("LMS", rows), ("LMS", rows[-200:]), ("KLMS", rows), ("KLMS", rows[-200:])]
    with page.figure(caption, rows=2, columns=2, height=2.4) as panels:
        for axes, (name, shown) in zip(panels, plots, strict=True):
            axes.plot(shown, series.values[shown], color="black", label="actual")
            for mode, errors in named[name].errors.items():
                axes.plot(shown, series.values[shown] - _tame(errors[shown]), linewidth=0.8, label=mode)
            axes.set(title=name, xlabel="row", ylabel="deviations")
        panels[1].legend(ncols=3)


def learning_curves(page: Page, series: Series, named: dict[str, TrainedFilter]) -> None:
    """The paper's Figure 7."""
    caption = "Squared error before each update, over the training rows."
    with page.figure(caption, columns=2) as (total, recent):
        for name in PAPER_SETTINGS:
            errors = _tame(named[name].errors["adapting"][series.rows("train")])
            squares = pd.Series(errors**2).clip(lower=1e-12)  # a logarithmic axis cannot show zero
            total.semilogy(squares.expanding().mean(), label=name)
            recent.semilogy(squares.rolling(len(squares) // 20, min_periods=1).mean(), label=name)
        total.set(title="Mean so far", xlabel="sample", ylabel="MSE")
        recent.set(title=f"Mean of the last {len(squares) // 20}", xlabel="sample")
        plain_ticks(total.yaxis, recent.yaxis)
        recent.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def histograms(page: Page, series: Series, named: dict[str, TrainedFilter]) -> None:
    """The paper's Figures 9 and 10."""
    caption = "Frozen test errors by loss, and by σ at one step size; the outer 1% at each end is not drawn."
    with page.figure(caption, 2, 2, height=2.5) as panels:
        for row, (name, sigmas) in enumerate(_SIGMAS.items()):
            plain = name.removesuffix("-MCC")
            lanes = {f"σ {sigma:g}": PAPER_SETTINGS[name].replace(mcc=sigma) for sigma in sigmas}
            by_sigma = {
                label: frozen_errors(series, lane, learned(series, lane)) for label, lane in lanes.items()
            }
            by_loss = {label: named[label].errors["frozen"] for label in (plain, name)}
            _histogram(panels[2 * row], f"{plain}: squared error and correntropy", by_loss, series)
            _histogram(panels[2 * row + 1], f"{name} by σ", by_sigma, series)


def _histogram(axes: Any, title: str, errors: dict[str, np.ndarray], series: Series) -> None:
    tested = {label: _tame(each[series.rows("test")]) for label, each in errors.items()}
    tested = {label: each[np.isfinite(each)] for label, each in tested.items() if np.isfinite(each).any()}
    if tested:
        low, high = np.quantile(np.concatenate(list(tested.values())), [0.01, 0.99])
        for label, each in tested.items():
            legend = f"{label}: {each.mean():.3f} ± {each.std():.3f}"
            axes.hist(each, 60, range=(low - 1e-6, high + 1e-6), histtype="step", label=legend)
        axes.set(title=title, xlabel="error", ylabel="rows")
        axes.legend()


def dictionaries(page: Page, series: Series) -> None:
    """The paper's Figure 8."""
    rows = []
    for threshold in _THRESHOLDS:
        filter = PAPER_SETTINGS["QKLMS"].replace(threshold=threshold)
        state = learned(series, filter)
        errors = frozen_errors(series, filter, state)
        scores = {f"{part} MSE": mse(errors[series.rows(part)]) for part in PARTS}
        rows.append({"threshold": threshold, "centres": int(state.size), **scores})
    table = pd.DataFrame(rows)
    caption = "QKLMS at the paper's step and width, frozen after training."
    with page.figure(caption, columns=2) as (error, size):
        for part in PARTS:
            error.loglog(table["centres"], table[f"{part} MSE"].clip(lower=1e-12), "o-", label=part)
        error.set(title="Error against size", xlabel="centres", ylabel="MSE")
        error.legend()
        size.semilogy(table["threshold"], table["centres"], "o-")
        size.set(title="Size against threshold", xlabel="threshold", ylabel="centres")
        plain_ticks(error.xaxis, error.yaxis, size.yaxis)
    page.table(f"dictionary {series.name}", table, "The dictionary by threshold.", folded=True)


def plain_ticks(*log_axes: Any) -> None:
    """Label logarithmic axes as plain numbers: the page does not render the default's mathtext."""
    for axis in log_axes:
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _tame(errors: np.ndarray) -> np.ndarray:
    """Leave out what a diverging filter predicts, which would flatten every other line."""
    return np.where(np.abs(errors) < 1e3, errors, np.nan)
