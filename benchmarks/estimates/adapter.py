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
    threads = min(max(host_cores - 1, 1), MOST_THREADS)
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
    settings = {"precision": precision} if precision else {}
    chosen = import_module(f"jaxcast.studies.{study}").STUDY
    request = GridRequest(chosen, preset, datasets, models, settings, platform=devices.PLATFORMS[device])
    planned = request.plan()
    buckets = planned.for_halving().buckets if halving else planned.buckets
    baselines = sum(len(bucket.lanes) for bucket in buckets if not bucket.config.trains)
    seconds = {b: lane_seconds(b) * len(b.lanes) for b in buckets if b.config.trains}
    return training_order(seconds, rules(host_cores).threads), baselines


def outline(bucket: Bucket) -> Outline:
    """The bucket's sizes and lanes."""

    def steps(lane: Lane, part: str) -> int:
        return epoch_steps(lane.config, len(bucket.problems[lane.problem_key].origins(part)))

    lanes = [
        LaneOutline(
            " ".join(map(str, lane.id)),
            steps(lane, "train"),
            steps(lane, "refit") if lane.config.settings["refit"] else 0,
            lane.config.settings["patience"],
            lane.config.settings["max_epochs"],
        )
        for lane in bucket.lanes
    ]
    problems, settings = list(bucket.problems.values()), bucket.config.settings
    room = max(len(problem.origins(part)) for problem in problems for part in ("validation", "test"))
    chunk = windows.chunk_size(problems[0], bucket.platform)
    sizes = {name: settings[name] for name in _SIZES if type(settings.get(name)) is int}
    lengths = {count for lane in lanes for count in (lane.steps, lane.refit_steps) if count}
    round_steps = Program(bucket).trainer(len(lanes)).round_steps if len(lengths) > 1 else 0
    merged = DEVICES[bucket.platform].merges and sharing(bucket.config.cls).work(settings).merged > 0
    return Outline(
        bucket.config.model,
        sizes,
        lanes,
        max(math.ceil(room / chunk), 1),
        chunk,
        round_steps=round_steps,
        merged=merged,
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
