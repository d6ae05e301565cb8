"""The method `chronos2`, on a tiny model with random weights."""

import logging

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import Forecaster, InputError
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.forecaster.fit.candidates import candidates
from jaxcast.forecaster.fit.split import make_plan
from jaxcast.forecaster.history.history import History
from jaxcast.methods import pretrained
from jaxcast.methods.pretrained import Pretrained
from tests import made_weights
from tests.models.chronos2 import plain

HORIZON = 4


def walk(rows, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=rows).cumsum(axis=0)


def sales(rows=32):
    return pd.DataFrame({"day": pd.date_range("2024-01-01", periods=rows), "sales": walk(rows)})


def fitted(**settings):
    return Forecaster("chronos2", horizon=HORIZON, outliers=False, **settings).fit(sales())


@pytest.mark.slow
def test_quantiles_are_those_of_the_context_with_its_gaps_and_covariates():
    columns = walk((120, 3))
    columns[[70, 75, 76], 0] = np.nan
    columns[81, 2] = np.nan
    panel = Panel(columns[:, :2], np.array([0, 50, 120]), ("a", "b"), ("y", "past"), future=columns[:, 2:])
    problem = Problem(panel, Protocol(), window=1, horizon=HORIZON)
    origins = np.array([60, 40, 80, 100])
    found = Pretrained(context=32).quantiles({}, problem, origins, (0.1, 0.5))

    # The first window is cut short by the start of its series.
    for place, (origin, length) in enumerate(zip(origins, [10, 32, 30, 32], strict=True)):
        rows = columns[origin - length : origin + HORIZON].copy()
        rows[length:, :2] = np.nan
        expected = np.sort(plain.quantiles(made_weights.tensors(), rows, length), axis=0)[[2, 10], :, 0]
        by_level = [problem.unscale(found[..., level], origins)[place, :, 0] for level in range(2)]
        np.testing.assert_allclose(by_level, expected, atol=1e-3)


def test_the_network_runs_once_for_the_same_windows_and_again_for_changed_ones(monkeypatch):
    calls = []
    forecast_windows = pretrained.forecast_windows

    def counted(*arguments, **options):
        calls.append(1)
        return forecast_windows(*arguments, **options)

    def problem_of(values):
        return Problem(Panel(values[:, None], np.array([0, 40]), ("a",), ("y",)), Protocol(), 1, HORIZON)

    monkeypatch.setattr(pretrained, "forecast_windows", counted)
    values = walk(40, seed=11)
    origins = np.array([32])
    median = Pretrained().forecast({}, problem_of(values), origins)
    quantiles = Pretrained().quantiles({}, problem_of(values), origins, (0.001, 0.01, 0.5))
    assert len(calls) == 1
    np.testing.assert_array_equal(quantiles[..., 2], median)
    assert (quantiles[..., 0] < quantiles[..., 1]).all()
    values[31] += 1
    assert not np.array_equal(Pretrained().forecast({}, problem_of(values), origins), median)


def test_a_context_without_a_value_gives_the_last_value_before_it():
    values = walk((60, 1))
    values[20:55] = np.nan
    problem = Problem(Panel(values, np.array([0, 60]), ("a",), ("y",)), Protocol(), 1, HORIZON)
    origins = np.array([55])
    forecast = problem.unscale(Pretrained(context=32).forecast({}, problem, origins), origins)
    np.testing.assert_allclose(forecast, values[19, 0])


def test_the_forecaster_gives_the_networks_own_median_within_intervals():
    rows = np.concatenate([walk(32), np.full(HORIZON, np.nan)])[:, None]
    median = np.median(plain.quantiles(made_weights.tensors(), rows, 32), axis=0)[:, 0]
    forecast = fitted().predict()
    np.testing.assert_allclose(forecast["forecast"], median, atol=1e-3)
    assert (forecast["lo-95"] < forecast["hi-95"]).all()


