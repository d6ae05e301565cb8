"""The host's side of training: keep a program's slots full, and take lanes out as they stop."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcast.training.bucket import Lane
from jaxcast.training.program import Program
from jaxcast.training.slots import Round, Seat, Slots
from jaxcast.training.state import DIVERGED, MAX_EPOCHS, RUNNING, STATUS_NAMES, LaneState


@dataclass(eq=False)
class Progress:
    """A lane and how far it has come. This is all that any process needs to go on training it."""

    lane: Lane
    state: LaneState | None = None  # at the lane's own size, between two epochs
    curve: list[tuple[float, float]] = field(default_factory=list)  # training and validation loss by epoch
    train_seconds: float = 0.0
    compile_seconds: float = 0.0
    # Set once early stopping has ended: status, best_epoch, val_loss. A refit may still be under way.
    summary: dict[str, Any] = field(default_factory=dict)
    forecasts: dict[str, np.ndarray] = field(default_factory=dict)  # scaled, by part
    drop: bool = False  # end it as it stands, with status "halved"
    done: bool = False

    @property
    def in_refit(self) -> bool:
        """Whether early stopping has ended, so that any further training is the refit."""
        return bool(self.summary)

    @property
    def refit_epochs(self) -> int:
        """The length of the refit under way, or 0."""
        return self.summary.get("best_epoch", 0)


def train(
    program: Program,
    lanes: list[Progress],
    width: int,
    pause: Callable[[], bool],
    until: float = np.inf,
    *,
    scored: bool = True,
) -> Iterator[Progress]:
    """Train lanes, `width` at a time, and yield each one that ends. The lanes are updated in place.

    A lane rests, unfinished, once it has `until` epochs. Once `pause()` is true, every lane rests at the end
    of its epoch. A lane is updated only when it leaves its slot, so after an error the same lanes can be
    given again.

    Lanes that are not `scored` end as soon as they stop, with only their state and their curve. They get no
    forecasts and no summary, and their caller decides which of them to refit.
    """
    rota = _Rota(program, lanes, width, pause, until, scored)
    while True:
        rota.retire()
        rota.admit()
        # The caller scores an ended lane, which it may as well do while the device is busy.
        queued = rota.queue_round()
        yield from rota.hand_over(queued)
        if not rota.seated:
            return
        rota.run_round(queued)


class _Rota:
    """Moves lanes through four stages: waiting, seated, stopped and ended.

    `admit` gives waiting lanes a slot, `run_round` trains them and takes out those that stop, `retire` makes
    their forecasts, and `hand_over` gives them to the caller. A lane that is to be refitted goes from
    stopped back to waiting, once. A lane that rests leaves its slot and is in none of the stages.
    """

    def __init__(
        self,
        program: Program,
        lanes: list[Progress],
        width: int,
        pause: Callable[[], bool],
        until: float,
        scored: bool,
    ) -> None:
        self._program = program
        self._slots = Slots(program, width)
        self._width = width
        self._pause = pause
        self._paused = False
        self._until = until
        self._scored = scored
        # At most one entry: the lane that stopped last, and its best epoch's validation forecast if known.
        self._known_validation: dict[Progress, Any] = {}

        self.waiting: deque[Progress] = deque()
        self.seated: dict[Seat, Progress] = {}
        self.stopped: list[Progress] = []
        self.ended: deque[Progress] = deque()
        for progress in lanes:
            if progress.done:
                continue
            if _has_stopped(progress):
                self.stopped.append(progress)
            elif len(progress.curve) < until or progress.in_refit:
                self.waiting.append(progress)

    def admit(self) -> None:
        """Fill the empty slots with waiting lanes."""
        count = min(self._width - len(self.seated), len(self.waiting))
        if self._paused or count == 0:
            return
        entering = [self.waiting.popleft() for _ in range(count)]
        starts = [(progress.lane, self._state_of(progress), progress.refit_epochs) for progress in entering]
        seats = self._slots.enter(starts)
        self.seated.update(zip(seats, entering, strict=True))

    def queue_round(self) -> Round | None:
        """Set the device to work without waiting for it, unless that has to come later."""
        if not self.seated:
            return None
        if self.ended and self._width == 1:
            return None  # the time spent scoring the ended lane would count as the next lane's training
        return self._slots.begin()

    def hand_over(self, queued: Round | None) -> Iterator[Progress]:
        """Yield ended lanes. If the device runs out of work, up to `width` are kept for the next round."""
        while self.ended:
            device_is_idle = queued is not None and queued.done
            if device_is_idle and len(self.ended) <= self._width:
                return
            progress = self.ended.popleft()
            progress.done = True
            yield progress

    def run_round(self, queued: Round | None) -> None:
        """Train until some lane ends an epoch, and free the slots of the lanes that stop or rest."""
        if queued is None:
            queued = self._slots.begin()
        between_epochs = self._slots.end(queued)
        if not self._paused:
            self._paused = self._pause()
        for seat in between_epochs:
            if seat.status != RUNNING:
                progress = self._unseat(seat)
                self.stopped.append(progress)
                self._known_validation = {progress: seat.validation}
            elif self._must_rest(seat):
                self._unseat(seat)

    def retire(self) -> None:
        """Make the forecasts of stopped lanes. Each then ends, or goes first in line for its refit.

        Forecasting costs as much for one lane as for `width`, so stopped lanes wait for one another. They do
        not wait if a refit could fill an empty slot, or if nothing else is left to train.
        """
        if not self._scored:
            self.ended.extend(self.stopped)
            self.stopped = []
            return
        has_empty_slot = len(self.seated) + len(self.waiting) < self._width
        refit_could_fill = has_empty_slot and any(map(_may_refit, self.stopped))
        while self.stopped:
            group_is_full = len(self.stopped) >= self._width
            if not group_is_full and not refit_could_fill and self._has_lanes_to_train():
                return
            group = self.stopped[: self._width]
            self.stopped = self.stopped[self._width :]
            self._close(group)
            for progress in group:
                if _has_stopped(progress):
                    self.ended.append(progress)
                else:
                    self.waiting.appendleft(progress)

    def _has_lanes_to_train(self) -> bool:
        if self.seated:
            return True
        return bool(self.waiting) and not self._paused

    def _must_rest(self, seat: Seat) -> bool:
        if self._paused:
            return True
        progress = self.seated[seat]
        epochs = len(progress.curve) + len(seat.curve)
        return not progress.in_refit and epochs >= self._until

    def _unseat(self, seat: Seat) -> Progress:
        """Empty a slot, and record in its lane what was done there. A refit adds nothing to the curve."""
        progress = self.seated[seat]
        progress.state = self._slots.leave(seat)
        progress.train_seconds += seat.seconds
        if not progress.in_refit:
            progress.curve.extend(seat.curve)
        del self.seated[seat]
        return progress

    def _state_of(self, progress: Progress) -> LaneState:
        if progress.state is None:
            return self._program.start(progress.lane)
        return progress.state

    def _with_exact_loss(self, progress: Progress, state: LaneState, loss: np.ndarray) -> LaneState:
        """The state with its validation loss in full float32, where training has not found that."""
        if _trains_no_epoch(progress):
            state = state._replace(status=np.array(MAX_EPOCHS, np.int32))
        elif not self._program.validates_in_half or state.best_epoch == 0:
            return state
        if not np.isfinite(loss):
            state = state._replace(status=np.array(DIVERGED, np.int32))
        return state._replace(best_loss=loss)

    def _close(self, group: list[Progress]) -> None:
        """Forecast with the best weights of stopped lanes, and reset those that are to be refitted."""
        pairs = [(progress.lane, self._state_of(progress)) for progress in group]
        validation = self._known_validation.pop(group[0], None)
        losses = None
        if validation is None and not all(progress.in_refit for progress in group):
            losses, validation = self._slots.score(pairs, "validation")
        _, test = self._slots.score(pairs, "test")
        forecasts = {"validation": validation, "test": test}

        for slot, (progress, (lane, state)) in enumerate(zip(group, pairs, strict=True)):
            problem = self._program.bucket.problems[lane.problem_key]
            refits = _may_refit(progress)  # asked now, since a summary changes the answer
            # A refit has trained on the validation rows, so the first fit's forecast of them is kept.
            parts = ["test"] if progress.in_refit else ["validation", "test"]
            for part in parts:
                windows = len(problem.origins(part))
                progress.forecasts[part] = np.asarray(forecasts[part])[slot, :windows].copy()
            if losses is not None and not progress.in_refit:
                state = self._with_exact_loss(progress, state, losses[slot])
            _summarize(progress, state)
            if refits and state.status != DIVERGED:
                progress.state = self._program.start(lane)
            else:
                progress.state = state


def _trains_no_epoch(progress: Progress) -> bool:
    return progress.lane.config.settings["max_epochs"] == 0


def _has_stopped(progress: Progress) -> bool:
    if progress.drop or _trains_no_epoch(progress):
        return True
    return progress.state is not None and bool(progress.state.status != RUNNING)


def _may_refit(progress: Progress) -> bool:
    if progress.in_refit or progress.drop or _trains_no_epoch(progress):
        return False
    return progress.lane.refits


def _summarize(progress: Progress, state: LaneState) -> None:
    """Record how early stopping ended. A refit changes that record only if it diverges."""
    if not progress.in_refit:
        progress.summary = {
            "status": "halved" if progress.drop else STATUS_NAMES[int(state.status)],
            "best_epoch": int(state.best_epoch),
            "val_loss": float(state.best_loss),
        }
    elif state.status == DIVERGED:
        progress.summary["status"] = "diverged"
