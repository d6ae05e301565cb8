import json

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from jaxcast.forecaster.fit.fitter import Fitter
from tests.forecaster.tables import clean, daily, numbers, several
from tests.made import wave


@pytest.fixture(scope="module")
def fitted():
    return Forecaster(horizon=7).fit(daily())


def test_auto_says_what_won_and_by_how_much(caplog):
    caplog.set_level("INFO")
    forecaster = Forecaster(horizon=7).fit(daily())
    table = forecaster.candidates
    assert table.loc[table["model"] == "naive", "error"].item() == 1
    assert table["weight"].sum() == pytest.approx(1)
    assert f"{1 - table['error'][0]:.0%} below naive's" in caplog.text
    result = forecaster.predict()
    assert list(result) == ["unique_id", "ds", "forecast", "lo-80", "hi-80", "lo-95", "hi-95"]
    np.testing.assert_allclose(result["forecast"], clean(280, 7), atol=0.3)


def test_the_same_numbers_twice(fitted):
    pd.testing.assert_frame_equal(fitted.predict(), fitted.predict(), check_exact=True)
    pd.testing.assert_frame_equal(
        Forecaster(horizon=7).fit(daily()).predict(), fitted.predict(), check_exact=True
    )


def test_held_out_rows_reach_only_the_final_fit(monkeypatch):
    kernels, result = [], Fitter.result
    monkeypatch.setattr(Fitter, "result", lambda *given: kernels.append(result(*given)) or kernels[-1])
    values = wave(280, period=7)
    for tail in (values[210:], 50 + values[210:] ** 2):
        Forecaster("linear", horizon=7, window=14, anchor="last", ridge=0.01).fit(
            daily(np.r_[values[:210], tail])
        )
    judged, final, judged_again, final_again = (member.arrays["kernel"] for member in kernels)
    np.testing.assert_array_equal(judged, judged_again)
    assert not np.allclose(final, final_again)


def test_history_that_was_fitted_gives_the_same_forecast(fitted):
    for history in (daily(), daily().tail(200), daily().tail(1), daily().rename(columns={"y": "other"})):
        pd.testing.assert_frame_equal(fitted.predict(history), fitted.predict())


def test_a_few_newer_rows_continue_the_saved_history(fitted):
    longer = daily(wave(283, period=7))
    result = fitted.predict(longer.tail(3))
    pd.testing.assert_frame_equal(result, fitted.predict(longer))
    assert result["ds"][0] == longer["ds"].iloc[-1] + pd.Timedelta(days=1)


def test_a_short_history_that_continues_nothing_is_warned_of(fitted, caplog):
    assert np.isfinite(numbers(fitted.predict(daily(wave(4), start="2030-01-01")))).all()
    assert "fewer than the" in caplog.text


def test_a_loaded_model_scales_newer_history_and_new_series(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(above=13), fitted.predict(above=13), check_exact=True)
    pd.testing.assert_frame_equal(loaded.candidates, fitted.candidates)
    values = wave(400, period=7)
    result = loaded.predict(several({"series": 1e4 * values, "new": 1e-3 * values + 5})).set_index(
        "unique_id"
    )
    np.testing.assert_allclose(result.loc["series", "forecast"] / 1e4, clean(400, 7), atol=0.3)
    np.testing.assert_allclose(
        (numbers(result.loc["new"]) - 5) * 1e7, numbers(result.loc["series"]), rtol=2e-3
    )


@pytest.mark.parametrize("zone", ["Europe/Madrid", "dateutil/Europe/Madrid", "UTC+05:30"])
def test_a_saved_model_keeps_the_zone(zone, tmp_path):
    stamps = pd.date_range("2024-03-29", periods=53, freq="h", tz=zone)
    Forecaster("naive", horizon=5).fit(pd.DataFrame({"ds": stamps[:48], "y": wave(48)})).save(tmp_path)
    assert Forecaster.load(tmp_path).predict()["ds"].astype(str).tolist() == stamps[48:].astype(str).tolist()


def test_a_damaged_model_is_refused(fitted, tmp_path):
    fitted.save(tmp_path)
    marker = json.loads((tmp_path / "jaxcast.json").read_text())
    marker["record"]["request"]["horizon"] = 9
    (tmp_path / "jaxcast.json").write_text(json.dumps(marker))
    with pytest.raises(InputError, match="damaged"):
        Forecaster.load(tmp_path)


def test_history_must_match_the_model(fitted):
    with pytest.raises(InputError, match="frequency h, but the model was fitted at D"):
        fitted.predict(daily().assign(ds=pd.date_range("2024", periods=280, freq="h")))
    with pytest.raises(InputError, match='fitted on "y", but the history has "a", "b"'):
        fitted.predict(daily(b=1.0).rename(columns={"y": "a"}))


