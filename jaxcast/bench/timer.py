"""The timer: a network's lanes on the default device, and the seconds that the trainer's programs take."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.devices import default_device
from jaxcast.search.compilers import free_memory
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.compilation import default_platform
from jaxcast.training.config import Config
from jaxcast.training.program import Program
from jaxcast.training.slots import stack

FEWEST_SAMPLES = 5  # so that two disturbed calls do not move the median
# Epochs, for `max_epochs` and `patience`. No lane stops early then. Above all, `Program.compile` gives a
# bucket that will soon be over to a quicker code generator, whose code is slower than a real run's.
_ENDLESS = 10**6


class Diverged(FloatingPointError):
    """A lane's loss or weights are not finite. Arithmetic on such values need not take the usual time."""


def seconds_of(call: Callable[[], Any]) -> float:
    """The wall time of a call, until the device has finished the arrays that it returns."""
    started = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - started


def sample_seconds(call: Callable[[], Any], seconds: float) -> np.ndarray:
    """The times of repeated calls, made for about `seconds` and at least `FEWEST_SAMPLES` times.

    A call comes first that is not counted, since it may load a program and allocate its memory.
    """
    seconds_of(call)
    samples: list[float] = []
    spent = 0.0
    while len(samples) < FEWEST_SAMPLES or spent < seconds:
        samples.append(seconds_of(call))
        spent += samples[-1]
    return np.array(samples)


def program_of(config: Config, problem: Problem) -> Program:
    """The program of a long run of this configuration, as it is planned for the default device."""
    endless = config.settings | {"max_epochs": _ENDLESS, "patience": _ENDLESS, "refit": False}
    lane = Lane("made", replace(config, settings=endless), seed=0)
    return Program(Bucket([lane], {lane.problem_key: problem}, default_platform()))


def program_bytes(memory: Any) -> int:
    """The arguments, results and scratch space in a compiled program's `memory_analysis`."""
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return held - memory.alias_size_in_bytes  # a result may take the place of an argument


class Timer:
    """A program that is compiled for `width` lanes, with its arguments on the device.

    The programs are pure functions, and every call is given the same first state. So each call does the
    same work, and a lane cannot drift into divergence while it is timed.

    Attributes:
        lanes: The lanes. They start from the same weights, and each has its own batches and dropout.
        compile_seconds: The wall time of tracing and compiling the training and the validation program.
        memory_bytes: What the training program holds on the device, or NaN if its compiler does not say.

    Raises:
        MemoryError: If the programs need more memory than the device has free.
    """

    def __init__(self, program: Program, width: int) -> None:
        (first_lane,) = program.bucket.lanes
        self.program = program
        self.lanes = [first_lane._replace(seed=seed) for seed in range(width)]
        self._batch_size = first_lane.config.training["batch_size"]
        self._round_steps = program.trainer(width).round_steps

        # The first weights are drawn before the clock starts, or `compile` would do it.
        first_state = program.start(first_lane)
        started = time.perf_counter()
        self._functions = program.compile(width)
        self.compile_seconds = time.perf_counter() - started

        self.memory_bytes = _checked_memory(self._functions.train)
        _checked_memory(self._functions.judge)

        self._state = stack([first_state], width)
        self._numbers = stack([program.numbers(lane) for lane in self.lanes], width)
        self._first_steps = jax.device_put(np.zeros(width, np.int32))
        self._all_due = jax.device_put(np.ones(width, bool))
        self._rows, self._pool = program.data

    def step_seconds(self, seconds: float) -> np.ndarray:
        """Samples, taken for about `seconds`, of the time in which all the lanes take one training step.

        Raises:
            Diverged: If a lane's loss or weights do not stay finite.
        """
        self._check_finite()
        return sample_seconds(self._train, seconds) / self._round_steps

    def forward_seconds(self, seconds: float) -> np.ndarray:
        """Samples of the time in which all the lanes forecast one batch, as they do in validation."""
        # The program forecasts whole chunks of windows, so the padding of the last one is counted too.
        windows = self._numbers.validation[0].size
        batches = windows / self._batch_size
        return sample_seconds(self._validate, seconds) / batches

    def trace(self, folder: str | os.PathLike[str]) -> None:
        """Write a profile of one round of training and one validation, for Perfetto or XProf."""
        with jax.profiler.trace(os.fspath(folder), create_perfetto_trace=True):
            with jax.profiler.TraceAnnotation("train"):
                jax.block_until_ready(self._train())
            with jax.profiler.TraceAnnotation("validate"):
                jax.block_until_ready(self._validate())

    def _train(self) -> Any:
        return self._functions.train(self._state, self._numbers, self._first_steps, self._rows, self._pool)

    def _validate(self) -> Any:
        return self._functions.judge(self._state, self._numbers, self._all_due, self._rows)

    def _check_finite(self) -> None:
        state, summed_losses = self._train()
        has_finite_loss = np.isfinite(np.asarray(summed_losses))
        has_finite_weights = np.isfinite(np.asarray(state.weights)).all(axis=1)
        diverged = np.count_nonzero(~(has_finite_loss & has_finite_weights))
        if diverged:
            raise Diverged(f"{diverged} of {len(self.lanes)} diverged within {self._round_steps} steps")


def _checked_memory(compiled: Any) -> float:
    """The bytes that a compiled program needs, or a `MemoryError` if they are not free.

    It is checked beforehand because a host that runs out of memory ends the process, and raises nothing.
    """
    memory = compiled.memory_analysis()
    if memory is None:
        return np.nan
    needed = program_bytes(memory)
    free = _free_bytes()
    if needed > free:
        raise MemoryError(f"the program needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free")
    return needed


def _free_bytes() -> float:
    """What the default device has to spare. An accelerator that does not say is left to raise an error."""
    device = default_device()
    if device.platform == "cpu":
        return free_memory()
    reported = device.memory_stats() or {}
    return reported.get("bytes_limit", np.inf) - reported.get("bytes_in_use", 0)
