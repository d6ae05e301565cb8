"""Choose each model's configuration on validation rows.

Errors compare only within a *task*: a data set, a horizon, a training fraction and, where errors are in
the scaler's units, a scaling.
"""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcast.errors import InputError
from jaxcast.evaluation import folds
from jaxcast.evaluation.metrics import METRICS

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun

TASK = ["dataset", "horizon", "train_fraction", "task_scaling"]
FINISHED = ("converged", "max_epochs")
REFIT = " (refit)"
# The model that a study trains with parts switched off, and the settings that switch them.
ABLATED = "conv_ilstm"
SWITCHES = ("calendar", "convolution", "inversion")
_AVERAGED = [f"test_{name}" for name in METRICS] + ["train_seconds"]
_DESCRIBED = ["compile_seconds", "epochs", "best_epoch", "n_params", "n_test_windows", "n_undefined"]

Location = str | os.PathLike[str]


def opened(run: "StoredRun | Location") -> "StoredRun":
    """The run itself, or the one in a folder. Raises `InputError` if no lane of it has ended."""
    if isinstance(run, str | os.PathLike):
        from jaxcast.storage.run import StoredRun

        run = StoredRun(run)
    if run.results.empty:
        raise InputError(f"{run.path} holds no result yet. Run its grid again to train the lanes.")
    return run


def lanes(run: "StoredRun") -> pd.DataFrame:
    """As `every_lane`, but with one row for all the folds of a seed, whose `validation` is their mean."""
    return folds.joined(every_lane(run), TASK)


def every_lane(run: "StoredRun") -> pd.DataFrame:
    """The run's results with the columns that selection needs.

    `entry` is the name to show; `task_scaling` is the scaling where it sets the units of the errors, else
    ""; `select` names the data set's metric, and `validation` is its value on the validation rows.
    """
    results = run.results.reset_index(drop=True)
    protocols = {name: dataset["protocol"] for name, dataset in run.manifest["datasets"].items()}
    select = results["dataset"].map({name: protocol["select"] for name, protocol in protocols.items()})
    scaled = results["dataset"].isin([name for name in protocols if protocols[name]["units"] == "scaled"])
    for name in run.hyperparameters:
        if results[name].dtype == object:  # a list cannot be grouped by
            results[name] = results[name].map(lambda v: str(list(v)) if isinstance(v, list | tuple) else v)
    validation = pd.Series(float("nan"), results.index)
    for name in select.unique():
        validation = validation.mask(select == name, results[f"val_{name}"].astype(float))
    return results.assign(
        entry=_entries(results),
        task_scaling=results["scaling"].where(scaled, ""),
        select=select,
        validation=validation,
        finished=results["status"].isin(FINISHED),
    )


def _entries(results: pd.DataFrame) -> pd.Series:
    """The model's name, marked if the lane was refitted or had a part that defines the model switched off.

    Such lanes compete under their own name, so that none stands in for the model beside a published figure.
    """
    flags = results.reindex(columns=[*SWITCHES, "refit"])
    lacks = pd.Series("", results.index)
    for name in SWITCHES:
        lacks = lacks.mask((results["model"] == ABLATED) & flags[name].isin([False]), lacks + f", {name}")
    names = results["model"].astype(str)
    names = names.mask(lacks != "", names + " (no " + lacks.str[2:] + ")")
    return names.mask(flags["refit"].isin([True]), names + REFIT)


def further_metrics(run: "StoredRun") -> list[str]:
    """The metrics that only some runs have: the user's own, and the quantile loss."""
    columns = [name for name in run.results if name.startswith("test_") and name not in run.hyperparameters]
    names = [name.removeprefix("test_") for name in columns]
    return [name for name in names if name not in METRICS]


def configurations(run: "StoredRun") -> pd.DataFrame:
    """A row for each data set and configuration, with means over its finished seeds.

    `seeds` counts those. `lost` counts the seeds that diverged, failed or were halved, and in a search with
    finalists also those that a configuration did not get because it was no finalist. Each test metric and
    `train_seconds` has its sample standard deviation in NAME_std (NaN for one seed).
    """
    table = lanes(run)
    keys = ["dataset", "config_id"]
    settings = list(dict.fromkeys([*TASK, "entry", "model", "config_id", "select", *run.hyperparameters]))
    further = [f"test_{name}" for name in further_metrics(run)]
    averaged = [*_AVERAGED, *further]
    numbers = table[["validation", *averaged, *_DESCRIBED]].astype(float).where(table["finished"], axis=0)
    groups = pd.concat([table[[*keys, "finished"]], numbers], axis=1).groupby(keys, sort=False)
    seeds = groups["finished"].sum()
    wanted = pd.concat([table[keys], _final_seeds(run, table)], axis=1).groupby(keys, sort=False)["wanted"]
    parts = [
        seeds.rename("seeds"),
        (groups.size().clip(lower=wanted.max()) - seeds).rename("lost"),
        groups[list(numbers)].mean(),
        groups[averaged].std().add_suffix("_std"),
    ]
    summary = pd.concat(parts, axis=1)
    for name in further:
        # A metric that was added to a run later is missing for its earlier seeds, and so has no fair mean.
        summary.loc[groups[name].count() < seeds, [name, f"{name}_std"]] = float("nan")
    own_columns = [name for name in settings if name not in summary]
    rows = table.drop_duplicates(keys)[own_columns].join(summary, on=keys)
    return rows.assign(task=_task_names(rows)).reset_index(drop=True)


