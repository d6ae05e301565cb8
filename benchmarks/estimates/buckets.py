"""Choose the buckets to compile, and carry their figures over to the others.

An `Outline` has rough measures of a bucket's work. Only their ratios count, between buckets of one model,
and they scale figures that the compiler gave. They are not the formulas of `jaxcast/models/work.py`, which
are absolute, are fitted to this estimator's figures, and make the plan that it judges.
"""

import math
import random
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

from benchmarks.estimates import schedule
from benchmarks.estimates.costs import Cost
from benchmarks.estimates.real_epochs import RealEpochs
from benchmarks.estimates.schedule import BucketSeconds, ScheduleRules, Stint

_RECURRENT = ("lstm", "gru", "deepar", "tft", "philnet", "hlnet")
_SCORES_AS_UNITS = 39  # Informer's attention scores move as many bytes for a token as so many units do
_MIDDLE_FIFTH = (0.4, 0.6)  # of a stratum, from which a bucket is drawn that is typical of it
ASSUMPTIONS = (
    "A model's buckets are ranked by work and cut into strata with equal sums of its square root. One bucket "
    "is drawn from the middle fifth of each, and compiled. Any other is scaled from the nearest of those: "
    "its kernels by layers + 1 (if recurrent, window x layers; SRCNet's on a GPU stay as they are), "
    "their work by lanes x window x layers x "
    "(units + kernel x embed) (SRCNet and CNN: blocks x (4 units + (8 + kernel) x embed) for the last two; "
    "N-BEATS: lanes x layers x (units + window); Informer: lanes x tokens x (units + 39)), and its compile "
    "time by layers + 1. Compile time is this host's CPU time."
)


class LaneOutline(NamedTuple):
    """What a lane's time depends on."""

    name: str
    steps: int
    refit_steps: int  # 0 without a refit
    patience: int
    max_epochs: int


@dataclass
class Outline:
    """What is known of a bucket without tracing it."""

    model: str
    sizes: dict[str, int]  # those of window, layers, units, kernel, embed and batch_size that it has
    lanes: list[LaneOutline]
    chunks: int  # of validation windows
    chunk_size: int
    width: int = 0
    round_steps: int = 0  # in a call of the training program, if that is not a whole epoch
    merged: bool = False  # whether its layers run as one batch, and so add next to no kernels

    @property
    def steps(self) -> int:
        """The most steps in a call of the training program."""
        if self.round_steps:
            return self.round_steps
        return max(max(lane.steps, lane.refit_steps) for lane in self.lanes)

    @property
    def layers(self) -> int:
        """Its layers, or 1 if the model has no such setting."""
        return self.sizes.get("layers", 1)

    @property
    def length(self) -> int:
        """A measure of its program's length: the layers, and one for all that is around them."""
        return self.layers + 1

    @property
    def depth(self) -> int:
        """A measure of the kernels in a pass through the model."""
        if self.merged:
            return 1
        if self.model in _RECURRENT:
            return self.sizes["window"] * self.layers
        return self.length

    @property
    def size(self) -> int:
        """A measure of the values that one window makes in one lane."""
        window = self.sizes.get("window", 1)
        units = self.sizes.get("units", 1)
        kernel = self.sizes.get("kernel", 1)
        embed = self.sizes.get("embed", 1)
        if self.model == "nbeats":  # it reads its window at once
            return self.layers * (units + window)
        if self.model == "informer":
            # Each encoder layer has half the tokens of the one before, and the decoder about the window's.
            encoded_windows = 2 - 0.5 ** (self.layers - 1)
            tokens = round(window * (encoded_windows + 1))
            return tokens * (units + _SCORES_AS_UNITS)
        if self.model in ("srcnet", "cnn"):
            blocks = self.layers
            if self.model == "srcnet":  # it has one more, for what the others leave
                blocks += 1
            return window * blocks * (4 * units + (8 + kernel) * embed)
        return window * self.layers * (units + kernel * embed)

    @property
    def work(self) -> int:
        """A measure of an epoch of all its lanes."""
        steps = sum(lane.steps for lane in self.lanes)
        return self.size * self.sizes["batch_size"] * steps

    def stints(self, seed: int, halving: bool, real: RealEpochs | None) -> list[Stint]:
        """Its lanes with their drawn epochs, and then their refits."""
        first = []
        refits = []
        for lane in self.lanes:
            best, last = schedule.draw_epochs(lane.name, seed, lane.patience, lane.max_epochs)
            if real is not None:
                last = min(real.draw(self.model, lane.name, seed), lane.max_epochs)
                best = max(last - lane.patience, 1)
            dropped_at = last
            if halving:
                configuration, _, _ = lane.name.rpartition(" ")  # the name ends with the lane's seed
                dropped_at = schedule.draw_rung(configuration, seed)
            first.append(Stint(lane.steps, min(last, dropped_at)))
            if lane.refit_steps and last <= dropped_at:
                refits.append(Stint(lane.refit_steps, best))
        return first + refits


