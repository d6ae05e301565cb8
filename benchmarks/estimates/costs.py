"""What a compiled program would cost on a GPU or a TPU v5e. These are estimates, never measurements.

devices.describe("a100")  # before any other use of JAX
print(costs.estimate(function, *arguments, device="a100"))
"""

import re
from collections import Counter
from dataclasses import dataclass, field, fields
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

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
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

    def add(self, other: "Cost", times: float = 1) -> "Cost":
        """Count another cost in, so many times."""
        for name in (each.name for each in fields(self) if each.name not in ("device", "work")):
            setattr(self, name, getattr(self, name) + times * getattr(other, name))
        self.work.update({work: times * count for work, count in other.work.items()})
        return self

    def seconds(self, more: float = 1, larger: float = 1) -> float:
        """The estimated time; or that of a program with `more` times the kernels, each `larger` times."""

        def one(work: float) -> float:
            if self.device in GPUS:
                return max(LAUNCH, work * larger)
            fixed = min(work, FIXED_CYCLES / CLOCK)
            return fixed + (work - fixed) * larger

        busy = sum(count * one(work * 1e-9) for work, count in self.work.items())
        return more * busy + self.round_trips * ROUND_TRIP

    def __str__(self) -> str:
        if self.device in GPUS:
            detail = f"{self.bytes / 1e6:,.2f} MB, {self.round_trips:,.0f} round trips"
        else:
            detail = f"{self.cycles:,.0f} cycles, {self.moves_not_estimated:,.0f} moves not estimated"
        time = f"an estimated {self.seconds() * 1e6:,.1f} µs"
        return f"{self.device}: {self.kernels:,.0f} kernels, {detail}, {time}"


class _Walk:
    def __init__(self, text: str, device: str, trips: int) -> None:
        self.module, self.device, self.trips = Module(text), device, trips

    def total(self, computation: str, without: Operation | None = None) -> Cost:
        cost = Cost(self.device)
        for operation in self.module.computations[computation]:
            if operation.kind not in _FREE and operation is not without:
                cost.add(self.operation(operation))
        return cost

    def one_pass(self, loop: Operation) -> Cost:
        cost = self.total(loop.called("body"))
        if self.device in GPUS and self.module.trips(loop) is None:
            cost.add(self.total(loop.called("condition"))).round_trips += 1
        return cost

    def operation(self, operation: Operation) -> Cost:
        cost = Cost(self.device)
        if operation.kind == "while":
            return cost.add(self.one_pass(operation), self.module.trips(operation) or self.trips)
        if operation.kind == "call":
            return self.total(operation.called("to_apply"))
        if operation.kind == "async-start":
            return self.total(operation.called("calls"))
        if operation.kind == "conditional":
            branches = re.findall(r"%([\w.-]+)", operation.attributes)
            cost.round_trips = int(self.device in GPUS)
            return cost.add(max(map(self.total, branches), key=Cost.seconds))
        if self.device == "v5e":
            if not (cycles := int(operation.find(r'"estimated_cycles":"(\d+)"') or 0)):
                return Cost(self.device, moves_not_estimated=int(operation.kind in _MOVES))
            return Cost(self.device, 1, cycles=cycles, work=Counter([round(cycles / CLOCK * 1e9)]))
        if operation.kind.endswith("-done"):
            return cost
        moved, flops = self.module.traffic(operation), self.module.flops(operation)
        gpu = GPUS[self.device]
        work = max(moved / gpu.sheet.bandwidth, sum(count / gpu.peak(kind) for kind, count in flops.items()))
        return Cost(self.device, 1, moved, flops.total(), work=Counter([round(work * 1e9)]))


def program_cost(text: str, device: str, trips: int = 1) -> Cost:
    """One call of a compiled program, from its `as_text()`. A loop of unknown length makes `trips` passes."""
    walk = _Walk(text, device, trips)
    return walk.total(walk.module.entry)


def epoch_cost(text: str, device: str, steps: int | None = None, trips: int = 1) -> tuple[Cost, Cost]:
    """One of an epoch's `steps`, and all that is outside their loop: the one with most kernels a pass.

    Without `steps`, a pass is taken for a step, which is wrong if the loop was unrolled.
    """
    walk = _Walk(text, device, trips)
    loops = [each for each in walk.module.computations[walk.module.entry] if each.kind == "while"]
    if steps == 1 or not loops:
        return Cost(device).add(walk.total(walk.module.entry), 1 / (steps or 1)), Cost(device)
    loop = max(loops, key=lambda each: walk.one_pass(each).kernels)
    passes = walk.module.trips(loop)
    step = Cost(device).add(walk.one_pass(loop), passes / steps if passes and steps else 1)
    return step, walk.total(walk.module.entry, without=loop)


def estimate(function: Any, *arguments: Any, device: str = "a100", trips: int = 1) -> Cost:
    """Compile a function of arrays, or of their `ShapeDtypeStruct`s, and estimate one call."""
    with devices.tracing_for(device):
        compiled = devices.lower(jax.jit(function).trace(*arguments), device).compile()
    return program_cost(compiled.as_text(), device, trips)
