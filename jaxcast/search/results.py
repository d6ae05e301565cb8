"""What a finished lane leaves to be stored."""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.evaluation.metrics import METRICS, score
from jaxcast.evaluation.selection import FINISHED
from jaxcast.methods import calls, registry
from jaxcast.methods.network_quantiles import quantiles_of
from jaxcast.search.scores import QUANTILE_LOSS, Metrics, Quantiles, own_score, quantile_loss
from jaxcast.training import clock
from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.loop import Progress
from jaxcast.training.program import Program

LONGEST_MESSAGE = 1000  # characters of an error that a lane's row keeps; XLA's errors can run to pages
_PREFIXES = {"validation": "val", "test": "test"}  # of each part's columns


class Result(NamedTuple):
    """A finished lane: its row with settings and curve, and its variables."""

    record: dict[str, Any]
    arrays: dict[str, Any]

    @property
    def id(self) -> LaneId:
        """The id of its lane."""
        return LaneId.of(self.record)


def trained(program: Program, progress: Progress, metrics: Metrics) -> Result:
    """Score a lane whose training has ended."""
    problem = program.bucket.problems[progress.lane.problem_key]
    layout = program.shapes.own(progress.lane).layout
    record = _record(progress, **_scores(problem, progress.forecasts), n_params=layout.parameters)
    if record["status"] == "diverged":
        record["message"] = "the loss or the weights became infinite or NaN; try a lower learning_rate"
    _mark_if_not_finite(record, progress.forecasts)
    state = progress.state or program.start(progress.lane)
    variables = layout.unflatten(state.best)
    _add_own_scores(record, problem, progress.forecasts, metrics)
    if record["status"] in FINISHED:
        model = progress.lane.config.build(problem.panel.targets)
        # The weights from before a refit are gone, and those after it have seen the validation rows.
        parts = ["test"] if progress.lane.refits else list(_PREFIXES)
        _add_quantile_loss(record, problem, parts, partial(quantiles_of, model, variables, problem))
    # The job keeps its lanes until it ends, so their arrays are let go now.
    progress.state = None
    progress.forecasts = {}
    return Result(record, {"variables": variables})


def fitted(problem: Problem, progress: Progress, metrics: Metrics) -> Result:
    """Fit the lane of a method that is no network."""
    config = progress.lane.config
    started = clock.seconds()
    method = config.build(problem.panel.targets)
    seed = {"seed": progress.lane.seed} if method.seeded else {}
    fit = calls.fit(config.model, method, problem, "train", **seed)
    forecasts = {}
    further: dict[str, Any] = {}
    for part in ("validation", "test"):
        if part == "test" and progress.lane.refits:
            fit = calls.fit(config.model, method, problem, "refit", **seed)
        origins = problem.origins(part)
        if len(origins):
            forecasts[part] = calls.forecast(config.model, method, fit, problem, origins)
            # This comes at once, while a pretrained model still holds the quantiles of these windows.
            quantiles = partial(calls.quantiles, config.model, method, fit, problem)
            _add_quantile_loss(further, problem, [part], quantiles)
    progress.train_seconds = clock.seconds() - started
    progress.done = True
    numbers = [array for array in jax.tree.leaves(fit) if array.dtype.kind == "f"]
    size = sum(int(np.isfinite(array).sum()) for array in numbers)
    record = _record(progress, status="converged", n_params=size, **_scores(problem, forecasts), **further)
    _mark_if_not_finite(record, forecasts)
    _add_own_scores(record, problem, forecasts, metrics)
    return Result(record, {"variables": fit, "forecasts": forecasts if method.expensive else {}})


def _mark_if_not_finite(record: dict[str, Any], forecasts: dict[str, np.ndarray]) -> None:
    """A lane with a forecast that is NaN or infinite has no score, and must not count as finished."""
    for part, forecast in forecasts.items():
        count = int((~np.isfinite(forecast)).sum())
        if count and record["status"] in FINISHED:
            record["status"] = "diverged"
            record["message"] = (
                f"{count:,} of its {forecast.size:,} forecasts of the {part} rows are NaN or infinite. "
                "Make it give a number for every window and step"
            )


def _add_own_scores(
    record: dict[str, Any], problem: Problem, forecasts: dict[str, np.ndarray], metrics: Metrics
) -> None:
    """Add the user's metrics. One that fails leaves a message, and never costs the lane its other results."""
    for part, forecast in forecasts.items():
        origins = problem.origins(part)
        if not len(origins):
            continue
        for name, metric in metrics.items():
            try:
                value = own_score(name, metric, problem.unscale(forecast, origins), problem.truth(origins))
            except InputError as error:
                value = np.nan
                record.setdefault("message", str(error)[:LONGEST_MESSAGE])
            record.setdefault("metrics", {})[f"{_PREFIXES[part]}_{name}"] = value


def _add_quantile_loss(
    record: dict[str, Any], problem: Problem, parts: Collection[str], quantiles: Quantiles
) -> None:
    """Add the weighted quantile loss, if the model gives quantiles."""
    for part in parts:
        try:
            value = quantile_loss(problem, part, quantiles)
        except Exception as error:  # a user's method of that name may be meant for something else
            value = None
            reason = f"its quantiles were not scored ({type(error).__name__}: {error})"
            record.setdefault("message", reason[:LONGEST_MESSAGE])
        if value is not None:
            record.setdefault("metrics", {})[f"{_PREFIXES[part]}_{QUANTILE_LOSS}"] = value


def _scores(problem: Problem, forecasts: dict[str, np.ndarray]) -> dict[str, Any]:
    row: dict[str, Any] = {"n_test_windows": len(problem.origins("test"))}
    for part, prefix in _PREFIXES.items():
        origins = problem.origins(part)
        if len(origins):
            scores = score(problem, part, problem.unscale(forecasts[part], origins))
            row |= {f"{prefix}_{name}": float(scores[name]) for name in METRICS}
            row["n_undefined"] = int(scores["n_undefined"])
    return row


def failure(lane: Lane, reason: str) -> Result:
    """The result of a lane that could not be trained."""
    return Result(_record(Progress(lane), status="failed", message=reason[:LONGEST_MESSAGE]), {})


def _record(progress: Progress, **measured: Any) -> dict[str, Any]:
    config = progress.lane.config
    origin = {}
    if config.base != config.model:
        origin["base"] = config.base
    if config.start is not None:
        origin["start_from"] = config.start.label
    return {
        **progress.lane.id._asdict(),
        "model": config.model,
        "own_module": config.base not in registry.names(),
        **origin,
        "settings": config.stored,
        "epochs": len(progress.curve),
        "curve": progress.curve,
        "train_seconds": progress.train_seconds,
        "compile_seconds": progress.compile_seconds,
        **progress.summary,
        **measured,
    }
