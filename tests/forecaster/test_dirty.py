"""Outliers, shifts, shocks and limits: no forecast is absurd."""

import math

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from jaxcast.forecaster.history.cleaning import clean
from jaxcast.forecaster.history.history import History
from jaxcast.methods.robust import Robust
from tests.forecaster.tables import daily, dated, noise, numbers, several
from tests.made import wave


def cleaned(frame, **roles):
    return clean(History.read(frame, "y", roles, None, None)).frame["y"].to_numpy()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("row", "value"), [(900, 350_000), (930, 10_000), (959, -40_000)])
def test_a_mistyped_value_is_named_and_moves_nothing(row, value, caplog):
    frame = dated(1000 + 500 * np.sin(np.arange(960) * np.pi / 12) + 30 * noise(960), "h")
    frame.loc[row, "y"] = value
    result = Forecaster(horizon=24).fit(frame).predict()
    assert result["forecast"].between(400, 1600).all()
    assert (result["hi-95"] - result["lo-95"]).max() < 300
    assert f'"y" is {value} at {frame["ds"][row]}' in caplog.text


def test_outliers_can_be_kept():
    frame = daily(np.r_[wave(59, period=7), 500])
    kept, limited = (Forecaster("naive", horizon=1, outliers=on).fit(frame).predict() for on in (False, True))
    assert (kept["forecast"].item(), limited["forecast"].item() < 14) == (pytest.approx(500), True)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(24))
def test_one_changed_value_of_any_size_moves_no_forecast_far(seed):
    rng = np.random.default_rng(seed)
    rows, horizon = int(rng.choice([20, 45, 150])), int(rng.choice([1, 7]))
    kinds = [wave(rows, seed, period=7), noise(rows, seed).cumsum(), rng.poisson(3, rows) * 1.0]
    values, row = kinds[seed % 3], [rows - 1, rows - 2, 0, rng.integers(rows)][seed % 4]
    rest = np.delete(values, row)
    fitted = Forecaster(horizon=horizon).fit(daily(values))
    values[row] += rng.choice([-1, 1]) * np.ptp(rest) * 10 ** rng.uniform(-0.5, rng.choice([1, 12]))
    for result in (Forecaster(horizon=horizon).fit(daily(values)).predict(), fitted.predict(daily(values))):
        assert result["forecast"].between(rest.min() - 2 * np.ptp(rest), rest.max() + 2 * np.ptp(rest)).all()


def test_peaks_that_recur_are_no_outliers_but_a_typo_among_them_is():
    days = pd.date_range("2021-01-01", periods=1000)
    offer = np.isin(np.arange(1000), [130, 371, 808])
    for peaks, roles in [
        (days.is_month_end, {}),
        ((days.month == 11) & (days.day_of_week == 4) & (days.day > 22) & (days.day < 30), {}),
        (np.random.default_rng(0).random(1000) < 0.04, {}),
        (offer, {"future": "offer"}),
    ]:
        values = 100 + noise(1000) + 200 * peaks
        values[555] = 1e5
        changed = cleaned(daily(values, "2021-01-01", offer=1.0 * offer), **roles) != values
        assert np.flatnonzero(changed).tolist() == [555]


