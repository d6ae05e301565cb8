"""What a finished lane leaves to be stored."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.evaluation.metrics import METRICS, score
from jaxcast.methods import registry
from jaxcast.methods.base import checked_fit, checked_forecast
from jaxcast.training import clock
from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.loop import Progress
from jaxcast.training.program import Program

LONGEST_MESSAGE = 1000  # characters of an error that a lane's row keeps; XLA's errors can run to pages


class Result(NamedTuple):
    """A finished lane: its row with settings and curve, and its variables."""

    record: dict[str, Any]
    arrays: dict[str, Any]

    @property
    def id(self) -> LaneId:
        """The id of its lane."""
        return LaneId(*(self.record[name] for name in LaneId._fields))


def trained(program: Program, progress: Progress) -> Result:
    """Score a lane whose training has ended."""
    problem = program.bucket.problems[progress.lane.problem_key]
    layout = program.shapes.own(progress.lane).layout
    record = _record(progress, **_scores(problem, progress.forecasts), n_params=layout.parameters)
    if record["status"] == "diverged":
        record["message"] = "the loss or the weights became infinite or NaN; try a lower learning_rate"
    state = progress.state or program.start(progress.lane)
    # The job keeps its lanes until it ends, so their arrays are let go now.
    progress.state = None
    progress.forecasts = {}
    return Result(record, {"variables": layout.unflatten(state.best)})


def fitted(problem: Problem, progress: Progress) -> Result:
    """Fit the lane of a method that is no network."""
    config = progress.lane.config
    started = clock.seconds()
    method = config.build(problem.panel.targets)
    seed = {"seed": progress.lane.seed} if method.seeded else {}
    fit = checked_fit(config.model, method.fit(problem, "train", **seed))
    forecasts = {}
    for part in ("validation", "test"):
        if part == "test" and config.settings.get("refit"):
            fit = checked_fit(config.model, method.fit(problem, "refit", **seed))
        origins = problem.origins(part)
        if len(origins):
            forecast = method.forecast(fit, problem, origins)
            forecasts[part] = checked_forecast(config.model, forecast, problem, origins)
    progress.train_seconds = clock.seconds() - started
    progress.done = True
    numbers = [array for array in jax.tree.leaves(fit) if array.dtype.kind == "f"]
    size = sum(int(np.isfinite(array).sum()) for array in numbers)
    record = _record(progress, status="converged", n_params=size, **_scores(problem, forecasts))
    return Result(record, {"variables": fit, "forecasts": forecasts if method.dear else {}})


def _scores(problem: Problem, forecasts: dict[str, np.ndarray]) -> dict[str, Any]:
    row: dict[str, Any] = {"n_test_windows": len(problem.origins("test"))}
    for part, prefix in (("validation", "val"), ("test", "test")):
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
    return {
        **progress.lane.id._asdict(),
        "model": config.model,
        "own_module": config.model not in registry.names(),
        "settings": config.stored,
        "epochs": len(progress.curve),
        "curve": progress.curve,
        "train_seconds": progress.train_seconds,
        "compile_seconds": progress.compile_seconds,
        **progress.summary,
        **measured,
    }
