"""Covariates, holidays and longer seasons."""

import holidays
import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from jaxcast.forecaster.history.history import History
from jaxcast.preparing import profiles
from tests.forecaster.tables import daily, dated, noise, numbers


def ahead(values, horizon):
    return np.r_[values[:-horizon], np.full(horizon, np.nan)]


@pytest.fixture(scope="module")
def offers():
    promo = np.r_[np.random.default_rng(0).random(200) < 0.2, [0, 1, 0, 1, 0, 0, 0]].astype(bool)
    return daily(ahead(50 + 40 * promo + noise(207), 7), promo=np.where(promo, "yes", "no"))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["auto", "linear", "ets", "robust"])
def test_a_covariate_of_words_is_a_category(model, offers):
    result = Forecaster(model, horizon=7).fit(offers, future="promo").predict()
    np.testing.assert_allclose(result["forecast"], [50, 90, 50, 90, 50, 50, 50], atol=3)


def test_a_saved_model_knows_its_labels(offers, tmp_path, caplog):
    Forecaster("robust", horizon=7).fit(offers, future="promo").save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    plan = offers.tail(8).assign(promo=[offers["promo"][199], *["YES"] * 7])
    np.testing.assert_allclose(loaded.predict(plan)["forecast"], 90, atol=3)
    assert loaded.predict(plan.replace("YES", "maybe"))["forecast"].between(45, 95).all()
    assert 'not fitted, and have no effect: "maybe"' in caplog.text
    with pytest.raises(InputError, match='no value of the future covariate "promo"'):
        loaded.predict(plan.replace("YES", None))
    with pytest.raises(InputError, match="207 different texts"):
        Forecaster(horizon=7).fit(offers.assign(promo=[f"note {n}" for n in range(207)]), future="promo")


def test_each_series_has_its_own_effect_and_a_new_one_the_shared(offers):
    lift = 1.0 * (offers["promo"] == "yes")
    sizes = {"a": 20, "b": 20, "c": 20, "against": -20}
    frame = pd.concat(
        offers.assign(unique_id=name, y=ahead(50 + size * lift + noise(207, n), 7))
        for n, (name, size) in enumerate(sizes.items())
    )
    fitted = Forecaster("theta", horizon=7).fit(frame, future="promo")
    result = fitted.predict(frame.replace({"unique_id": {"c": "new"}})).groupby("unique_id")["forecast"]
    gains = result.agg(lambda forecast: forecast.iloc[1] - forecast.iloc[0]).to_dict()
    assert gains == pytest.approx({"a": 20, "b": 20, "against": -20, "new": 10}, abs=2)


def test_a_yearly_peak_is_forecast_and_so_is_its_end():
    days = pd.date_range("2019-01-01", "2025-01-10")
    frame = pd.DataFrame({"ds": days, "y": np.where(days.month == 12, 300, 100) + 10 * noise(len(days))})
    fitted = Forecaster(horizon=24, budget=0).fit(frame[days < "2024-12-01"])
    np.testing.assert_allclose(fitted.predict()["forecast"], 300, atol=25)
    np.testing.assert_allclose(fitted.predict(frame[days < "2025-01-01"].tail(31))["forecast"], 100, atol=25)


@pytest.mark.parametrize("season", [None, (24, 168)])
def test_a_week_is_learned_beside_the_day(season):
    hours = np.arange(24 * 42)
    pattern = 50 + 10 * np.sin(hours * np.pi / 12) - 20 * (hours // 24 % 7 >= 5)
    frame = dated((pattern + noise(len(hours)))[:-48], "h")
    fitted = Forecaster("theta", horizon=48, season=season).fit(frame if season is None else frame[["y"]])
    assert np.abs(fitted.predict()["forecast"] - pattern[-48:]).mean() < 3


def test_profiles_read_nothing_from_the_horizon_before_a_row():
    history = History.read(daily(noise(1200)), None, {}, None, None)
    panel, other = history.panel(), history.panel()
    other.values[900:] += 100
    for horizon in (30, 400):
        for profile in (
            lambda p, h: profiles.yearly_profiles(p, 7, h),
            lambda p, h: profiles.cycle_profile(p, 28, h),
        ):
            before, after = (profile(each, horizon)[: 900 + horizon] for each in (panel, other))
            np.testing.assert_allclose(before, after, atol=1e-9)
            assert before.any()


def test_holidays_that_move_are_learned(tmp_path):
    days, closed = pd.date_range("2023-01-01", "2024-04-03"), holidays.country_holidays("DE", subdiv="BY")
    pattern = np.array([20 if day in closed else 100 for day in days])
    frame = pd.DataFrame({"ds": days, "y": pattern + 2 * noise(len(days))})[:-7]
    Forecaster(horizon=7, holidays="de-by").fit(frame).save(tmp_path)
    assert pattern[-7:].tolist() == [100, 20, 100, 100, 20, 100, 100]
    np.testing.assert_allclose(Forecaster.load(tmp_path).predict()["forecast"], pattern[-7:], atol=6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"holidays": "Narnia"}, "ISO code"),
        ({"holidays": "DE-XX"}, "DE alone, or with one of .*BY"),
        ({"holidays": "US", "model": "naive"}, "naive cannot use holidays.*ets"),
        ({"holidays": "US"}, "needs dates"),
    ],
)
def test_wrong_holidays(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecaster(horizon=7, **arguments).fit(daily()[["y"]])


@pytest.mark.parametrize("model", ["linear", "robust"])
def test_least_squares_takes_past_and_static_covariates(model):
    cause = noise(403)
    frame = daily(50 + 2 * cause[:400], a=1e6 + cause[3:], kind="shop")
    result = Forecaster(model, horizon=3).fit(frame, "y", past="a", static="kind").predict(levels=())
    np.testing.assert_allclose(numbers(result)[:, 0], 50 + 2 * cause[400:], atol=0.3)
