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
import hashlib
import json
import logging
import os
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from benchmarks.estimates import adapter, buckets, costs, devices, schedule
from benchmarks.estimates.buckets import LaneOutline, Outline, Sample
from benchmarks.estimates.real_epochs import RealEpochs
from benchmarks.harness import timing
from benchmarks.harness.steppers import program_megabytes
from jaxcast.cache import cache_dir
from jaxcast.errors import InputError
from jaxcast.training.precision import PRECISIONS

log = logging.getLogger("jaxcast.benchmarks")

_TRIPS = 10  # assumed for a loop of unknown length other than the steps': the shuffle has one
_COSTS = ("step", "rest", "validation")


def cpu_seconds() -> float:
    """Of this process and its ended children: the GPU's assembler is a program of its own."""
    return sum(os.times()[:4])


def compiled(lowered: Any, device: str) -> dict[str, Any]:
    """A program's text, memory and seconds of compiling. They are kept under a hash of the program."""
    key = hashlib.sha256(f"{jax.__version__} {lowered.as_text()}".encode()).hexdigest()
    path = cache_dir() / "estimates" / f"{device}-{key}.json"
    if not path.exists():
        started = cpu_seconds()
        program = lowered.compile()
        figures = {"seconds": cpu_seconds() - started, "text": program.as_text()}
        figures["megabytes"] = program_megabytes(program.memory_analysis())
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(figures))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def compile_sample(index: int, bucket: Any, outline: Outline, device: str) -> dict[str, Any]:
    """The fields of a bucket's `Sample`, as JSON."""
    log.info("compiling %d lanes of %s, %s", outline.width, outline.model, outline.sizes)
    started = cpu_seconds()
    train, validation, others = adapter.trace(bucket, device, outline.width)
    lowered = [devices.lower(traced, device) for traced in (train, *validation, *others)]
    trace_seconds = cpu_seconds() - started
    programs = [compiled(each, device) for each in lowered]
    step, rest = costs.epoch_cost(programs[0]["text"], device, outline.steps, _TRIPS)
    judging = costs.Cost(device)
    for program in programs[1 : 1 + len(validation)]:
        judging.add(costs.program_cost(program["text"], device, outline.chunks))
    return {
        "index": index,
        "trace_seconds": trace_seconds,
        "compile_seconds": sum(program["seconds"] for program in programs),
        "megabytes": max(program["megabytes"] for program in programs),
        **dict(zip(_COSTS, map(vars, (step, rest, judging)), strict=True)),
    }


