"""Put the figures of papers, as a run's manifest lists them, beside the tasks that they belong to."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

_FIELDS = ["dataset", "model", "metric", "value", "source", "window", "horizon", "scaling"]
_IN_SCALED_UNITS = ["test_mae", "test_mse", "test_rmse"]


def match(figures: Sequence[Mapping[str, Any]], tasks: pd.DataFrame) -> pd.DataFrame:
    """A row for each figure and task that it can be compared with: `task`, `number` and its own fields.

    `number` counts the sources from 1. A figure that names no scaling is taken to be in z-scores.
    """
    table = pd.DataFrame(list(figures), columns=_FIELDS).astype({"dataset": object, "value": float})
    tasks = tasks[["task", "dataset", "horizon", "train_fraction", "task_scaling"]].drop_duplicates()
    table = table.merge(tasks.astype({"dataset": object}), on="dataset", suffixes=("", "_of_task"))
    same_horizon = table["horizon"].isna() | (table["horizon"] == table["horizon_of_task"])
    scaling = table["scaling"].astype(object).where(table["scaling"].notna(), "zscore")
    free_of_scaling = (table["task_scaling"] == "") | ~table["metric"].isin(_IN_SCALED_UNITS)
    same_units = free_of_scaling | (scaling == table["task_scaling"])
    table = table[same_horizon & same_units & (table["train_fraction"] == 1)]
    return table.assign(number=pd.factorize(table["source"].astype(str))[0] + 1)


def sources(figures: pd.DataFrame) -> str:
    """The sentence that a caption ends with, if its table shows any of these figures."""
    cited = figures.drop_duplicates("number").sort_values("number")
    listed = "; ".join(f"[{row.number}] {str(row.source).rstrip('.')}" for row in cited.itertuples())
    if not listed:
        return ""
    return f" Published figures are quoted, not reproduced: {listed}."
