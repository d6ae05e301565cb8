"""jaxcast's epoch and a large matmul as steppers, so that they can take turns with the peers.

The compiled programs, the clock, the count of operations and the matmul are those of `jaxcast.bench`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmarks.harness.shapes import Epoch
from jaxcast.bench.flops import square_matmul, step_flops
from jaxcast.bench.made_data import made_problem
from jaxcast.bench.timer import Diverged, Timer, program_bytes, program_of, seconds_of
from jaxcast.devices import default_device
from jaxcast.training.compilation import default_platform
from jaxcast.training.config import Config
from jaxcast.training.slots import Slots
from jaxcast.training.state import RUNNING


class JaxcastEpochs:
    """Epochs as a grid runs them: the steps, validation, keeping the best weights, and the host's part.

    The peers do all that too, so a step alone would not compare with them.
    """

    def __init__(self, config: Config, width: int, epoch: Epoch) -> None:
        problem = made_problem(config, epoch.train, epoch.validation)
        program = program_of(config, problem)
        self._timer = Timer(program, width)
        self._epochs_in_a_pass = width * epoch.share
        self._slots = Slots(program, width)
        first_state = program.start(self._timer.lanes[0])
        self._slots.enter([(lane, first_state, 0) for lane in self._timer.lanes])
        self.facts = {
            "compile_seconds": self._timer.compile_seconds,
            "parameters": program.shapes.layout.parameters,
            "program_mb": None,
        }
        if np.isfinite(self._timer.memory_bytes):
            self.facts["program_mb"] = self._timer.memory_bytes / 1e6

    def advance(self, count: int) -> tuple[float, float]:
        """Run this many epochs. Gives the whole epochs that they make over all lanes, and the seconds."""
        seconds = sum(seconds_of(self._epoch) for _ in range(count))
        return count * self._epochs_in_a_pass, seconds

    def _epoch(self) -> None:
        begun = self._slots.begin()
        seats = self._slots.end(begun)  # which waits for the device
        if any(seat.status != RUNNING for seat in seats):
            raise Diverged("the loss is not finite, so its time would mean nothing")

    def flops(self) -> int:
        """The operations in one lane's step."""
        return step_flops(self._timer.program)

    def trace(self, folder: str) -> None:
        """Write a profile of an epoch."""
        self._timer.trace(folder)


class Matmul:
    """A product of large square matrices, by "jax" or "numpy"."""

    def __init__(self, library: str, precision: str) -> None:
        modules = {"jax": jnp, "numpy": np}
        self._multiply, flops = square_matmul(precision, modules[library])
        self.facts = {"flops": flops}

    def advance(self, count: int) -> tuple[float, float]:
        """Multiply this many times. Gives that number, and the seconds."""
        seconds = sum(seconds_of(self._multiply) for _ in range(count))
        return count, seconds


def find_device() -> tuple[str, str]:
    """The platform and the kind of JAX's default device."""
    return default_platform(), default_device().device_kind


def program_megabytes(memory: Any) -> float:
    """What a compiled program holds, from its `memory_analysis`."""
    return program_bytes(memory) / 1e6
