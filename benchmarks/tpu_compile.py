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

TARGET = 1.5  # times fewer cycles than the port
FORMULATIONS = {"jaxcast": None, "time-major": TimeMajor, "nn.Conv": ConvPort}


def count_step(text: str) -> tuple[int, int]:
    """In one pass of an epoch's loop of steps: estimated cycles, and moves of data with no estimate."""
    step, _ = costs.epoch_cost(text, "v5e")
    return round(step.cycles), round(step.moves_not_estimated)


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Compile each formulation for each number of lanes."""
    devices.describe("v5e")
    rows = []
    for lanes in args.lanes:
        for name in args.formulations:
            log.info("compiling %s for %d lanes", name, lanes)
            bucket = made_bucket(shape(args.shape, FORMULATIONS[name], precision=args.precision), lanes)
            program = Program(dataclasses.replace(bucket, platform="tpu"))
            compiled = devices.lower(program.trace(lanes).train, "v5e").compile()
            cycles, moves = count_step(compiled.as_text())
            rows.append(
                {
                    "formulation": name,
                    "lanes": lanes,
                    "cycles_a_lane": cycles / lanes,
                    "moves_not_estimated": moves,
                    "memory_mb": program_megabytes(compiled.memory_analysis()),
                    "budgeted_mb": lanes * program.lane_bytes() / 1e6,
                }
            )
    ports = {row["lanes"]: row["cycles_a_lane"] for row in rows if row["formulation"] == "nn.Conv"}
    for row in rows:
        row["times_fewer"] = ports[row["lanes"]] / row["cycles_a_lane"] if ports else None
    settings = {"shape": args.shape, "precision": args.precision, "target": TARGET}
    return {"machine": timing.machine("libtpu"), **settings, "estimates": rows}


def show(result: dict[str, Any]) -> None:
    """Print the estimates as a table."""
    timing.print_table(
        f"A compiler's estimates for a TPU v5e: SRCNet {result['shape']}, {result['precision']}",
        [
            "formulation",
            "lanes",
            "cycles a lane's step",
            "times fewer than nn.Conv",
            "moves not estimated",
            "MB",
            "MB budgeted",
        ],
        [
            [
                row["formulation"],
                str(row["lanes"]),
                f"{row['cycles_a_lane']:,.0f}",
                f"{row['times_fewer']:.2f}" if row["times_fewer"] else "",
                str(row["moves_not_estimated"]),
                f"{row['memory_mb']:,.1f}",
                f"{row['budgeted_mb']:,.1f}",
            ]
            for row in result["estimates"]
        ],
    )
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
