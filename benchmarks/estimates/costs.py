"""What a compiled program would cost on a GPU or a TPU v5e. These are estimates, never measurements.

devices.describe("a100")  # before any other use of JAX
print(costs.estimate(function, *arguments, device="a100"))
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import jax

from benchmarks.estimates import devices
from benchmarks.estimates.devices import GPUS
from benchmarks.estimates.hlo import Module, Operation
from jaxcast.training.cost import DEVICES

LAUNCH = DEVICES["gpu"].launch  # seconds of a kernel that does next to nothing, on a GPU
ROUND_TRIP = 20e-6  # seconds for a GPU to ask its host
CLOCK = 1.5e9  # the v5e's cycles a second
FIXED_CYCLES = 2000  # about what its compiler gives a fusion of a few elements

# These operations only name or regroup arrays, and launch no kernel.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
# A TPU's compiler may give these no cycles, though they move data.
_MOVES = ("reshape", "concatenate", "dynamic-update-slice", "fusion")


def assumptions(device: str) -> str:
    """What the cost of a program on this device rests on."""
    if device not in GPUS:
        return (
            f"An operation takes the cycles that the compiler gives it, at {CLOCK / 1e9:g} GHz. It gives "
            "none to some moves of data (gathers, reshapes, concatenations), which count as free."
        )
    terabytes = GPUS[device].sheet.bandwidth / 1e12
    return (
        f"A kernel takes the longest of {LAUNCH * 1e6:g} µs, its bytes at {terabytes:g} "
        "TB/s, and its matmuls at the peak of their arithmetic. What it only slices, gathers or updates in "
        "place counts by the slice. A branch, and each pass of a loop of unknown length, waits "
        f"{ROUND_TRIP * 1e6:g} µs for the host. Nothing is autotuned, so a real GPU compiles for longer."
    )


@dataclass
class Cost:
    """Totals in which a loop counts once for each pass."""

    device: str
    kernels: float = 0
    bytes: float = 0  # these three on a GPU
    flops: float = 0
    round_trips: float = 0
    cycles: float = 0  # these two on the v5e
    moves_not_estimated: float = 0
    # How many kernels have so many nanoseconds of work.
    work: Counter[int] = field(default_factory=Counter, repr=False)

    def add(self, other: "Cost", times: float = 1) -> None:
        """Count another cost in, so many times."""
        self.kernels += times * other.kernels
        self.bytes += times * other.bytes
        self.flops += times * other.flops
        self.round_trips += times * other.round_trips
        self.cycles += times * other.cycles
        self.moves_not_estimated += times * other.moves_not_estimated
        # A `Counter` adds what it is updated with.
        self.work.update({nanoseconds: times * count for nanoseconds, count in other.work.items()})

    def seconds(self, more: float = 1, larger: float = 1) -> float:
        """The estimated time; or that of a program with `more` times the kernels, each `larger` times."""
        busy = []
        for nanoseconds, count in self.work.items():
            busy.append(count * self._kernel_seconds(nanoseconds * 1e-9, larger))
        return more * sum(busy) + self.round_trips * ROUND_TRIP

    def _kernel_seconds(self, work_seconds: float, larger: float) -> float:
        if self.device in GPUS:
            return max(LAUNCH, work_seconds * larger)
        fixed = min(work_seconds, FIXED_CYCLES / CLOCK)  # the part that does not grow with the arrays
        return fixed + (work_seconds - fixed) * larger

    def __str__(self) -> str:
        if self.device in GPUS:
            detail = f"{self.bytes / 1e6:,.2f} MB, {self.round_trips:,.0f} round trips"
        else:
            detail = f"{self.cycles:,.0f} cycles, {self.moves_not_estimated:,.0f} moves not estimated"
        time = f"an estimated {self.seconds() * 1e6:,.1f} µs"
        return f"{self.device}: {self.kernels:,.0f} kernels, {detail}, {time}"


class _Walk:
    """Adds up the costs of a program's operations. A loop of unknown length makes `trips` passes."""

    def __init__(self, text: str, device: str, trips: int) -> None:
        self.module = Module(text)
        self.device = device
        self.trips = trips

    def total(self, computation: str, without: Operation | None = None) -> Cost:
        """The cost of a computation, from which one operation may be left out."""
        cost = Cost(self.device)
        for operation in self.module.computations[computation]:
            if operation.kind not in _FREE and operation is not without:
                cost.add(self._of_operation(operation))
        return cost

    def one_pass(self, loop: Operation) -> Cost:
        """The cost of one pass of a loop."""
        cost = self.total(loop.called("body"))
        if self.device in GPUS and self.module.trips(loop) is None:  # the host must be told whether to go on
            cost.add(self.total(loop.called("condition")))
            cost.round_trips += 1
        return cost

    def _of_operation(self, operation: Operation) -> Cost:
        if operation.kind == "while":
            return self._of_loop(operation)
        if operation.kind == "call":
            return self.total(operation.called("to_apply"))
        if operation.kind == "async-start":
            return self.total(operation.called("calls"))
        if operation.kind == "conditional":
            return self._of_costliest_branch(operation)
        if self.device == "v5e":
            return self._on_tpu(operation)
        return self._on_gpu(operation)

    def _of_loop(self, loop: Operation) -> Cost:
        passes = self.module.trips(loop) or self.trips
        cost = Cost(self.device)
        cost.add(self.one_pass(loop), passes)
        return cost

    def _of_costliest_branch(self, conditional: Operation) -> Cost:
        names = re.findall(r"%([\w.-]+)", conditional.attributes)
        branches = [self.total(name) for name in names]
        cost = max(branches, key=Cost.seconds)
        if self.device in GPUS:  # its host chooses the branch
            cost.round_trips += 1
        return cost

    def _on_tpu(self, operation: Operation) -> Cost:
        cycles = int(operation.find(r'"estimated_cycles":"(\d+)"') or 0)
        if cycles:
            nanoseconds = round(cycles / CLOCK * 1e9)
            return Cost(self.device, kernels=1, cycles=cycles, work=Counter({nanoseconds: 1}))
        if operation.kind in _MOVES:
            return Cost(self.device, moves_not_estimated=1)
        return Cost(self.device)

    def _on_gpu(self, operation: Operation) -> Cost:
        if operation.kind.endswith("-done"):  # its work was counted at its start
            return Cost(self.device)
        gpu = GPUS[self.device]
        moved = self.module.traffic(operation)
        flops = self.module.flops(operation)
        moving_seconds = moved / gpu.sheet.bandwidth
        multiplying_seconds = sum(count / gpu.peak(arithmetic) for arithmetic, count in flops.items())
        nanoseconds = round(max(moving_seconds, multiplying_seconds) * 1e9)
        return Cost(self.device, kernels=1, bytes=moved, flops=flops.total(), work=Counter({nanoseconds: 1}))


