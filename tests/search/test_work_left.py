import math
from types import SimpleNamespace

import numpy as np
import pytest

from jaxcast.search import progress_line
from jaxcast.search.work_left import WorkLeft
from jaxcast.text import as_duration
from jaxcast.training import cost
from tests import made


@pytest.fixture
def todo(monkeypatch):
    """64 lanes whose epochs take a second each, and whose compilation takes ten."""
    monkeypatch.setitem(cost.DEVICES, "cpu", cost.DEVICES["cpu"]._replace(wait=10))
    (bucket,) = made.plan(seeds=64, max_epochs=16, patience=100).for_halving().buckets
    monkeypatch.setattr(cost, "step_seconds", lambda *_: np.ones(1) / cost.mean_steps(bucket))
    return {bucket: bucket.lanes}


def test_the_share_done_under_halving_follows_the_time_spent(todo):
    work = WorkLeft(todo, {})
    alive = [lane.id for lanes in todo.values() for lane in lanes]
    spent, shares, epochs, dropped = [10], [], 0, []
    for rung in (2, 4, 8, math.inf):
        work.head_for(rung, set(dropped))
        for lane in dropped:
            work.end(lane, epochs)
        for lane in alive:
            if rung == math.inf:
                work.end(lane, 16)
            else:
                work.reach(lane, rung)
            spent.append(spent[-1] + min(rung, 16) - epochs)
            shares.append(work.share_done)
        alive, dropped, epochs = alive[::2], alive[1::2], rung
    np.testing.assert_allclose(shares, np.array(spent[1:]) / spent[-1], atol=0.01)
    assert work.ended == 64


def test_the_epochs_of_an_earlier_launch_are_neither_done_nor_left(todo):
    lanes = [lane.id for lanes in todo.values() for lane in lanes]
    work = WorkLeft(todo, dict.fromkeys(lanes, 15))
    for lane in lanes[:32]:
        work.end(lane, 16)
    assert work.share_done == pytest.approx((10 + 32) / (10 + 64), abs=0.01)


def test_the_finalists_time_follows_the_pace_of_the_first_stage(todo, monkeypatch, caplog):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(progress_line, "time", clock)
    (bucket,) = todo
    lanes = [lane.id for lane in bucket.lanes]
    work = WorkLeft(todo, dict.fromkeys(lanes, 15))
    finalists = WorkLeft({bucket: bucket.lanes[:2]}, {})
    line = progress_line.ProgressLine(work, [], finalists.left)

    # One compilation and 32 epochs are 42 s of work, for which this machine needs twice as long.
    for lane in lanes[:32]:
        work.end(lane, 16)
    clock.monotonic = lambda: 84.0
    with caplog.at_level("INFO", "jaxcast"):
        line.advance([], [])
    # 32 epochs are left. The finalists need a compilation and 16 epochs each, which is 42 s of work again.
    assert caplog.messages == ["32/64 lanes, about 64 s left and 83 s more for the finalists"]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.2, "1 s"),
        (119, "119 s"),
        (150, "2.5 min"),
        (4_000, "67 min"),
        (20_744, "5.8 hours"),
        (4e5, "4.6 days"),
    ],
)
def test_a_duration_is_given_roughly(seconds, text):
    assert as_duration(seconds) == text
