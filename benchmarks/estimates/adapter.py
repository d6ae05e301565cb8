"""All that the estimate knows of jaxcast's insides: its plan, its programs, and how it schedules them."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from benchmarks.estimates import devices
from benchmarks.estimates.buckets import LaneOutline, Outline
from benchmarks.estimates.schedule import ScheduleRules
from jaxcast.grids.request import GridRequest
from jaxcast.models.sharing import sharing
from jaxcast.search.compilers import MOST_THREADS
from jaxcast.search.costs import buckets_ahead, lane_seconds, training_order
from jaxcast.training import gpus, windows
from jaxcast.training.bucket import Bucket, Lane, epoch_steps
from jaxcast.training.cost import DEVICES
from jaxcast.training.program import Program
from jaxcast.training.width import MEMORY_SHARE, choose_width

_SIZES = ("window", "layers", "units", "kernel", "embed", "batch_size")


def rules(host_cores: int, halving: bool = False) -> ScheduleRules:
    """One core drives the device, and the others compile."""
    spare_cores = max(host_cores - 1, 1)
    threads = min(spare_cores, MOST_THREADS)
    return ScheduleRules(
        threads,
        buckets_ahead(threads),
        refill=True,
        mixed_steps=True,
        baselines_beside=True,
        close_together=True,
        halving=halving,
    )


def plan(
    study: str,
    preset: str,
    datasets: Sequence[str],
    models: Sequence[str],
    precision: str | None,
    device: str,
    host_cores: int,
    halving: bool,
) -> tuple[list[Bucket], int]:
    """The buckets of networks in the order in which they run, and the number of lanes of baselines."""
    settings = {}
    if precision:
        settings["precision"] = precision
    chosen = import_module(f"jaxcast.studies.{study}").STUDY
    request = GridRequest(chosen, preset, datasets, models, settings, platform=devices.PLATFORMS[device])
    planned = request.plan()
    if halving:
        planned = planned.for_halving()

    baseline_lanes = 0
    seconds = {}
    for bucket in planned.buckets:
        if not bucket.config.trains:
            baseline_lanes += len(bucket.lanes)
        else:
            seconds[bucket] = lane_seconds(bucket) * len(bucket.lanes)
    return training_order(seconds, rules(host_cores).threads), baseline_lanes


def outline(bucket: Bucket) -> Outline:
    """Describe a bucket by its sizes and its lanes."""
    settings = bucket.config.settings
    sizes = {name: settings[name] for name in _SIZES if type(settings.get(name)) is int}
    lanes = [_lane_outline(bucket, lane) for lane in bucket.lanes]

    # One program forecasts the validation windows and the test windows, so it has room for the most of them.
    problems = list(bucket.problems.values())
    most_windows = 0
    for problem in problems:
        for part in ("validation", "test"):
            most_windows = max(most_windows, len(problem.origins(part)))
    chunk_size = windows.chunk_size(problems[0], bucket.platform)
    chunks = max(math.ceil(most_windows / chunk_size), 1)

    epoch_lengths: set[int] = set()
    for lane in lanes:
        epoch_lengths.update((lane.steps, lane.refit_steps))
    epoch_lengths.discard(0)  # of a lane that has no refit
    round_steps = 0
    if len(epoch_lengths) > 1:
        round_steps = Program(bucket).trainer(len(lanes)).round_steps

    merged = False
    if DEVICES[bucket.platform].merges:
        work = sharing(bucket.config.cls).work(settings)
        merged = work.merged > 0
    return Outline(
        bucket.config.model, sizes, lanes, chunks, chunk_size, round_steps=round_steps, merged=merged
    )


def _lane_outline(bucket: Bucket, lane: Lane) -> LaneOutline:
    problem = bucket.problems[lane.problem_key]
    settings = lane.config.settings
    refit_steps = 0
    if settings["refit"]:
        refit_steps = epoch_steps(lane.config, len(problem.origins("refit")))
    return LaneOutline(
        name=" ".join(str(part) for part in lane.id),
        steps=epoch_steps(lane.config, len(problem.origins("train"))),
        refit_steps=refit_steps,
        patience=settings["patience"],
        max_epochs=settings["max_epochs"],
    )


def lane_bytes(bucket: Bucket) -> int:
    """The memory that is set aside for a lane. Finding it takes a trace."""
    return Program(bucket).lane_bytes()


def width(bucket: Bucket, device: str, lane_bytes: float) -> int:
    """How many lanes would run side by side, if each took so much memory."""
    return choose_width(
        bucket,
        len(bucket.lanes),
        asked=None,
        memory=MEMORY_SHARE * devices.usable_memory(device),
        lane_bytes=lane_bytes,
        speed=gpus.speed_of(device.upper()),
    )


def trace(bucket: Bucket, device: str, width: int) -> tuple[Any, list[Any], list[Any]]:
    """The traced programs: an epoch's training, those that validate it, and any others."""
    program = Program(bucket)
    program.lane_bytes()  # a run pays for this trace too
    for lane in bucket.lanes:
        program.shapes.own(lane).layout  # noqa: B018 (and for one of each lane's own shapes)
    train, judge = program.trace(width)
    others = []
    if program.validates_in_half:
        others.append(program.trace_exact_judge(width))
    return train, [judge], others
