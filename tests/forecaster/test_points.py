"""Point forecasts of awkward series: bursts, few rows, launches and counters."""

import logging

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.forecaster.history.cleaning import clean, since_launch
from jaxcast.forecaster.history.history import History
from jaxcast.preparing import bursts
from tests.forecaster.tables import daily, dated, noise, numbers, several


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.INFO, "jaxcast")


def history_of(frame, **roles):
    return History.read(frame, "y", roles, None, None)


def with_bursts(usual, share=0.07, rows=1, size=1e5, seed=0):
    rng = np.random.default_rng(seed)
    begins = rng.random(len(usual)) < share / rows
    in_burst = np.convolve(begins, np.ones(rows))[: len(usual)] > 0
    return usual + in_burst * size * rng.lognormal(0, 1, len(usual))


def daily_wave(rows):
    return 100 + 30 * np.sin(np.arange(rows) * np.pi / 12)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["auto", "ets", "theta", "robust", "linear"])
@pytest.mark.parametrize(("rows", "size"), [(1, 1e5), (3, -3e3)], ids=["single", "runs downward"])
def test_bursts_do_not_drag_the_median(model, rows, size, caplog):
    values = with_bursts(daily_wave(700) + 3 * noise(700), rows=rows, size=size)
    values[-1] += size
    result = Forecaster(model, horizon=6, budget=0).fit(dated(values, "h")).predict()
    np.testing.assert_allclose(result["forecast"], daily_wave(706)[700:], atol=15)
    assert "bursts" in caplog.text


def test_bursts_stay_in_the_intervals_and_the_chances(caplog):
    frame = dated(with_bursts(100 + 10 * noise(1500), share=0.1), "5min")
    result = Forecaster("theta", horizon=3).fit(frame).predict(above=1000)
    assert result["p-above"].between(0.06, 0.15).all()
    assert (result["hi-95"] > 1e4).all()
    assert "outlier" not in caplog.text


def test_a_saved_model_passes_over_bursts_in_newer_rows_and_new_series(tmp_path):
    wild = with_bursts(100 + 5 * noise(500))
    calm = 50 + noise(500, 1)
    fitted = Forecaster("linear", horizon=2).fit(several({"calm": calm[:400], "wild": wild[:400]}))
    fitted.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.predict(), fitted.predict())
    new = with_bursts(900 + 5 * noise(500, 2), seed=3)
    result = loaded.predict(several({"new": new, "wild": wild, "calm": calm}))
    expected = result["unique_id"].map({"new": 900, "wild": 100, "calm": 50})
    np.testing.assert_allclose(result["forecast"], expected, atol=10)


def test_a_backtest_of_bursts_reads_no_later_row():
    values = with_bursts(100 + 5 * noise(400))
    altered = np.r_[values[:390], values[390:] * 50]
    results = [
        Forecaster("robust", horizon=2).backtest(daily(each), origins=20) for each in (values, altered)
    ]
    before, after = (result["forecast"].to_numpy() for result in results)
    np.testing.assert_array_equal(before[:32], after[:32])
    np.testing.assert_allclose(before, 100, atol=10)


def test_a_level_that_outlasts_every_burst_is_followed():
    values = with_bursts(100 + 5 * noise(400))
    fitted = Forecaster("robust", horizon=1).fit(daily(values))
    assert fitted.predict(daily(np.r_[values, 5000 + 5 * noise(40)]))["forecast"].item() > 4000


@pytest.mark.parametrize(
    "latest", [[5000.0] * 8, [150.0, 200.0, 260.0, 330.0, 410.0, 500.0, 600.0]], ids=["step", "ramp"]
)
def test_bursts_hide_no_break_and_are_none(latest):
    """Both last longer than any burst did. Until then, nothing tells them from one."""
    values = with_bursts(100 + 5 * noise(1500))
    fitted = Forecaster("theta", horizon=1).fit(dated(values, "h"))
    broken = fitted.predict(dated(np.r_[values, latest + noise(len(latest))], "h"))
    assert broken["forecast"].item() > 0.9 * latest[-1]
    in_burst = fitted.predict(dated(np.r_[values, 100, 1e5, 2e5], "h"))
    assert in_burst["forecast"].item() == pytest.approx(100, abs=10)


