"""The tables of test errors, training times and chosen settings."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from jaxcast.evaluation.conventions import NAMES
from jaxcast.evaluation.metrics import METRICS
from jaxcast.evaluation.selection import ABLATED, REFIT, SWITCHES, TASK, at_each_window, best
from jaxcast.report import published
from jaxcast.report.page import Page
from jaxcast.report.tables import Strong, number, plus_minus
from jaxcast.report.view import RunView, in_order, setting

_UNDER_ABLATION = "seq2seq_lstm"  # the last row of the published ablation, with none of the parts
_BOLD = " Bold marks the model that is best on validation."
_LOST = " † Some seeds diverged, failed or were halved; the figure is of the others."


def cell(row: Any, column: str, digits: int = 4) -> str:
    """Mean ± deviation over the seeds of a row of `configurations`."""
    if not row["seeds"]:
        return "no result"
    text = plus_minus(row[column], row[f"{column}_std"], digits)
    if row["lost"]:
        text += " †"
    return text


def add(page: Page, view: RunView) -> None:
    """Add the section on test errors."""
    page.section("Test errors")
    page.paragraph(
        "Each model appears with the configuration that had the best mean validation error. A cell is the "
        "mean ± standard deviation of the test error over its seeds; a baseline or a single seed has no "
        f"deviation. {_units(view)}"
    )
    if view.study == "panel":
        for metric in view.rules.metrics:
            _over_tasks(page, view, metric, view.winners, [metric], "")
    elif view.study == "long_horizon":
        for scaling, winners in view.winners.groupby("task_scaling"):
            _over_horizons(page, view, scaling, winners)
    else:
        for task, winners in view.winners.groupby("task", sort=False):
            _one_task(page, view, task, winners)
    if view.study != "panel":
        for task, grid in view.grid.groupby("task", sort=False):
            if view.varies(view.of_trained(grid), "window"):
                _by_window(page, view, task, grid)
    if view.varies(view.of_trained(view.grid), "anchor"):
        _by_anchor(page, view)
    _ablation(page, view)
    _settings(page, view)
    columns = ["task", "entry", "config_id", "seeds", "lost", "validation"]
    for name in METRICS:
        columns += [f"test_{name}", f"test_{name}_std"]
    columns += ["n_undefined", "train_seconds", "n_params"]
    columns += [name for name in view.run.hyperparameters if name not in columns]
    caption = "Every metric and setting of every chosen configuration, as plain numbers."
    page.table("chosen", best(view.everything)[columns], caption, folded=True)


def _units(view: RunView) -> str:
    scaled = view.winners["task_scaling"] != ""
    words = []
    if scaled.any():
        words.append("MAE and MSE are in the units of the scaler, percentages in the original ones.")
    if not scaled.all():
        where = "Where a protocol asks for original units, errors" if scaled.any() else "Errors"
        words.append(f"{where} are computed for each series in its own units, then averaged.")
    undefined = view.winners.groupby("task", sort=False)["n_undefined"].max()
    if (undefined > 0).any():
        counts = ", ".join(f"{count:g} in {task}" for task, count in undefined[undefined > 0].items())
        words.append(f"WAPE leaves out series whose test values are all zero or constant: {counts}.")
    return " ".join(words)


def matrix(
    view: RunView,
    rows: pd.DataFrame,
    columns: dict[Any, str],
    key: str,
    text: Callable[[Any], str],
    figures: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Models down and the values of `key` across, each model's published figures right under it."""
    # The lines are keyed by what orders them: the model's place, its name, and the source (0 for this run).
    cells: dict[tuple[int, str, int], dict[str, str]] = {}
    leaders = set(rows[rows["seeds"] > 0].sort_values("validation", kind="stable").drop_duplicates(key).index)
    for index, row in rows.iterrows():
        line = cells.setdefault((view.entries.index(row["entry"]), row["entry"], 0), {"Model": row["entry"]})
        shown = text(row)
        if index in leaders and figures is not None:
            shown = Strong(shown)
        line[columns[row[key]]] = shown
    if figures is not None:
        # Where a paper has a figure for each window and the table has no such column, it gets its lowest.
        for row in figures.sort_values("value", ascending=False).to_dict("records"):
            if row[key] not in columns:
                continue
            entry = view.entry_of(row["model"])
            place = view.entries.index(entry) if entry else len(view.entries)
            name = f"{row['model']}, published [{row['number']}]"
            line = cells.setdefault((place, entry or row["model"], row["number"]), {"Model": name})
            line[columns[row[key]]] = f"{row['value']:g}"
    lines = [
        [line.get(name, "–") for name in ["Model", *columns.values()]] for _, line in sorted(cells.items())
    ]
    return pd.DataFrame(lines, columns=["Model", *columns.values()], dtype=object)


