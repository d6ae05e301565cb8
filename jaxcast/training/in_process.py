"""Train the lanes of a bucket in this process and outside any run, for their variables alone."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxcast.training import loop
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.program import Program
from jaxcast.training.state import STATUS_NAMES


class Task(NamedTuple):
    """A lane to train. With `refit_epochs`, it trains for that long on training and validation rows."""

    lane: Lane
    refit_epochs: int = 0


class Trained(NamedTuple):
    """A lane's best variables, and how its training ended."""

    variables: Any
    status: str
    best_epoch: int


class BucketTrainer:
    """Trains lanes of one bucket. Fits and refits share a compilation, and several threads may train at once.

    A lane that is to be refitted needs the setting `refit`, so that the program holds those rows too.
    """

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._program: Program | None = None
        self._width = 1
        self._lock = threading.Lock()

    def train(self, tasks: Sequence[Task], stop: Callable[[], bool] = lambda: False) -> list[Trained]:
        """Train as many lanes side by side as suit the device, and give their results in order.

        `stop` is asked after each epoch. Once it is true, the epochs under way are finished, and this raises
        `InterruptedError` if any lane is left.
        """
        program = self._compiled()
        lanes = [_progress_of(task) for task in tasks]
        results: dict[loop.Progress, Trained] = {}
        if not stop():
            for progress in loop.train(program, lanes, self._width, stop, scored=False):
                results[progress] = _trained(program, progress)
                progress.state = None  # it is five times the size of the variables
        if len(results) < len(lanes):
            raise InterruptedError("training was stopped")
        return [results[progress] for progress in lanes]

    def _compiled(self) -> Program:
        """The program. The first thread that needs it compiles it, while the others wait."""
        with self._lock:
            if self._program is None:
                program = Program(self._bucket)
                self._width = program.width()
                program.compile(self._width)
                self._program = program
            return self._program


def _progress_of(task: Task) -> loop.Progress:
    """A lane before its first step. One that is to be refitted already knows its best epoch."""
    if task.refit_epochs:
        return loop.Progress(task.lane, summary={"best_epoch": task.refit_epochs})
    return loop.Progress(task.lane)


def _trained(program: Program, progress: loop.Progress) -> Trained:
    state = progress.state or program.start(progress.lane)
    variables = program.shapes.own(progress.lane).layout.unflatten(state.best)
    return Trained(variables, STATUS_NAMES[int(state.status)], int(state.best_epoch))
