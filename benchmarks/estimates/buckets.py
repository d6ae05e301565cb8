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
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from benchmarks.estimates import schedule
from benchmarks.estimates.costs import Cost
from benchmarks.estimates.real_epochs import RealEpochs
from benchmarks.estimates.schedule import BucketSeconds, ScheduleRules, Stint

_RECURRENT = ("lstm", "gru", "deepar", "tft", "philnet", "hlnet")
_SCORES_AS_UNITS = 39  # Informer's attention scores move as many bytes for a token as so many units do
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
        return self.round_steps or max(max(lane.steps, lane.refit_steps) for lane in self.lanes)

    @property
    def layers(self) -> int:
        """Its layers, and one for all that is around them."""
        return self.sizes.get("layers", 1) + 1

    @property
    def depth(self) -> int:
        """A measure of the kernels in a pass through the model."""
        if self.merged:
            return 1
        return self.sizes["window"] * (self.layers - 1) if self.model in _RECURRENT else self.layers

    @property
    def size(self) -> int:
        """A measure of the values that one window makes in one lane."""
        window, units, kernel = (self.sizes.get(name, 1) for name in ("window", "units", "kernel"))
        if self.model == "nbeats":  # it reads its window at once
            return (self.layers - 1) * (units + window)
        if self.model == "informer":
            # Each encoder layer has half the tokens of the one before, and the decoder about the window's.
            tokens = round(window * (3 - 0.5 ** (self.layers - 2)))
            return tokens * (units + _SCORES_AS_UNITS)
        if self.model in ("srcnet", "cnn"):
            blocks = self.layers - (self.model == "cnn")
            return window * blocks * (4 * units + (8 + kernel) * self.sizes["embed"])
        return window * (self.layers - 1) * (units + kernel * self.sizes.get("embed", 1))

    @property
    def work(self) -> int:
        """A measure of an epoch of all its lanes."""
        return self.size * self.sizes["batch_size"] * sum(lane.steps for lane in self.lanes)

    def stints(self, seed: int, halving: bool, real: RealEpochs | None) -> list[Stint]:
        """Its lanes with their drawn epochs, and then their refits."""
        first = []
        refits = []
        for lane in self.lanes:
            best, last = schedule.draw_epochs(lane.name, seed, lane.patience, lane.max_epochs)
            if real is not None:
                last = min(real.draw(self.model, lane.name, seed), lane.max_epochs)
                best = max(last - lane.patience, 1)
            configuration, _, _ = lane.name.rpartition(" ")  # the name ends with the lane's seed
            dropped_at = schedule.draw_rung(configuration, seed) if halving else last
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
    task: BucketSeconds
    live: float  # the share of its slots that train a lane


def cost_from(stored: Mapping[str, Any]) -> Cost:
    """A `Cost` from the JSON of its `vars`."""
    return Cost(**{**stored, "work": Counter({int(work): n for work, n in stored["work"].items()})})


def choose(works: Mapping[int, float], count: int, seed: int) -> list[int]:
    """The keys of up to `count` buckets that stand for all. By work itself, all would be of the largest."""
    if count >= len(works):
        return list(works)
    ranked, draws = sorted(works, key=lambda index: works[index]), random.Random(seed)
    sums = list(accumulate(math.sqrt(works[index]) for index in ranked))
    marks = [(stratum + draws.uniform(0.4, 0.6)) / count * sums[-1] for stratum in range(count)]
    return list(dict.fromkeys(ranked[bisect_left(sums, mark)] for mark in marks))


def nearest(outline: Outline, known: Mapping[int, Outline]) -> int:
    """The key of the known bucket that is most like this one."""

    def distance(index: int) -> tuple[bool, float]:
        other = known[index]
        ratios = (outline.depth / other.depth, outline.work / other.work)
        return other is not outline, sum(abs(math.log(ratio)) for ratio in ratios)

    return min(known, key=distance)


def scaled(outline: Outline, sample: Sample, sampled: Outline) -> tuple[float, float, float]:
    """The seconds of a bucket's step, the rest of its epoch, and its validation, from those of another."""
    more, wider = outline.depth / sampled.depth, outline.width / sampled.width
    larger = wider * outline.size / sampled.size / more
    batch = outline.sizes["batch_size"] / sampled.sizes["batch_size"]
    return (
        sample.step.seconds(more, larger * batch),
        sample.rest.seconds(1, wider * batch * outline.steps / sampled.steps),
        sample.validation.seconds(
            more * outline.chunks / sampled.chunks, larger * outline.chunk_size / sampled.chunk_size
        ),
    )


def play(
    outline: Outline, stints: list[Stint], sample: Sample, sampled: Outline, rules: ScheduleRules
) -> list[Played]:
    """What a bucket needs: once, or under halving on the way to each rung."""
    step, rest, validation = scaled(outline, sample, sampled)
    deeper = outline.layers / sampled.layers
    stages = schedule.by_rung(stints) if rules.halving else [stints]
    played = []
    for index, (stage, following) in enumerate(pairwise([*stages, []])):
        tally = schedule.fill(stage, outline.width, rules, outline.round_steps)
        ending = len(stage) - len(following)
        closings = tally.closings
        if following:  # lanes that go on make no forecasts yet
            closings = math.ceil(ending / outline.width)
        device = tally.steps * step + tally.rounds * rest + (tally.validations + 2 * closings) * validation
        scored_lanes = ending + len(following) / 2  # scoring is half of the host's time for a lane
        host = tally.validations * schedule.EPOCH_SECONDS + scored_lanes * schedule.LANE_SECONDS
        task = BucketSeconds(0.0, 0.0, device, host)
        if index == 0:
            task = task._replace(trace=sample.trace_seconds * deeper, compile=sample.compile_seconds * deeper)
        played.append(Played(index, task, tally.live))
    return played


def summarise(
    outlines: Sequence[Outline],
    samples: Sequence[Sample],
    rules: ScheduleRules,
    seed: int,
    baselines: float,
    real: RealEpochs | None = None,
) -> dict[str, dict[str, Any]]:
    """Figures for each model, as if it ran alone, and for "all"."""
    by_index = {sample.index: sample for sample in samples}
    stages = []
    megabytes = []
    for outline in outlines:
        index = nearest(outline, {i: outlines[i] for i in by_index if outlines[i].model == outline.model})
        sample = by_index[index]
        sampled = outlines[index]
        stages.append(play(outline, outline.stints(seed, rules.halving, real), sample, sampled, rules))
        megabytes.append(sample.megabytes * outline.width * outline.size / (sampled.width * sampled.size))

    rows = {}
    for model in [*dict.fromkeys(outlines[index].model for index in by_index), "all"]:
        chosen = [index for index, outline in enumerate(outlines) if model in (outline.model, "all")]
        played = sorted((each for index in chosen for each in stages[index]), key=lambda each: each.stage)
        tasks = [each.task for each in played]
        device = sum(task.device for task in tasks)
        wall = schedule.wall_seconds(tasks, rules, baselines if model == "all" else 0)
        rows[model] = {
            "buckets": len(chosen),
            "lanes": sum(len(outlines[index].lanes) for index in chosen),
            "trace_seconds": sum(task.trace for task in tasks),
            "compile_seconds": sum(task.compile for task in tasks),
            "device_seconds": device,
            "live": sum(each.task.device * each.live for each in played) / device,
            "wall_seconds": wall,
            "busy": device / wall,
            "megabytes": max(megabytes[index] for index in chosen),
        }
    return rows
