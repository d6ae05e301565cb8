"""Expected values and totals."""

import numpy as np
import pytest
from scipy import stats

from jaxcast import Forecaster
from tests.forecaster.tables import daily, dated, noise, several, walks_that_end_at


def test_intermittent_demand_has_a_mean_though_its_median_is_zero(caplog):
    caplog.set_level("INFO")
    rng = np.random.default_rng(0)
    demand = 4.0 * (rng.random((150, 134)) < 0.2)
    fitted = Forecaster("robust", horizon=14).fit(
        several({f"s{n}": row[:120] for n, row in enumerate(demand)})
    )
    assert fitted.predict()["forecast"].mean() < 0.6
    assert "mostly 0" in caplog.text
    last = fitted.predict(levels=80, mean=True, total=True).groupby("unique_id", sort=False).last()
    assert (last["mean"].mean(), last["total"].mean()) == pytest.approx((0.8, 11.2), rel=0.1)
    totals = demand[:, 120:].sum(axis=1)
    assert 0.75 < ((last["total-lo-80"] <= totals) & (totals <= last["total-hi-80"])).mean() < 0.97


def test_zeros_that_follow_the_season_keep_it():
    rate = 30.0 * (np.arange(24 * 30) % 24 >= 16)
    result = (
        Forecaster("ets", horizon=24)
        .fit(dated(np.random.default_rng(0).poisson(rate), "h"))
        .predict(mean=True)
    )
    np.testing.assert_allclose(result["mean"], rate[:24], atol=4)


def test_totals_of_a_random_walk_are_those_of_theory():
    fitted = Forecaster("naive", horizon=5).fit(daily(1000 + noise(8000).cumsum())[["y"]])
    result = (
        fitted.predict(walks_that_end_at(50), levels=80, total=True).groupby("ds").mean(numeric_only=True)
    )
    np.testing.assert_allclose(result["total"], 50 * np.arange(1, 6), rtol=0.005)
    deviation = np.sqrt(np.cumsum(np.arange(1, 6) ** 2))
    width = (result["total-hi-80"] - result["total-lo-80"]) / 2
    np.testing.assert_allclose(width, stats.norm.ppf(0.9) * deviation, rtol=0.1)


def test_skewed_errors_give_a_skewed_band_and_a_mean_above_the_median():
    values = 10 + np.random.default_rng(0).exponential(size=(60, 400))
    result = (
        Forecaster("robust", horizon=2).fit(several(dict(enumerate(values)))).predict(levels=80, mean=True)
    )
    low, high = 10 + stats.expon.ppf([0.1, 0.9])
    np.testing.assert_allclose(result[["lo-80", "mean", "hi-80"]].mean(), [low, 11, high], atol=0.12)
    assert result["forecast"].mean() < 10.9
