"""Compile SRCNet's training program for a TPU v5e, with no TPU, and print what the compiler estimates.

These are estimates and not measurements: the cycles that the compiler gives the operations of one step,
summed. It gives none for some moves of data (gathers, reshapes), so the table has their number.
This needs libtpu (the `tpu` extra) and no network, and takes up to a minute for each row:

    unshare --net --map-root-user python benchmarks/tpu_compile.py
"""

import argparse
import dataclasses
import logging
import sys
from collections.abc import Sequence
from typing import Any

from benchmarks.estimates import costs, devices
from benchmarks.harness import timing
from benchmarks.harness.shapes import made_bucket, shape
from benchmarks.harness.steppers import program_megabytes
from benchmarks.peers.flax_models import ConvPort, TimeMajor
from jaxcast.training.precision import PRECISIONS
from jaxcast.training.program import Program

log = logging.getLogger("jaxcast.benchmarks")

TARGET = 1.5  # the project aims at this many times fewer cycles than the port to `nn.Conv`
# The class that stands in for jaxcast's SRCNet in each formulation.
FORMULATIONS = {"jaxcast": None, "time-major": TimeMajor, "nn.Conv": ConvPort}


def count_step(text: str) -> tuple[int, int]:
    """Count the estimated cycles in one pass of an epoch's loop of steps, and the moves with no estimate."""
    step, _ = costs.epoch_cost(text, "v5e")
    return round(step.cycles), round(step.moves_not_estimated)


def _compile(formulation: str, lanes: int, args: argparse.Namespace) -> dict[str, Any]:
    """Compile the training program of so many lanes, and give its row of the table."""
    log.info("compiling %s for %d lanes", formulation, lanes)
    config = shape(args.shape, FORMULATIONS[formulation], precision=args.precision)
    bucket = dataclasses.replace(made_bucket(config, lanes), platform="tpu")
    program = Program(bucket)
    traced = program.trace(lanes).train
    compiled = devices.lower(traced, "v5e").compile()
    cycles, moves = count_step(compiled.as_text())
    return {
        "formulation": formulation,
        "lanes": lanes,
        "cycles_a_lane": cycles / lanes,
        "moves_not_estimated": moves,
        "memory_mb": program_megabytes(compiled.memory_analysis()),
        "budgeted_mb": lanes * program.lane_bytes() / 1e6,
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Compile each formulation for each number of lanes."""
    devices.describe("v5e")
    rows = []
    cycles_of_port = {}  # by the number of lanes
    for lanes in args.lanes:
        for formulation in args.formulations:
            row = _compile(formulation, lanes, args)
            rows.append(row)
            if formulation == "nn.Conv":
                cycles_of_port[lanes] = row["cycles_a_lane"]
    for row in rows:
        row["times_fewer"] = None
        if cycles_of_port:
            row["times_fewer"] = cycles_of_port[row["lanes"]] / row["cycles_a_lane"]
    return {
        "machine": timing.machine("libtpu"),
        "shape": args.shape,
        "precision": args.precision,
        "target": TARGET,
        "estimates": rows,
    }


def show(result: dict[str, Any]) -> None:
    """Print the estimates as a table."""
    rows = []
    for estimate in result["estimates"]:
        times_fewer = ""
        if estimate["times_fewer"]:
            times_fewer = f"{estimate['times_fewer']:.2f}"
        row = [
            estimate["formulation"],
            str(estimate["lanes"]),
            f"{estimate['cycles_a_lane']:,.0f}",
            times_fewer,
            str(estimate["moves_not_estimated"]),
            f"{estimate['memory_mb']:,.1f}",
            f"{estimate['budgeted_mb']:,.1f}",
        ]
        rows.append(row)
    title = f"A compiler's estimates for a TPU v5e: SRCNet {result['shape']}, {result['precision']}"
    columns = [
        "formulation",
        "lanes",
        "cycles a lane's step",
        "times fewer than nn.Conv",
        "moves not estimated",
        "MB",
        "MB budgeted",
    ]
    timing.print_table(title, columns, rows)
    print(f"The aim is {TARGET} times fewer cycles than nn.Conv.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--shape", choices=("small", "medium", "large"), default="medium")
    add("--lanes", nargs="+", type=timing.count, default=[3, 24, 128], metavar="N")
    add("--formulations", nargs="+", choices=FORMULATIONS, default=list(FORMULATIONS))
    add("--precision", choices=PRECISIONS, default="float32")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
