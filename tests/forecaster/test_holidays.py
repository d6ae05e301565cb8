"""An effect for each holiday, in steps of any length, and weekends that depend on the date and the region."""

import logging

import holidays
import jax
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from jaxcast import Forecaster
from jaxcast.data.calendar import calendar_features
from jaxcast.preparing.holidays import HolidayCalendar, _dates_in, holiday_names
from tests.forecaster.tables import noise


def around_easter(days, offset):
    """1 on the day that is `offset` days after each Easter Sunday."""
    dates = [pd.Timestamp(easter(year)) + pd.Timedelta(days=offset) for year in days.year.unique()]
    return 1.0 * days.normalize().isin(dates)


def forecast_of(frame, horizon, model="auto", place="DE"):
    forecaster = Forecaster(model, horizon=horizon, holidays=place, budget=0)
    return forecaster.fit(frame[:-horizon]).predict()["forecast"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "linear"])
@pytest.mark.parametrize(
    ("last_day", "stamp"), [("SUN", "end"), ("SUN", "start"), ("THU", "end"), ("FRI", "end")]
)
def test_weeks_get_each_holidays_own_effect_whichever_day_stamps_them(model, last_day, stamp):
    days = pd.date_range("2016-01-01", "2024-06-30")
    by_day = 100 / 7 + 80 * around_easter(days, -2) - 30 * around_easter(days, 39)
    weekly = pd.Series(by_day, days).resample(f"W-{last_day}").sum()[1:]["2016":"2024-05-25"]
    stamps = weekly.index if stamp == "end" else weekly.index - pd.Timedelta(days=6)
    frame = pd.DataFrame({"ds": stamps, "y": weekly.to_numpy() + 3 * noise(len(weekly))})
    np.testing.assert_allclose(forecast_of(frame, 12, model), weekly[-12:], atol=8)


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_months_get_easter_whichever_day_stamps_them(frequency):
    days = pd.date_range("2005-01-01", "2024-05-31")
    monthly = 100 + pd.Series(40 * around_easter(days, -2), days).resample(frequency).sum()
    frame = pd.DataFrame({"ds": monthly.index, "y": monthly.to_numpy() + noise(len(monthly))})
    np.testing.assert_allclose(forecast_of(frame, 4, "ets"), monthly[-4:], atol=5)


@pytest.mark.parametrize("model", ["auto", "theta", "linear"])
def test_days_get_a_rise_on_one_holiday_and_a_fall_on_another(model):
    days = pd.date_range("2020-01-01", "2024-04-04")
    closed = days.isin(pd.to_datetime(list(holidays.country_holidays("DE", years=range(2020, 2025)))))
    truth = 100 + 10 * (days.day_of_week > 4) - 40 * closed + 400 * around_easter(days, -2)
    frame = pd.DataFrame({"ds": days, "y": truth + 2 * noise(len(days))})
    np.testing.assert_allclose(forecast_of(frame, 10, model), truth[-10:], atol=8)


@pytest.mark.slow
def test_hours_get_a_holidays_effect_only_while_the_shop_is_open():
    hours = pd.date_range("2023-01-01", "2024-03-29 23:00", freq="h")
    closed = hours.normalize().isin(pd.to_datetime(list(holidays.country_holidays("DE", years=[2023, 2024]))))
    is_open = (hours.hour >= 8) & (hours.hour < 18)
    truth = 100 + is_open * (50 - 50 * closed + 120 * around_easter(hours, -2))
    frame = pd.DataFrame({"ds": hours, "y": truth + 2 * noise(len(hours))})
    np.testing.assert_allclose(forecast_of(frame, 24, "robust"), truth[-24:], atol=12)


def test_a_holiday_that_was_never_seen_has_the_common_effect():
    days = pd.date_range("2023-01-05", "2023-10-05")
    closed = days.isin(pd.to_datetime(list(holidays.country_holidays("DE", years=2023))))
    truth = 100.0 - 40 * closed
    frame = pd.DataFrame({"ds": days, "y": truth + noise(len(days))})
    np.testing.assert_allclose(forecast_of(frame, 5, "ets"), truth[-5:], atol=4)


def test_series_differ_in_their_holidays_and_a_saved_model_keeps_that(tmp_path):
    days = pd.date_range("2019-01-01", "2024-03-31")
    truths = {"a": 100 + 30 * around_easter(days, -2), "b": 100 - 30 * around_easter(days, -2)}
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": days, "y": truth + noise(len(days), seed)})[:-4]
        for seed, (name, truth) in enumerate(truths.items())
    )
    fitted = Forecaster("theta", horizon=4, holidays="DE").fit(frame)
    fitted.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.predict(), fitted.predict())
    only_b = loaded.predict(frame[frame["unique_id"] == "b"])["forecast"]
    np.testing.assert_allclose(only_b, truths["b"][-4:], atol=6)
    np.testing.assert_allclose(loaded.predict()["forecast"][:4], truths["a"][-4:], atol=6)


@pytest.mark.parametrize(
    ("place", "day", "at_weekend"),
    [
        ("AE", "2021-01-01", True),  # a Friday, before the Emirates moved their weekend
        ("AE", "2017-01-01", False),  # a Sunday
        ("AE", "2022-12-02", False),  # a Friday, after the move
        ("AE", "2023-01-01", True),  # a Sunday
        ("MY-01", "2020-05-01", True),  # a Friday in Johor, which had Friday and Saturday from 2014 to 2024
        ("MY-01", "2026-05-01", False),  # a Friday
        ("MY-14", "2020-05-01", False),  # that Friday in Kuala Lumpur
    ],
)
def test_the_weekend_is_that_of_the_date_and_the_region(place, day, at_weekend):
    times = np.array(["2015-06-15", day, "2027-06-15"], "datetime64[s]")
    is_holiday, is_at_weekend = HolidayCalendar(place, 1, ()).columns(times)[1, :2]
    assert (is_holiday, is_at_weekend) == (1, at_weekend)


def test_holidays_keep_their_names_in_any_language_of_the_machine(monkeypatch):
    names = []
    for language in ("en_US", "uk"):
        monkeypatch.setenv("LANGUAGE", language)
        _dates_in.cache_clear()
        names.append(holiday_names(np.array(["2024-01-01"], "datetime64[s]"), "DE"))
    assert names[0] == names[1]


@pytest.mark.slow
def test_an_exported_perceptron_takes_holidays_as_the_columns_that_it_names(tmp_path, caplog):
    caplog.set_level(logging.INFO, "jaxcast")
    days = pd.date_range("2023-01-01", "2023-12-22")
    frame = pd.DataFrame({"ds": days, "y": 100 + noise(len(days))})
    fitted = Forecaster("mlp", horizon=4, window=7, holidays="DE", max_epochs=1).fit(frame)
    fitted.export(tmp_path / "program")
    assert '"holiday", "holiday at a weekend", "before a holiday"' in caplog.text
    program = jax.export.deserialize(bytearray((tmp_path / "program").read_bytes()))
    times = pd.date_range("2023-12-16", periods=11).to_numpy()
    given = {
        "future": HolidayCalendar("DE", 1, ()).columns(times)[None].astype(np.float32),
        "calendar": calendar_features(times.astype("datetime64[s]"))[None].astype(np.float32),
    }
    forecast = program.call(frame["y"].to_numpy(np.float32)[None, -7:, None], **given)
    np.testing.assert_allclose(forecast.ravel(), fitted.predict()["forecast"], rtol=1e-4)