def _final_seeds(run: "StoredRun", table: pd.DataFrame) -> pd.Series:
    """For each lane of a search with finalists, the seeds that those were given; and 1 for any other lane.

    Without this, one lucky seed of the first stage could win over a finalist's mean of several.
    """
    wanted = pd.Series(1, table.index, name="wanted")
    launches = run.manifest.get("launches", [])
    for place, launch in enumerate(launches):
        settings = launch.get("settings", {})
        if "finalists" not in settings:
            continue
        if "search" in launch:
            ids = launch["search"]["configurations"]
            searched = {(dataset, config_id) for dataset in ids for config_id in ids[dataset]}
        else:
            searched = _searched_before(run, settings, launches[place + 1 :])
        wanted[pd.MultiIndex.from_frame(table[["dataset", "config_id"]]).isin(searched)] = settings["seeds"]
    return wanted


def _searched_before(
    run: "StoredRun", settings: Mapping[str, Any], later: Sequence[Mapping[str, Any]]
) -> set[tuple[str, str]]:
    """Before format 5 a search did not list its configurations. They were stored before the next launch."""
    end = math.inf
    if later:
        end = pd.Timestamp(later[0]["date"]).value
    searched = set()
    for lane, entry in run._entries.items():
        is_named = lane.dataset in settings["datasets"] and entry.record["model"] in settings["models"]
        is_network = "max_epochs" in entry.record["settings"]
        if is_named and is_network and entry.stored_at < end:
            searched.add((lane.dataset, lane.config_id))
    return searched


def _task_names(table: pd.DataFrame) -> pd.Series:
    """The data set's name, and whatever else tells a task from the others of that data set."""
    varies = table.groupby("dataset")[["horizon", "task_scaling"]].transform("nunique") > 1
    names = []
    for task, horizons, scalings in zip(table[TASK].itertuples(), *varies.to_numpy().T, strict=True):
        parts = [str(task.dataset)]
        if horizons:
            parts.append(f"horizon {task.horizon:g}")
        if task.task_scaling == "minmax_all":
            parts.append("minmax_all (fitted on all rows)")
        elif scalings:
            parts.append(task.task_scaling)
        if task.train_fraction < 1:
            parts.append(f"newest {100 * task.train_fraction:g}% of training")
        names.append(", ".join(parts))
    return pd.Series(names, table.index, dtype=object)


def largest_fraction(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that trained on the most data that their data set was given."""
    return table[table["train_fraction"] == table.groupby("dataset")["train_fraction"].transform("max")]


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of `configurations`, the best on validation first.

    A configuration that lost a seed never wins over a whole one, since its mean has lost its worst term.
    Ties go to the smaller `config_id`, so that the order in which lanes ended decides nothing.
    """
    marked = table.assign(_none=table["seeds"] == 0, _lost=table["lost"] > 0)
    marked = marked.sort_values(["_none", "_lost", "validation", "config_id"])
    return marked.drop(columns=["_none", "_lost"])


def best_few(table: pd.DataFrame, winner: Any, count: int) -> pd.DataFrame:
    """The winner and the next best rows of `configurations` in its task, at most `count` in all.

    They all have its scaling, since a forecaster holds one set of scales.
    """
    alike = [*TASK, "scaling"]
    is_rival = (table[alike] == [winner[name] for name in alike]).all(axis=1) & (table["seeds"] > 0)
    rivals = ranked(table[is_rival])
    is_winner = rivals["config_id"] == winner["config_id"]
    return pd.concat([rivals[is_winner], rivals[~is_winner]]).head(count)


def best(table: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """The best row of `configurations` on validation for each task, entry and value of `by`."""
    keys = list(dict.fromkeys([*TASK, "entry", *by]))
    winners = ranked(table).drop_duplicates(keys)
    return winners.sort_values([*TASK, "validation", "entry"]).reset_index(drop=True)


def at_each_window(table: pd.DataFrame, windows: Sequence[float]) -> pd.DataFrame:
    """Repeat the rows that have no window, such as the naive forecast's, for each of `windows`."""
    free = table["window"].isna()
    return pd.concat([table[~free], *(table[free].assign(window=w) for w in windows)], ignore_index=True)


def chosen(run: "StoredRun | Location", by: Sequence[str] = ()) -> pd.DataFrame:
    """Choose each model's configuration: the one with the best validation error over its seeds and folds.

    Errors are compared only within a task, which is a data set, a horizon, a training fraction and, where
    errors are in the scaler's units, a scaling.

    Args:
        run: A `Run`, or the path of its folder.
        by: Settings to choose within. With `["window"]`, each model gets a row for each window.

    Returns:
        A frame with a row for each task and model, the best on validation first. Its columns are `task` and
        `entry` (the names to show), `dataset`, `model`, `config_id`, the settings, `select` and `validation`
        (the metric's name and mean), `seeds`, `lost`, `n_params`, and `test_mae`, `test_mae_std` and so on
        for each metric and for `train_seconds`. A model with no finished seed keeps a row, with `seeds` 0.

    Raises:
        InputError: If the run has no results yet, or no setting that `by` names.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> jaxcast.evaluation.chosen(run)["model"].tolist()
        ['linear', 'seasonal_naive', 'naive']
    """
    run = opened(run)
    unknown = [name for name in by if name not in run.hyperparameters]
    if unknown:
        raise InputError(
            f"the run has no setting {unknown[0]!r}. Use one of {', '.join(run.hyperparameters)}."
        )
    return best(configurations(run), by)