@dataclass
class Sample:
    """A compiled bucket."""

    index: int  # in the plan
    trace_seconds: float
    compile_seconds: float
    megabytes: float
    step: Cost
    rest: Cost  # of an epoch's training: shuffling, mostly
    validation: Cost


class Played(NamedTuple):
    """A bucket's turn on the device."""

    stage: int  # 0, or under halving the number of rungs that its lanes have passed
    seconds: BucketSeconds
    live: float  # the share of its slots that train a lane


def cost_from(stored: Mapping[str, Any]) -> Cost:
    """Read a `Cost` from the JSON of its `vars`."""
    fields = dict(stored)
    # JSON has made text of the keys.
    fields["work"] = Counter({int(nanoseconds): count for nanoseconds, count in stored["work"].items()})
    return Cost(**fields)


def choose(works: Mapping[int, float], count: int, seed: int) -> list[int]:
    """Choose the keys of up to `count` buckets that stand for all, one from each stratum.

    The strata have equal sums of the square root of work. By work itself, all would be of the largest.
    """
    if count >= len(works):
        return list(works)
    ranked = sorted(works, key=lambda index: works[index])
    roots = [math.sqrt(works[index]) for index in ranked]
    running_sums = list(accumulate(roots))

    draws = random.Random(seed)
    chosen = []
    for stratum in range(count):
        share = (stratum + draws.uniform(*_MIDDLE_FIFTH)) / count
        rank = bisect_left(running_sums, share * running_sums[-1])
        if ranked[rank] not in chosen:  # a large bucket may span several strata
            chosen.append(ranked[rank])
    return chosen


def nearest(outline: Outline, known: Mapping[int, Outline]) -> int:
    """Find the key of the known bucket that is most like this one. If it is known itself, that is its own."""
    distances = {}
    for index, other in known.items():
        if other is outline:
            return index
        in_depth = abs(math.log(outline.depth / other.depth))
        in_work = abs(math.log(outline.work / other.work))
        distances[index] = in_depth + in_work
    return min(distances, key=lambda index: distances[index])


def scaled(outline: Outline, sample: Sample, sampled: Outline) -> tuple[float, float, float]:
    """The seconds of a bucket's step, the rest of its epoch, and its validation, from those of another."""
    # Each of these is a ratio of this bucket to the sampled one.
    kernels = outline.depth / sampled.depth
    width = outline.width / sampled.width
    kernel_size = width * outline.size / sampled.size / kernels
    batch = outline.sizes["batch_size"] / sampled.sizes["batch_size"]

    step = sample.step.seconds(more=kernels, larger=kernel_size * batch)
    rest = sample.rest.seconds(larger=width * batch * outline.steps / sampled.steps)
    validation = sample.validation.seconds(
        more=kernels * outline.chunks / sampled.chunks,
        larger=kernel_size * outline.chunk_size / sampled.chunk_size,
    )
    return step, rest, validation


