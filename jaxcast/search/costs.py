"""How long buckets would take, and the order in which to train them. Only the proportions matter."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from jaxcast.training import cost
from jaxcast.training.bucket import Bucket

_SLOW_FIT = 1e-5  # seconds for each training window, from which a fit is worth a process of its own
_TRACING = 1 / 6  # the part of a compilation that holds Python's lock
_LEAST_FIT = 1e-3  # seconds that any method's fit is taken to cost
# How many times as fast as one core an accelerator runs a method that suits it. This is a guess: in full
# float32, an A100's data sheet gives about 70 times the rate at which a Zen 5's core runs Chronos-2.
_ACCELERATION = 30
_LEAST_LANE = 1e-6  # seconds; others divide by a lane's time, so it must not be 0


def lane_seconds(bucket: Bucket) -> float:
    """A lane's share of the time that the whole bucket takes once it is compiled."""
    config = bucket.config
    if not config.trains:
        windows = max(len(problem.origins("train")) for problem in bucket.problems.values())
        fitting = windows * getattr(config.cls, "fit_seconds", 0.0)
        if bucket.platform != "cpu" and not stays_on_the_host(bucket):
            fitting /= _ACCELERATION
        return _LEAST_FIT + fitting
    training = cost.estimate_bucket(bucket).seconds - cost.DEVICES[bucket.platform].wait
    return max(training / len(bucket.lanes), _LEAST_LANE)


def stays_on_the_host(bucket: Bucket) -> bool:
    """Whether a CPU fits the bucket even where there are accelerators. Each method says that itself."""
    config = bucket.config
    if config.trains:
        return False
    method: Any = config.cls
    return not method.suits_an_accelerator(config.settings)


def is_slow_fit(bucket: Bucket) -> bool:
    """Whether a bucket holds a method whose fit takes long."""
    return getattr(bucket.config.cls, "fit_seconds", 0.0) >= _SLOW_FIT


def buckets_ahead(compilers: float) -> int:
    """How many buckets so many threads compile for a device, beyond the one that it trains."""
    return max(2, math.ceil(2 * compilers)) if compilers else 0


def training_order(seconds: Mapping[Bucket, float], compilers: float) -> list[Bucket]:
    """The order of buckets that take so many `seconds`, on a device that so many threads compile for."""
    each = max(map(cost.compile_seconds, seconds), default=0.0)
    pace = each * max(1 / compilers, _TRACING) if compilers else 0.0
    return interleaved(seconds, pace, buckets_ahead(compilers))


def interleaved(seconds: Mapping[Bucket, float], pace: float, ahead: int) -> list[Bucket]:
    """Longest first, for a device that is given a program every `pace` seconds and may hold `ahead` of them.

    A tail of short buckets would outrun the compilers. So they go between the long ones, wherever those have
    let the compilers get ahead.
    """
    left = deque(sorted(seconds, key=lambda bucket: -seconds[bucket]))
    order = []
    lead = 0.0  # seconds by which the compilers are ahead of the device
    most_lead = pace * ahead / 2  # only half is counted on, since these are estimates
    while left:
        lead_needed = pace - seconds[left[-1]]  # what the shortest bucket would use up
        shortest_fits = 0 < lead_needed <= lead
        bucket = left.pop() if shortest_fits else left.popleft()
        order.append(bucket)
        lead = min(max(lead + seconds[bucket] - pace, 0), most_lead)
    return order
