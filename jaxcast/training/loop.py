"""The host's side of training: keep a program's slots full, and take lanes out as they stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcast.training import clock
from jaxcast.training.bucket import Lane
from jaxcast.training.program import Program, stack, unstack
from jaxcast.training.state import DIVERGED, RUNNING, STATUS_NAMES, State


@dataclass
class Progress:
    """A lane and how far it has come. All that is needed to go on, in any process."""

    lane: Lane
    state: State | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)  # training and validation loss by epoch
    train_seconds: float = 0.0
    compile_seconds: float = 0.0
    # Set once early stopping has ended: status, best_epoch, val_loss. A refit may still be under way.
    summary: dict[str, Any] = field(default_factory=dict)
    forecasts: dict[str, np.ndarray] = field(default_factory=dict)  # scaled, by part
    drop: bool = False  # end it as it stands, with status "halved"
    done: bool = False

    @property
    def refit_epochs(self) -> int:
        """The length of the refit under way, or 0."""
        return self.summary.get("best_epoch", 0)


def train(
    program: Program, lanes: list[Progress], width: int, pause: Callable[[], bool], until: float = np.inf
) -> Iterator[Progress]:
    """Advance lanes in place, `width` at a time, yielding each that ends.

    Lanes rest once they have `until` epochs, and all do after an epoch at whose end `pause()` is true.
    """

    def steps(progress: Progress) -> int:
        return program.steps(progress.lane, "refit" if progress.refit_epochs else "train")

    def due(progress: Progress) -> bool:
        return not progress.done and (len(progress.curve) < until or bool(progress.summary))

    dropped = [progress for progress in lanes if progress.drop]
    for first in range(0, len(dropped), width):
        yield from _close(program, dropped[first : first + width], width, {})
    while waiting := [progress for progress in lanes if due(progress)]:
        active = [progress for progress in waiting if steps(progress) == steps(waiting[0])][:width]
        functions, started = program.compile(width), clock.seconds()
        state = stack([progress.state or program.start(progress.lane) for progress in active], width)
        numbers = stack([program.numbers(progress.lane, progress.refit_epochs) for progress in active], width)
        # Kept apart until the state is back, so that an error leaves lanes as they were.
        points: list[Any] = []
        known: dict[str, Any] = {}
        room = min(until - len(progress.curve) if not progress.summary else np.inf for progress in active)
        while True:
            state, train_loss = functions.train(
                state, numbers, program.rows, program.pool, np.int32(steps(active[0]))
            )
            forecast = functions.forecast(state.judged, numbers, program.rows, numbers.validation)
            state, val_loss = functions.judge(state, numbers, program.rows, forecast)
            point = (train_loss, val_loss, state.best_epoch, state.epoch, state.status)
            points.append(unstack(point, len(active), width))
            *_, best_epoch, epoch, _ = points[-1][0]
            if width == 1 and best_epoch == epoch:
                known["validation"] = forecast  # not side by side, where each slot has its own best epoch
            paused = pause()
            if paused or len(points) >= room or any(status != RUNNING for *_, status in points[-1]):
                break
        states, seconds = unstack(state, len(active), width), clock.seconds() - started
        for slot, progress in enumerate(active):
            progress.state = states[slot]
            progress.train_seconds += seconds / len(active)
            if not progress.summary:
                progress.curve += [(float(point[slot][0]), float(point[slot][1])) for point in points]
        if stopped := [
            progress for progress, state in zip(active, states, strict=True) if state.status != RUNNING
        ]:
            yield from _close(program, stopped, width, known)
        if paused:
            return


def _close(program: Program, lanes: list[Progress], width: int, known: dict[str, Any]) -> Iterator[Progress]:
    """Forecast with the best weights of lanes that have stopped, and start the refits among them.

    `known` has, by part, the forecasts that these weights have already made.
    """
    states = [progress.state or program.start(progress.lane) for progress in lanes]
    weights = stack([state.best for state in states], width)
    numbers = stack([program.numbers(progress.lane) for progress in lanes], width)
    forecasts = {}
    for part in ("validation", "test"):
        if (chunks := known.get(part)) is None:
            origins = stack([program.chunks(progress.lane, part) for progress in lanes], width)
            chunks = program.compile(width).forecast(weights, numbers, program.rows, origins)
        forecasts[part] = unstack(chunks, len(lanes), width)

    for slot, (progress, state) in enumerate(zip(lanes, states, strict=True)):
        problem = program.bucket.problems[progress.lane.problem_key]
        refitted = bool(progress.summary)
        for part in ("test",) if refitted else forecasts:
            chunks = forecasts[part][slot]
            progress.forecasts[part] = chunks.reshape(-1, *chunks.shape[2:])[: len(problem.origins(part))]
        if not refitted:
            status = "halved" if progress.drop else STATUS_NAMES[state.status]
            progress.summary = {
                "status": status,
                "best_epoch": int(state.best_epoch),
                "val_loss": float(state.best_loss),
            }
        elif state.status == DIVERGED:
            progress.summary["status"] = "diverged"
        whole = progress.summary["status"] not in ("diverged", "halved")
        if progress.lane.config.settings["refit"] and whole and not refitted:
            progress.state = program.start(progress.lane)
        else:
            progress.done = True
            yield progress
