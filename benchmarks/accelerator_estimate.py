"""Estimate how long a study's preset would take on an A100, an H100, a T4 or a TPU v5e, with none at hand.

A sample of each model's buckets goes through the device's real compiler, and a simulation plays the run.
Every figure is an estimate, and its assumptions are printed. This needs the extra `cuda`, `cuda13` or `tpu`,
and no network. A bucket takes up to a minute or two. Its figures are kept, so a second run goes on from the
first:

    unshare --net --map-root-user python benchmarks/accelerator_estimate.py --device a100 --json a100.json
    python benchmarks/accelerator_estimate.py --replay a100.json --threads 1
    python benchmarks/accelerator_estimate.py --replay a100.json --epochs docs/results/etth-grid.csv
"""

import argparse
import dataclasses
import json
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.estimates import buckets, costs, devices, schedule, survey
from benchmarks.estimates.real_epochs import RealEpochs
from benchmarks.estimates.schedule import ScheduleRules
from benchmarks.harness import timing
from jaxcast.errors import InputError
from jaxcast.training.precision import PRECISIONS

_TEXT_COLUMNS = 110  # at which the assumptions are wrapped


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Survey the plan, or read an earlier survey, and simulate the run."""
    if args.replay:
        surveyed = _read_survey(args.replay)
    else:
        with devices.tracing_for(args.device):
            surveyed = survey.survey(args)

    rules = ScheduleRules(**surveyed["rules"])
    if args.threads:
        ahead = max(rules.ahead, args.threads)  # so that every thread can have a bucket
        rules = dataclasses.replace(rules, threads=args.threads, ahead=ahead)
    real = None
    if args.epochs:
        real = RealEpochs(args.epochs)

    outlines = [survey.outline_from(stored) for stored in surveyed["buckets"]]
    samples = [survey.sample_from(stored) for stored in surveyed["samples"]]
    return {
        **surveyed,
        "rules": vars(rules),
        "assumptions": _assumptions(args, surveyed, rules, real),
        "estimates": buckets.summarise(outlines, samples, rules, args.seed, args.baseline_seconds, real),
    }


def _read_survey(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text())
    except ValueError:
        raise InputError(f"{path} is not JSON. Give a file that --json wrote.") from None


def _assumptions(
    args: argparse.Namespace, surveyed: dict[str, Any], rules: ScheduleRules, real: RealEpochs | None
) -> list[str]:
    """A paragraph each on a program's cost, on the sample, on the lanes, and on the schedule."""
    if real is None:
        stopping = (
            f"A lane's best epoch is log-normal (median {schedule.BEST_EPOCH}, sigma {schedule.SPREAD}); it "
            "stops by its patience or max_epochs."
        )
    else:
        stopping = f"A lane lasts as long as one of the {real.count} in {args.epochs} that ran to their end."
    if rules.halving:
        stopping += " A configuration survives each rung of halving with a chance of one half."
    of_lanes = (
        f"{stopping} The draws have seed {args.seed}. Each epoch is validated. A shuffle of unknown length "
        f"takes {survey.TRIPS} passes. The device waits {schedule.EPOCH_SECONDS * 1e3:g} ms an "
        f"epoch and {schedule.LANE_SECONDS * 1e3:g} ms a lane for the host. Slots are weighed by time."
    )
    of_schedule = (
        f"{rules} Their {surveyed['baseline_lanes']} lanes count as {args.baseline_seconds:g} s in all."
    )
    return [costs.assumptions(surveyed["device"]), buckets.ASSUMPTIONS, of_lanes, of_schedule]


def show(result: dict[str, Any]) -> None:
    """Print the compiled buckets, the estimates for each model, and the assumptions."""
    _print_samples(result)
    _print_models(result)
    gigabytes = devices.usable_memory(result["device"]) / 1e9
    print(f"JAX would have {gigabytes:.1f} GB of the device's memory.")
    for assumption in result["assumptions"]:
        print(textwrap.fill(assumption, _TEXT_COLUMNS, initial_indent="- ", subsequent_indent="  "))


