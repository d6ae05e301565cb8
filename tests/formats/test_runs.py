"""A run of each format opens whole, and resumes. Never write these folders again.

Each has baselines and one seed of a tiny SRCNet, and a second seed that was stopped after its first epoch.
That of format 3 also has a filter and auto. That of format 4 also has a renamed model, which was scored by a
metric "worst" and started from the weights of another run. That of format 5 also has a search with two folds
and a finalist, and then a plain grid with one seed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxcast import Run, evaluation
from tests import made


@pytest.fixture(params=["run_v1", "run_v2", "run_v3", "run_v4", "run_v5"])
def folder(request):
    return Path(__file__).parent / request.param


def test_every_lane_gives_its_recorded_error(folder):
    run, recorded = Run(folder), pd.read_csv(folder / "results.csv")
    assert list(run.results["model"]) == list(recorded["model"])
    assert list(run.results["config_id"]) == list(recorded["config_id"])
    for row in recorded.itertuples():
        fold = getattr(row, "fold", 0)
        part, error = ("validation", row.val_mae) if fold else ("test", row.test_mae)
        forecast = run.forecast(row.dataset, row.config_id, row.seed, part, fold=fold)
        scores = evaluation.score(run.problem(row.dataset, row.config_id, fold=fold), part, forecast)
        assert scores["mae"] == pytest.approx(error, rel=1e-4)
    finished, stopped = (run.curves.query(f"seed == {seed}") for seed in (0, 1))
    curves = pd.read_csv(folder / "curves.csv")
    np.testing.assert_allclose(finished["val_loss"], curves.query("seed == 0")["val_loss"])
    assert stopped[["model", "epoch"]].to_numpy().tolist() == [["srcnet", 1]]


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_the_stopped_lane_goes_on_from_its_state(folder, tmp_path, caplog, platform):
    copy = shutil.copytree(folder, tmp_path / "run")
    (marker,) = copy.glob("progress/*/jaxcast.json")
    (stopped,) = json.loads(marker.read_text())["record"]["lanes"]
    units = (4,) if platform == "cpu" else (4, 6)  # the stored lane is then padded
    (bucket,) = made.plan(("srcnet",), seeds=2, platform=platform, units=units).buckets
    assert bool(bucket.padded) == (platform == "gpu")
    run = made.train(copy, ("srcnet",), seeds=2, platform=platform, units=units)
    assert "damaged" not in caplog.text
    assert len(run.results) == len(Run(folder).results) + 2 * len(units) - 1
    assert json.loads((copy / "jaxcast.json").read_text())["format"] == 5
    losses = run.curves.query(f"seed == 1 and config_id == '{stopped['config_id']}'")["val_loss"].tolist()
    assert losses[0] == stopped["curve"][0][1]
    assert losses[2] < losses[1] < losses[0]


def test_a_run_of_format_4_keeps_its_names_metrics_and_transfers():
    run = Run(Path(__file__).parent / "run_v4")
    (row,) = run.results.query("model == 'moved'").itertuples()
    model, _ = run.load(row.dataset, row.config_id)
    problem = run.problem(row.dataset, row.config_id)
    errors = run.forecast(row.dataset, row.config_id) - problem.truth(problem.origins("test"))
    assert type(model).__name__ == "DLinear" and row.start_from.startswith("other c")
    assert row.test_worst == pytest.approx(np.abs(errors).max(), rel=1e-4)


def test_a_run_of_format_5_keeps_its_folds_and_knows_who_took_part_in_its_search():
    run = Run(Path(__file__).parent / "run_v5")
    assert run.results["fold"].tolist() == pd.read_csv(run.path / "results.csv")["fold"].tolist()
    rates = evaluation.chosen(run, by=["learning_rate"]).query("model == 'dlinear'")
    seeds = rates.sort_values("learning_rate")[["learning_rate", "seeds", "lost"]]
    assert seeds.to_numpy().tolist() == [[0.001, 1, 1], [0.01, 2, 0], [0.05, 1, 0]]
