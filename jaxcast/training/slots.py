"""Lanes side by side on the device. Each goes through its epochs at its own pace, a round at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.training import clock
from jaxcast.training.bucket import Lane
from jaxcast.training.program import Program
from jaxcast.training.state import RUNNING, VECTORS, LaneNumbers, LaneState

# `Trainer.train` sets these itself before a lane's first step, so a new lane need not send them.
_SET_ON_DEVICE = ("momentum", "variance", "judged", "best")


@dataclass(eq=False)
class Seat:
    """A lane in a slot, and what it has done there."""

    lane: Lane
    numbers: LaneNumbers
    step: int = 0  # of the epoch under way
    totals: list[jax.Array] = field(default_factory=list)  # of each of its rounds' losses, for all slots
    curve: list[tuple[float, float]] = field(default_factory=list)
    seconds: float = 0.0
    status: int = RUNNING
    validation: jax.Array | None = None  # the forecast of its best epoch; kept only where that saves a pass


class Round(NamedTuple):
    """Work that is queued on the device."""

    started: float
    due: list[int]  # the slots whose epoch it ends
    loss: jax.Array
    forecast: jax.Array

    @property
    def done(self) -> bool:
        """Whether the device has finished this work."""
        return self.loss.is_ready()  # type: ignore[attr-defined]


class Slots:
    """The lanes that are on the device, and the calls that train them.

    The host waits for the device only when an epoch has ended. The device computes on empty slots too, but
    those results are never read.
    """

    def __init__(self, program: Program, width: int) -> None:
        self._program = program
        self._functions = program.compile(width)
        self._exact_judge = program.exact_judge(width)
        # A lone lane's validation forecast need not be made again, if it was made in full float32.
        self._keeps_forecasts = width == 1 and not program.validates_in_half
        self._round_steps = program.trainer(width).round_steps
        self.seats: list[Seat | None] = [None] * width
        # A `LaneState` and `LaneNumbers` on the device, with slots on the first axis.
        # Both are None until a lane enters.
        self._state: Any = None
        self._numbers: Any = None

    def enter(self, entering: Sequence[tuple[Lane, LaneState, int]]) -> list[Seat]:
        """Put lanes in empty slots, each with its own state and the epochs of its refit, or 0."""
        width = len(self.seats)
        empty = [slot for slot, seat in enumerate(self.seats) if seat is None]
        slots = empty[: len(entering)]
        seats = [Seat(lane, self._program.numbers(lane, epochs)) for lane, _, epochs in entering]

        _, first_state, _ = entering[0]
        names = list(first_state.arrays())
        if self._state is not None and not any(state.steps for _, state, _ in entering):
            names = [name for name in names if name not in _SET_ON_DEVICE]
        states = [self._padded(lane, state, names) for lane, state, _ in entering]
        if self._state is None:
            self._state = LaneState(**stack(states, width))
        else:
            arrays = {name: getattr(self._state, name) for name in names}
            self._state = self._state._replace(**_overwritten(arrays, slots, states))

        for slot, seat in zip(slots, seats, strict=True):
            self.seats[slot] = seat
        filler = seats[0]  # an empty slot needs valid numbers too
        self._numbers = stack([(seat or filler).numbers for seat in self.seats], width)
        return seats

    def _padded(self, lane: Lane, state: LaneState, names: Sequence[str]) -> dict[str, Any]:
        """The named fields of a lane's state, at the size of the program."""
        values = {name: getattr(state, name) for name in names}
        for name in VECTORS:
            if name in values:
                values[name] = self._program.shapes.pad(lane, values[name])
        return values

    def _seated(self) -> dict[int, Seat]:
        return {slot: seat for slot, seat in enumerate(self.seats) if seat is not None}

    def leave(self, seat: Seat) -> LaneState:
        """Empty a slot between epochs, and return its lane's state.

        A lane that has stopped needs only its best weights, so they stand in for its other vectors.
        """
        slot = self.seats.index(seat)
        self.seats[slot] = None
        state = self._state
        if seat.status != RUNNING:
            state = state._replace(**dict.fromkeys(VECTORS, state.best))
        own = jax.tree.map(lambda array: np.asarray(array)[slot].copy(), state)
        return self._program.shapes.unpad(seat.lane, own)

    def begin(self) -> Round:
        """Queue rounds until one ends an epoch of some lane, and then queue that epoch's validation."""
        started = clock.seconds()
        rows, pool = self._program.data
        seated = self._seated()
        due: list[int] = []
        while not due:
            first = np.array([seat.step if seat else 0 for seat in self.seats], np.int32)
            self._state, total = self._functions.train(self._state, self._numbers, first, rows, pool)
            for seat in seated.values():
                seat.step += self._round_steps
                seat.totals.append(total)
            due = [slot for slot, seat in seated.items() if seat.step >= seat.numbers.steps]
        is_due = np.array([slot in due for slot in range(len(self.seats))])
        changed, loss, forecast = self._functions.judge(self._state, self._numbers, is_due, rows)
        self._state = self._state._replace(**changed)
        return Round(started, due, loss, forecast)

    def end(self, queued: Round) -> list[Seat]:
        """Wait for what `begin` queued, and return the seats that are now between epochs."""
        state = self._state
        loss, status, best_epoch, epoch = jax.device_get(
            (queued.loss, state.status, state.best_epoch, state.epoch)
        )
        seated = self._seated()
        seconds_each = (clock.seconds() - queued.started) / len(seated)
        for seat in seated.values():
            seat.seconds += seconds_each
        for slot in queued.due:
            seat = seated[slot]
            summed_loss = sum(np.asarray(total)[slot] for total in seat.totals)
            training_loss = np.float32(summed_loss) / np.float32(seat.numbers.steps)
            seat.curve.append((float(training_loss), float(loss[slot])))
            seat.step = 0
            seat.totals = []
            seat.status = int(status[slot])
            if self._keeps_forecasts and best_epoch[slot] == epoch[slot]:
                seat.validation = queued.forecast
        return [seated[slot] for slot in queued.due]

    def score(self, lanes: Sequence[tuple[Lane, LaneState]], part: str) -> tuple[np.ndarray, np.ndarray]:
        """Forecast a part in full float32, with the best weights of lanes that are in no slot.

        This gives the losses (slots,) and the forecasts (slots, windows and padding, horizon, targets). They
        come from a validation program that is called with no epoch due.
        """
        program = self._program
        width = len(self.seats)
        best = stack([program.shapes.pad(lane, state.best) for lane, state in lanes], width)
        numbers = [program.numbers(lane)._replace(validation=program.chunks(lane, part)) for lane, _ in lanes]
        if self._state is None:  # no lane has entered, and the program needs some state of the right shapes
            first_lane, _ = lanes[0]
            start = program.start(first_lane)
            blank = self._padded(first_lane, start, list(start.arrays()))
            self._state = LaneState(**stack([blank], width))
        state = self._state._replace(judged=best)
        none_due = np.zeros(width, bool)
        rows, _ = program.data
        _, losses, forecast = self._exact_judge(state, stack(numbers, width), none_due, rows)
        return np.asarray(losses), np.asarray(forecast)


def stack(trees: Sequence[Any], width: int) -> Any:
    """Put lanes on the device side by side. Spare slots repeat the first lane."""
    spares = [trees[0]] * (width - len(trees))
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *trees, *spares)
    return jax.device_put(stacked)


def _overwritten(arrays: dict[str, Any], slots: list[int], values: list[dict[str, Any]]) -> dict[str, Any]:
    """Device arrays with new values in some slots.

    The host does this, since on the device it would need a program compiled for each shape.
    """
    copies = {name: np.array(array) for name, array in jax.device_get(arrays).items()}
    for name, copy in copies.items():
        copy[slots] = [value[name] for value in values]
    return jax.device_put(copies)