def _print_samples(result: dict[str, Any]) -> None:
    is_gpu = result["device"] in devices.GPUS
    rows = []
    for stored in result["samples"]:
        sample = survey.sample_from(stored)
        outline = result["buckets"][sample.index]
        sizes = {name: size for name, size in outline["sizes"].items() if name != "batch_size"}
        if is_gpu:
            work = sample.step.bytes / 1e6
        else:
            work = sample.step.cycles / 1e3
        row = [
            outline["model"],
            timing.listed(sizes),
            str(outline["width"]),
            f"{sample.step.kernels:,.0f}",
            f"{sample.trace_seconds + sample.compile_seconds:,.2f}",
            f"{work:,.2f}",
            f"{sample.step.seconds() * 1e3:,.2f}",
            f"{sample.validation.seconds() * 1e3:,.2f}",
            f"{sample.megabytes:,.2f}",
        ]
        rows.append(row)

    work_column = "kcycles a step"
    if is_gpu:
        work_column = "MB a step"
    columns = [
        "model",
        "sizes",
        "width",
        "kernels a step",
        "compile s",
        work_column,
        "ms a step",
        "ms to validate",
        "memory MB",
    ]
    timing.print_table(f"Estimates from the buckets compiled for the {result['device']}", columns, rows)


def _print_models(result: dict[str, Any]) -> None:
    rows = []
    for model, estimate in result["estimates"].items():
        row = [model, f"{estimate['buckets']:,}", f"{estimate['lanes']:,}"]
        for name in ("trace_seconds", "compile_seconds", "device_seconds", "wall_seconds"):
            minutes = estimate[name] / 60
            row.append(f"{minutes:,.1f}")
        row += [f"{estimate['live']:.0%}", f"{estimate['busy']:.0%}", f"{estimate['megabytes'] / 1e3:.1f}"]
        rows.append(row)

    title = (
        f"Estimates for {result['study']} {result['preset']} on one {result['device']} with "
        f"{result['host_cores']} host cores, in minutes. A model's wall time is that of a run of it alone."
    )
    columns = [
        "model",
        "buckets",
        "lanes",
        "tracing",
        "compiling",
        "device",
        "wall",
        "live slots",
        "device busy",
        "GB",
    ]
    timing.print_table(title, columns, rows)


def sample_size(text: str) -> tuple[str, int]:
    """An argument such as 2, or srcnet=3."""
    model, _, count = text.rpartition("=")
    return model, timing.count(count)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--study", choices=("etth", "panel", "long_horizon"), default="etth")
    add("--preset", choices=("quick", "reduced", "paper", "best"), default="paper")
    add("--device", choices=devices.PLATFORMS, default="a100")
    add("--host-cores", type=timing.count, default=12, metavar="N")
    add("--precision", choices=PRECISIONS, help="default: the preset's")
    add("--halving", action="store_true", help="estimate a run with successive halving")
    add("--epochs", type=Path, metavar="CSV", help="draw the lanes' epochs from these results of a real run")
    add("--models", nargs="+", default=[], metavar="NAME", help="default: the preset's")
    add("--datasets", nargs="+", default=[], metavar="NAME", help="default: the preset's")
    sample = "buckets to compile for each model, or for one, as in: 2 srcnet=3 (default: 1)"
    add("--sample", nargs="+", type=sample_size, default=[], metavar="[MODEL=]N", help=sample)
    add("--seed", type=int, default=0, help="of the sample and of the lanes' epochs")
    add(
        "--baseline-seconds", type=float, default=0.0, metavar="S", help="what all baselines take on the host"
    )
    add("--replay", type=Path, metavar="FILE", help="simulate again what --json wrote, compiling nothing")
    add("--threads", type=timing.count, metavar="N", help="that compile (default: as many as jaxcast uses)")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
