"""Train the lanes of a bucket in this process, outside any run."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.program import Program
from jaxcast.training.slots import Seat, Slots
from jaxcast.training.state import RUNNING, STATUS_NAMES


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

        `stop` is asked after each epoch. Once it is true, this raises `InterruptedError`.
        """
        program = self._compiled()
        slots = Slots(program, self._width)
        waiting = deque(enumerate(tasks))
        seated: dict[Seat, int] = {}
        results: dict[int, Trained] = {}
        while waiting or seated:
            if stop():
                raise InterruptedError("training was stopped")
            entering = [waiting.popleft() for _ in range(min(self._width - len(seated), len(waiting)))]
            if entering:
                with self._lock:
                    starts = [
                        (task.lane, program.start(task.lane), task.refit_epochs) for _, task in entering
                    ]
                for seat, (index, _) in zip(slots.enter(starts), entering, strict=True):
                    seated[seat] = index
            for seat in slots.end(slots.begin()):
                if seat.status != RUNNING:
                    state = slots.leave(seat)
                    variables = program.shapes.own(seat.lane).layout.unflatten(state.best)
                    status = STATUS_NAMES[seat.status]
                    results[seated.pop(seat)] = Trained(variables, status, int(state.best_epoch))
        return [results[index] for index in range(len(tasks))]

    def _compiled(self) -> Program:
        """The program. The first thread that needs it compiles it, while the others wait."""
        with self._lock:
            if self._program is None:
                program = Program(self._bucket)
                self._width = program.width()
                program.compile(self._width)
                self._program = program
            return self._program
