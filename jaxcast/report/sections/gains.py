"""Table 7 of the PHILNet paper: how often each recurrent model is the best, and by how much."""

import pandas as pd

from jaxcast.evaluation.conventions import NAMES, Criterion
from jaxcast.report.page import Page
from jaxcast.report.view import RunView

_MODELS = ("lstm", "gru", "philnet")
_METRICS = ("mae", "mse", "wape", "time")


def add(page: Page, view: RunView) -> None:
    """Add the table to a panel study's report. It covers the tasks in which all those models finished."""
    entries = {}  # the models that the run has, by the names under which it has them
    for model in _MODELS:
        entry = view.entry_of(model)
        if entry:
            entries[entry] = model
    rows = view.winners[view.winners["entry"].isin(list(entries)) & (view.winners["seeds"] > 0)]
    rows = rows[rows.groupby("task")["entry"].transform("size") == len(entries)]
    if view.study != "panel" or len(entries) < 2 or rows.empty:
        return
    figures = [figure for figure in view.run.manifest.get("published", []) if figure["dataset"] is None]
    quoted = {(figure["model"], figure["metric"]): figure["value"] for figure in figures}
    columns: dict[str, dict[str, str]] = {}
    for metric in _METRICS:
        gains = _gains(rows, Criterion(metric, 0).column)
        cells: dict[str, str] = {}
        columns[NAMES[metric].removesuffix(" %")] = cells
        for entry, model in entries.items():
            own = gains.get(entry, [])
            cells[entry] = f"{sum(own) / len(own):.2f}% ({len(own)})" if own else "– (0)"
            if (model, f"gain_{metric}") in quoted:
                gain = quoted[model, f"gain_{metric}"]
                wins = quoted[model, f"wins_{metric}"]
                cells[f"{model}, published"] = f"{gain:.2f}% ({wins:g})"
    caption = (
        f"Where a model is the best of these on the test values, of {rows['task'].nunique()} data sets: how "
        "far the runner-up is above it, on average, and how often that is."
    )
    if figures:
        caption += f" Published rows are over all 13 sets, quoted from {figures[0]['source']}."
    page.table("gains", pd.DataFrame(columns).rename_axis("Model").reset_index(), caption)


def _gains(rows: pd.DataFrame, column: str) -> dict[str, list[float]]:
    """For each entry, the runner-up's excess in percent on each task that it wins. A tie is no win."""
    gains: dict[str, list[float]] = {}
    for _, task in rows.sort_values(column).groupby("task"):
        best, second = task[column].iloc[:2]
        if 0 < best < second:
            gains.setdefault(task["entry"].iloc[0], []).append(100 * (second / best - 1))
    return gains
