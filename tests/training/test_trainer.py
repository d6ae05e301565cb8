import math

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

from jaxcast.data.splits import Protocol
from jaxcast.datasets.registry import Dataset
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution
from jaxcast.training import loop, windows
from jaxcast.training.epoch import Trainer
from jaxcast.training.program import Program
from tests import made


def side_by_side(lanes, **limits):
    return Execution(workers=1, limits=Limits(lanes=lanes, **limits))


def weights(run, row):
    return np.concatenate(
        [a.ravel() for a in jax.tree.leaves(run.load(row.dataset, row.config_id, row.seed)[1])]
    )


@pytest.mark.slow
def test_lanes_agree_with_training_one_at_a_time_and_a_bucket_is_traced_once(tmp_path, monkeypatch):
    traces, train = [], Trainer.train
    monkeypatch.setattr(Trainer, "train", lambda *arguments: traces.append(1) or train(*arguments))
    data = [made.dataset(), made.dataset(made.wave(seed=1, period=5), "other")]
    grid = {"smooth": (2, 3), "dropout": (0.0, 0.2), "max_epochs": (2, 3)}
    together = made.train(tmp_path / "together", ("srcnet",), data, 2, side_by_side(7), **grid).results
    assert (len(together), len(traces)) == (32, 1)
    assert together["test_mae"].nunique() > 16

    alone = made.train(tmp_path / "alone", ("srcnet",), data[1:], 2, smooth=2, dropout=0.2).results
    pairs = alone.merge(together, on=["dataset", "config_id", "seed"])
    assert len(pairs) == 2
    np.testing.assert_allclose(pairs["test_mae_x"], pairs["test_mae_y"], rtol=1e-4)


def test_a_lane_that_diverges_harms_no_other(tmp_path):
    both = made.train(tmp_path / "both", how=side_by_side(2), learning_rate=(0.01, 1e30)).results
    alone = made.train(tmp_path / "alone", learning_rate=0.01).results
    both = both.set_index("learning_rate")
    assert list(both.loc[[0.01, 1e30], "status"]) == ["max_epochs", "diverged"]
    assert both.loc[0.01, "test_mae"] == pytest.approx(alone["test_mae"][0], rel=1e-5)


def test_early_stopping_keeps_the_best_weights(tmp_path):
    run = made.train(tmp_path, seeds=3, learning_rate=0.3, patience=2, max_epochs=50)
    for row in run.results.itertuples():
        losses = run.curves.query("seed == @row.seed")["val_loss"].to_numpy()
        assert (row.status, row.epochs) == ("converged", row.best_epoch + 2)
        assert (row.best_epoch, row.val_loss) == (losses.argmin() + 1, losses.min())
        assert row.val_mse == pytest.approx(losses.min(), rel=1e-4)


def test_test_rows_change_no_weight_and_no_choice(tmp_path):
    spoiled = made.wave()
    spoiled[340:] = 1000
    grid = {"learning_rate": (0.003, 0.03), "refit": (False, True), "average": 0.9}
    runs = [
        made.train(tmp_path / name, ("dlinear", "linear"), [made.dataset(values)], **grid)
        for name, values in (("clean", None), ("spoiled", spoiled))
    ]
    for row in runs[0].results.itertuples():
        np.testing.assert_array_equal(weights(runs[0], row), weights(runs[1], row))
    pd.testing.assert_frame_equal(*(run.results.filter(regex="val_|epoch|config") for run in runs))
    assert (runs[0].results["test_mae"] != runs[1].results["test_mae"]).all()

    # A refit changes the weights, and leaves the validation scores as they were before it.
    for _, pair in runs[0].results.groupby(["model", "learning_rate"], dropna=False):
        assert (pair["val_mae"].nunique(), pair["test_mae"].nunique()) == (1, 2)


@pytest.mark.slow
def test_bfloat16_trains_close_to_float32_with_float32_weights(tmp_path):
    run = made.train(tmp_path, precision=("float32", "bfloat16"))
    low, high = sorted(run.results["test_mae"])
    assert low < high < 1.1 * low
    assert all(weights(run, row).dtype == np.float32 for row in run.results.itertuples())


@pytest.mark.slow
def test_lanes_fit_the_memory_and_halve_when_it_runs_out(tmp_path, monkeypatch):
    widths, compile_ = [], Program.compile

    def scarce(program, width):
        widths.append(width)
        if width > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile_(program, width)

    monkeypatch.setattr(Program, "compile", scarce)
    budget = 4.5 * Program(made.plan(seeds=8).buckets[0]).lane_bytes()
    run = made.train(tmp_path, seeds=8, how=side_by_side(8, memory=budget))
    assert list(dict.fromkeys(widths)) == [4, 2]
    assert list(run.results["status"]) == ["max_epochs"] * 8


def test_windows_on_the_device_equal_those_on_the_host_and_stay_in_their_series():
    panel = made.panel(made.wave(60), 1000 + made.wave(14), -made.wave(30))
    (bucket,) = made.plan(datasets=[Dataset("panel", panel, 4, Protocol("tail", (1, 1), "original"))]).buckets
    (problem,) = bucket.problems.values()
    origins = np.concatenate([problem.origins(part) for part in ("train", "validation", "test")])
    assert set(problem.series(problem.origins("train"))) == {0, 1, 2}
    x, _ = jax.jit(windows.inputs, static_argnums=(2, 3))(Program(bucket).data[0], origins, 16, 4)
    for window, origin in zip(np.asarray(x), origins, strict=True):
        start = panel.offsets[panel.offsets < origin].max()
        expected = [problem.scaled[max(row, start)] for row in range(origin - 16, origin)]
        np.testing.assert_allclose(window, expected, rtol=1e-6)


class Mine(nn.Module):
    horizon: int
    units: int = 8

    @nn.compact
    def __call__(self, x, train=False):
        hidden = nn.BatchNorm(use_running_average=not train, momentum=0.5)(nn.Dense(self.units)(x[..., 0]))
        return nn.Dense(self.horizon)(nn.Dropout(0.05, deterministic=not train)(hidden))[..., None]


class Wrong(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(3)(x)


def test_a_users_module_trains_and_one_that_fails_stops_no_other(tmp_path):
    run = made.train(tmp_path, (Mine, Wrong, "naive"), anchor="mean", max_epochs=15, learning_rate=0.02)
    rows = run.results.set_index("model")
    assert rows.loc["Mine", "test_mae"] < 0.4 * rows.loc["naive", "test_mae"]
    assert rows.loc["Wrong", "status"] == "failed"
    assert "Return (batch, horizon, targets)" in rows.loc["Wrong", "message"]
    _, variables = run.load("wave", rows.loc["Mine", "config_id"])
    assert (jax.tree.leaves(variables["batch_stats"])[1] != 1).all()
    with pytest.raises(ValueError, match="own module"):
        type(run)(tmp_path).load("wave", rows.loc["Mine", "config_id"])


def test_a_refit_takes_the_best_number_of_epochs_over_training_and_validation_rows():
    (bucket,) = made.plan(refit=True, learning_rate=0.3, patience=2, max_epochs=50).buckets
    (ended,) = loop.train(Program(bucket), [loop.Progress(bucket.lanes[0])], 1, lambda: False)
    best = ended.summary["best_epoch"]
    assert len(ended.curve) == best + 2
    assert (ended.state.epoch, ended.state.steps) == (best, best * math.ceil((340 - 16 - 4 + 1) / 32))
