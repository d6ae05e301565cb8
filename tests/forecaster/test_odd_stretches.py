"""What a series did once is not repeated: an odd spring, rows of weight 0, and a level that it has left."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from tests.forecaster.tables import daily, dated, noise


def sales(odd_year=None, factor=1.7, seed=0):
    """Three years and two months, with a real season that is highest in April; and that April's mean."""
    days = pd.date_range("2018-01-01", "2021-03-01")
    values = (
        1000
        + 150 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 105) / 365)
        + 40 * (days.day_of_week > 4)
    )
    is_odd = (days.year == odd_year) & days.month.isin([3, 4, 5])
    values = np.where(is_odd, factor, 1) * values + 20 * noise(len(days), seed)
    return pd.DataFrame({"ds": days, "y": values, "w": 1.0 - is_odd})


APRIL = 1160


def april(forecast):
    return forecast.loc[forecast["ds"].dt.month == 4, "forecast"].mean()


@pytest.mark.parametrize(("odd_year", "factor"), [(None, 1), (2020, 1.7), (2020, 0.4), (2019, 1.7)])
def test_one_odd_spring_is_not_the_season(odd_year, factor):
    forecast = Forecaster(horizon=75, budget=0).fit(sales(odd_year, factor), "y").predict()
    assert april(forecast) == pytest.approx(APRIL, abs=60)


def test_an_odd_stretch_of_months_is_named_and_not_repeated(caplog):
    caplog.set_level("INFO")
    months = pd.date_range("2017-01-01", "2021-02-01", freq="MS")
    usual = 500 + 100 * np.sin(2 * np.pi * months.month.to_numpy() / 12)
    is_shut = (months.year == 2020) & months.month.isin([4, 5, 6])
    frame = pd.DataFrame({"ds": months, "y": np.where(is_shut, 0.2, 1) * usual + 5 * noise(len(months))})
    forecast = Forecaster(horizon=6, budget=0).fit(frame).predict()
    assert '"y" from 2020-04-01 to 2020-06-01' in caplog.text
    np.testing.assert_allclose(forecast["forecast"], usual[2:8], atol=40)


def test_a_stretch_that_is_not_over_is_kept(caplog):
    caplog.set_level("INFO")
    frame = sales(2020).query("ds < '2020-05-20'")
    forecast = Forecaster("naive", horizon=1).fit(frame, "y").predict()
    assert "other years" not in caplog.text
    assert forecast["forecast"].item() > 1700


def test_a_series_with_no_weight_at_all_is_still_forecast():
    frame = pd.concat(
        [daily(10 + noise(100), w=1, unique_id="a"), daily(70 + noise(100), w=0, unique_id="b")]
    )
    forecast = Forecaster("linear", horizon=1).fit(frame, "y", weight="w").predict()
    np.testing.assert_allclose(forecast["forecast"], [10, 70], atol=3)


@pytest.mark.parametrize("model", ["auto", "robust", "linear"])
def test_rows_of_weight_0_may_hold_anything(model):
    forecasts = []
    for factor in (1.7, 0.4):
        forecaster = Forecaster(model, horizon=30, budget=0, outliers=False)
        forecasts.append(forecaster.fit(sales(2020, factor), "y", weight="w").predict())
    pd.testing.assert_frame_equal(*forecasts, rtol=1e-4)


def test_a_saved_model_remembers_which_rows_have_the_weight_0(tmp_path):
    frame = sales(2020)
    forecaster = Forecaster("auto", horizon=75, budget=0, outliers=False).fit(frame, "y", weight="w")
    forecaster.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    expected = forecaster.predict()
    assert april(expected) == pytest.approx(APRIL, abs=60)
    pd.testing.assert_frame_equal(loaded.predict(), expected)
    pd.testing.assert_frame_equal(loaded.predict(frame[["ds", "y"]]), expected, rtol=1e-3)


def test_a_last_reading_of_weight_0_is_still_past_its_limit():
    frame = daily(np.append(10 + noise(200), 50), w=np.arange(201) < 200)
    forecaster = Forecaster("linear", horizon=3).fit(frame, "y", weight="w")
    assert forecaster.risks(above=40)["status"].item() == "past the limit"


@pytest.mark.parametrize(
    "moved", [lambda y: y - 330, lambda y: y + 400, lambda y: y / 3], ids=["down", "up", "a third"]
)
@pytest.mark.parametrize("weeks", [3, 5])
def test_intervals_come_back_after_a_shift_that_a_weekly_peak_hides(moved, weeks):
    values = 500 + 90 * (np.arange(267) % 7 < 2) + 10 * noise(267, weeks)
    values[260 - 7 * weeks :] = moved(values[260 - 7 * weeks :])
    forecast = Forecaster(horizon=7, budget=0).fit(daily(values[:260])).predict(levels=[95])
    assert (forecast["hi-95"] - forecast["lo-95"]).max() < 120
    np.testing.assert_allclose(forecast["forecast"], values[260:], atol=35)


def test_a_season_with_steep_edges_is_no_shift(caplog):
    caplog.set_level("INFO")
    values = 20 + 80 * (np.arange(24 * 30 + 12) % 24 >= 8) + noise(24 * 30 + 12)
    Forecaster("seasonal_naive", horizon=24).fit(dated(values, "h"))
    assert "shifts" not in caplog.text
