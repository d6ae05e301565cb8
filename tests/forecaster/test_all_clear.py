"""Never a false all-clear: series that break their pattern, pass a limit, or lose their sensor."""

import io
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.cli.main import main
from jaxcast.forecaster.backtest import Backtest
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.request import Asked, ForecastRequest
from jaxcast.forecaster.warn import risks
from tests.forecaster.tables import daily, dated, noise, numbers, several
from tests.formats import test_model_v2

MODELS = ["auto", "naive", "seasonal_naive", "linear", "robust", "ets", "theta", "rls"]


def oil(rows=720, seed=0):
    """It runs from 45 to 55 every day."""
    return 50 + 5 * np.sin(np.arange(rows) * np.pi / 12) + 0.4 * noise(rows, seed)


def overheating(hours=6, rows=720):
    values = oil(rows)
    values[-hours:] += 3.5 * np.arange(1, hours + 1)
    return values


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcast.training.compilation.keep_compiled_programs", lambda: None)

    def run(values, line):
        dated(values, "h").to_csv("oil.csv", index=False)
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("saved", [False, True])
def test_oil_that_is_over_its_limit_and_climbing_is_at_risk(command, saved):
    values = overheating()
    line = "forecast oil.csv --horizon 6 --budget 0"
    if saved:
        assert command(values[:-100], "fit oil.csv --horizon 6 --budget 0 --out model")[0] == 0
        line = "predict model oil.csv"
    code, out, err = command(values, f"{line} --above 60 --exit-code --format json")
    first = json.loads(out)["forecast"][0]
    (answer,) = json.loads(out)["limits"]
    assert code == 3
    assert (answer["status"], answer["first_at_risk"]) == ("past the limit", "2024-01-30 23:00:00")
    assert first["lo-95"] < values[-1] < first["forecast"] < values[-1] + 6 < first["hi-95"]
    assert "since 2024-01-30 18:00:00" in err
    assert "already above 60" in err
    assert "not at risk" not in err


@pytest.mark.parametrize("sign", [1, -1])
def test_a_break_one_way_does_not_make_the_other_way_likely(sign):
    values = 100 + sign * (overheating() - 50)
    result = Forecaster("ets", horizon=24).fit(dated(values[:-50], "h")).predict(dated(values, "h"))
    far_end = result["lo-95"] if sign > 0 else result["hi-95"]
    # The pattern itself goes 5 to each side, and the forecast's own daily shape is carried along.
    assert (sign * (far_end - 100)).min() > -12


def test_a_break_is_dated_even_if_it_began_long_ago(caplog):
    values = oil()
    values[-30:] += 3 + 0.5 * np.arange(30)
    Forecaster("seasonal_naive", horizon=6).fit(dated(values[:-40], "h")).predict(dated(values, "h"))
    assert "since 2024-01-29 18:00:00, and" in caplog.text


@pytest.mark.parametrize("reading", [0, 47.5, 127])
def test_a_stuck_sensor_cannot_be_judged(command, reading):
    values = np.r_[oil(714), np.full(6, reading)]
    line = "forecast oil.csv --horizon 24 --model ets --exit-code --format json"
    code, out, err = command(values, f"{line} --above 500")
    (answer,) = json.loads(out)["limits"]
    assert (code, answer["status"], answer["first_at_risk"]) == (4, "cannot tell", None)
    assert f"last 6 values are all {reading}" in err
    assert f"--missing {reading}" in answer["reason"]
    assert "not at risk" not in err


def test_a_dead_sensor_read_as_missing_is_at_risk_or_cannot_be_judged(command):
    values = np.r_[oil(714), np.zeros(6)]
    line = "forecast oil.csv --horizon 24 --model ets --missing 0 --exit-code"
    assert command(values, f"{line} --above 52")[0] == 3
    code, _, err = command(values, f"{line} --above 70")
    assert code == 4
    assert "last 6 readings are missing" in err
    assert command(oil(), f"{line} --above 70")[0] == 0


