"""The time and memory that a plan can be expected to take. Nothing is compiled or run for it.

The cost model gives each bucket's work from its settings. It knows the studies' networks on one channel. So
the largest bucket of each model and number of channels is also traced: that gives its memory, and corrects
the work of the others where the cost model could only guess.
"""

import logging
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import loky

from jaxcast.models.sharing import sharing
from jaxcast.models.work import Work
from jaxcast.search.compilers import MOST_THREADS, Limits
from jaxcast.search.costs import lane_seconds, stays_on_the_host
from jaxcast.search.hardware import Hardware
from jaxcast.training import cost
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.program import Program
from jaxcast.training.width import MEMORY_SHARE, choose_width

log = logging.getLogger(__name__)

_PROCESS_BYTES = 1e9  # of a process with JAX and the programs that it holds
_COPIES_OF_THE_DATA = 4  # as read, scaled, in a program's rows, and as origins and weights
_REFIT = 1.7  # a refit trains again up to the best epoch, on more rows


class PlanEstimate(NamedTuple):
    """An estimate for a whole plan."""

    seconds: float
    by_model: dict[str, float]  # seconds of each model, if it ran alone
    memory: float  # bytes at the peak: on one accelerator, or for cores in all processes


class _Needs(NamedTuple):
    """Seconds of one worker, seconds of one host core beside it, and the worker's bytes."""

    worker: float
    host: float
    memory: float


def expect(share: Mapping[Bucket, Sequence[Lane]], hardware: Hardware, limits: Limits) -> PlanEstimate:
    """Estimate training these lanes from their start."""
    alike: dict[tuple[str, int], list[Bucket]] = {}
    for bucket in share:
        alike.setdefault((bucket.config.model, _channels(bucket)), []).append(bucket)
    needs: dict[Bucket, _Needs] = {}
    for buckets in alike.values():
        if buckets[0].config.trains:
            needs |= _of_networks({bucket: len(share[bucket]) for bucket in buckets}, hardware, limits)
        else:
            needs |= {bucket: _of_fits(bucket, len(share[bucket])) for bucket in buckets}

    def seconds(buckets: Sequence[Bucket]) -> float:
        workers = min(hardware.workers, sum(len(share[bucket]) for bucket in buckets))
        host_cores = min(max(loky.cpu_count() - 1, 1), MOST_THREADS)
        working = sum(needs[bucket].worker for bucket in buckets) / max(workers, 1)
        return max(working, sum(needs[bucket].host for bucket in buckets) / host_cores)

    models = dict.fromkeys(bucket.config.model for bucket in share)
    by_model = {model: seconds([b for b in share if b.config.model == model]) for model in models}
    memory = max((each.memory for each in needs.values()), default=0.0)
    if all(bucket.platform == "cpu" for bucket in share):
        processes = 1 + min(hardware.workers, sum(map(len, share.values())))
        memory = processes * (_PROCESS_BYTES + memory)
    return PlanEstimate(seconds(list(share)), by_model, memory)


def _of_fits(bucket: Bucket, lanes: int) -> _Needs:
    seconds = lanes * lane_seconds(bucket)
    if bucket.platform != "cpu" and stays_on_the_host(bucket):
        return _Needs(0.0, seconds, 0.0)
    return _Needs(seconds, 0.0, _data_bytes(bucket))


def _of_networks(lanes: Mapping[Bucket, int], hardware: Hardware, limits: Limits) -> dict[Bucket, _Needs]:
    """The needs of buckets of one model and number of channels, which train so many lanes each."""
    works = {bucket: sharing(bucket.config.cls).work(bucket.config.settings) for bucket in lanes}
    largest = max(works, key=lambda bucket: works[bucket].values)
    factors, lane_bytes = _traced(largest, works[largest])
    needs = {}
    for bucket, count in lanes.items():
        work = Work(*(factor * amount for factor, amount in zip(factors, works[bucket], strict=True)))
        own_bytes = lane_bytes * works[bucket].values / works[largest].values
        room = limits.memory or MEMORY_SHARE * hardware.memory
        width = choose_width(
            bucket, count, asked=limits.lanes, memory=room, lane_bytes=own_bytes, speed=hardware.speed
        )
        training = _training_seconds(bucket, count, work, width, hardware.speed)
        compiling = 0.0 if bucket.platform == "cpu" else hardware.speed.compile
        memory = width * own_bytes + _data_bytes(bucket)
        needs[bucket] = _Needs(training + hardware.speed.wait, compiling, memory)
    return needs


def _traced(bucket: Bucket, formula: Work) -> tuple[list[float], float]:
    """By what factors to correct the cost model's work, and the bytes of one lane."""
    factors = [1.0] * len(formula)
    try:
        program = Program(bucket)
        if not sharing(bucket.config.cls).is_fitted or _channels(bucket) > 1:
            pairs = zip(program.work(), formula, strict=True)
            factors = [counted / (amount or 1) for counted, amount in pairs]
        return factors, program.lane_bytes()
    except Exception as error:  # a user's module may raise anything
        log.warning("%s could not be traced (%s), so its estimate is a guess", bucket.config.model, error)
        return factors, 0.0


def _training_seconds(bucket: Bucket, lanes: int, work: Work, width: int, speed: cost.Device) -> float:
    settings = bucket.config.settings
    validated = max(len(problem.origins("validation")) for problem in bucket.problems.values())
    steps = cost.mean_steps(bucket) + cost.validation_steps(validated, settings["batch_size"])
    epoch_seconds = steps * cost.step_seconds(work, settings, speed, width)
    # The lanes of a bucket may differ in how long they train.
    seconds = []
    for lane in bucket.lanes:
        own = lane.config.settings
        epochs = cost.rounds(own, lanes, width, bucket.halving)
        if own["refit"]:
            epochs *= _REFIT
        seconds.append(epochs * epoch_seconds)
    return fmean(seconds)


def _channels(bucket: Bucket) -> int:
    return next(iter(bucket.problems.values())).panel.values.shape[1]


def _data_bytes(bucket: Bucket) -> float:
    return _COPIES_OF_THE_DATA * sum(problem.panel.values.nbytes for problem in bucket.problems.values())
