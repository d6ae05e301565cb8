"""Errors of averaged forecasts, which are not the averages of errors that the other tables give."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.evaluation.folds import tested
from jaxcast.evaluation.metrics import METRICS, error_shares, score
from jaxcast.evaluation.selection import (
    FINISHED,
    REFIT,
    Location,
    best_few,
    chosen,
    configurations,
    largest_fraction,
    opened,
)
from jaxcast.text import counted

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun

logger = logging.getLogger(__name__)
SINGLE = "mean of errors"
BLEND = "blend"
# The mean forecast of this many configurations is a safe gain over the best one, where a greedy choice among
# them overfits. That was found on ETTh1 and ETTh2.
_TOP = 5
TOP = f"top {_TOP}"
_CANDIDATES = 5  # for a blend: the more there are, the more its choice fits the noise of the validation rows
_TEST = [f"test_{name}" for name in METRICS]
COLUMNS = ["task", "dataset", "entry", "kind", "members", "select", "validation", *_TEST]


@dataclass
class ChosenForecasts:
    """One task's chosen configurations, run again from their checkpoints."""

    test: dict[str, np.ndarray] = field(default_factory=dict)  # entry: the mean forecast of its seeds
    shares: dict[str, np.ndarray] = field(default_factory=dict)  # entry: each seed's `error_shares`
    rows: list[dict[str, Any]] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # entry: why it could not be run


def ensembles(run: "StoredRun | Location") -> pd.DataFrame:
    """Score ensembles of each task's chosen configurations, which forecast again from their checkpoints.

    Args:
        run: A `Run`, or the path of its folder.

    Returns:
        A frame with a row for each task, model and `kind`, and a column for each test metric. `kind` is "mean
        of errors" (no ensemble: single seeds, for comparison), "mean forecast" or "median forecast" of a
        configuration's seeds; "blend", the mean over the models in `members`, which are picked on
        validation forecasts; or "top 5", the mean over the five best configurations of all models, if the
        task has so many. `validation` is NaN for forecasts of refitted models, which have trained on those
        rows. In a run with folds, an ensemble's is that of fold 0.

    Raises:
        InputError: If the run has no results yet.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> jaxcast.evaluation.ensembles(run)["kind"].unique().tolist()
        ['mean of errors', 'blend']
    """
    run = opened(run)
    rows = []
    for task, winners in largest_fraction(chosen(run)).groupby("task", sort=False):
        forecasts = forecast_task(run, winners)
        rows += forecasts.rows
        for entry, reason in forecasts.skipped.items():
            logger.warning("%s is left out of the ensembles of %s: %s", entry, task, reason)
    return pd.DataFrame(rows, columns=COLUMNS)


def finished_seeds(run: "StoredRun", dataset: str, config_id: str) -> list[int]:
    """The seeds of a configuration that have weights worth using."""
    results = tested(run.results)
    mine = (results["dataset"] == dataset) & (results["config_id"] == config_id)
    return sorted(map(int, results.loc[mine & results["status"].isin(FINISHED), "seed"]))


def seed_forecasts(run: "StoredRun", winner: Mapping[Any, Any], part: str) -> np.ndarray:
    """The forecasts (finished seeds, windows, horizon, targets) of a row of `chosen`."""
    lane = winner["dataset"], winner["config_id"]
    return np.stack([run.forecast(*lane, seed, part) for seed in finished_seeds(run, *lane)])


