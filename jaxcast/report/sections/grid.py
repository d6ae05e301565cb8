"""The whole grid at a glance: spread over configurations, cost and learning curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcast.evaluation.conventions import NAMES
from jaxcast.evaluation.folds import tested
from jaxcast.evaluation.selection import REFIT, best
from jaxcast.report.page import Page
from jaxcast.report.sections.errors import cell, matrix
from jaxcast.report.view import RunView, in_order, label, panels, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SECONDS = "training time (s)"


def add_spread(page: Page, view: RunView) -> None:
    """Add box plots over the configurations, if any model has several."""
    grid = view.of_trained(view.grid)
    if not grid.duplicated(["task", "entry"]).any():
        return
    page.section("Over the grid")
    axis = view.rules.axis if view.varies(grid, view.rules.axis) else None
    if axis is None:
        by = ""
    elif axis == "smooth":
        by = " and smoothing width"
    else:
        by = f" and {axis}"
    tasks = list(grid["task"].unique())
    for column, name in [(view.error, f"test {NAMES[view.metric]}"), ("train_seconds", _SECONDS)]:
        caption = (
            f"{name[0].upper()}{name[1:]} by model{by}, over all configurations (means of their seeds). "
            "Boxes span the quartiles, whiskers the whole range."
        )
        with panels(page, caption, tasks, columns=2) as axes:
            for panel, task in zip(axes, tasks, strict=False):
                _boxes(panel, view, grid[grid["task"] == task], column, axis)
                if column == view.error:
                    _baselines(panel, view, task)
                panel.set_ylabel(name)
                _log_if_wide(panel, "y")


def _boxes(panel: "Axes", view: RunView, rows: pd.DataFrame, column: str, axis: str | None) -> None:
    rows = rows[np.isfinite(rows[column])]
    if axis:
        places = rows[axis].map(setting)
        order = [setting(value) for value in in_order(rows[axis])]
        if rows[axis].isna().any():  # models that lack this setting come first
            order.insert(0, "–")
    else:
        places = rows["entry"]
        order = [entry for entry in view.trained if entry in set(rows["entry"])]
    position = 0
    centres = []
    for place in order:
        here = rows[places == place]
        start = position
        for entry in view.trained:
            values = here.loc[here["entry"] == entry, column]
            if values.empty:
                continue
            low, q1, median, q3, high = np.percentile(values, [0, 25, 50, 75, 100])
            colour = view.colour(entry)
            panel.vlines(position, low, high, colour, linewidth=1)
            panel.bar(position, q3 - q1, 0.8, q1, color=colour, alpha=0.55, label=label(entry))
            panel.hlines(median, position - 0.4, position + 0.4, colour, linewidth=2)
            position += 1
        centres.append((start + position - 1) / 2)
        position += 1
    panel.use_sticky_edges = False  # a bar would pin the axis to its foot
    ticks = ["none" if place == "–" else label(place, 20) for place in order]
    panel.set_xticks(centres, ticks, rotation=0 if axis or len(order) < 6 else 30)
    panel.set_xlabel(axis or "")
    panel.grid(axis="x", visible=False)


def _baselines(panel: "Axes", view: RunView, task: str) -> None:
    rows = view.winners[(view.winners["task"] == task) & view.winners["entry"].isin(view.baselines)]
    for entry, error in zip(rows["entry"], rows[view.error], strict=True):
        if np.isfinite(error):
            panel.axhline(error, linewidth=1, **view.line(entry))


def _log_if_wide(panel: "Axes", which: str) -> None:
    """Make the "x" or "y" axis logarithmic if one poor configuration would flatten the rest."""
    from matplotlib import ticker

    low, high = getattr(panel.dataLim, f"interval{which}")
    if 0 < 8 * low < high < np.inf:
        panel.set(**{f"{which}scale": "log"})
        axis = getattr(panel, f"{which}axis")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))  # the usual one writes mathtext
        axis.set_minor_locator(ticker.NullLocator())


def add_cost(page: Page, view: RunView) -> None:
    """Add training time and size, and how time grows with data, layers and units."""
    page.section("Cost")
    page.paragraph(
        "Training time is that of one seed, without compilation. Lanes that train together share a clock, "
        "so each has a share of its bucket's time. Times depend on the machine and on what else it was doing."
    )
    columns = {task: task for task in view.tasks}
    frame = matrix(view, view.winners, columns, "task", lambda row: cell(row, "train_seconds", 3))
    page.table("time", frame, "Training time of the chosen configurations, in seconds.")
    frame = matrix(view, view.winners, columns, "task", lambda row: _count(row["n_params"]))
    page.table("parameters", frame, "Parameters of the chosen configurations.", folded=len(columns) > 4)
    if view.of_trained(view.grid).duplicated("task").any():
        _error_against_time(page, view)
    trained = view.of_trained(view.everything)
    fractions = trained[trained.groupby("dataset")["train_fraction"].transform("nunique") > 1]
    if len(fractions):
        _against_fraction(page, view, fractions)
    if view.study == "panel":
        _against_size(page, view)


def _count(value: float) -> str:
    return f"{value:,.0f}" if np.isfinite(value) else "–"


def _error_against_time(page: Page, view: RunView) -> None:
    grid = view.of_trained(view.grid)
    winners = view.of_trained(view.winners)
    tasks = list(grid["task"].unique())
    name = NAMES[view.metric]
    caption = (
        f"Test {name} against training time. A dot is a configuration; a ringed one was chosen on validation."
    )
    with panels(page, caption, tasks) as axes:
        for panel, task in zip(axes, tasks, strict=False):
            for entry, rows in grid[grid["task"] == task].groupby("entry"):
                style: dict[str, Any] = {"color": view.colour(entry), "marker": "o", "linestyle": ""}
                panel.plot(rows["train_seconds"], rows[view.error], ms=3.5, alpha=0.45, mew=0, **style)
                top = winners[(winners["task"] == task) & (winners["entry"] == entry)]
                panel.plot(
                    top["train_seconds"], top[view.error], mec="k", zorder=3, label=label(entry), **style
                )
            _baselines(panel, view, task)
            panel.set(xlabel=_SECONDS, ylabel=f"test {name}")
            _log_if_wide(panel, "x")
            _log_if_wide(panel, "y")


def _trend(panel: "Axes", view: RunView, rows: pd.DataFrame, name: str, column: str) -> None:
    for entry, own in rows.groupby("entry"):
        if own[name].nunique() > 1:
            means = own.groupby(name)[column].mean()
            panel.plot(means.index, means.to_numpy(), marker="o", ms=4, **view.line(entry))
    panel.set_xlabel(name)


def _against_fraction(page: Page, view: RunView, rows: pd.DataFrame) -> None:
    keys = ["dataset", "horizon", "task_scaling"]
    settings = [name for name in view.run.hyperparameters if name != "train_fraction"]
    for (dataset, *_), own in rows.groupby(keys):
        # Only configurations run at every fraction: a wider grid at one of them would bend the line.
        same = own.groupby(["entry", *settings], dropna=False)["train_fraction"].transform("nunique")
        own = own[same == own.groupby("entry")["train_fraction"].transform("nunique")]
        caption = (
            "Training time and test error against the share of the training windows used (the newest), as "
            "means over the configurations that were run at every share."
        )
        with panels(page, caption, [dataset, dataset]) as (time, error):
            _trend(time, view, own, "train_fraction", "train_seconds")
            _trend(error, view, own, "train_fraction", view.error)
            time.set(ylabel=_SECONDS, ylim=(0, None))
            error.set_ylabel(f"test {NAMES[view.metric]}")


def _against_size(page: Page, view: RunView) -> None:
    grid = view.of_trained(view.grid)
    for name in ("layers", "units"):
        tasks = [task for task, rows in grid.groupby("task", sort=False) if view.varies(rows, name)]
        if tasks:
            caption = f"Training time against {name}, as the mean over the other settings and the seeds."
            with panels(page, caption, tasks, columns=4, height=2.2) as axes:
                for panel, task in zip(axes, tasks, strict=False):
                    rows = grid[grid["task"] == task]
                    _trend(panel, view, rows, name, "train_seconds")
                    panel.set(xticks=in_order(rows[name]), ylabel=_SECONDS, ylim=(0, None))


def add_curves(page: Page, view: RunView) -> None:
    """Add the training and validation loss of the chosen configurations."""
    from matplotlib.ticker import MaxNLocator

    winners = best(view.of_trained(view.grid))[["task", "entry", "dataset", "config_id"]]
    # A refitted lane's curves are those of its first fit, which its plain twin already shows.
    plain = set(zip(winners["task"], winners["entry"] + REFIT, strict=True))
    winners = winners[[key not in plain for key in zip(winners["task"], winners["entry"], strict=True)]]
    if winners.empty or view.run.curves.empty:
        return
    curves = tested(view.run.curves).merge(winners, on=["dataset", "config_id"])
    tasks = [task for task in view.tasks if task in set(curves["task"])]
    page.section("Learning curves")
    for column, name in [("train_loss", "Training loss"), ("val_loss", "Validation loss")]:
        caption = f"{name} of the chosen configurations, a line for each seed."
        if column == "train_loss":
            caption += " A model with a loss of its own is not on the scale of the others."
        with panels(page, caption, tasks, height=2.5) as axes:
            for panel, task in zip(axes, tasks, strict=False):
                for (entry, _), lane in curves[curves["task"] == task].groupby(["entry", "seed"]):
                    marker = "o" if len(lane) < 4 else ""
                    panel.plot(lane["epoch"], lane[column], lw=1, marker=marker, ms=3, **view.line(entry))
                panel.set(xlabel="epoch", ylabel=name.lower())
                panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
                _log_if_wide(panel, "y")
