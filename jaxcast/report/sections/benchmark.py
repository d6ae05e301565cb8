"""The table that papers on long horizons print, and the test across its rows."""

import pandas as pd

from jaxcast.evaluation import benchmark_table
from jaxcast.evaluation.conventions import NAMES
from jaxcast.evaluation.finding import as_frame, for_display
from jaxcast.report.page import Page
from jaxcast.report.tables import Strong
from jaxcast.report.view import RunView

_METRICS = ("mse", "mae")  # in the order of the papers


def add(page: Page, view: RunView) -> None:
    """Add the section, if the run is of the study `long_horizon` and has standardized errors."""
    winners = view.winners[view.winners["task_scaling"] == "zscore"]
    if view.study != "long_horizon" or winners.empty:
        return
    entries = [entry for entry in view.entries if entry in set(winners["entry"])]
    errors = {metric: benchmark_table.errors_by_row(winners, entries, metric) for metric in _METRICS}
    page.section("The benchmark's table")
    caption = (
        "Test errors of each model's choice on validation, as the mean over its seeds, standardized by the "
        "training rows. Bold marks the lowest of a row, which is a win."
    )
    page.table("benchmark", _table(errors, entries), caption)

    if view.focus not in entries or len(entries) < 2:
        return
    found = benchmark_table.across_rows(errors["mse"], view.focus, "mse", view.rules.threshold)
    caption = (
        f"The Bayesian signed-rank test of {view.focus} against each rival, with a pair for each data set "
        "and horizon. The horizons of a data set share its test period, so the test is somewhat too sure."
    )
    for criterion, frame in for_display(as_frame(found)):
        page.table("benchmark tests", frame, f"{criterion.label}. {caption}")


def _table(errors: dict[str, pd.DataFrame], entries: list[str]) -> pd.DataFrame:
    """A pair of columns for each model. Each data set's horizons are followed by their average."""
    lines = []

    def add_line(dataset: str, horizon: str, cells: dict[str, dict[str, str]]) -> None:
        lines.append([dataset, horizon, *(cells[metric][entry] for entry in entries for metric in _METRICS)])

    def add_average(name: str, of_rows: dict[str, pd.DataFrame]) -> None:
        cells = {metric: _marked(benchmark_table.averages(rows)) for metric, rows in of_rows.items()}
        add_line(name, "Average", cells)

    datasets = errors["mse"].index.unique("dataset")
    for dataset in datasets:
        own = {metric: pd.DataFrame(table.loc[dataset]) for metric, table in errors.items()}
        for horizon in own["mse"].index:
            cells = {metric: _marked(pd.Series(rows.loc[horizon])) for metric, rows in own.items()}
            add_line(dataset, f"{horizon:g}", cells)
        if len(own["mse"]) > 1:
            add_average(dataset, own)
    if len(datasets) > 1:
        add_average("All", errors)
    counts = {metric: benchmark_table.wins(table).astype(str) for metric, table in errors.items()}
    add_line(
        "All", "Wins", {metric: dict(zip(entries, each, strict=True)) for metric, each in counts.items()}
    )
    heads = [f"{entry} {NAMES[metric]}" for entry in entries for metric in _METRICS]
    return pd.DataFrame(lines, columns=["Data set", "Horizon", *heads], dtype=object)


def _marked(errors: pd.Series) -> dict[str, str]:
    """Each model's error as a cell, the lowest in bold."""
    cells = {}
    for entry, error, is_lowest in zip(errors.index, errors, benchmark_table.is_lowest(errors), strict=True):
        text = "–" if pd.isna(error) else f"{error:.{benchmark_table.DECIMALS}f}"
        cells[entry] = Strong(text) if is_lowest else text
    return cells
