import numpy as np
import pytest

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.datasets import registry as datasets
from jaxcast.errors import InputError
from jaxcast.evaluation import metrics
from jaxcast.evaluation.metrics import METRICS, score, score_by_series, score_by_step
from tests import made


def problem_of(series, units="original", horizon=2, borders=(1, 1), season=1):
    series = [np.asarray(values, float).reshape(len(values), -1) for values in series]
    channels = tuple(map(str, range(series[0].shape[1])))
    offsets = np.cumsum([0, *map(len, series)])
    ids = tuple(map(str, range(len(series))))
    panel = Panel(np.concatenate(series), offsets, ids, channels, len(channels), season)
    return Problem(panel, Protocol("tail", borders, units), 2, horizon)


def by_loop(problem, part, forecast, steps):
    origins, panel = problem.origins(part), problem.panel
    each, pooled = {name: [] for name in METRICS}, []
    for series in range(len(panel.ids)):
        mine = problem.series(origins) == series
        for target in range(panel.targets):
            y, f = problem.truth(origins)[mine][:, steps, target], forecast[mine][:, steps, target]
            y, f = y[~np.isnan(y)], f[~np.isnan(y)]
            if not len(y):
                continue
            past = panel.values[panel.offsets[series] : origins[mine][0], target]
            error = abs(y - f)
            pooled += list(error / problem.scaler.spread[series, target])
            each["mae"].append(error.mean())
            each["mse"].append((error**2).mean())
            each["rmse"].append((error**2).mean() ** 0.5)
            each["wape"].append(100 * error.sum() / abs(y).sum())
            each["smape"].append(np.mean(200 * error / (abs(y) + abs(f))))
            each["mape"].append(np.mean(100 * error / abs(y)))
            each["mase"].append(error.mean() / np.nanmean(abs(past[panel.season :] - past[: -panel.season])))
    expected = {name: np.mean(values) for name, values in each.items()}
    if problem.protocol.units == "scaled":
        mse = np.mean(np.square(pooled))
        expected |= {"mae": np.mean(pooled), "mse": mse, "rmse": mse**0.5}
    return expected


@pytest.mark.parametrize("units", ["scaled", "original"])
@pytest.mark.parametrize("part", ["validation", "test"])
@pytest.mark.parametrize("seed", range(4))
def test_scores_match_a_loop_over_series(units, part, seed):
    rng = np.random.default_rng(seed)
    series = [rng.normal(3, 2, (rng.integers(30, 50), 2)) * 10.0**power for power in range(3)]
    for values in series:
        values[rng.random(values.shape) < 0.15] = np.nan
    problem = problem_of(series, units, horizon=3, borders=(2, 2), season=4)
    forecast = rng.normal(3, 2, (len(problem.origins(part)), 3, 2))
    assert score(problem, part, forecast) == pytest.approx(
        by_loop(problem, part, forecast, slice(None)) | {"n_undefined": 0}, rel=1e-12
    )
    steps = score_by_step(problem, part, forecast)
    for step in range(3):
        expected = by_loop(problem, part, forecast, step)
        assert {name: steps[name][step] for name in METRICS} == pytest.approx(expected, rel=1e-12)


def test_wape_leaves_out_and_counts_zero_and_constant_series():
    start = [1, 2, 3, 4, 5, 6]
    problem = problem_of([[*start, 4, 6], [*start, 0, 0], [*start, 2, 2], [*start, np.nan, np.nan]])
    forecast = np.full((4, 2, 1), 5.0)
    usual, kept = score(problem, "test", forecast), score(problem, "test", forecast, keep_constant=True)
    assert (usual["wape"], usual["n_undefined"]) == (20, 3)
    assert (kept["wape"], kept["n_undefined"]) == ((20 + 150) / 2, 2)
    assert usual["mae"] == (1 + 5 + 3) / 3
    np.testing.assert_array_equal(score_by_series(problem, "test", forecast)["mae"][:, 0], [1, 5, 3, np.nan])


def test_a_single_test_value_is_not_a_constant_series():
    assert score(problem_of([[1, 2, 3, 4, 5]], horizon=1), "test", np.full((1, 1, 1), 4.0))["wape"] == 20


def test_zeros_leave_mape_and_a_flat_past_leaves_mase_undefined():
    scores = score(problem_of([[1, 1, 1, 1, 1, 1, 0, 4]]), "test", np.array([[[0.0], [2.0]]]))
    assert scores["mape"] == 50
    assert scores["smape"] == pytest.approx(200 * (2 / 6) / 2)
    assert np.isnan(scores["mase"])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_broken_forecast_is_not_masked_like_missing_truth(bad):
    forecast = np.ones((2, 2, 1))
    forecast[1, 0] = bad
    scores = score(problem_of([range(8), range(9)]), "test", forecast)
    assert all(np.isnan(scores[name]) for name in METRICS)


def test_a_forecast_of_another_shape_is_refused_not_broadcast():
    with pytest.raises(InputError, match=r"\(1, 2, 1\)"):
        score(problem_of([range(8)]), "test", np.ones((1, 2)))


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "lag", "metric", "expected"),
    [
        ("M3", 1, "wape", 19.25),
        ("M3", 12, "smape", 17.24),
        ("Tourism", 12, "mape", 22.56),
        ("WikiWebTraffic", 1, "wape", 75.23),
    ],
)
def test_known_errors_of_naive_forecasts(data_dir, name, lag, metric, expected):
    dataset = datasets.load(name, data_dir)
    problem = Problem(dataset.panel, dataset.protocol, 1, dataset.horizon)
    rows = problem.origins("test")[:, None] - lag + np.arange(dataset.horizon) % lag
    scores = score(problem, "test", dataset.panel.values[rows], keep_constant=True)
    assert scores[metric] == pytest.approx(expected, abs=0.005)


def test_scores_do_not_depend_on_how_many_values_are_summed_at_a_time(monkeypatch):
    values = [made.wave(rows, seed) for seed, rows in enumerate((90, 200, 61))]
    values[1][-9] = np.nan
    problem = Problem(made.panel(*values), Protocol(), 8, 3)
    forecast = np.random.default_rng(0).normal(10, 3, problem.truth(problem.origins("test")).shape)
    at_once = [metrics.score(problem, "test", forecast), metrics.score_by_step(problem, "test", forecast)]
    monkeypatch.setattr(metrics, "_VALUES_AT_A_TIME", 20)
    in_chunks = [metrics.score(problem, "test", forecast), metrics.score_by_step(problem, "test", forecast)]
    for whole, chunked in zip(at_once, in_chunks, strict=True):
        for name in whole:
            np.testing.assert_allclose(chunked[name], whole[name], rtol=1e-12)
