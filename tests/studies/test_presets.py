from collections import Counter

import numpy as np
import pytest

from jaxcast.grids.request import GridRequest
from jaxcast.studies import etth, long_horizon, panel
from jaxcast.studies.study import BASELINES
from jaxcast.training import windows
from jaxcast.training.program import Program
from jaxcast.training.slots import Slots

PRESETS = [
    (module.STUDY, preset) for module in (etth, panel, long_horizon) for preset in module.STUDY.presets
]


@pytest.mark.slow_after(8)
@pytest.mark.parametrize(
    ("study", "preset"), PRESETS, ids=[f"{study.name}-{preset}" for study, preset in PRESETS]
)
def test_every_preset_plans_with_the_baselines_and_skips_nothing(study, preset):
    plan = GridRequest(study, preset, ["simulated"]).plan()
    assert {"naive", "seasonal_naive", "linear"} < {lane.config.model for lane in plan.lanes}
    assert not plan.skipped


def test_reduced_gives_each_network_of_a_data_set_the_same_budget():
    names = ("max_epochs", "max_steps", "patience", "batch_size", "decay", "average")
    for study in (panel.STUDY, long_horizon.STUDY):
        preset = study.presets["reduced"]
        networks = [model for model in preset.models if model not in ("prophet", *BASELINES)]
        for dataset in preset.datasets:
            whole = [grids[0] for model in networks if (grids := preset.cells(dataset, model))]
            assert len({tuple(grid.get(name) for name in (*names, "anchor")) for grid in whole}) == 1


def cells(plan):
    return Counter(lane.config.model for lane in plan.lanes if lane.seed == 0)


def test_the_srcnet_papers_grid_is_whole():
    plan = GridRequest(etth.STUDY, "paper", ["simulated"], seeds=1).plan()
    shared = 5 * 4 * 3  # windows, units, layers
    expected = {"srcnet": 2 * 3 * 4, "cnn": 2 * 3, "scinet": 3, "nbeats": 1, "hlnet": 4, "informer": 1}
    sizes = cells(plan)
    assert {model: sizes[model] / shared for model in expected} == expected
    assert sum(bucket.config.model == "srcnet" for bucket in plan.buckets) == 360
    preset, networks = etth.STUDY.presets["paper"], sum(sizes[model] for model in expected)
    assert len(preset.datasets) * (preset.seeds * networks + sizes.total() - networks) == 14_056


def test_the_philnet_papers_grid_is_whole_and_trains_on_its_rows():
    plan = GridRequest(panel.STUDY, "paper", ["simulated"], seeds=1).plan()
    shared = 2 * 3 * 2 * 3  # rates, units, layers, windows
    expected = dict.fromkeys(("lstm", "gru", "tft", "nbeats"), shared)
    expected |= {"philnet": 4 * shared, "hlnet": 4 * shared, "deepar": shared / 2, "prophet": 5 * 5}
    assert {model: cells(plan)[model] for model in expected} == expected
    assert all(lane.config.settings.get("refit", True) for lane in plan.lanes)
    assert len(panel.STUDY.presets["paper"].datasets) == 13


def test_the_conv_ilstm_reports_six_models_and_two_ablations_are_there():
    plan = GridRequest(long_horizon.STUDY, "paper", ["simulated"], settings={"scaling": "minmax_all"}).plan()
    assert [cells(plan)[model] for model in ("conv_ilstm", "seq2seq_lstm", "transformer")] == [2 + 2, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["conv_ilstm", "seq2seq_lstm", "transformer", "dlinear", "patchtst", "itransformer"]
)
def test_every_long_horizon_size_of_the_paper_takes_a_step(model, monkeypatch):
    in_chunks = windows.in_chunks  # one chunk is validated, since all of them take minutes at these sizes
    monkeypatch.setattr(
        windows, "in_chunks", lambda origins, size, room: in_chunks(origins[:size], size, size)
    )
    settings = {"batch_size": 2, "max_steps": 1, "max_epochs": 1, "scaling": "zscore"}
    plan = GridRequest(long_horizon.STUDY, "paper", ["simulated"], [model], settings, seeds=1).plan()
    for bucket in [bucket for bucket in plan.buckets if bucket.config.model == model]:
        program, lane = Program(bucket), bucket.lanes[0]
        before = program.start(lane)
        slots = Slots(program, 1)
        (seat,) = slots.enter([(lane, before, 0)])
        slots.end(slots.begin())
        assert np.isfinite(seat.curve).all()
        assert np.mean(slots.leave(seat).best != before.weights) > 0.5