def test_weekdays_are_not_mistaken_for_daily_history():
    frame = daily().assign(ds=pd.bdate_range("2024-01-01", periods=280))
    forecaster = Forecaster("naive", horizon=1).fit(frame[:-5])
    assert forecaster.predict(frame[-5:])["ds"][0].day_name() == "Monday"


def test_weights_leave_out_a_faulty_stretch():
    values = wave(280, period=7)
    values[:140] = np.random.default_rng(1).normal(10, 8, 140)
    frame = daily(values, w=1.0 * (np.arange(280) >= 160))
    errors = [
        np.abs(
            Forecaster("linear", horizon=7, window=7).fit(frame, "y", weight=weight).predict()["forecast"]
            - clean(280, 7)
        ).mean()
        for weight in ("w", None)
    ]
    assert errors[0] < 0.25 < errors[1] / 2


@pytest.mark.parametrize(
    ("model", "role"), [("theta", "past"), ("naive", "future"), ("dlinear", "static"), ("arima", "weight")]
)
def test_a_column_that_the_model_would_ignore_is_refused_by_name(model, role):
    with pytest.raises(InputError, match=rf'{model} cannot use {role}= \(--{role}\) "x".*tft'):
        Forecaster(model, horizon=7).fit(daily(x=1.0), "y", **{role: "x"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "whole number"),
        ({"window": 10**6}, "window"),
        ({"budget": float("nan")}, "budget"),
        ({"model": "srcnet", "budget": 0}, "above 0"),
        ({"model": "nope"}, "no model 'nope'.*auto.*rls.*srcnet"),
        ({"model": object()}, "Give a name"),
        ({"units": 8}, "auto has no setting"),
        ({"model": "srcnet", "unit": 8}, "no setting 'unit'"),
        ({"model": "srcnet", "layers": 10**6}, "the limit is"),
        ({"model": "mlp", "units": 10**20}, "the limit is"),
        ({"season": (7, 0)}, "season"),
        ({"outliers": "no"}, "True or False"),
        ({"model": "rls", "order": 8}, "Use window"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecaster(**{"horizon": 7, **arguments})


def test_wrong_use(fitted, tmp_path):
    with pytest.raises(InputError, match="not fitted"):
        Forecaster(horizon=7).predict()
    with pytest.raises(InputError, match="percentages"):
        fitted.predict(levels=[0.8])
    with pytest.raises(InputError, match="Swap"):
        fitted.predict(above=1, below=2)
    with pytest.raises(InputError, match="only neural"):
        fitted.export(tmp_path / "program")


def test_a_backtest_is_a_fit_and_predictions_that_never_see_ahead():
    frame = several({"a": wave(200, period=7), "b": 5 * wave(150, 1, period=7)})
    result = Forecaster("robust", horizon=7).backtest(frame, origins=3, step=5, above=13)

    def until(left):
        return frame[frame.groupby("unique_id").cumcount(ascending=False).to_numpy() >= left]

    forecaster = Forecaster("robust", horizon=7).fit(until(17))
    parts = [forecaster.predict(until(left), above=13) for left in (17, 12, 7)]
    expected = pd.concat(parts).sort_values("unique_id", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(result.drop(columns=["cutoff", "actual"]), expected)
    np.testing.assert_array_equal(result["actual"], result.merge(frame)["y"])
    assert ((result["ds"] - result["cutoff"]).dt.days == np.tile(np.arange(1, 8), 6)).all()
    errors = (result["forecast"] - result["actual"]).abs()
    assert result.attrs["scores"]["mae"] == pytest.approx(errors.mean())
    assert result.attrs["scores"]["coverage-80"] == pytest.approx(
        100 * result["actual"].between(result["lo-80"], result["hi-80"]).mean()
    )
    with pytest.raises(InputError, match="Use fewer origins"):
        Forecaster(horizon=7).backtest(frame, origins=40)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("rls", {}),
        ("klms", {"step": 0.5}),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in ("lms", "nlms", "qklms", "prophet")),
        pytest.param("arima", {"order": 2}, marks=pytest.mark.slow),
    ],
)
def test_models_of_one_series_serve_saved_and_new_series(model, settings, tmp_path):
    values = wave(250, period=7)
    forecaster = Forecaster(model, horizon=7, **settings).fit(daily(values))
    forecaster.save(tmp_path)
    result = (
        Forecaster.load(tmp_path)
        .predict(several({"new": 3 * values, "series": values}))
        .set_index("unique_id")
    )
    np.testing.assert_allclose(numbers(result.loc["series"]), numbers(forecaster.predict()))
    np.testing.assert_allclose(result.loc["series", "forecast"], clean(250, 7), atol=0.8)
    np.testing.assert_allclose(result.loc["new", "forecast"] / 3, clean(250, 7), atol=0.8)
