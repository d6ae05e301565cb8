from dataclasses import replace

import numpy as np
import pytest

from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.methods import least_squares, linear
from jaxcast.methods import linear_covariates as covariates
from jaxcast.methods.linear import Linear
from jaxcast.training.config import configure
from tests import made


def forecast_of(model, problem):
    origins = problem.origins("test")
    return problem.unscale(model.forecast(model.fit(problem), problem, origins), origins)


def error_of(model, problem):
    return np.nanmean(np.abs(forecast_of(model, problem) - problem.truth(problem.origins("test"))))


def by_lstsq(model, problem):
    """Each step as a regression of its own, for one series and the anchor "last"."""

    def squashed(origins):
        x = problem.inputs(origins).transpose(0, 2, 1).reshape(-1, problem.window)
        y = problem.scaled[origins[:, None] + np.arange(problem.horizon)]
        y, middle = y.transpose(0, 2, 1).reshape(len(x), -1), x.mean(axis=1, keepdims=True)
        if model.squash:
            x, y = (middle + np.arcsinh(model.squash * (part - middle)) / model.squash for part in (x, y))
        return np.c_[x - x[:, -1:], np.ones(len(x))], y - x[:, -1:], x, middle

    train, targets = problem.origins("train"), problem.panel.targets
    (features, y, x, _), (later, _, recent, middle) = squashed(train), squashed(problem.origins("test"))
    common = np.repeat(0.5 ** ((train[-1] - train) / (model.half_life or np.inf)), targets)
    common /= common.mean() * (np.abs(np.diff(x)).mean(axis=1) + 0.1) ** (2 * model.relative)
    steps = []
    for step in range(problem.horizon):
        own = np.isfinite(problem.panel.values[train + step]).ravel() * 1.0
        if problem.panel.weights is not None:
            own *= np.repeat(problem.panel.weights[train + step], targets)
        root, penalty = np.sqrt(own * common), np.sqrt(model.ridge * own.sum()) * np.eye(features.shape[1])
        rows = np.r_[features * root[:, None], penalty], np.r_[y[:, step] * root, 0 * penalty[0]]
        steps.append(later @ np.linalg.lstsq(*rows, rcond=1e-7)[0])
    forecast = np.transpose(steps) + recent[:, -1:]
    if model.squash:
        forecast = middle + np.sinh(model.squash * (forecast - middle)) / model.squash
    return forecast.reshape(-1, targets, problem.horizon).transpose(0, 2, 1)


@pytest.mark.parametrize("seed", range(40))
def test_any_gaps_weights_and_settings_give_each_step_its_own_least_squares(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rows, targets = rng.choice([24, 150]), rng.choice([1, 2])  # the shorter has fewer windows than unknowns
    values = rng.normal(size=(rows, targets)).cumsum(axis=0)
    values[rng.random(values.shape) < rng.choice([0, 0.02, 0.1, 0.6])] = np.nan
    weights = rng.uniform(0, 2, rows) if seed % 4 == 0 else None
    problem = Problem(made.panel(values, targets=targets, weights=weights), Protocol(), 8, 3)
    settings = {"ridge": 0.05, "squash": 2.0, "relative": True, "half_life": 30}
    model = Linear(**{name: value for name, value in settings.items() if rng.random() < 0.4})
    monkeypatch.setattr(linear, "_CHUNK_VALUES", 300)
    monkeypatch.setattr(least_squares, "_GRAM_VALUES", 200)
    found = model.forecast(model.fit(problem), problem, problem.origins("test"))
    np.testing.assert_allclose(found, by_lstsq(model, problem), atol=1e-6)


def test_a_gap_costs_no_further_decomposition(monkeypatch):
    values, calls, eigh = made.wave(600), [], np.linalg.eigh
    values[200] = np.nan
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(matrix.shape) or eigh(matrix))
    monkeypatch.setattr(np.linalg, "pinv", None)
    Linear().fit(Problem(made.panel(values), Protocol(), 30, 40))
    assert calls == [(31, 31)]


