"""Lanes of different sizes, or with epochs of different lengths, in one program."""

import chex
import numpy as np
import pandas as pd
import pytest

from jaxcast import models
from jaxcast.grids.request import GridRequest
from jaxcast.models.sharing import sharing
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution
from jaxcast.search.plan import make_plan
from jaxcast.studies import etth
from jaxcast.training import cost, loop
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import configure, default_settings
from jaxcast.training.loop import Progress
from jaxcast.training.program import Program
from jaxcast.training.slots import Slots
from tests import made

SHARING = [name for name, cls in models.REGISTRY.items() if sharing(cls).fields]
# Each size is the larger in one lane, so the program's shapes are neither's.
SIZES = [
    {"embed": 3, "units": 2, "layers": 3, "kernel": 2, "smooth": 2},
    {"embed": 2, "units": 5, "layers": 1, "kernel": 5, "smooth": 3},
]
QUICK = [("srcnet", "gpu"), ("nbeats", "gpu"), ("hlnet", "gpu")]


def train(bucket, width):
    program, lanes = Program(bucket), [Progress(lane) for lane in bucket.lanes]
    assert len(list(loop.train(program, lanes, width, lambda: False))) == len(lanes)
    return lanes


def test_the_studies_models_share():
    assert {"srcnet", "cnn", "scinet", "nbeats", "lstm", "gru", "philnet", "hlnet", "informer"} <= set(
        SHARING
    )


def quick_or_slow(name, platform):
    return pytest.param(name, platform, marks=() if (name, platform) in QUICK else pytest.mark.slow)


# A CPU has formulations of its own only for convolutions and recurrent layers.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "platform"),
    [*(quick_or_slow(n, "gpu") for n in SHARING), *(quick_or_slow(n, "cpu") for n in ("srcnet", "hlnet"))],
)
def test_a_padded_lane_equals_the_lane_alone(name, platform):
    cls, data = models.REGISTRY[name], made.dataset(np.stack([made.wave(150), made.wave(150, 1, 5)], axis=1))
    data.panel.values[[40, 70], 0] = np.nan
    common = {"window": 8, "horizon": 4, "layers": 2, "dropout": 0.2, "max_epochs": 2, "weight_decay": 0.1}
    varied = {*sharing(cls).fields, *cls.lane_fields} & set(default_settings(cls))
    configs = [configure(name, common | {key: sizes[key] for key in varied & set(sizes)}) for sizes in SIZES]
    if name == "informer":  # its heads must divide its units, and with a factor of 1 its attention is sparse
        own = {"heads": 2, "factor": 1, "expand": 2, "cross_dropout": True}
        configs = [configure(name, common | own | {"units": units}) for units in (4, 6)]
    lanes = [Lane("wave", config, seed) for seed, config in enumerate(configs)]
    problems = {lanes[0].problem_key: configs[0].problem(data.panel, data.protocol)}
    for shared in train(Bucket(lanes, problems, platform), 2 if platform == "gpu" else 1):
        (alone,) = train(Bucket([shared.lane], problems), 1)
        chex.assert_trees_all_close(
            *((np.array(p.curve), p.state.best, p.forecasts) for p in (shared, alone)), rtol=1e-4, atol=2e-5
        )


def test_a_subclass_that_computes_otherwise_and_a_users_optimizer_keep_exact_shapes():
    class Mine(models.CNN):
        def network(self, x, *, train, **covariates):
            return super().network(x, train=train, **covariates) / self.units

    def count(model, platform="gpu", **axes):
        return len(made.plan((model,), platform=platform, units=(2, 3), kernel=(2, 3), **axes).buckets)

    assert (count("cnn"), count("cnn", "tpu"), count("cnn", "cpu")) == (1, 1, 4)
    assert count(Mine) == count("cnn", optimizer=lambda rate: rate) == 4


def test_informers_share_a_program_on_a_gpu_but_not_on_a_tpu():
    plans = [made.plan(("informer",), platform=name, units=(8, 16)) for name in ("gpu", "tpu")]
    assert [len(plan.buckets) for plan in plans] == [1, 2]


def test_the_planner_pads_only_where_that_gains():
    long = {"max_epochs": 9000, "patience": 1000}

    def count(seeds):
        return len(made.plan(("cnn",), seeds=seeds, platform="gpu", units=(8, 512), **long).buckets)

    assert (count(1), count(500)) == (1, 2)


def test_a_cpu_pads_only_under_halving_and_only_while_compiling_outweighs_it():
    def counts(**axes):
        plan = made.plan(("cnn",), kernel=(2, 3), **axes)
        assert sorted(lane.id for lane in plan.for_halving().lanes) == sorted(lane.id for lane in plan.lanes)
        return len(plan.buckets), len(plan.for_halving().buckets)

    assert counts(units=(2, 4)) == (4, 1)
    assert counts(units=(2, 1024), seeds=400) == (4, 2)


