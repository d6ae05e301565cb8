"""Validation's one choice for a data set, among all of a run's models or the settings of one."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcast.errors import InputError
from jaxcast.evaluation.selection import TASK, best_few, chosen, configurations, largest_fraction, opened
from jaxcast.text import flag, listed, quoted

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun


def rivals(run: "StoredRun", dataset: str | None, model: str | None, horizon: int | None) -> pd.DataFrame:
    """The rows of `chosen` for the winner's task, the winner first.

    Raises `InputError` if the run has no such lanes, or if the data set or the horizon is left open.
    """
    table = chosen(run)
    table = table[table["dataset"] == _dataset(run, dataset)]
    asked = _at_horizon(_of_model(table, model), horizon)
    finished = asked[asked["seeds"] > 0]
    if finished.empty:
        raise InputError(
            f"no lane of {model or 'any model'} has finished on that data set: each diverged, failed or was "
            f"halved. Name another {flag('model')}, or run the grid with other settings."
        )
    winner = _best(run, largest_fraction(finished))
    same_task = table[(table[TASK] == winner[TASK]).all(axis=1) & (table["seeds"] > 0)]
    return table.loc[[winner.name, *same_task.index.drop(winner.name)]]


def top_few(run: "StoredRun", winner: pd.Series, model: str | None, top: Any) -> pd.DataFrame:
    """The winner and the next best rows of `configurations`, of all models or of the one that is named."""
    if isinstance(top, bool) or not isinstance(top, Integral) or top < 1:
        raise InputError(f"{flag('top')} is {top!r}. Use a whole number, 1 or more.")
    table = configurations(run)
    table = _of_model(table[table["dataset"] == winner["dataset"]], model)
    return best_few(table, winner, int(top))


def _dataset(run: "StoredRun", dataset: Any) -> str:
    names = list(opened(run).results["dataset"].unique())
    if dataset is None and len(names) == 1:
        return names[0]
    if dataset is None:
        raise InputError(f"{run.path} has the data sets {listed(names)}. Name one with {flag('dataset')}.")
    if not isinstance(dataset, str):
        raise InputError(
            f"dataset is a {type(dataset).__name__}. Give the name of one in the run: {listed(names)}. "
            "Newer rows go to the forecaster's predict."
        )
    if dataset not in names:
        raise InputError(f"{run.path} has no results for {quoted(dataset)}. Use one of {listed(names)}.")
    return dataset


def _of_model(table: pd.DataFrame, model: str | None) -> pd.DataFrame:
    """A name in the run's tables comes first, so that a variant never stands in for the plain model."""
    if model is None:
        return table
    for column in ("entry", "model"):
        found = table[table[column] == model]
        if len(found):
            return found
    entries = sorted(set(table["entry"]))
    raise InputError(
        f"the run has no model {quoted(model)} for that data set. Use one of {listed(entries, len(entries))}."
    )


def _at_horizon(table: pd.DataFrame, horizon: int | None) -> pd.DataFrame:
    horizons = sorted({int(each) for each in table["horizon"]})
    choices = ", ".join(map(str, horizons))
    if horizon is None and len(horizons) > 1:
        raise InputError(f"the run has the horizons {choices}. Name one with {flag('horizon')}.")
    if horizon is None:
        return table
    if horizon not in horizons:
        raise InputError(
            f"{flag('horizon')} is {horizon!r}, but the run has only {choices}. Use one of those."
        )
    return table[table["horizon"] == horizon]


def _best(run: "StoredRun", table: pd.DataFrame) -> pd.Series:
    """`chosen` puts each task's best first. The tasks that are left differ only in their scaling."""
    firsts = table.drop_duplicates(TASK)
    # Each scaling has its own units for the data set's metric, but MASE has none.
    mase = run.results.groupby(["dataset", "config_id"])["val_mase"].mean().rename("val_mase")
    ranked = firsts.join(mase, on=["dataset", "config_id"]).sort_values("val_mase", kind="stable")
    return ranked.iloc[0]
