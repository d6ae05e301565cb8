import warnings

import numpy as np
import pytest

from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.datasets import registry as datasets
from jaxcast.evaluation import score
from jaxcast.methods.arima import ARIMA
from jaxcast.methods.linear import Linear
from jaxcast.methods.naive import Naive, SeasonalNaive
from jaxcast.methods.prophet import Prophet
from jaxcast.studies import etth, long_horizon
from tests import made


def forecast_of(baseline, problem):
    origins = problem.origins("test")
    return problem.unscale(baseline.forecast(baseline.fit(problem), problem, origins), origins)


def test_naive_forecasts_repeat_their_own_series():
    problem = Problem(made.panel(np.arange(20), 100 + np.arange(8), season=4), Protocol("tail", (0, 1)), 1, 5)
    np.testing.assert_allclose(forecast_of(Naive(), problem)[..., 0], [[14] * 5, [102] * 5])
    np.testing.assert_allclose(
        forecast_of(SeasonalNaive(), problem)[..., 0], [[11, 12, 13, 14, 11], [102] * 5]
    )


@pytest.mark.parametrize("gaps", [False, True])
def test_linear_equals_weighted_least_squares_for_each_step(gaps):
    values, weights = made.wave(120), np.random.default_rng(0).uniform(0.5, 2, 120) if gaps else None
    if gaps:
        values[[20, 41, 42]] = np.nan
    problem = Problem(made.panel(values, weights=weights), Protocol(), 6, 3)
    train, test = problem.origins("train"), problem.origins("test")
    forecast = Linear().forecast(Linear().fit(problem), problem, test)

    def design(origins):
        x = problem.inputs(origins)[..., 0]
        return np.c_[x - x[:, -1:], np.ones(len(x))], x[:, -1]

    for step in range(3):
        known = train[~np.isnan(values[train + step])]
        (x, last), root = design(known), np.sqrt(weights[known + step]) if gaps else np.ones(len(known))
        kernel = np.linalg.lstsq(x * root[:, None], (problem.scaled[known + step, 0] - last) * root)[0]
        np.testing.assert_allclose(
            forecast[:, step, 0], design(test)[0] @ kernel + design(test)[1], atol=1e-8
        )


@pytest.mark.parametrize("walk", [False, True])
def test_arima_at_each_origin_equals_the_library_given_the_rows_before_it(walk):
    from statsmodels.tsa.arima.model import ARIMA as Library

    values = made.wave(150, period=11)
    problem = Problem(made.panel(values.cumsum() if walk else values), Protocol(), 1, 4)
    fit, origins = ARIMA(order=1).fit(problem), problem.origins("test")
    forecast, weights = ARIMA(order=1).forecast(fit, problem, origins), fit["weights"][0, 0]
    assert (fit["orders"][0, 0, 1] > 0) == walk
    for window in (0, -1):
        with warnings.catch_warnings(action="ignore"):
            model = Library(problem.scaled[: origins[window], 0], order=tuple(fit["orders"][0, 0]))
            expected = model.filter(weights[~np.isnan(weights)]).forecast(4)
        np.testing.assert_allclose(forecast[window, :, 0], expected, atol=1e-7)


def test_prophet_finds_a_weekly_cycle_and_sees_no_test_value():
    values = made.wave(140, period=7)
    spoiled = np.r_[values[:-7], np.zeros(7)]
    problem = Problem(made.panel(values, spoiled, season=7), Protocol("tail", (1, 1)), 1, 7)
    forecast = forecast_of(Prophet(), problem)[..., 0]
    assert np.abs(forecast[0] - values[-7:]).mean() < 0.4
    np.testing.assert_allclose(forecast[1], forecast[0])


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "expected"), [("ETTh1", (0.1394, 0.1663, 0.1235)), ("ETTh2", (0.3573, 0.2310, 0.1857))]
)
def test_oil_temperature_figures(name, expected):
    dataset = etth.STUDY.prepare(datasets.load(name))
    problem = Problem(dataset.panel, dataset.protocol, 96, 24)
    assert len(problem.origins("test")) == 2857
    found = [
        score(problem, "test", forecast_of(b, problem))["mae"] for b in (Naive(), SeasonalNaive(), Linear())
    ]
    assert found == pytest.approx(expected, abs=5e-5)


@pytest.mark.shared
def test_long_horizon_figures():
    dataset = long_horizon.STUDY.prepare(datasets.load("ETTh1"))
    problem = Problem(dataset.panel, dataset.protocol, 96, 96, "minmax_all")
    for baseline, expected in ((Naive(), (0.0965, 0.0235)), (Linear("standard"), (0.0534, 0.0069))):
        scores = score(problem, "test", forecast_of(baseline, problem))
        assert (scores["mae"], scores["mse"]) == pytest.approx(expected, abs=1e-4)
