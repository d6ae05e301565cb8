"""How long buckets would take, and the order in which to train them. Only the proportions matter."""

import math
from collections import deque
from collections.abc import Mapping

from jaxcast.training import cost
from jaxcast.training.bucket import Bucket

_SLOW_FIT = 1e-5  # seconds for each training window, from which a fit is worth a process of its own
_TRACING = 1 / 6  # the part of a compilation that holds Python's lock


def lane_seconds(bucket: Bucket) -> float:
    """A lane's share of the time that the whole bucket takes once it is compiled."""
    config = bucket.config
    if config.is_baseline:
        windows = max(len(problem.origins("train")) for problem in bucket.problems.values())
        return 1e-3 + windows * getattr(config.cls, "fit_seconds", 0.0)
    waiting = cost.estimate(config.cls, config.settings, 1, 0, bucket.platform).seconds
    return max((cost.estimate_bucket(bucket).seconds - waiting) / len(bucket.lanes), 1e-6)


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
    left, order, lead = deque(sorted(seconds, key=lambda bucket: -seconds[bucket])), [], 0.0
    while left:
        order.append(left.pop() if 0 < pace - seconds[left[-1]] <= lead else left.popleft())
        # Half is kept in hand, since these are estimates.
        lead = min(max(lead + seconds[order[-1]] - pace, 0), pace * ahead / 2)
    return order
