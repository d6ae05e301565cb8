"""Play a run through: lanes in a program's slots, and buckets through the host's compilers to one device."""

import heapq
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxcast.training.cost import FIRST_RUNG

# The best epoch is log-normal. With a patience of 10 a lane then lasts 27 epochs, and the last of six 45.
BEST_EPOCH = 14  # its median
SPREAD = 0.65  # the deviation of its logarithm
EPOCH_SECONDS = 0.001  # for the host to read an epoch's losses and queue the next
LANE_SECONDS = 0.005  # for it to start a lane, and to fetch and score it: scoring ETTh1 takes half of this


@dataclass(frozen=True)
class ScheduleRules:
    """How jaxcast schedules."""

    threads: int  # that compile, of which one at a time can trace
    ahead: int  # buckets that may be compiled beyond the one that trains
    refill: bool  # a stopped lane's slot goes to a waiting lane at the end of the epoch
    mixed_steps: bool  # lanes run side by side whatever their steps, each epoch filled up to whole rounds
    baselines_beside: bool  # baselines are fitted while the device trains
    close_together: bool = False  # stopped lanes make their last forecasts once they fill all the slots
    halving: bool = False

    def __str__(self) -> str:
        slot = "stays idle"
        if self.refill:
            slot = "goes to a waiting lane"
        unequal_lanes = "in turn"
        if self.mixed_steps:
            unequal_lanes = "side by side"
        forecasts = "at once"
        if self.close_together:
            forecasts = "in full groups"
        baselines = "hold up"
        if self.baselines_beside:
            baselines = "run beside"
        return (
            f"{self.threads} thread(s) compile up to {self.ahead} bucket(s) ahead, and one at a time traces. "
            f"A stopped lane's slot {slot}. "
            f"Lanes with unequal steps run {unequal_lanes}. "
            f"Stopped lanes forecast {forecasts}. "
            f"Baselines {baselines} the device."
        )


class Stint(NamedTuple):
    """A lane's time in a slot."""

    steps: int  # in an epoch
    epochs: int


class Tally(NamedTuple):
    """What a bucket's program runs."""

    rounds: int  # calls of the training program
    steps: int
    validations: int  # after each round that ends some lane's epoch
    closings: int  # in which stopped lanes forecast their validation and their test windows
    live: float  # the share of slots, over all steps, that train a lane


class BucketSeconds(NamedTuple):
    """The seconds that a bucket needs."""

    trace: float
    compile: float
    device: float
    host: float = 0.0  # between epochs, while the device waits


def draw_epochs(name: str, seed: int, patience: int, most: int) -> tuple[int, int]:
    """A lane's best and last epoch. They follow from its name, so every plan has the same."""
    draws = random.Random(f"{seed} {name}")
    best = round(draws.lognormvariate(math.log(BEST_EPOCH), SPREAD))
    best = min(max(best, 1), most)
    last = min(best + patience, most)
    return best, last


def draw_rung(configuration: str, seed: int) -> int:
    """The epochs after which halving drops a configuration, which survives each rung by a coin's toss."""
    coin = random.Random(f"{seed} rungs {configuration}")
    rung = FIRST_RUNG
    while coin.random() < 0.5:
        rung *= 2
    return rung


def by_rung(stints: Sequence[Stint]) -> list[list[Stint]]:
    """Cut stints at halving's rungs. All lanes reach one rung before any goes on to the next."""
    stages = []
    start = 0
    rung = FIRST_RUNG
    while any(stint.epochs > start for stint in stints):
        going_on = [stint for stint in stints if stint.epochs > start]
        stages.append([Stint(stint.steps, min(stint.epochs, rung) - start) for stint in going_on])
        start = rung
        rung *= 2
    return stages


def fill(stints: Sequence[Stint], width: int, rules: ScheduleRules, round_steps: int = 0) -> Tally:
    """Put lanes through `width` slots in their order. By default a round is an epoch of the longest lane."""
    queues: dict[int, list[Stint]] = {}  # the lanes that can run side by side, by the steps of their round
    if rules.mixed_steps:
        longest_epoch = max(stint.steps for stint in stints)
        queues[round_steps or longest_epoch] = list(stints)
    else:
        for stint in stints:
            queues.setdefault(stint.steps, []).append(stint)

    rounds = 0
    steps = 0
    validations = 0
    closings = 0
    for steps_in_round, queue in queues.items():
        epoch_ends, lane_ends = _ends_in_rounds(queue, width, steps_in_round, rules.refill)
        last_round = max(lane_ends)
        rounds += last_round
        steps += last_round * steps_in_round
        validations += len(epoch_ends)
        if rules.close_together:
            closings += math.ceil(len(queue) / width)
        else:
            closings += len(lane_ends)

    live_steps = sum(stint.steps * stint.epochs for stint in stints)
    return Tally(rounds, steps, validations, closings, live=live_steps / (steps * width))


def _ends_in_rounds(
    queue: Sequence[Stint], width: int, steps_in_round: int, refill: bool
) -> tuple[set[int], set[int]]:
    """The rounds after which some lane ends an epoch, and those after which some lane stops."""
    free_from = [0] * width  # a heap, with the round from which each slot is free
    epoch_ends: set[int] = set()
    lane_ends = set()
    for index, stint in enumerate(queue):
        begins_a_group = index % width == 0
        if begins_a_group and not refill:  # it waits for the last lane of the group before
            free_from = [max(free_from)] * width
        start = free_from[0]
        rounds_in_epoch = math.ceil(stint.steps / steps_in_round)
        end = start + rounds_in_epoch * stint.epochs
        epoch_ends.update(range(start + rounds_in_epoch, end + 1, rounds_in_epoch))
        lane_ends.add(end)
        heapq.heapreplace(free_from, end)
    return epoch_ends, lane_ends


def finish_times(buckets: Sequence[BucketSeconds], rules: ScheduleRules) -> list[float]:
    """When each bucket ends, if they are compiled and trained in their order."""
    threads_free = [0.0] * rules.threads  # a heap, with the time from which each thread is free
    interpreter_free = 0.0  # a trace holds Python's lock
    device_free = 0.0
    starts: list[float] = []
    ends = []
    for index, bucket in enumerate(buckets):
        allowed = 0.0
        if index >= rules.ahead:  # it may be compiled once an earlier bucket has begun to train
            allowed = starts[index - rules.ahead]
        trace_begins = max(interpreter_free, threads_free[0], allowed)
        interpreter_free = trace_begins + bucket.trace
        compiled = interpreter_free + bucket.compile
        heapq.heapreplace(threads_free, compiled)

        start = max(device_free, compiled)
        device_free = start + bucket.device + bucket.host
        starts.append(start)
        ends.append(device_free)
    return ends


def wall_seconds(buckets: Sequence[BucketSeconds], rules: ScheduleRules, baselines: float = 0.0) -> float:
    """The length of a run whose baselines take so many seconds."""
    networks = max(finish_times(buckets, rules), default=0.0)
    if rules.baselines_beside:
        return max(networks, baselines)
    return networks + baselines
