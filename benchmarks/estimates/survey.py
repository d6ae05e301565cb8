"""Outline every bucket of a plan, and compile a sample of them: all that the simulation of a run needs.

A survey is made of what JSON can hold, so that `accelerator_estimate.py --replay` can read it again.
"""

import argparse
import hashlib
import json
import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from benchmarks.estimates import adapter, buckets, costs, devices
from benchmarks.estimates.buckets import LaneOutline, Outline, Sample
from benchmarks.harness import timing
from benchmarks.harness.steppers import program_megabytes
from jaxcast.cache import cache_dir
from jaxcast.errors import InputError

log = logging.getLogger("jaxcast.benchmarks")

TRIPS = 10  # assumed for a loop of unknown length other than the steps': the shuffle has one


def survey(args: argparse.Namespace) -> dict[str, Any]:
    """Survey the plan that the flags of `accelerator_estimate.py` describe."""
    devices.describe(args.device)
    plan, baseline_lanes = adapter.plan(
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

    outlines = [adapter.outline(bucket) for bucket in plan]
    counts = dict(args.sample)
    default_count = counts.get("", 1)  # a number that was given without a model
    samples = []
    for model in sorted({outline.model for outline in outlines}):
        own = {index: outline for index, outline in enumerate(outlines) if outline.model == model}
        works = {index: outline.work for index, outline in own.items()}
        chosen = buckets.choose(works, counts.get(model, default_count), args.seed)
        _set_widths(plan, own, chosen, args.device)
        for index in chosen:
            samples.append(_compile_sample(index, plan[index], own[index], args.device))

    return {
        "machine": timing.machine("jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu"),
        "study": args.study,
        "preset": args.preset,
        "datasets": args.datasets,
        "precision": args.precision,
        "device": args.device,
        "host_cores": args.host_cores,
        "rules": vars(adapter.rules(args.host_cores, args.halving)),
        "baseline_lanes": baseline_lanes,
        "samples": samples,
        "buckets": [vars(outline) for outline in outlines],
    }


def outline_from(stored: Mapping[str, Any]) -> Outline:
    """Read one of a survey's "buckets"."""
    fields = dict(stored)
    fields["lanes"] = [LaneOutline(*lane) for lane in stored["lanes"]]
    return Outline(**fields)


def sample_from(stored: Mapping[str, Any]) -> Sample:
    """Read one of a survey's "samples"."""
    fields = dict(stored)
    for name in ("step", "rest", "validation"):
        fields[name] = buckets.cost_from(stored[name])
    return Sample(**fields)


def _set_widths(
    plan: Sequence[Any], outlines: Mapping[int, Outline], chosen: Sequence[int], device: str
) -> None:
    """Give each of a model's outlines its width. Only the chosen buckets are traced for a lane's memory."""
    traced = {}
    bytes_a_value = {}
    for index in chosen:
        traced[index] = outlines[index]
        bytes_a_value[index] = adapter.lane_bytes(plan[index]) / outlines[index].size
    for index, outline in outlines.items():
        most_alike = buckets.nearest(outline, traced)
        lane_bytes = bytes_a_value[most_alike] * outline.size
        outline.width = adapter.width(plan[index], device, lane_bytes)


def _compile_sample(index: int, bucket: Any, outline: Outline, device: str) -> dict[str, Any]:
    """Compile a bucket, and give the fields of its `Sample`."""
    log.info("compiling %d lanes of %s, %s", outline.width, outline.model, outline.sizes)
    started = _processor_seconds()
    train, judges, others = adapter.trace(bucket, device, outline.width)
    lowered = [devices.lower(traced, device) for traced in (train, *judges, *others)]
    trace_seconds = _processor_seconds() - started

    programs = [_compiled(each, device) for each in lowered]
    training_program = programs[0]
    judging_programs = programs[1 : 1 + len(judges)]
    step, rest = costs.epoch_cost(training_program["text"], device, outline.steps, TRIPS)
    validation = costs.Cost(device)
    for program in judging_programs:
        validation.add(costs.program_cost(program["text"], device, outline.chunks))
    return {
        "index": index,
        "trace_seconds": trace_seconds,
        "compile_seconds": sum(program["seconds"] for program in programs),
        "megabytes": max(program["megabytes"] for program in programs),
        "step": vars(step),
        "rest": vars(rest),
        "validation": vars(validation),
    }


def _compiled(lowered: Any, device: str) -> dict[str, Any]:
    """A program's text, memory and seconds of compiling. They are kept under a hash of the program."""
    source = f"{jax.__version__} {lowered.as_text()}"
    key = hashlib.sha256(source.encode()).hexdigest()
    path = cache_dir() / "estimates" / f"{device}-{key}.json"
    if not path.exists():
        started = _processor_seconds()
        program = lowered.compile()
        figures = {
            "seconds": _processor_seconds() - started,
            "text": program.as_text(),
            "megabytes": program_megabytes(program.memory_analysis()),
        }
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The file appears in one step, so it is whole even if this process is killed.
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(figures))
        unfinished.replace(path)
    return json.loads(path.read_text())


def _processor_seconds() -> float:
    """The time of this process and its ended children, as the GPU's assembler is a program of its own."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system
