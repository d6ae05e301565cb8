"""Play a run through: lanes in a program's slots, and buckets through the host's compilers to one device."""

import heapq
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxcast.training.cost import FIRST_RUNG

# The best epoch is log-normal. With a patience of 10 a lane then lasts 27 epochs, and the last of six 45.
BEST_EPOCH, SPREAD = 14, 0.65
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
        return (
            f"{self.threads} thread(s) compile up to {self.ahead} bucket(s) ahead, and one at a time traces. "
            f"A stopped lane's slot {'goes to a waiting lane' if self.refill else 'stays idle'}. "
            f"Lanes with unequal steps run {'side by side' if self.mixed_steps else 'in turn'}. "
            f"Stopped lanes forecast {'in full groups' if self.close_together else 'at once'}. "
            f"Baselines {'run beside' if self.baselines_beside else 'hold up'} the device."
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
    best = round(random.Random(f"{seed} {name}").lognormvariate(math.log(BEST_EPOCH), SPREAD))
    best = min(max(best, 1), most)
    return best, min(best + patience, most)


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
    shared = round_steps or max(stint.steps for stint in stints)
    queues: dict[int, list[Stint]] = {}
    for stint in stints:
        queues.setdefault(shared if rules.mixed_steps else stint.steps, []).append(stint)
    rounds = steps = validations = closings = 0
    for length, queue in queues.items():
        free, ends = [0] * width, set()
        due: set[int] = set()
        for index, stint in enumerate(queue):
            if not rules.refill and index % width == 0:
                free = [max(free)] * width
            epoch = math.ceil(stint.steps / length)
            end = free[0] + epoch * stint.epochs
            due.update(range(end, free[0], -epoch))
            ends.add(end)
            heapq.heapreplace(free, end)
        rounds, steps, validations = rounds + max(free), steps + max(free) * length, validations + len(due)
        closings += math.ceil(len(queue) / width) if rules.close_together else len(ends)
    live = sum(stint.steps * stint.epochs for stint in stints) / (steps * width)
    return Tally(rounds, steps, validations, closings, live)


def finish_times(tasks: Sequence[BucketSeconds], rules: ScheduleRules) -> list[float]:
    """When each bucket ends, if they are compiled and trained in their order."""
    threads, interpreter = [0.0] * rules.threads, 0.0
    starts: list[float] = []
    ends = [0.0]
    for index, task in enumerate(tasks):
        allowed = starts[index - rules.ahead] if index >= rules.ahead else 0.0
        interpreter = max(interpreter, threads[0], allowed) + task.trace
        heapq.heapreplace(threads, interpreter + task.compile)
        starts.append(max(ends[-1], interpreter + task.compile))
        ends.append(starts[-1] + task.device + task.host)
    return ends[1:]


def wall_seconds(tasks: Sequence[BucketSeconds], rules: ScheduleRules, baselines: float = 0.0) -> float:
    """The length of a run whose baselines take so many seconds."""
    networks = max(finish_times(tasks, rules), default=0.0)
    return max(networks, baselines) if rules.baselines_beside else networks + baselines
