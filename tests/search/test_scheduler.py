"""Scheduling, with workers that train nothing."""

import random
import threading
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.search.clerk import Clerk
from jaxcast.search.costs import interleaved
from jaxcast.search.dispatch import Dispatcher
from jaxcast.search.jobs import Limits, Outcome
from jaxcast.search.results import Result, failure
from jaxcast.search.scheduler import Scheduler
from jaxcast.training.loop import Progress
from tests import made


@dataclass(eq=False)
class Pretender:
    name: str = "a device"
    compilers: float = 2
    fails: object = lambda bucket: False
    broken: bool = False
    jobs: list = field(default_factory=list)
    retired: bool = False

    def submit(self, job):
        self.jobs.append(job)
        future = Future()
        if self.fails(job.bucket):
            future.set_result(Outcome([failure(p.lane, "full") for p in job.lanes], [], "full", self.broken))
        else:
            record = {"status": "converged", "curve": []}
            ended = [Result({**p.lane.id._asdict(), **record}, {}) for p in job.lanes]
            future.set_result(Outcome(ended, []))
        return future

    def retire(self):
        self.retired = True


class Shelf:
    def __init__(self):
        self.paused, self.results, self.progress = {}, [], Progress

    def add_results(self, results):
        self.results += results


def schedule(plan, workers, shelf=None):
    shelf = shelf or Shelf()
    with closing(Clerk(shelf, lambda *_: None)) as clerk:
        Scheduler([Dispatcher(workers, plan.buckets, Limits())], clerk).run(plan.shard(0, 1))
    assert sorted(result.id for result in shelf.results) == sorted(lane.id for lane in plan.lanes)
    return {result.id for result in shelf.results if result.record["status"] == "failed"}


@pytest.fixture(scope="module")
def plan():
    return made.plan(seeds=4, platform="gpu", window=range(8, 18))


def test_a_bucket_is_one_job_and_is_announced_to_the_device_that_gets_it(plan):
    workers = [Pretender(), Pretender()]
    assert not schedule(plan, workers)
    for worker in workers:
        assert [len(job.lanes) for job in worker.jobs] == [4] * 5
        assert [bucket for bucket, _ in worker.jobs[0].upcoming] == [job.bucket for job in worker.jobs[1:]]


def test_a_bucket_that_is_most_of_a_run_is_split_into_parts_of_its_programs_width():
    workers = [Pretender() for _ in range(3)]
    schedule(made.plan(seeds=12, platform="gpu"), workers)
    assert [(len(job.lanes), job.limits.sharers) for worker in workers for job in worker.jobs] == [(4, 3)] * 3


@pytest.mark.parametrize("broken", [True, False])
def test_a_full_device_is_retired_and_fails_no_lane(plan, caplog, broken):
    full, sound = Pretender("device 1", fails=lambda _: True, broken=broken), Pretender()
    assert not schedule(plan, [sound, full])
    assert (full.retired, sound.retired) == (True, False)
    assert caplog.messages[0].startswith("device 1") and "retired" in caplog.text
    assert len(full.jobs) == 1 or not broken


def test_the_last_device_stops_the_run_and_fails_no_lane(plan):
    shelf = Shelf()
    with pytest.raises(InputError, match=r"no other device is left.*resumes"):
        schedule(plan, [Pretender(fails=lambda _: True, broken=True) for _ in range(2)], shelf)
    assert not shelf.results


@pytest.mark.parametrize("seed", range(20))
def test_only_lanes_that_no_device_can_train_fail(seed):
    rng = random.Random(seed)
    plan = made.plan(seeds=rng.randint(1, 6), platform=rng.choice(["cpu", "gpu"]), window=range(8, 9 + seed))
    huge, compilers = rng.sample(plan.buckets, min(2, seed)), rng.choice([0, 0.5, 4])
    sound = [Pretender("sound", compilers, huge.__contains__) for _ in range(rng.randint(1, 4))]
    full = [
        Pretender("full", compilers, lambda _: True, rng.random() < 0.5) for _ in range(rng.randint(0, 3))
    ]
    workers = rng.sample(sound + full, len(sound + full))
    assert schedule(plan, workers) == {lane.id for bucket in huge for lane in bucket.lanes}
    assert not any(worker.retired for worker in sound)


def test_a_device_has_its_next_job_before_the_last_is_stored(plan):
    third, shelf = threading.Event(), Shelf()
    worker = Pretender(fails=lambda _: len(worker.jobs) == 3 and third.set())
    shelf.add_results = lambda results: third.wait(20) and Shelf.add_results(shelf, results)
    assert not schedule(plan, [worker], shelf)


def test_nothing_is_stored_after_a_failure_to_store(plan):
    shelf, calls = Shelf(), []
    shelf.add_results = lambda results: calls.append(results) or 1 / 0
    with pytest.raises(ZeroDivisionError):
        schedule(plan, [Pretender()], shelf)
    assert len(calls) == 1


def idle_seconds(order, pace, ahead):
    ready, starts, clock = 0.0, [], 0.0
    for index, seconds in enumerate(order):
        ready = max(ready, starts[index - ahead] if index >= ahead else 0) + pace
        starts.append(max(clock, ready))
        clock = starts[-1] + seconds
    return clock - sum(order) - pace


def test_the_order_keeps_a_device_fed_where_longest_first_would_not():
    seconds = dict(enumerate(np.random.default_rng(0).lognormal(1, 1.5, 200)))
    order = [seconds[bucket] for bucket in interleaved(seconds, 2.5, 22)]
    longest_first = sorted(seconds.values(), reverse=True)
    assert sorted(order, reverse=True) == longest_first and order[0] == longest_first[0]
    assert idle_seconds(order, 2.5, 22) < 1 and idle_seconds(longest_first, 2.5, 22) > 50
