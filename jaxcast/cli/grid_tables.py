"""The table with which `jaxcast grid` ends."""

from typing import Any

import pandas as pd

from jaxcast.evaluation import chosen, selection
from jaxcast.evaluation.fairness import unequal_folds, unequal_training
from jaxcast.evaluation.unanchored import outside_their_range
from jaxcast.storage.run import StoredRun
from jaxcast.terminal import print_table
from jaxcast.text import for_terminal


def print_chosen(run: StoredRun, ensembles: pd.DataFrame | None = None) -> None:
    """Print each model's chosen configuration, with the test errors of its seeds and their mean forecast."""
    mean_forecasts = {}
    if ensembles is not None:
        for row in ensembles[ensembles["kind"] == "mean forecast"].to_dict("records"):
            mean_forecasts[row["task"], row["entry"]] = row
    varies = selection.lanes(run).groupby("model")[run.hyperparameters].nunique() > 1
    further = selection.further_metrics(run)
    winners = chosen(run)
    for task, table in winners.groupby("task", sort=False):
        select = table["select"].iloc[0]
        metrics = ["wape", "smape", "mase"] if select == "wape" else ["mae", "mse", "wape"]
        rows = []
        for row in table.to_dict("records"):
            shown = [
                name for name in run.hyperparameters if varies.loc[row["model"], name] or name == "window"
            ]
            settings = " ".join(f"{name}={_short(row[name])}" for name in shown if pd.notna(row[name]))
            errors = [_spread(row[f"test_{name}"], row[f"test_{name}_std"]) for name in (*metrics, *further)]
            seeds = str(row["seeds"])
            if row["lost"]:
                seeds += f" of {row['seeds'] + row['lost']}"
            rows.append([row["entry"], settings, seeds, _spread(row["validation"]), *errors])

            mean = mean_forecasts.get((task, row["entry"]))
            if mean is not None:
                errors = [_spread(mean[f"test_{name}"]) for name in metrics]
                held_out = "" if pd.isna(mean["validation"]) else _spread(mean["validation"])
                rows.append(["  ensemble", "mean forecast", seeds, held_out, *errors])
        headers = [task, "chosen on validation", "seeds", f"val {select.upper()}"]
        headers += [f"test {name.upper()}" for name in metrics]
        headers += [f"test {name}" for name in further]
        print_table(headers, rows)
    for note in [*outside_their_range(run, winners), *unequal_training(run), *unequal_folds(run)]:
        print(for_terminal(note))


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _spread(mean: float, deviation: float = float("nan")) -> str:
    if pd.isna(mean):
        return "none"
    digits = 4 if abs(mean) < 1 else 2
    if pd.isna(deviation):
        return f"{mean:.{digits}f}"
    return f"{mean:.{digits}f} ± {deviation:.{digits}f}"
