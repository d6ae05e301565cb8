"""What a user asked to time, checked, with made data of the right size for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jaxcast import limits
from jaxcast.bench.flops import step_flops
from jaxcast.bench.made_data import made_problem
from jaxcast.bench.timer import program_of
from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.models.work import Work
from jaxcast.training import cost
from jaxcast.training.config import Config, configure, is_module
from jaxcast.training.program import Program

# The training program takes a round of steps in each call, and shuffles and copies its state once for all
# of them. A round of about this long hides that cost, as a real epoch does, and is still quick to repeat.
_ROUND_SECONDS = 0.05
_FEWEST_STEPS = 4  # XLA removes a loop of one pass, and would then compile another program than a run's
_MOST_STEPS = 256  # about an epoch of ETTh1 at the default batch size
_TRAINING_TO_VALIDATION = 3  # windows, as in ETTh1's split


@dataclass(frozen=True, eq=False)
class TimedNetwork:
    """A network's configuration, with the columns of the data to time it on. `timed_network` makes one."""

    config: Config
    channels: int
    covariates: tuple[str, ...]

    def program(self, width: int) -> Program:
        """A new program, whose made data hold one round of the length that suits `width` lanes."""
        steps = self._steps_that_fill_a_round(width)
        if self.config.training["max_steps"]:
            steps = min(steps, self.config.training["max_steps"])
        return self._program_with(steps)

    @cached_property
    def flops(self) -> int:
        """The operations in one lane's step."""
        return step_flops(self._smallest_program)

    @property
    def parameters(self) -> int:
        """The number of one lane's parameters."""
        return self._smallest_program.shapes.layout.parameters

    @cached_property
    def _smallest_program(self) -> Program:
        """A program that is only ever traced."""
        return self._program_with(steps=1)

    @cached_property
    def _work(self) -> Work:
        return self._smallest_program.work()

    def _steps_that_fill_a_round(self, width: int) -> int:
        """The cost model decides, since the length of a round must be known before it is compiled."""
        program = self._smallest_program
        device = program.speed() or cost.DEVICES[program.bucket.platform]
        step_seconds = cost.step_seconds(self._work, self.config.training, device, width)
        steps = math.ceil(_ROUND_SECONDS / step_seconds)
        return min(max(steps, _FEWEST_STEPS), _MOST_STEPS)

    def _program_with(self, steps: int) -> Program:
        train_windows = steps * self.config.training["batch_size"]
        validation_windows = math.ceil(train_windows / _TRAINING_TO_VALIDATION)
        problem = made_problem(
            self.config, train_windows, validation_windows, channels=self.channels, covariates=self.covariates
        )
        return program_of(self.config, problem)


def timed_network(model: Any, channels: int, settings: Mapping[str, Any]) -> TimedNetwork:
    """Find the network that a name or class stands for, and check its settings. Nothing is compiled."""
    name, method = registry.named(model)
    cls = method.grid_class()
    if not is_module(cls):
        raise InputError(
            f"{name} is no network, so it has no training step to time. Name a network such as srcnet, or "
            "give the class of a Flax module."
        )
    if not 1 <= channels <= limits.MAX_COLUMNS:
        raise InputError(f"channels is {channels}. Use a number from 1 to {limits.MAX_COLUMNS:,}.")

    config = configure(name, settings, cls)
    covariates = method(**settings).covariates_read
    config.check(made_problem(config, 1, 1, channels=channels).panel)
    return TimedNetwork(config, channels, tuple(covariates))
