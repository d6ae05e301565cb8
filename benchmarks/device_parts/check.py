"""Check the trainer's programs on a device against the CPU, from the same weights and on the same windows.

On the device, lanes of two sizes share one padded program, in the forms that its plan chooses. On the CPU,
each lane runs alone at its own size, in the plain forms, whose gradients JAX derives. Without an accelerator,
the CPU also follows an H100's plan, which checks those forms but no GPU.
"""

import contextlib
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.device_parts import errors
from benchmarks.device_parts.machine import require_platform
from benchmarks.harness.shapes import made_panel
from jaxcast.data.splits import Protocol
from jaxcast.devices import default_device
from jaxcast.ops import plain_forms, tensor_cores
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.compilation import compile_traced
from jaxcast.training.config import configure
from jaxcast.training.program import Functions, Program
from jaxcast.training.slots import stack
from jaxcast.training.state import VECTORS, LaneState

Row = dict[str, Any]


class Case(NamedTuple):
    """Lanes of one model side by side. Every second one is of the smaller size, and so is padded."""

    lanes: int
    window: int
    larger: dict[str, int]
    smaller: dict[str, int]


CASES = {
    # A convolution is banded only where it has enough work, which is why this case has so many lanes.
    "srcnet": Case(
        lanes=16,
        window=48,
        larger={"embed": 8, "units": 32, "layers": 2, "kernel": 5, "smooth": 3},
        smaller={"embed": 6, "units": 20, "layers": 1, "kernel": 3, "smooth": 2},
    ),
    # HLNet's levels are LSTMs that share one loop. A window of 25 is five of its unrolled stretches.
    "hlnet": Case(lanes=4, window=25, larger={"units": 16, "smooth": 3}, smaller={"units": 10, "smooth": 2}),
    "gru": Case(lanes=4, window=25, larger={"units": 16, "layers": 2}, smaller={"units": 10, "layers": 1}),
}

_SETTINGS = {
    # The gradient is read from Adam's first moment, which is a weighted sum of the steps' gradients. At this
    # rate the weights stay where they are, so no rounding is carried from one step to the next.
    "learning_rate": 1e-20,
    "max_steps": 2,  # since a compiler removes a loop of one pass
    "loss": "mse",  # whose gradient has no jump
    "anchor": "none",  # since the level of a window would hide an error in the rest of its forecast
    "dropout": 0.2,  # since a padded lane must draw the masks that it would alone
}
# The rows at which training, validation and test end. They give about 300 training windows, which the shuffle
# finds among 1,024 numbers, so that it needs many passes.
_ENDS = (360, 440, 520)
_ORDERS = 8  # of the windows; `errors.of_gradients` says why there are several
# The standard deviation of the noise on the first weights, which is about a kernel's own. Without it every
# bias would be zero, and a form that adds one in the wrong place would pass.
_NOISE = 0.1
_H100 = "9.0"  # its compute capability


class TrainedLane(NamedTuple):
    """What a training program gave for one lane, at the size of the program."""

    losses: np.ndarray  # (orders,)
    gradients: np.ndarray  # (orders, weights)


def check(model: str, platform: str) -> list[Row]:
    """Compare one of `CASES` on the default device with the CPU. Each row is an `errors.verdict`."""
    require_platform(platform)
    padded = padded_program(model, platform)
    # XLA compiles outside Python's lock, so each program compiles while the next is traced.
    with ThreadPoolExecutor() as threads:
        traced = trace(padded)
        judge = compiling(threads, traced.judge)
        in_training = compiling(threads, traced.train)
        in_float32 = None
        if platform != "cpu":  # a CPU always trains in float32
            with jax.default_matmul_precision("highest"):
                in_float32 = compiling(threads, trace(padded).train)
        reference = Reference(padded.bucket, threads)

    rows = check_forecasts(padded, judge.result(), reference)
    if in_float32 is not None:
        rows += check_training(padded, in_float32.result(), reference, "float32")
    rows += check_training(padded, in_training.result(), reference, errors.ARITHMETIC[platform])
    return rows


def padded_program(model: str, platform: str) -> Program:
    """The program that a case's lanes share, by a TPU's plan on a TPU and otherwise by a GPU's."""
    case = CASES[model]
    lanes = []
    for seed in range(case.lanes):
        sizes = case.larger
        if seed % 2 == 1:
            sizes = case.smaller
        config = configure(model, {**_SETTINGS, **sizes, "window": case.window})
        lanes.append(Lane("made", config, seed))
    problem = lanes[0].config.problem(made_panel(_ENDS[-1]), Protocol("rows", _ENDS))
    planned_for = "gpu"
    if platform == "tpu":
        planned_for = "tpu"
    return Program(Bucket(lanes, {lanes[0].problem_key: problem}, planned_for))


def trace(padded: Program) -> Functions:
    """The functions for all the lanes side by side, as the device or else an H100 would have them."""
    with contextlib.ExitStack() as contexts:
        if default_device().platform == "cpu":
            contexts.enter_context(tensor_cores.assuming(_H100))
        return padded.trace(len(padded.bucket.lanes))