@pytest.mark.parametrize(
    "values",
    [
        2.0 ** np.arange(30),
        np.random.default_rng(0).poisson(0.1, 200) * 5.0,
        np.where(np.arange(90) == 70, 21.0, 20.0),
        100 + noise(200) + 50 * (np.arange(200) // 40 % 2),
        np.r_[wave(100), np.zeros(20)],
    ],
    ids=["doubling", "rare sales", "coarse readings", "on and off", "stopped"],
)
def test_what_is_a_series_own_way_is_left_alone(values):
    np.testing.assert_array_equal(cleaned(daily(values)), values)


def test_an_outlier_in_a_covariate_is_limited_too(caplog):
    load = wave(287, 1, period=5)
    frame = daily(np.r_[2 * load[:280] + wave(280, period=7), np.full(7, np.nan)], load=load)
    frame.loc[283, "load"] = 1e6
    assert Forecaster(horizon=7).fit(frame, "y", future="load").predict()["forecast"].max() < 45
    assert '"load" is 1000000' in caplog.text


@pytest.mark.parametrize("since", [3, 15, 120])
def test_a_lasting_shift_is_followed_and_does_not_widen_the_band(since, caplog):
    pattern = 20 + 5 * np.sin(np.arange(207) * 2 * np.pi / 7) + 100 * (np.arange(207) >= 200 - since)
    result = Forecaster(horizon=7).fit(daily(pattern[:200] + noise(200))).predict()
    np.testing.assert_allclose(result["forecast"], pattern[200:], atol=3)
    assert (result["hi-95"] - result["lo-95"]).max() < 10
    assert "outlier" not in caplog.text


def test_a_shift_that_scales_the_swings_scales_the_earlier_ones():
    values = 20 + wave(200, period=7)
    np.testing.assert_allclose(cleaned(daily(values * np.repeat([10, 1], [179, 21]))), values, rtol=0.05)


def test_a_shock_long_ago_does_not_widen_the_band():
    since = np.arange(234) - 195
    values = 4 + 0.04 * noise(234).cumsum() + np.where(since >= 0, 10 * 0.8 ** np.abs(since), 0)
    result = Forecaster(horizon=12).fit(dated(values, "MS")).predict()
    assert 0.1 < (result["hi-95"] - result["lo-95"])[0] < 1


def test_a_backtest_judges_outliers_and_shifts_without_hindsight():
    values = wave(120, period=7) + 60 * (np.arange(120) >= 110)
    values[101] = 900
    result = Forecaster("seasonal_naive", horizon=2).backtest(daily(values), origins=21, step=1)
    fitted = Forecaster("seasonal_naive", horizon=2).fit(daily(values[:98]))
    expected = pd.concat([fitted.predict(daily(values[:rows])) for rows in range(98, 119)])
    np.testing.assert_allclose(numbers(result.drop(columns="actual")), numbers(expected))
    assert result["actual"].max() == 900


def test_a_saved_model_keeps_the_values_given_and_those_that_it_sees(tmp_path):
    frame = daily(np.r_[wave(58, period=7), 500, 10])
    fitted = Forecaster("seasonal_naive", horizon=7).fit(frame)
    fitted.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    for result in (loaded.predict(), loaded.predict(frame.tail(1))):
        pd.testing.assert_frame_equal(result, fitted.predict())
    assert loaded._model().history.frame["y"].max() == 500 > 20 > loaded.predict()["forecast"].max()


def test_a_refit_that_goes_astray_gives_way_to_the_validated_model(monkeypatch, caplog):
    fit = Robust.fit

    def astray(self, problem, part="train"):
        arrays = fit(self, problem, part)
        return {**arrays, "kernel": arrays["kernel"] * (100 if part == "refit" else 1)}

    monkeypatch.setattr(Robust, "fit", astray)
    checked, unchecked = (
        Forecaster("robust", horizon=7, refit_check=on).fit(daily()) for on in (True, False)
    )
    assert checked.predict()["forecast"].max() < 14 < 100 < unchecked.predict()["forecast"].max()
    assert caplog.text.count("far from the model that was validated") == 1


def test_a_series_that_was_never_negative_stays_so():
    hours = np.arange(720) % 24
    counts = np.random.default_rng(0).poisson(30 * np.maximum(np.sin((hours - 7) * np.pi / 12), 0))
    declining = dated(np.linspace(400, 20, 36) + 6 * noise(36), "MS")
    for frame, horizon in ((dated(counts, "h"), 24), (declining, 12)):
        fitted = Forecaster(horizon=horizon).fit(frame)
        assert numbers(fitted.predict(mean=True, total=True)).min() == 0
        assert (fitted.predict(below=0)["p-below-by"] == 0).all()
        assert fitted.predict(min=-math.inf)["lo-95"].min() < 0
    assert fitted.predict(declining.assign(y=declining["y"] - 50))["forecast"].min() < -50


def test_a_negative_value_is_remembered_after_its_row_is_gone(tmp_path):
    falling = np.linspace(300, 1, 300)
    Forecaster("linear", horizon=7).fit(several({"once": np.r_[-1, 150, falling], "never": falling})).save(
        tmp_path
    )
    least = Forecaster.load(tmp_path).predict().groupby("unique_id")["lo-95"].min()
    assert least["once"] < least["never"] == 0


def test_limits_hold_forecasts_bounds_and_probabilities():
    fitted = Forecaster("linear", horizon=7).fit(daily())
    free, held = fitted.predict(), fitted.predict(min=8, max=12)
    np.testing.assert_array_equal(numbers(held), numbers(free).clip(8, 12))
    assert fitted.predict(max=12, above=12)["p-above-by"].max() == 0
    assert fitted.predict(min=8, above=7.9)["p-above"].min() == 1
    for wrong, message in (({"min": 2, "max": 1}, "Swap"), ({"max": math.nan}, "Use a number")):
        with pytest.raises(InputError, match=message):
            fitted.predict(**wrong)