@pytest.mark.parametrize("kind", ["hourly job", "month ends", "offers", "rare sales", "on and off", "noise"])
def test_peaks_that_can_be_foreseen_are_no_bursts(kind):
    steps = np.arange(900)
    offer = np.random.default_rng(0).random(900) < 0.05
    values = {
        "hourly job": 100 + noise(900) + 500 * (steps % 12 == 0),
        "month ends": 100 + noise(900) + 500 * daily(steps)["ds"].dt.is_month_end.to_numpy(),
        "offers": 100 + noise(900) + 500 * offer,
        "rare sales": 500.0 * offer,
        "on and off": 100
        + noise(900)
        + 500 * (np.convolve(offer[::-1] & (steps % 4 == 0), np.ones(9), "same") > 0),
        "noise": np.random.default_rng(0).standard_t(3, 900),
    }[kind]
    frame = daily(values, offer=1.0 * offer)
    roles = {"future": "offer"} if kind == "offers" else {}
    assert bursts.fit(history_of(frame, **roles).view(1)) == {}
    assert bursts.fit(history_of(daily(100 + noise(900) + 500 * offer)).view(1))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("rows", "horizon"), [(14, 1), (30, 1), (30, 4), (60, 2)])
def test_least_squares_on_a_few_rows_of_noise_stays_near_their_mean(rows, horizon):
    misses = []
    for seed in range(12):
        frame = dated(100 + 10 * noise(rows, seed), "W")
        forecast = Forecaster("linear", horizon=horizon).fit(frame).predict()["forecast"]
        misses.append(np.abs(forecast - 100).mean())
    # The last value alone would miss by 8 on average.
    assert np.mean(misses) < 5
    # Among twelve draws of 14 values, one does look like a trend and one like a cycle.
    if rows > 14:
        assert np.max(misses) < 12


@pytest.mark.parametrize("kind", ["line", "season", "walk"])
def test_least_squares_on_a_few_rows_still_learns_what_is_there(kind):
    steps = np.arange(45)
    values = {
        "line": 10 + 2.0 * steps + 0.1 * noise(45),
        "season": 50 + 20 * np.sin(steps * 2 * np.pi / 7) + 0.3 * noise(45),
        "walk": 50 + 0.5 * noise(45).cumsum(),
    }[kind]
    result = Forecaster("linear", horizon=2).fit(daily(values[:43])).predict()
    np.testing.assert_allclose(result["forecast"], values[43:], atol=1.5)


def sales(rows, seed=0):
    return np.random.default_rng(seed).poisson(50 + 25 * (np.arange(rows) % 7 > 4)).astype(float)


@pytest.mark.parametrize(("zeros", "since"), [(357, 42), (28, 120), (700, 15)])
def test_a_launched_series_is_forecast_as_if_it_began_there(zeros, since, caplog):
    frame = daily(np.r_[np.zeros(zeros), sales(since)])
    whole, alone = (Forecaster(horizon=7).fit(each) for each in (frame, frame[zeros:]))
    pd.testing.assert_frame_equal(whole.predict(), alone.predict())
    pd.testing.assert_frame_equal(whole.predict(frame), alone.predict(frame[zeros:]))
    assert "long run of zeros" in caplog.text


def test_each_series_and_target_has_its_own_launch():
    late = np.r_[np.zeros(140), sales(56)]
    by_series = Forecaster(horizon=7).fit(several({"old": sales(196, 1), "new": late})).predict()
    by_target = Forecaster(horizon=7).fit(daily(sales(196, 1), new=late), ["y", "new"]).predict()
    for result in (by_series, by_target):
        np.testing.assert_allclose(result["forecast"], [50, 50, 50, 50, 50, 75, 75] * 2, atol=14)
        assert result["lo-95"].min() > 15


def test_a_launch_too_recent_for_the_horizon_is_still_forecast():
    result = Forecaster(horizon=28).fit(daily(np.r_[np.zeros(200), sales(10)])).predict()
    assert result["forecast"].between(20, 120).all()