def program_cost(text: str, device: str, trips: int = 1) -> Cost:
    """One call of a compiled program, from its `as_text()`. A loop of unknown length makes `trips` passes."""
    walk = _Walk(text, device, trips)
    return walk.total(walk.module.entry)


def epoch_cost(text: str, device: str, steps: int | None = None, trips: int = 1) -> tuple[Cost, Cost]:
    """The cost of one of an epoch's `steps`, and that of all that is outside their loop.

    Their loop is taken to be the one with most kernels a pass. Without `steps`, a pass is taken for a step,
    which is wrong if the loop was unrolled.
    """
    walk = _Walk(text, device, trips)
    entry = walk.module.entry
    loops = [operation for operation in walk.module.computations[entry] if operation.kind == "while"]
    step = Cost(device)
    if steps == 1 or not loops:  # the compiler has left no loop of steps, so the whole is shared among them
        step.add(walk.total(entry), 1 / (steps or 1))
        return step, Cost(device)

    loop_of_steps = max(loops, key=lambda loop: walk.one_pass(loop).kernels)
    passes = walk.module.trips(loop_of_steps)
    passes_a_step: float = 1
    if passes and steps:
        passes_a_step = passes / steps
    step.add(walk.one_pass(loop_of_steps), passes_a_step)
    return step, walk.total(entry, without=loop_of_steps)


def estimate(function: Any, *arguments: Any, device: str = "a100", trips: int = 1) -> Cost:
    """Compile a function of arrays, or of their `ShapeDtypeStruct`s, and estimate one call."""
    with devices.tracing_for(device):
        traced = jax.jit(function).trace(*arguments)
        compiled = devices.lower(traced, device).compile()
    return program_cost(compiled.as_text(), device, trips)