def test_a_saved_model_records_its_weights_finds_them_elsewhere_and_refuses_others(tmp_path, monkeypatch):
    folder = made_weights.write(tmp_path / "weights", seed=5)
    forecaster = fitted(weights=folder)
    expected = forecaster.predict()
    forecaster.save(tmp_path / "model")
    # The default folder holds other weights, and those that were recorded are taken.
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(), expected)
    stored = sum(file.stat().st_size for file in (tmp_path / "model").rglob("*") if file.is_file())
    assert stored < (folder / "model.safetensors").stat().st_size

    made_weights.write(folder, seed=6)
    with pytest.raises(InputError, match=rf"fitted with the weights of {folder} that have hash \w+, but"):
        Forecaster.load(tmp_path / "model").predict()

    monkeypatch.setenv("JAXCAST_WEIGHTS", str(made_weights.write(tmp_path / "moved", seed=5)))
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(), expected)


@pytest.mark.slow
def test_auto_takes_it_only_when_asked_and_then_needs_the_weights(tmp_path, monkeypatch):
    def tried(**options):
        return set(Forecaster(horizon=HORIZON, budget=0, **options).fit(sales()).candidates["model"])

    assert "chronos2" in tried(pretrained=True)
    monkeypatch.setenv("JAXCAST_WEIGHTS", str(tmp_path))
    assert "chronos2" not in tried()
    with pytest.raises(InputError, match=r"there is no file .*config\.json"):
        tried(pretrained=True)


@pytest.mark.parametrize(
    ("step", "rows", "is_ahead"),
    [("h", 5000, True), ("15min", 5000, True), ("5min", 5000, False), ("5min", 3000, True)],
)
def test_it_starts_ahead_in_auto_unless_only_the_others_can_see_a_week_repeat(step, rows, is_ahead):
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=rows, freq=step), "load": walk(rows)})
    history = History.read(frame, "load", {}, None, None)
    request = Forecaster(horizon=HORIZON, pretrained=True)._request
    tried = candidates(request, history, make_plan(request, history))
    (weight,) = [member.weight for member in tried if member.model == "chronos2"]
    others = [member.weight for member in tried if member.model != "chronos2"]
    assert (weight > max(others)) == is_ahead


@pytest.mark.parametrize(("context", "columns", "windows"), [(96, 1, 512), (2048, 1, 243), (2048, 3, 128)])
def test_fewer_windows_are_held_out_where_each_costs_more(context, columns, windows, monkeypatch):
    asked = []

    def zeros(found, problem, origins, lengths):
        asked.append(len(origins))
        return np.zeros((len(origins), problem.horizon, 1, 21))

    monkeypatch.setattr(pretrained, "_all_quantiles", zeros)
    past = [f"past{number}" for number in range(1, columns)]
    frame = sales(3000).assign(**dict.fromkeys(past, walk(3000, seed=1)))
    Forecaster("chronos2", horizon=HORIZON, context=context).fit(frame, "sales", past=past)
    assert max(asked) == windows


def test_its_limits_are_named(caplog):
    with pytest.raises(InputError, match=r"context is 9000.*1 to 8192 rows"):
        fitted(context=9000)
    with caplog.at_level(logging.INFO, "jaxcast"), pytest.raises(InputError, match="at most 1024 steps"):
        Forecaster("chronos2", horizon=1025).fit(sales(3000))
    assert "reads the last 2048 rows" in caplog.text


def test_a_grids_lane_is_scored_and_refuses_other_weights(tmp_path, monkeypatch):
    settings = {"horizon": HORIZON, "window": 8, "context": 32}
    run = jaxcast.grid(
        tmp_path / "run", datasets={"sales": sales(100)}, models=["chronos2"], settings=settings, workers=1
    )
    lane = run.results.set_index("model").loc["chronos2"]
    assert lane["status"] == "converged"
    method, fit = run.load("sales", lane["config_id"])
    problem = run.problem("sales", lane["config_id"])
    origins = problem.origins("test")
    stored = run.forecast("sales", lane["config_id"])
    np.testing.assert_allclose(problem.unscale(method.forecast(fit, problem, origins), origins), stored)

    monkeypatch.setenv("JAXCAST_WEIGHTS", str(made_weights.write(tmp_path / "other", seed=1)))
    with pytest.raises(InputError, match="holds others"):
        method.forecast(fit, problem, origins)
    np.testing.assert_array_equal(run.forecast("sales", lane["config_id"]), stored)