def test_planned_load_informs_a_temperature_that_lags_it():
    rng = np.random.default_rng(0)
    load = rng.normal(size=900)
    heat = np.convolve(load, 0.7 ** np.arange(20))[:900] + 0.05 * rng.normal(size=900)
    problem = Problem(made.panel(heat, future=500 + 80 * load[:, None]), Protocol(), 8, 6)
    assert error_of(Linear(exogenous=True), problem) < 0.07
    assert error_of(Linear(), problem) > 0.9


def test_a_few_promotions_teach_every_step_despite_a_trend_and_gaps():
    rng = np.random.default_rng(0)
    promotion = np.isin(np.arange(300), [40, 90, 91, 150, 170, 262, 280]) * 1.0
    sales = 50 + 0.3 * np.arange(300) + 40 * promotion + 0.3 * rng.normal(size=300)
    sales[[60, 263]] = np.nan
    problem = Problem(made.panel(sales, future=promotion[:, None]), Protocol(), 10, 20)
    effect = covariates.fit_effect(problem, "train", 0) * problem.scaler.spread / problem.future_scaler.spread
    assert effect.item() == pytest.approx(40, abs=0.5)
    errors = forecast_of(Linear(ridge=1e-3, exogenous=True), problem) - problem.truth(problem.origins("test"))
    assert np.nanmax(np.abs(errors)) < 2


def test_a_past_covariate_leads_each_target_in_its_own_way():
    lead = np.random.default_rng(0).normal(size=403)
    problem = Problem(made.panel(np.c_[lead[:-3], -2 * lead[:-3], lead[3:]], targets=2), Protocol(), 5, 3)
    assert error_of(Linear(exogenous=True), problem) < 1e-6


def test_a_static_covariate_tells_series_apart():
    slopes = np.tile([-1.0, 1.0], 4)
    panel = made.panel(*(slope * np.arange(40) for slope in slopes), static=slopes[:, None])
    problem = Problem(panel, Protocol(), 1, 3)
    assert error_of(Linear(exogenous=True), problem) < 1e-6
    assert error_of(Linear(), problem) > 1


def test_a_forecast_sees_no_later_value_but_those_known_ahead():
    rng = np.random.default_rng(0)
    values, future = rng.normal(size=(2, 200, 2))
    model = Linear(exogenous=True, squash=1.0, relative=True, half_life=50)
    before = forecast_of(model, Problem(made.panel(values, future=future), Protocol(), 6, 4))
    values[170:], future[174:] = 99, 99
    after = forecast_of(model, Problem(made.panel(values, future=future), Protocol(), 6, 4))
    np.testing.assert_array_equal(after[0], before[0])
    assert not np.allclose(after[1], before[1])


def test_waves_take_two_columns_each_and_noise_no_more_than_the_windows_allow():
    time = np.arange(400)[:, None]
    panel = made.panel(made.wave(), future=np.sin(time / [2.0, 3.0]))
    fit = Linear(exogenous=True).fit(Problem(panel, Protocol(), 30, 20))
    assert fit["source"].tolist() == [0, 0, 1, 1]
    noisy = Problem(replace(panel, future=np.random.default_rng(0).normal(size=(400, 9))), Protocol(), 30, 20)
    assert len(Linear(exogenous=True).fit(noisy)["source"]) == len(noisy.origins("train")) // 4


def test_covariates_change_nothing_unless_asked_for_and_present():
    plain = Problem(made.panel(made.wave()), Protocol(), 8, 4)
    given = replace(plain, panel=replace(plain.panel, future=made.wave(seed=1)[:, None]))
    for model, problem in ((Linear(), given), (Linear(exogenous=True), plain)):
        np.testing.assert_array_equal(forecast_of(model, problem), forecast_of(Linear(), plain))


def test_the_ids_of_released_configurations_stand():
    assert configure("linear", {"anchor": "mean", "ridge": 0.1}, Linear).id == "c7c756470a67"


@pytest.mark.parametrize("name", ["squash", "half_life"])
def test_a_negative_setting_is_refused(name):
    with pytest.raises(InputError, match=f"{name} is -1"):
        Linear(**{name: -1}).check(8)