def test_each_way_of_falling_silent_is_found_and_saved(tmp_path):
    values = 50 + noise(100)
    series = {"well": values, "ended": values[:90], "blank": np.r_[values[:95], [np.nan] * 5]}
    frame = several(series | {"late": values[:99], "never": np.full(100, np.nan)})
    Forecaster("naive", horizon=3).fit(frame).save(tmp_path)
    fitted = Forecaster.load(tmp_path)
    for table in (fitted.risks(above=90), fitted.risks(frame, above=90)):
        assert set(table.loc[table["status"] == "cannot tell", "unique_id"]) == {"ended", "blank", "never"}
        assert set(table.loc[table["status"] == "not at risk", "unique_id"]) == {"well", "late"}
    two = daily(values, z=series["blank"])
    table = Forecaster("naive", horizon=3).fit(two, ["y", "z"]).risks(above=90)
    assert table.set_index("target")["status"].to_dict() == {"y": "not at risk", "z": "cannot tell"}


def test_limiting_an_outlier_hides_no_passed_limit(caplog):
    fitted = Forecaster("ets", horizon=6).fit(dated(np.r_[oil(719), 400], "h"))
    assert fitted.predict(above=100)["forecast"].max() < 60
    assert "already above 100, at 400" in caplog.text
    assert fitted.risks(above=100)["status"].item() == "past the limit"
    assert fitted.risks(above=410)["status"].item() == "cannot tell"


def test_the_first_frost_is_not_ruled_out_by_a_floor_that_nobody_named():
    fitted = Forecaster("linear", horizon=14).fit(daily(np.linspace(25, 1.5, 120) + 0.4 * noise(120)))
    (answer,) = fitted.risks(below=0).to_dict("records")
    assert answer["status"] == "cannot tell"
    assert "--min none" in answer["reason"]
    assert fitted.risks(below=0, min=-math.inf)["status"].item() == "at risk"
    assert fitted.risks(below=0, min=0)["status"].item() == "not at risk"
    assert fitted.risks(below=-30)["status"].item() == "not at risk"