def forecast_task(run: "StoredRun", winners: pd.DataFrame, metric: str | None = None) -> ChosenForecasts:
    """Forecast with the rows of `chosen` for one task, and score their ensembles."""
    out = ChosenForecasts()
    validation: dict[str, np.ndarray] = {}
    errors = {}
    winners = winners[winners["seeds"] > 0]
    # An ablated variant is worth the time of its forecasts only where it beat the whole model.
    plain = winners["entry"].str.removesuffix(REFIT)
    is_whole_model = plain == winners["model"]
    is_best_variant = plain == plain.groupby(winners["model"]).transform("first")
    winners = winners[is_whole_model | is_best_variant]
    if winners.empty:
        return out
    task = winners.iloc[0][["task", "dataset", "select"]].to_dict()
    problem = run.problem(task["dataset"], winners["config_id"].iloc[0])

    def add(entry: str, kind: str, members: str, test: np.ndarray, held_out: np.ndarray | None) -> None:
        scores = {f"test_{name}": value for name, value in score(problem, "test", test).items()}
        scores["validation"] = np.nan if held_out is None else _validation_error(problem, held_out)
        out.rows.append(task | scores | {"entry": entry, "kind": kind, "members": members})

    for winner in winners.to_dict("records"):
        entry = winner["entry"]
        seeds = finished_seeds(run, task["dataset"], winner["config_id"])
        members = counted(len(seeds), "seed")
        out.rows.append(winner | {"kind": SINGLE, "members": members})
        parts = ["test"] if entry.endswith(REFIT) else ["test", "validation"]
        try:
            stacks = {part: seed_forecasts(run, winner, part) for part in parts}
        except InputError as error:
            out.skipped[entry] = str(error)
            continue
        means = {part: stack.mean(axis=0) for part, stack in stacks.items()}
        out.test[entry] = means["test"]
        if metric:
            out.shares[entry] = np.stack([error_shares(problem, seed, metric) for seed in stacks["test"]])
        if "validation" in means:
            validation[entry] = means["validation"]
            errors[entry] = _validation_error(problem, validation[entry])
            # One forecast may take hundreds of megabytes, so only those that can join the blend are held.
            validation = {name: validation[name] for name in _candidates(errors)}
        if len(seeds) > 1:
            add(entry, "mean forecast", members, means["test"], means.get("validation"))
        if len(seeds) > 2:  # the median of two is their mean
            medians = {part: np.median(stack, axis=0) for part, stack in stacks.items()}
            add(entry, "median forecast", members, medians["test"], medians.get("validation"))

    top = _top_configurations(run, winners.iloc[0])
    if top:
        try:
            test = _mean_of_configurations(run, top, "test")
            is_refitted = any(row["entry"].endswith(REFIT) for row in top)
            held_out = None if is_refitted else _mean_of_configurations(run, top, "validation")
            add(TOP, TOP, " + ".join(row["entry"] for row in top), test, held_out)
        except InputError as error:
            out.skipped[TOP] = str(error)

    if len(errors) < 2:
        return out
    picked = choose_blend(problem, validation)
    if picked:
        add(BLEND, BLEND, " + ".join(picked), _mean(out.test, picked), _mean(validation, picked))
        refitted = [name + REFIT if name + REFIT in out.test else name for name in picked]
        if refitted != picked:
            add(BLEND + REFIT, BLEND, " + ".join(refitted), _mean(out.test, refitted), None)
    return out


def _top_configurations(run: "StoredRun", winner: pd.Series) -> list[dict[Any, Any]]:
    """The configurations that `Run.forecaster` would average with a winner, or none if there are too few."""
    top = best_few(configurations(run), winner, _TOP)
    if len(top) < _TOP:
        return []
    return top.to_dict("records")


def _mean_of_configurations(run: "StoredRun", rows: list[dict[Any, Any]], part: str) -> np.ndarray:
    """Each configuration has the same share, however many seeds it has."""
    return np.asarray(sum(seed_forecasts(run, row, part).mean(axis=0) for row in rows)) / len(rows)


def choose_blend(problem: Problem, validation: dict[str, np.ndarray]) -> list[str]:
    """Start from the best validation forecast, and add each runner-up that improves the plain mean."""
    errors = {name: _validation_error(problem, forecast) for name, forecast in validation.items()}
    picked: list[str] = []
    lowest = np.inf
    for name in _candidates(errors):
        if picked:
            error = _validation_error(problem, _mean(validation, [*picked, name]))
        else:
            error = errors[name]
        if error < lowest:
            picked.append(name)
            lowest = error
    return picked


def _candidates(errors: Mapping[str, float]) -> list[str]:
    """The models that may join a blend, the best first."""
    finite = [name for name in errors if np.isfinite(errors[name])]
    return sorted(finite, key=errors.__getitem__)[:_CANDIDATES]


def _validation_error(problem: Problem, forecast: np.ndarray) -> float:
    return score(problem, "validation", forecast)[problem.protocol.select]


def _mean(forecasts: dict[str, np.ndarray], names: list[str]) -> np.ndarray:
    return np.mean([forecasts[name] for name in names], axis=0)
