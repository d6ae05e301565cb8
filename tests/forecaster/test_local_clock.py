"""A daily pattern keeps to the local clock when that is changed, unless the data keep to the sun."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from tests.forecaster.tables import noise


def plant(last, days=40, zone="Europe/Berlin", step="h", night=20.0, clock=None):
    """It runs from 08:00 to 17:00, on the local clock or on that of the zone `clock`."""
    end = pd.Timestamp(last, tz=zone)
    stamps = pd.date_range(end - pd.Timedelta(days=days), end, freq=step)
    return pd.DataFrame({"ds": stamps, "y": load(stamps, night, clock) * (1 + 0.02 * noise(len(stamps)))})


def load(stamps, night=20.0, clock=None):
    stamps = pd.DatetimeIndex(stamps)
    if clock:
        stamps = stamps.tz_convert(clock)
    return np.where((stamps.hour >= 8) & (stamps.hour < 17), 100.0, night)


@pytest.mark.parametrize("model", ["auto", "seasonal_naive", "linear"])
@pytest.mark.parametrize(
    ("last", "zone"),
    [
        ("2024-03-30 23:00", "Europe/Berlin"),
        ("2024-04-01 05:00", "Europe/Berlin"),
        ("2024-11-02 20:00", "America/New_York"),
    ],
)
def test_a_plant_starts_at_eight_on_either_side_of_a_change(last, zone, model):
    forecast = Forecaster(model, horizon=24, budget=0).fit(plant(last, zone=zone)).predict()
    np.testing.assert_allclose(forecast["forecast"], load(forecast["ds"]), atol=8)


def test_a_night_that_is_always_0_moves_with_the_clock_in_quarter_hours():
    frame = plant("2024-03-30 23:45", days=21, step="15min", night=0.0)
    forecast = Forecaster("robust", horizon=96).fit(frame).predict()
    np.testing.assert_allclose(forecast["forecast"], load(forecast["ds"], night=0.0), atol=8)


def test_a_series_that_has_kept_to_the_sun_goes_on_doing_so():
    frame = plant("2024-03-30 23:00", days=170, clock="UTC")
    forecast = Forecaster("linear", horizon=24).fit(frame).predict()
    np.testing.assert_allclose(forecast["forecast"], load(forecast["ds"], clock="UTC"), atol=8)


def test_a_saved_model_meets_the_change_later_and_sees_no_break(tmp_path):
    frame = plant("2024-04-02 12:00", days=60)
    Forecaster("linear", horizon=24).fit(frame.iloc[:-240]).save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    forecast = loaded.predict(frame)
    np.testing.assert_allclose(forecast["forecast"], load(forecast["ds"]), atol=8)
    assert loaded.risks(frame, above=150)["status"].item() == "not at risk"


@pytest.mark.parametrize("last", ["2024-04-01 12:00", "2024-10-28 12:00"])
def test_a_backtest_through_a_change_reads_nothing_from_after_an_origin(last):
    frame = plant(last, days=20)
    forecaster = Forecaster("seasonal_naive", horizon=3, outliers=False)
    whole = forecaster.backtest(frame, origins=48, step=1)
    np.testing.assert_allclose(whole["forecast"], whole["actual"], atol=12)
    for cutoff in whole["cutoff"].unique()[10:20]:
        spoiled = frame.assign(y=frame["y"].where(frame["ds"] <= cutoff, 5 * frame["y"]))
        found = forecaster.backtest(spoiled, origins=48, step=1)
        is_before = whole["cutoff"] <= cutoff
        np.testing.assert_allclose(found.loc[is_before, "forecast"], whole.loc[is_before, "forecast"])