def _footnotes(rows: pd.DataFrame, figures: pd.DataFrame) -> str:
    """The end of a caption: what a dagger means, and the sources of any published figures."""
    has_dagger = ((rows["lost"] > 0) & (rows["seeds"] > 0)).any()
    if has_dagger:
        return _LOST + published.sources(figures)
    return published.sources(figures)


def _over_tasks(
    page: Page,
    view: RunView,
    name: str,
    winners: pd.DataFrame,
    metrics: Sequence[str],
    units: str,
    headings: dict[str, str] | None = None,
) -> None:
    headings = headings or {task: task for task in winners["task"]}
    columns = {}
    for task, heading in headings.items():
        for metric in metrics:
            if len(metrics) > 1:
                columns[f"{task} {metric}"] = f"{NAMES[metric]}, {heading}"
            else:
                columns[f"{task} {metric}"] = heading
    stacked = [winners.assign(metric=metric, key=winners["task"] + f" {metric}") for metric in metrics]
    figures = view.published[view.published["task"].isin(headings)]
    figures = figures[figures["metric"].isin([f"test_{metric}" for metric in metrics])]
    figures = figures.assign(key=[f"{f.task} {f.metric.removeprefix('test_')}" for f in figures.itertuples()])
    rows = pd.concat(stacked, ignore_index=True)
    frame = matrix(view, rows, columns, "key", lambda row: cell(row, f"test_{row['metric']}"), figures)
    caption = f"Test {' and '.join(NAMES[metric] for metric in metrics)}{units}."
    page.table(f"errors {name}", frame, caption + _BOLD + _footnotes(winners, figures))


def _over_horizons(page: Page, view: RunView, scaling: str, winners: pd.DataFrame) -> None:
    units = {
        "": " by horizon, in original units",
        "minmax_all": " by horizon, in min-max units fitted on all rows, the test rows included (minmax_all)",
    }.get(scaling, f" by horizon, in {scaling} units fitted on the training rows")
    for dataset, rows in winners.groupby("dataset"):
        headings = {row.task: f"horizon {row.horizon:g}" for row in rows.itertuples()}
        name = f"{dataset} {scaling}"
        _over_tasks(page, view, name, rows, view.rules.metrics, f" on {dataset}{units}", headings)


def _one_task(page: Page, view: RunView, task: str, winners: pd.DataFrame) -> None:
    select = winners["select"].iloc[0]
    metrics = view.rules.metrics
    figures = view.published[(view.published["task"] == task) & (view.published["metric"] == view.error)]
    quoted = {
        model: ", ".join(f"{value:g} [{n}]" for n, value in rows.groupby("number")["value"].min().items())
        for model, rows in figures.groupby("model", sort=False)
    }
    lines = []
    for place, row in enumerate(winners.to_dict("records")):
        errors = [cell(row, f"test_{metric}") for metric in metrics]
        name = Strong(row["entry"]) if place == 0 and row["seeds"] else row["entry"]
        lines.append(
            [name, str(row["seeds"]), number(row["validation"]), *errors, quoted.pop(row["entry"], "–")]
        )
    lines += [
        [f"{model} (published only)", *["–"] * (2 + len(metrics)), text] for model, text in quoted.items()
    ]
    heads = [
        "Model",
        "Seeds",
        f"Validation {NAMES[select]}",
        *(f"Test {NAMES[metric]}" for metric in metrics),
    ]
    frame = pd.DataFrame(lines, columns=[*heads, f"Published {NAMES[view.metric]}"], dtype=object)
    windows = number(winners["n_test_windows"].max(), 1)
    caption = f"{task}: {windows} test windows; models in order of validation error."
    if figures["window"].notna().any():
        caption += " A figure published for several windows is given at its lowest."
    if figures.empty:
        frame = frame[heads]
    page.table(f"errors {task}", frame, caption + _footnotes(winners, figures))