def survey(args: argparse.Namespace) -> dict[str, Any]:
    """Outline every bucket of the plan and compile the sample: all that the simulation needs."""
    devices.describe(args.device)
    plan, baselines = adapter.plan(
        args.study,
        args.preset,
        args.datasets,
        args.models,
        args.precision,
        args.device,
        args.host_cores,
        args.halving,
    )
    if not plan:
        raise InputError("the plan has only baselines, which need no accelerator. Add a network to --models.")
    outlines, counts, samples = [adapter.outline(bucket) for bucket in plan], dict(args.sample), []
    for model in sorted({outline.model for outline in outlines}):
        own = {index: outline for index, outline in enumerate(outlines) if outline.model == model}
        count = counts.get(model, counts.get("", 1))
        chosen = {i: own[i] for i in buckets.choose({i: own[i].work for i in own}, count, args.seed)}
        memory = {index: adapter.lane_bytes(plan[index]) / own[index].size for index in chosen}
        for index, outline in own.items():
            lane_bytes = memory[buckets.nearest(outline, chosen)] * outline.size
            outline.width = adapter.width(plan[index], args.device, lane_bytes)
        samples += [compile_sample(index, plan[index], own[index], args.device) for index in chosen]
    settings = ("study", "preset", "datasets", "precision", "device", "host_cores")
    return {
        "machine": timing.machine("jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu"),
        **{name: getattr(args, name) for name in settings},
        "rules": vars(adapter.rules(args.host_cores, args.halving)),
        "baseline_lanes": baselines,
        "samples": samples,
        "buckets": [vars(outline) for outline in outlines],
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Survey the plan, or read an earlier survey, and simulate the run."""
    try:
        result = json.loads(args.replay.read_text()) if args.replay else None
    except ValueError:
        raise InputError(f"{args.replay} is not JSON. Give a file that --json wrote.") from None
    if result is None:
        with devices.tracing_for(args.device):
            result = survey(args)
    rules = schedule.ScheduleRules(**result["rules"])
    if args.threads:
        rules = dataclasses.replace(rules, threads=args.threads, ahead=max(rules.ahead, args.threads))
    outlines = [
        Outline(**{**o, "lanes": [LaneOutline(*each) for each in o["lanes"]]}) for o in result["buckets"]
    ]
    samples = [Sample(**s | {name: buckets.cost_from(s[name]) for name in _COSTS}) for s in result["samples"]]
    real = RealEpochs(args.epochs) if args.epochs else None
    stopping = (
        f"A lane's best epoch is log-normal (median {schedule.BEST_EPOCH}, sigma {schedule.SPREAD}); it "
        "stops by its patience or max_epochs."
    )
    if real is not None:
        stopping = f"A lane lasts as long as one of the {real.count} in {args.epochs} that ran to their end."
    if rules.halving:
        stopping += " A configuration survives each rung of halving with a chance of one half."
    assumptions = [
        costs.assumptions(result["device"]),
        buckets.ASSUMPTIONS,
        f"{stopping} The draws have seed {args.seed}. Each epoch is validated. A shuffle of "
        f"unknown length takes {_TRIPS} passes. The device waits {schedule.EPOCH_SECONDS * 1e3:g} ms an "
        f"epoch and {schedule.LANE_SECONDS * 1e3:g} ms a lane for the host. Slots are weighed by time.",
        f"{rules} Their {result['baseline_lanes']} lanes count as {args.baseline_seconds:g} s in all.",
    ]
    estimates = buckets.summarise(outlines, samples, rules, args.seed, args.baseline_seconds, real)
    return result | {"rules": vars(rules), "assumptions": assumptions, "estimates": estimates}


def show(result: dict[str, Any]) -> None:
    """Print the compiled buckets, the estimates for each model, and the assumptions."""
    gpu, rows = result["device"] in devices.GPUS, []
    for sample in result["samples"]:
        outline = result["buckets"][sample["index"]]
        step, _, validation = (buckets.cost_from(sample[name]) for name in _COSTS)
        figures = (
            sample["trace_seconds"] + sample["compile_seconds"],
            step.bytes / 1e6 if gpu else step.cycles / 1e3,
            step.seconds() * 1e3,
            validation.seconds() * 1e3,
            sample["megabytes"],
        )
        sizes = ", ".join(f"{name} {size}" for name, size in outline["sizes"].items() if name != "batch_size")
        first = [outline["model"], sizes, str(outline["width"]), f"{step.kernels:,.0f}"]
        rows.append([*first, *(f"{figure:,.2f}" for figure in figures)])
    columns = [
        "model",
        "sizes",
        "width",
        "kernels a step",
        "compile s",
        "MB a step" if gpu else "kcycles a step",
    ]
    columns += ["ms a step", "ms to validate", "memory MB"]
    timing.print_table(f"Estimates from the buckets compiled for the {result['device']}", columns, rows)
    timing.print_table(
        f"Estimates for {result['study']} {result['preset']} on one {result['device']} with "
        f"{result['host_cores']} host cores, in minutes. A model's wall time is that of a run of it alone.",
        [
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
        ],
        [
            [
                model,
                *(f"{row[name]:,}" for name in ("buckets", "lanes")),
                *(f"{row[f'{name}_seconds'] / 60:,.1f}" for name in ("trace", "compile", "device", "wall")),
                *(f"{row[name]:.0%}" for name in ("live", "busy")),
                f"{row['megabytes'] / 1e3:.1f}",
            ]
            for model, row in result["estimates"].items()
        ],
    )
    print(f"JAX would have {devices.usable_memory(result['device']) / 1e9:.1f} GB of the device's memory.")
    for assumption in result["assumptions"]:
        print(textwrap.fill(assumption, 110, initial_indent="- ", subsequent_indent="  "))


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
