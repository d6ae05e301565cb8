"""A future covariate may act in a curve, with a delay, or as a factor. An idle one is left alone."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from tests.forecaster.tables import daily, dated, noise

WEEK = np.array([0.8, 0.9, 1.0, 1.0, 1.2, 1.4, 0.7])


def hidden(frame, horizon):
    """The frame without the targets of each series' last horizon, and those targets."""
    frame = frame.reset_index(drop=True)
    ids = frame.get("unique_id", pd.Series(0, frame.index))
    is_ahead = frame.groupby(ids).cumcount(ascending=False) < horizon
    return frame.assign(y=frame["y"].mask(is_ahead)), frame.loc[is_ahead, "y"].to_numpy()


def forecast_of(frame, horizon, model="auto", **arguments):
    given, truth = hidden(frame, horizon)
    forecaster = Forecaster(model, horizon=horizon, budget=0).fit(given, "y", future="x", **arguments)
    return forecaster.predict(levels=[95]), truth


def weather(seed, days=800):
    """Two years of temperatures, which end in a hot week."""
    heat = 15 - 10 * np.cos(2 * np.pi * np.arange(days) / 365) + 4 * noise(days, seed)
    heat[-7:] = [30, 31, 32, 31, 30, 20, 17]
    return heat


@pytest.mark.parametrize("model", ["auto", "robust"])
@pytest.mark.parametrize(
    "curve", [lambda x: 9 * np.abs(x - 17), lambda x: 0.6 * (x - 17) ** 2], ids=["v", "bowl"]
)
def test_demand_that_rises_in_cold_and_in_heat_is_forecast_to_rise_in_a_heat_wave(curve, model):
    heat = weather(0)
    result, truth = forecast_of(daily(300 + curve(heat) + 4 * noise(800, 1), x=heat), 7, model)
    assert truth[:5].min() > 390
    np.testing.assert_allclose(result["forecast"], truth, rtol=0.06)


def test_a_heat_wave_is_at_risk_and_a_mild_week_is_not():
    heat = weather(2)
    heat[-9:-7] = 18
    given, _ = hidden(daily(300 + 9 * np.abs(heat - 17) + 4 * noise(800, 3), x=heat), 7)
    forecaster = Forecaster(horizon=7, budget=0).fit(given, "y", future="x")
    mild = given.assign(x=given["x"].where(given["y"].notna(), 17.0))
    assert forecaster.risks(above=400)["status"].item() == "at risk"
    assert forecaster.risks(mild, above=400)["probability"].item() < 0.01


@pytest.mark.parametrize("delay", [1, 2, 5])
def test_an_advertisement_sells_some_days_later(delay):
    spent = (np.random.default_rng(delay).random(400) < 0.1).astype(float)
    spent[-14:] = np.arange(14) == 3
    sales = 100 + 40 * np.roll(spent, delay) + noise(400, 7)
    result, truth = forecast_of(daily(sales, x=spent), 14, "ets")
    np.testing.assert_allclose(result["forecast"], truth, atol=5)


def test_oil_warms_slowly_with_its_load():
    load = np.repeat(np.random.default_rng(0).uniform(0, 10, 250), 6)
    oil = 30 + 3 * pd.Series(load).ewm(halflife=4).mean().to_numpy() + 0.2 * noise(1500)
    result, truth = forecast_of(dated(oil, "h").assign(x=load), 24, "theta")
    assert np.ptp(truth) > 8
    np.testing.assert_allclose(result["forecast"], truth, atol=1.2)


@pytest.mark.parametrize("marks", [(1, 0), ("open", "shut")], ids=["numbers", "words"])
@pytest.mark.parametrize("model", ["auto", "ets"])
def test_a_closed_day_takes_nothing(marks, model):
    is_closed = np.random.default_rng(1).random(500) < 0.1
    is_closed[-14:] = np.isin(np.arange(14), [1, 5, 8])
    takings = np.linspace(3000, 6000, 500) * np.resize(WEEK, 500) * (1 + 0.03 * noise(500)) * ~is_closed
    result, truth = forecast_of(daily(takings, x=np.where(is_closed, marks[1], marks[0])), 14, model)
    closed = result[is_closed[-14:]]
    assert (closed["forecast"] == 0).all()
    assert closed["hi-95"].max() < 100
    np.testing.assert_allclose(result["forecast"], truth, rtol=0.1)


def test_an_offer_multiplies_the_sales_of_shops_of_any_size():
    shops = []
    for number, size in enumerate([20, 500, 9000]):
        offer = (np.random.default_rng(number).random(400) < 0.15).astype(float)
        offer[-7:] = [0, 1, 0, 0, 0, 1, 0]
        level = size * np.geomspace(1, 5, 400) * np.resize(WEEK, 400) * (1 + 0.02 * noise(400, number))
        shops.append(daily(level * (1 + 0.6 * offer), x=offer, unique_id=str(number)))
    result, truth = forecast_of(pd.concat(shops), 7, "ets")
    np.testing.assert_allclose(result["forecast"], truth, rtol=0.08)


@pytest.mark.parametrize("model", ["auto", "linear", "robust"])
@pytest.mark.parametrize("seed", range(3))
def test_a_price_that_has_hardly_moved_is_not_taken_to_matter(model, seed, caplog):
    price = np.random.default_rng(seed).choice([49.8, 49.9], 314)
    price[-14:] = 52.9
    result, _ = forecast_of(daily(87 + 8 * noise(314, 10 + seed), x=price), 14, model)
    assert abs(result["forecast"].mean() - 87) < 6
    assert "outside the range" in caplog.text


def test_a_factor_grows_no_faster_than_in_proportion_beyond_its_range():
    x = np.random.default_rng(0).uniform(0, 1, 407)
    given, _ = hidden(daily(100 * np.exp(2 * x) * (1 + 0.02 * noise(407)), x=x), 7)
    forecaster = Forecaster("ets", horizon=7).fit(given, "y", future="x")
    given.loc[given["y"].isna(), "x"] = [0.5, 2, 3, 4, 5, 6, 7]
    result = forecaster.predict(given)["forecast"].to_numpy()
    assert result[0] == pytest.approx(100 * np.e, rel=0.05)
    steps = np.diff(result[1:])
    assert (steps > 0).all()
    assert (steps <= 1.01 * steps[0]).all()


def test_a_saved_model_keeps_its_curves_and_gives_them_to_a_new_series(tmp_path):
    heat = weather(4)
    given, truth = hidden(daily(300 + 9 * np.abs(heat - 17) + noise(800), x=heat, unique_id="old"), 7)
    forecaster = Forecaster("theta", horizon=7).fit(given, "y", future="x")
    forecaster.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(), forecaster.predict())
    larger = given.assign(unique_id="new", y=10 * given["y"])
    forecast = loaded.predict(larger)["forecast"].to_numpy()
    # A new series has a scale of its own, which moves the curve's bends a little.
    assert forecast[2] - forecast[5] == pytest.approx(10 * (truth[2] - truth[5]), rel=0.15)