@pytest.mark.slow_after(7)
@pytest.mark.parametrize("seed", range(32))
def test_no_ramp_or_step_toward_a_limit_gets_an_all_clear(seed):
    """It ends past the limit, or so near it that one more step like its last would pass."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([120, 400]))
    steps = np.arange(rows)
    values = rng.uniform(-50, 200) + rng.uniform(0, 5) * np.sin(steps * np.pi / 12)
    values += rng.uniform(-0.01, 0.01) * steps + rng.choice([0.01, 0.3]) * noise(rows, seed)
    length = int(rng.integers(1, 13))
    sign = int(rng.choice([-1, 1]))
    is_ramp = rng.random() < 0.5
    shape = np.arange(1, length + 1) if is_ramp else np.ones(length)
    rise = rng.uniform(4, 30)
    broken = values.copy()
    broken[-length:] += sign * rise * shape

    model = MODELS[seed % len(MODELS)]
    forecaster = Forecaster(model, horizon=int(rng.choice([1, 6, 24])), budget=0, outliers=rng.random() < 0.7)
    fitted = forecaster.fit(dated(broken if rng.random() < 0.5 else values[:-length], "h"))
    side = "above" if sign > 0 else "below"
    table = fitted.risks(dated(broken, "h"), **{side: broken[-1] - sign * 0.5})
    assert table["status"].item() == "past the limit"
    if is_ramp:
        table = fitted.risks(dated(broken, "h"), **{side: broken[-1] + sign * rise / 2})
        assert table["status"].item() != "not at risk"


@pytest.mark.slow_after(7)
@pytest.mark.parametrize("model", MODELS)
def test_a_calm_series_raises_a_warning_at_under_two_origins_in_a_hundred(model):
    wandering = 0.1 * pd.Series(noise(2000, 1)).ewm(alpha=0.02).mean().to_numpy() * 50
    history = History.read(dated((oil(2000) + wandering).round(1), "h"), None, {}, None, None)
    backtest = Backtest.of(ForecastRequest(model, 6, budget=0), history, 1000, 1)
    columns, condition, failed = backtest.replay(Asked((), above=75))
    status = risks.statuses(condition.latest > 75, columns["p-above-by"][:, -1] >= 0.5, failed["above"])
    assert (status != "not at risk").mean() < 0.02


def test_a_backtest_checks_each_origin_as_a_forecast_would(caplog):
    values = np.r_[overheating(), np.full(6, 70.0) + noise(6)]
    past = Forecaster("linear", horizon=6).backtest(dated(values, "h"), origins=11, step=1)
    assert "as of 2024-01-30 23:00:00: it has left the pattern" in caplog.text
    fitted = Forecaster("linear", horizon=6).fit(dated(values[:710], "h"))
    expected = pd.concat([fitted.predict(dated(values[:rows], "h")) for rows in range(710, 721)])
    np.testing.assert_allclose(numbers(past.drop(columns="actual")), numbers(expected), rtol=1e-5)


def test_a_break_that_is_over_does_not_widen_the_intervals_for_good():
    values = oil(1500)
    broken = values.copy()
    broken[1300:1320] += 25 * np.sin(np.linspace(0, np.pi, 20))
    calm, shaken = (Forecaster("ets", horizon=6).fit(dated(each, "h")).predict() for each in (values, broken))
    assert (shaken["hi-95"] - shaken["lo-95"]).mean() < 1.5 * (calm["hi-95"] - calm["lo-95"]).mean()


@pytest.mark.parametrize("spelling", ["expensive", "dear"])
def test_a_model_that_is_expensive_to_ask_is_checked_too(monkeypatch, spelling):
    monkeypatch.setattr(f"jaxcast.methods.naive.SeasonalNaive.{spelling}", True)
    values = overheating()
    result = Forecaster("seasonal_naive", horizon=6).fit(dated(values, "h")).predict()
    assert result["forecast"].iloc[0] > values[-1]


@pytest.mark.slow
def test_models_of_earlier_formats_get_the_check(caplog):
    formats = Path(test_model_v2.__file__).parent
    stamps = pd.date_range("2025-01-01", periods=200, freq="h", tz="UTC")
    first = pd.DataFrame({"unique_id": "new", "ds": stamps, "y": 50 + 4 * np.sin(np.arange(200) * np.pi / 4)})
    first.loc[194:, "y"] += 30 * np.arange(1, 7)
    second = test_model_v2.series("new", 140, 5)
    second.loc[len(second) - 10 :, "y"] = np.r_[100 + 60 * np.arange(6), [np.nan] * 4]
    for folder, frame in (("model_v1", first), ("model_v2", second)):
        caplog.clear()
        latest = frame["y"].dropna().iloc[-1]
        fitted = Forecaster.load(formats / folder)
        step = fitted.predict(frame).iloc[0]
        assert step["lo-95"] < latest < step["hi-95"]
        assert "has left the pattern" in caplog.text
        status = fitted.risks(frame, above=latest + 10).set_index("unique_id")["status"]
        assert status["new"] != "not at risk"
        # The series that the model was fitted on are missing from the frame.
        assert set(status.drop("new")) == {"cannot tell"}


def test_forecasts_and_warnings_carry_the_unit(command):
    Path("units.csv").write_text("oil\n" + "".join(f"{value:.1f} °C\n" for value in oil(100)), "utf-8")
    line = "forecast units.csv --horizon 2 --model naive --above 90"
    _, out, err = command(oil(), line)
    assert set(pd.read_csv(io.StringIO(out))["unit"]) == {"°C"}
    assert "above 90 °C" in err
    assert json.loads(command(oil(), f"{line} --format json")[1])["units"] == {"oil": "°C"}