@pytest.mark.parametrize("width", [1, 7, 64])
def test_the_epochs_under_halving_are_those_of_playing_it_through(width):
    settings = {"max_epochs": 20, "patience": 100}
    rng = np.random.default_rng(0)
    alive, rounds, lane_epochs = np.full(2000, 200), 0, 0
    for epoch in range(1, 21):
        rounds += np.ceil(alive / width).mean()
        lane_epochs += alive.mean()
        if epoch in (2, 4, 8, 16):
            alive = rng.binomial(
                alive, rng.beta(8, 8, len(alive))
            )  # some buckets' shapes do better than others
    assert cost.rounds(settings, 200, width, halving=True) == pytest.approx(rounds, rel=0.03)
    assert cost.mean_epochs(settings, rung=2) == pytest.approx(lane_epochs / 200, rel=0.01)


@pytest.mark.shared
def test_the_papers_grid_needs_few_programs(data_dir):
    request = GridRequest(etth.STUDY, "paper", data_dir=data_dir)
    exact = request.plan()
    plan = make_plan(exact.datasets, request.classes, etth.STUDY.presets["paper"].cells, {}, 3, "gpu")
    assert len(plan.buckets) <= 150 < len(exact.buckets)
    assert sorted(lane.id for lane in plan.lanes) == sorted(lane.id for lane in exact.lanes)


@pytest.mark.slow
def test_unequal_epochs_run_side_by_side_in_slots_that_are_refilled(tmp_path, monkeypatch):
    seated, begin = [], Slots.begin
    data = [made.dataset(), made.dataset(made.wave(700, 1), "longer")]
    grid = {"train_fraction": (0.3, 1.0), "refit": (False, True), "max_epochs": (1, 4), "batch_size": 16}
    alone = made.train(tmp_path / "alone", datasets=data, **grid)
    monkeypatch.setattr(Slots, "begin", lambda slots: seated.append(list(slots.seats)) or begin(slots))
    how = Execution(workers=1, limits=Limits(lanes=4))
    together = made.train(tmp_path / "together", datasets=data, how=how, platform="gpu", **grid)
    pd.testing.assert_frame_equal(
        *(r.results.drop(columns=made.CLOCKS) for r in (together, alone)), rtol=1e-4
    )
    pd.testing.assert_frame_equal(together.curves, alone.curves, rtol=1e-4)
    assert max(len({int(seat.numbers.steps) for seat in seats if seat}) for seats in seated) > 2
    assert all(all(seats) for seats in seated[: len(seated) // 2])


def test_a_round_is_the_whole_epoch_unless_lanes_would_idle():
    assert cost.round_steps([100] * 5 + [98], 10) == 100
    assert cost.round_steps([10, 100, 1000], 2) < 100


@pytest.mark.slow
@pytest.mark.parametrize("platforms", [("gpu", "cpu"), ("cpu", "gpu")])
def test_lanes_begun_under_one_plan_are_finished_under_the_other(platforms):
    grid = {"units": (2, 4), "average": 0.5, "refit": True}
    lanes = {}
    for platform, until in zip(platforms, (1, np.inf), strict=True):
        for bucket in made.plan(("cnn",), platform=platform, **grid).buckets:
            mine = [lanes.setdefault(lane.id, Progress(lane)) for lane in bucket.lanes]
            ended = list(loop.train(Program(bucket), mine, len(mine), lambda: False, until))
            assert len(ended) == (0 if until == 1 else len(mine))
    (unbroken,) = train(made.plan(("cnn",), **grid | {"units": 2}).buckets[0], 1)
    chex.assert_trees_all_close(
        *((np.array(p.curve), p.state.best) for p in (lanes[unbroken.lane.id], unbroken)),
        rtol=1e-4,
        atol=1e-5,
    )


@pytest.mark.parametrize(
    ("platform", "lanes", "memory", "widths"),
    [
        ("cpu", None, 1e10, [1]),
        ("gpu", None, 1e11, [300]),
        ("gpu", None, 1e9, range(30, 42)),
        ("tpu", None, 1e10, [30]),
        ("tpu", 110, 1e10, [100]),
    ],
)
def test_lanes_side_by_side_by_device(platform, lanes, memory, widths, monkeypatch):
    monkeypatch.setattr(Program, "lane_bytes", lambda self: 24e6)
    (bucket,) = made.plan(seeds=300, platform=platform).buckets
    assert Program(bucket).width(lanes, memory) in widths