def compiling(threads: ThreadPoolExecutor, traced: Any) -> Future[Any]:
    """Have a thread compile a function for this thread's default device."""
    device = default_device()

    def compile_there() -> Any:
        with jax.default_device(device):
            # It runs for a moment, so a CPU need not optimise it. An accelerator compiles as in a real run.
            return compile_traced(traced, brief=True, seconds=lambda: 0.0)

    return threads.submit(compile_there)


class Reference:
    """The results of a bucket's lanes on the CPU, each alone and at its own size, in the lanes' order."""

    def __init__(self, bucket: Bucket, threads: ThreadPoolExecutor) -> None:
        self.forecasts: list[np.ndarray] = []
        self.trained: list[TrainedLane] = []
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            by_size = {}
            for config_id in dict.fromkeys(lane.config.id for lane in bucket.lanes):
                alike = [lane for lane in bucket.lanes if lane.config.id == config_id]
                program = Program(Bucket(alike, bucket.problems, "cpu"))
                with plain_forms():
                    train, judge = program.trace(1)
                by_size[config_id] = (program, compiling(threads, train), compiling(threads, judge))
            for lane in bucket.lanes:
                program, train, judge = by_size[lane.config.id]
                self.forecasts += _forecast(program, judge.result(), [lane])
                self.trained += _train(program, train.result(), [lane])


def check_forecasts(padded: Program, judge: Any, reference: Reference) -> list[Row]:
    """Compare the forecasts of a compiled validation program, which are in float32 on any device."""
    forecasts = _forecast(padded, judge, padded.bucket.lanes)
    of_lanes = []
    for found, expected in zip(forecasts, reference.forecasts, strict=True):
        of_lanes.append(errors.relative(found, expected))
    return [errors.verdict("forecast", "float32", of_lanes, errors.LIMITS["float32"].value)]


def check_training(padded: Program, train: Any, reference: Reference, arithmetic: str) -> list[Row]:
    """Compare the losses and gradients of a compiled training program that multiplies in `arithmetic`."""
    lanes = padded.bucket.lanes
    of_losses = []
    of_gradients = []
    of_batches = []
    of_padding = []
    for lane, found, expected in zip(lanes, _train(padded, train, lanes), reference.trained, strict=True):
        positions = padded.shapes.positions(lane)
        layout = padded.shapes.own(lane).layout
        of_losses.append(errors.relative(found.losses, expected.losses))
        own_gradients = found.gradients[:, positions]
        of_gradients.append(errors.of_gradients(own_gradients, expected.gradients, layout))
        of_batches.append(errors.of_worst_batch(own_gradients, expected.gradients))
        of_padding.append(np.linalg.norm(np.delete(found.gradients, positions, axis=1)))
    limits = errors.LIMITS[arithmetic]
    return [
        errors.verdict("loss", arithmetic, of_losses, limits.value),
        errors.verdict("gradient", arithmetic, of_gradients, limits.gradient),
        errors.verdict("gradient in the worst batch", arithmetic, of_batches, limits.worst_batch),
        errors.verdict("gradient of the padding", arithmetic, of_padding, limit=0.0),
    ]


def _first_state(program: Program, lane: Lane) -> LaneState:
    """A lane's state at its own size. It is drawn on the host, and so is the same for any program."""
    state = program.start(lane)
    noise = np.random.default_rng(lane.seed).normal(0, _NOISE, state.weights.shape)
    weights = (state.weights + noise).astype(np.float32)
    return state._replace(weights=weights, judged=weights, best=weights)


def _arguments(program: Program, lanes: Sequence[Lane]) -> tuple[Any, Any]:
    """The first states and the numbers of lanes, side by side on the default device."""
    states = []
    for lane in lanes:
        state = _first_state(program, lane)
        vectors = {name: program.shapes.pad(lane, getattr(state, name)) for name in VECTORS}
        states.append(state._replace(**vectors))
    numbers = [program.numbers(lane) for lane in lanes]
    return stack(states, len(lanes)), stack(numbers, len(lanes))


def _forecast(program: Program, judge: Any, lanes: Sequence[Lane]) -> list[np.ndarray]:
    """Each lane's forecasts of the validation windows, without those that only fill a chunk."""
    state, numbers = _arguments(program, lanes)
    rows, _ = program.data
    none_due = np.zeros(len(lanes), bool)
    _, _, forecasts = judge(state, numbers, none_due, rows)
    count = np.count_nonzero(program.chunks(lanes[0], "validation"))
    return list(np.asarray(forecasts)[:, :count])


def _train(program: Program, train: Any, lanes: Sequence[Lane]) -> list[TrainedLane]:
    """Take the first steps of several epochs, each from the lanes' first weights."""
    state, numbers = _arguments(program, lanes)
    rows, pool = program.data
    first_step = np.zeros(len(lanes), np.int32)
    losses = []
    gradients = []
    for epoch in range(_ORDERS):
        before = state._replace(epoch=np.full(len(lanes), epoch, np.int32))
        after, loss = train(before, numbers, first_step, rows, pool)
        losses.append(np.asarray(loss))
        gradients.append(np.asarray(after.momentum))
    by_lane = zip(np.stack(losses, axis=1), np.stack(gradients, axis=1), strict=True)
    return [TrainedLane(*own) for own in by_lane]