@pytest.mark.parametrize("kind", ["nights", "weekend", "rare sales", "summers", "heater"])
def test_zeros_that_come_again_are_no_launch(kind):
    hours = np.arange(120)
    on = 1.0 * ((hours >= 40) & (hours < 110))
    frame = {
        "nights": dated(np.maximum(np.sin((hours - 10) * np.pi / 12), 0), "h"),
        "weekend": dated(1.0 + hours, "h").assign(y=(1.0 + hours) * (hours >= 56)),
        "rare sales": daily(np.r_[np.zeros(20), np.random.default_rng(0).poisson(0.15, 200)]),
        "summers": daily(sales(600) * (np.arange(600) % 365 > 200)),
        "heater": daily(np.where(hours < 110, on * sales(120), np.nan), on=on),
    }[kind]
    history = history_of(frame, **({"future": "on"} if kind == "heater" else {}))
    assert since_launch(history) is history


def counter(rows, start=48_000.0):
    hourly = 1 + 0.8 * np.sin(np.arange(rows) * np.pi / 12) + 0.05 * noise(rows)
    return start + hourly.cumsum()


def replaced(values, row, start=0.0):
    return np.r_[values[:row], values[row:] - values[row - 1] + start]


METERS = {
    "replaced": lambda values: replaced(values, 650),
    "just replaced": lambda values: replaced(values, 718),
    "by a used one": lambda values: replaced(values, 600, 30_000),
    "twice": lambda values: replaced(replaced(values, 200), 680),
    "rolls over": lambda values: values % 130,
    "with a glitch": lambda values: np.where(np.arange(len(values)) == 300, 0, replaced(values, 650)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", METERS)
def test_a_counter_goes_on_from_its_last_reset(kind, caplog):
    unbroken = counter(720)
    values = METERS[kind](unbroken)
    result, expected = (
        Forecaster(horizon=24, budget=0).fit(dated(each, "h")).predict() for each in (values, unbroken)
    )
    np.testing.assert_allclose(numbers(result) - values[-1], numbers(expected) - unbroken[-1], atol=1)
    assert (result["hi-95"] - result["lo-95"]).max() < 3
    assert "counter was reset" in caplog.text


def test_a_model_saved_before_a_reset_follows_it(tmp_path):
    frame = dated(replaced(counter(744), 700), "h")
    fitted = Forecaster("robust", horizon=24).fit(frame[:690])
    fitted.save(tmp_path)
    unbroken = counter(720)
    expected = numbers(fitted.predict(dated(unbroken, "h"))) - unbroken[-1] + frame["y"][719]
    for newer in (frame[:720], frame[690:720]):
        result = Forecaster.load(tmp_path).predict(newer)
        np.testing.assert_allclose(numbers(result), expected, atol=0.5)


@pytest.mark.parametrize("kind", ["each day", "each month", "year so far", "dead", "drops out"])
def test_falls_that_are_no_resets_are_not_levelled(kind, caplog):
    days = daily(np.ones(400))
    frame = {
        "each day": dated(np.arange(300) % 24 + 1.0, "h"),
        "each month": days.assign(y=days["ds"].dt.day * 3.0),
        "year so far": dated(np.arange(22) % 12 + 1.0, "MS"),
        "dead": dated(np.r_[counter(300), np.zeros(5)], "h"),
        "drops out": dated(np.where(np.arange(300) // 5 == 40, 3.0, counter(300)), "h"),
    }[kind]
    clean(history_of(frame))
    assert "counter" not in caplog.text


@pytest.mark.parametrize("kind", ["launch", "reset"])
def test_a_backtest_knows_of_a_launch_or_a_reset_only_once_it_shows(kind):
    values = {"launch": np.r_[np.zeros(100), sales(30)], "reset": replaced(counter(130), 100)}[kind]
    whole = Forecaster("theta", horizon=1).backtest(daily(values), origins=35)
    for end in (100, 102, 107, 120):
        shorter = Forecaster("theta", horizon=1).backtest(daily(values[:end]), origins=end - 95)
        np.testing.assert_allclose(numbers(shorter), numbers(whole)[: end - 95], rtol=1e-4)
    assert np.abs(whole["forecast"] - whole["actual"])[-14:].mean() < {"launch": 15, "reset": 1.5}[kind]


def test_no_outliers_keeps_launches_resets_and_bursts(caplog):
    frame = several({"a": np.r_[np.zeros(200), sales(100)], "b": replaced(counter(300), 297)})
    Forecaster("seasonal_naive", horizon=1, outliers=False).fit(frame).predict(frame)
    Forecaster("theta", horizon=1, outliers=False).fit(daily(with_bursts(100 + noise(300))))
    for words in ("run of zeros", "counter", "bursts"):
        assert words not in caplog.text