def play(
    outline: Outline, stints: list[Stint], sample: Sample, sampled: Outline, rules: ScheduleRules
) -> list[Played]:
    """Find what a bucket needs: once, or under halving on the way to each rung."""
    step, rest, validation = scaled(outline, sample, sampled)
    stages = [stints]
    if rules.halving:
        stages = schedule.by_rung(stints)

    played = []
    for index, stage in enumerate(stages):
        tally = schedule.fill(stage, outline.width, rules, outline.round_steps)
        going_on = 0
        if index + 1 < len(stages):
            going_on = len(stages[index + 1])
        ending = len(stage) - going_on
        closings = tally.closings
        if going_on:  # those lanes make no forecasts yet
            closings = math.ceil(ending / outline.width)
        forecasts = (
            tally.validations + 2 * closings
        )  # a closing forecasts the validation and the test windows
        device = tally.steps * step + tally.rounds * rest + forecasts * validation
        scored_lanes = ending + going_on / 2  # scoring is half of the host's time for a lane
        host = tally.validations * schedule.EPOCH_SECONDS + scored_lanes * schedule.LANE_SECONDS

        seconds = BucketSeconds(trace=0.0, compile=0.0, device=device, host=host)
        if index == 0:  # the later stages find the program compiled
            longer = outline.length / sampled.length
            seconds = seconds._replace(
                trace=sample.trace_seconds * longer, compile=sample.compile_seconds * longer
            )
        played.append(Played(index, seconds, tally.live))
    return played


class _PlayedBucket(NamedTuple):
    """A bucket with all its turns on the device, and the memory of its program."""

    outline: Outline
    turns: list[Played]
    megabytes: float


def summarise(
    outlines: Sequence[Outline],
    samples: Sequence[Sample],
    rules: ScheduleRules,
    seed: int,
    baselines: float,
    real: RealEpochs | None = None,
) -> dict[str, dict[str, Any]]:
    """Give figures for each model as if it ran alone, and for "all", whose baselines take so many seconds."""
    sample_of = {sample.index: sample for sample in samples}
    compiled: dict[str, dict[int, Outline]] = {}  # by model, and then by their place in the plan
    for index in sample_of:
        model = outlines[index].model
        compiled.setdefault(model, {})[index] = outlines[index]

    buckets = []
    for outline in outlines:
        index = nearest(outline, compiled[outline.model])
        sample = sample_of[index]
        sampled = outlines[index]
        stints = outline.stints(seed, rules.halving, real)
        turns = play(outline, stints, sample, sampled, rules)
        megabytes = sample.megabytes * outline.width * outline.size / (sampled.width * sampled.size)
        buckets.append(_PlayedBucket(outline, turns, megabytes))

    rows = {}
    for model in compiled:
        own_buckets = [bucket for bucket in buckets if bucket.outline.model == model]
        rows[model] = _figures_of_run(own_buckets, rules, baselines=0)
    rows["all"] = _figures_of_run(buckets, rules, baselines)
    return rows


def _figures_of_run(
    buckets: Sequence[_PlayedBucket], rules: ScheduleRules, baselines: float
) -> dict[str, Any]:
    turns = []
    for bucket in buckets:
        turns += bucket.turns
    turns.sort(key=lambda turn: turn.stage)  # all the buckets reach a rung before any goes on

    seconds = [turn.seconds for turn in turns]
    device_seconds = sum(each.device for each in seconds)
    live_seconds = sum(turn.seconds.device * turn.live for turn in turns)
    wall_seconds = schedule.wall_seconds(seconds, rules, baselines)
    return {
        "buckets": len(buckets),
        "lanes": sum(len(bucket.outline.lanes) for bucket in buckets),
        "trace_seconds": sum(each.trace for each in seconds),
        "compile_seconds": sum(each.compile for each in seconds),
        "device_seconds": device_seconds,
        "live": live_seconds / device_seconds,
        "wall_seconds": wall_seconds,
        "busy": device_seconds / wall_seconds,
        "megabytes": max(bucket.megabytes for bucket in buckets),
    }