def _by_window(page: Page, view: RunView, task: str, grid: pd.DataFrame) -> None:
    columns = {window: f"Window {setting(window)}" for window in in_order(grid["window"])}
    figures = view.published[(view.published["task"] == task) & (view.published["metric"] == view.error)]
    figures = figures[figures["window"].isin(list(columns))]
    grid = at_each_window(grid, list(columns))
    rows = best(grid, ["window"])
    name = NAMES[view.metric]
    frame = matrix(view, rows, columns, "window", lambda row: cell(row, view.error), figures)
    caption = f"{task}: test {name} by window, the other settings chosen on validation."
    page.table(f"by window {task}", frame, caption + _BOLD + _footnotes(rows, figures))
    if len(rows) < len(grid):
        rows = best(grid.assign(validation=grid[view.error]), ["window"])
        frame = matrix(view, rows, columns, "window", lambda row: cell(row, view.error), figures)
        caption = (
            f"{task}: optimistic bound. The lowest test {name} of the grid at each window, picked with the "
            "test rows in sight. It serves only to compare with papers that select that way."
        )
        page.table(f"optimistic bound {task}", frame, caption + _footnotes(rows, figures), folded=True)


def _by_anchor(page: Page, view: RunView) -> None:
    for task, grid in view.grid.dropna(subset="anchor").groupby("task", sort=False):
        rows = best(grid, ["anchor"])
        columns = {anchor: f"anchor={anchor}" for anchor in in_order(rows["anchor"])}
        frame = matrix(view, rows, columns, "anchor", lambda row: cell(row, view.error))
        caption = f"{task}: test {NAMES[view.metric]} by anchor, the other settings chosen on validation."
        page.table(f"by anchor {task}", frame, caption + _footnotes(rows, view.published[:0]))


def _ablation(page: Page, view: RunView) -> None:
    variants = view.winners[(view.winners["model"] == ABLATED) & ~view.winners["entry"].str.endswith(REFIT)]
    variants = variants[variants.duplicated("task", keep=False)]
    if variants.empty:
        return
    page.heading("Ablation of Conv-iLSTM")
    switches = [name for name in SWITCHES if name in variants]
    for task, rows in variants.groupby("task", sort=False):
        on = rows[switches].isin([True])
        rows = rows.loc[on.sum(axis=1).sort_values(ascending=False, kind="stable").index]
        beside = view.winners["entry"].isin([_UNDER_ABLATION, *view.baselines])
        others = view.winners[(view.winners["task"] == task) & beside]
        lines = [[ABLATED, *on.loc[index].map({True: "yes", False: "no"})] for index in rows.index]
        lines += [[entry, *["–"] * len(switches)] for entry in others["entry"]]
        frame = pd.DataFrame(lines, columns=["Model", *map(str.capitalize, switches)])
        records = pd.concat([rows, others]).to_dict("records")
        frame["Seeds"] = [row["seeds"] for row in records]
        frame[f"Validation {NAMES[records[0]['select']]}"] = [row["validation"] for row in records]
        figures = view.published[view.published["task"] == task]
        figures = figures[figures["model"].isin([row["entry"] for row in records])]
        for metric in view.rules.metrics:
            frame[f"Test {NAMES[metric]}"] = [cell(row, f"test_{metric}") for row in records]
            own = figures[figures["metric"] == f"test_{metric}"]
            quoted = {figure.model: f"{figure.value:g} [{figure.number}]" for figure in own.itertuples()}
            if quoted:
                frame[f"Published {NAMES[metric]}"] = [quoted.get(row["entry"], "–") for row in records]
        caption = f"{task}: parts switched on and off, mean ± standard deviation over seeds."
        page.table(f"ablation {task}", frame, caption + _footnotes(rows, figures))


def _settings(page: Page, view: RunView) -> None:
    names = [name for name in view.run.hyperparameters if name not in TASK and view.varies(view.grid, name)]
    if names:
        winners = view.winners[view.winners["seeds"] > 0].dropna(subset=names, how="all")
        frame = winners[names].astype(object).map(setting)
        frame = pd.concat([winners[["task", "entry"]].set_axis(["Task", "Model"], axis=1), frame], axis=1)
        caption = "The settings chosen on validation, of those that the grid varied."
        page.table("best settings", frame, caption, folded=len(frame) > 24)
