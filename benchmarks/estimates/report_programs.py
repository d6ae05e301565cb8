"""Compile the device report's programs for a GPU that is not here, under the XLA flags that the report tries.

Nothing is run or timed, so this shows only that the compiler takes them. It needs the extra `cuda` or
`cuda13` and no network. The exit status is 1 if any program is refused:

    unshare --net --map-root-user python -m benchmarks.estimates.report_programs --device h100
"""

import argparse
import dataclasses
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from benchmarks.device_parts import check, grid_slice, plan
from benchmarks.device_parts.processes import Child
from benchmarks.estimates import adapter, devices
from benchmarks.harness import shapes
from jaxcast.cli.main import guarded
from jaxcast.grids.request import GridRequest
from jaxcast.studies.etth import STUDY
from jaxcast.training.program import Program

_COMPILE = "benchmarks.estimates.report_programs:compile_measurement"


def programs_of(function: str, arguments: Mapping[str, Any], device: str) -> list[Any]:
    """The traced programs of a measurement that calls this function with these arguments."""
    if function.endswith(":check"):
        padded = check.padded_program(arguments["model"], "gpu")
        width = len(padded.bucket.lanes)
        with jax.default_matmul_precision("highest"):
            in_float32 = padded.trace(width).train
        return [*padded.trace(width), in_float32]

    if function.endswith(":grid_slice"):
        datasets = grid_slice.datasets_at_hand()
        request = GridRequest(
            STUDY, "paper", datasets, ["srcnet"], arguments["grid"], arguments["seeds"], platform="gpu"
        )
        programs: list[Any] = []
        for bucket in request.plan().buckets:
            if bucket.config.trains:
                width = adapter.width(bucket, device, adapter.lane_bytes(bucket))
                programs += Program(bucket).trace(width)
        return programs

    # A timed step and a timed epoch are the same programs, but for the number of passes of their loops.
    bucket = shapes.made_bucket(shapes.shape(arguments["shape"]), seeds=1)
    program = Program(dataclasses.replace(bucket, platform="gpu"))
    return list(program.trace(arguments["lanes"]))


def compile_measurement(function: str, arguments: Mapping[str, Any], device: str) -> int:
    """Compile a measurement's programs in a new process, and return how many there are."""
    devices.describe(device)
    with devices.tracing_for(device):
        programs = programs_of(function, arguments, device)
        for traced in programs:
            devices.lower(traced, device).compile()
    return len(programs)


def compile_all(device: str, part_names: Sequence[str]) -> int:
    """Print a line for each measurement of jaxcast in these parts, and return the exit status."""
    devices.describe(device)  # which says what is missing, once and not for each measurement
    measurements = {}
    for part in plan.parts("gpu"):
        for measurement in part.measurements:
            if part.name in part_names and measurement.holder != "torch":
                measurements[measurement.name] = measurement

    print(f"JAX {jax.__version__}, compiling for the {devices.GPUS[device].name}")
    status = 0
    for name, measurement in measurements.items():
        arguments = {"function": measurement.function, "arguments": measurement.arguments, "device": device}
        # XLA reads its flags once, so each measurement has a process, as it would in the report.
        compiling = measurement._replace(function=_COMPILE, arguments=arguments)
        child = Child(compiling)
        try:
            outcome = child.make(compiling, deadline=math.inf)
        finally:
            child.end()
        if outcome["status"] == "done":
            print(f"{name}: {outcome['result']} programs compiled", flush=True)
        else:
            print(f"{name}: FAILED\n{outcome['message']}", flush=True)
            status = 1
    return status


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--device", choices=devices.GPUS, default="h100")
    parser.add_argument("--parts", nargs="+", choices=plan.PART_NAMES, default=plan.PART_NAMES)
    args = parser.parse_args(argv)
    return guarded(lambda: compile_all(args.device, args.parts))


if __name__ == "__main__":
    sys.exit(main())
