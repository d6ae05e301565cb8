"""Cut a grid into shares of about equal work.

The cut depends on the lanes alone, so shards that run on different devices, or change device, still hold each
lane once. It is therefore balanced for two plans at once, a GPU's and a CPU's, each with its compilations.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.search.costs import lane_seconds
from jaxcast.training.bucket import Bucket, Lane, LaneId
from jaxcast.training.cost import compile_seconds
from jaxcast.training.grouping import into_buckets

_SHARE = 10**9  # a shard's due of each cost. Whole numbers add up alike on every machine
_SLACK = _SHARE // 10  # by which a shard may exceed its due rather than split a bucket
_STEPS = 10**5  # costs are rounded to this many steps a share, far coarser than a float's last bits


def shares(
    lanes: Sequence[Lane], problems: Mapping[tuple[Any, ...], Problem], count: int
) -> list[set[LaneId]]:
    """The lanes of each of `count` shards, or of fewer if there are fewer lanes."""
    count = min(count, len(lanes))
    lanes = sorted(lanes, key=lambda lane: lane.id)
    cpu_seconds: dict[LaneId, float] = {}
    cpu_bucket: dict[LaneId, int] = {}
    for index, bucket in enumerate(into_buckets(lanes, problems, "cpu")):
        seconds_each = lane_seconds(bucket) + compile_seconds(bucket) / len(bucket.lanes)
        for lane in bucket.lanes:
            cpu_seconds[lane.id] = seconds_each
            cpu_bucket[lane.id] = index

    # A CPU's buckets lie within a GPU's, so a GPU's bucket that stays whole keeps those whole too.
    buckets = into_buckets(lanes, problems, "gpu")
    costs = _costs(buckets, cpu_seconds, count)
    loads = np.zeros((count, costs.shape[1]), np.int64)
    held: list[set[LaneId]] = [set() for _ in range(count)]
    dearest_first = np.argsort(-costs.max(axis=1), kind="stable")
    for index in dearest_first:
        left = sorted((lane.id for lane in buckets[index].lanes), key=lambda lane: cpu_bucket[lane])
        lane_costs = np.maximum(costs[index] // len(left), 1)
        while left:
            shard, taken = _next_cut(loads, lane_costs, len(left))
            held[shard].update(left[:taken])
            loads[shard] += lane_costs * taken
            left = left[taken:]
    return held


def _costs(buckets: Sequence[Bucket], cpu_seconds: Mapping[LaneId, float], count: int) -> np.ndarray:
    """(buckets, kinds of cost) in whole numbers. Each kind adds up to about `_SHARE` for each shard."""
    rows = []
    for bucket in buckets:
        on_cpu = sum(cpu_seconds[lane.id] for lane in bucket.lanes)
        on_gpu = 0.0
        if bucket.config.trains:
            on_gpu = lane_seconds(bucket) * len(bucket.lanes)
        rows.append([on_cpu, on_gpu, compile_seconds(bucket)])
    seconds = np.array(rows)
    seconds = seconds[:, seconds.any(axis=0)]  # without a network, a GPU has no cost
    steps = np.ceil(seconds / seconds.sum(axis=0) * count * _STEPS).astype(np.int64)
    return steps * (_SHARE // _STEPS)


def _next_cut(loads: np.ndarray, lane_costs: np.ndarray, lanes: int) -> tuple[int, int]:
    """The shard with the most room for lanes that cost so much each, and how many of `lanes` it takes."""
    counted = lane_costs > 1  # a cost of 1 stands for none
    room = ((_SHARE - loads) // lane_costs)[:, counted].min(axis=1, initial=_SHARE)  # in lanes, by shard
    shard = int(room.argmax())
    slack = _SLACK // int(lane_costs.max())
    if lanes <= room[shard] + slack:
        return shard, lanes
    return shard, max(int(room[shard]), slack, 1)
