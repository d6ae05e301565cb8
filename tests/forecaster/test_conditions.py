"""An all-clear is earned: a series must be present, fresh, alive, known, and forecast well lately."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import Forecaster, InputError
from jaxcast.forecaster.backtest import Backtest
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.request import Asked, ForecastRequest
from jaxcast.methods import Method
from tests.forecaster.tables import noise
from tests.forecaster.transformers import (
    FITTED,
    ending_in,
    faulty,
    fleet,
    hour,
    oil,
    only,
    statuses,
    transformer,
    with_plan,
)

FORMATS = Path(__file__).parents[1] / "formats"
FAULTS = ["frozen", "frozen with noise", "open circuit", "in the air"]
CLEAR = "not at risk"
DOUBT = "cannot tell"


@pytest.fixture(scope="module")
def single():
    return Forecaster("linear", horizon=24).fit(oil(FITTED))


@pytest.fixture(scope="module")
def three():
    return Forecaster("linear", horizon=24).fit(fleet(FITTED))


@pytest.fixture(scope="module")
def loaded():
    """It squashes its values, as `auto` does with covariates, and so could grow exponentially."""
    forecaster = Forecaster("linear", horizon=24, squash=1.0, anchor="mean", ridge=0.1)
    return forecaster.fit(transformer(FITTED), "oil", future="load")


def test_a_sound_series_is_cleared_with_no_reason(single):
    answer = only(single.risks(oil(), above=70))
    assert (answer["status"], answer["failed"], answer["reason"]) == (CLEAR, None, None)
    assert pd.isna(answer["since"])


# Present


@pytest.mark.parametrize("how", ["left out", "empty", "misspelled"])
def test_a_unit_that_is_not_in_the_export_is_in_the_answer(three, how):
    export = fleet()
    is_b = export["unit"] == "B"
    exports = {
        "left out": export[~is_b],
        "empty": export.assign(oil=export["oil"].mask(is_b)),
        "misspelled": export.replace({"unit": {"B": "b"}}),
    }
    table = three.risks(exports[how], above=90).set_index("unique_id")
    assert table.loc[["A", "B", "C"], "status"].tolist() == [CLEAR, DOUBT, CLEAR]
    assert (table.loc["B", "failed"], table.loc["B", "since"]) == ("present", hour(FITTED - 1))


def test_a_series_that_has_only_a_limit_is_in_the_answer(three):
    table = three.risks(fleet(), above=dict.fromkeys("ABCD", 90))
    assert statuses(table) == {"A": CLEAR, "B": CLEAR, "C": CLEAR, "D": DOUBT}
    assert "has a limit, but is not in the data" in table["reason"][0]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("names", "column"), [("ABC", "unit"), ([7, 8, 9], "unit"), ("ABC", "transformer")])
def test_the_export_of_one_unit_is_joined_to_that_units_history(names, column):
    frame = fleet(FITTED + 6, names).rename(columns={"unit": column}).assign(state=7)
    is_new = frame["ds"] >= hour(FITTED)
    fitted = Forecaster("linear", horizon=24).fit(frame[~is_new], "oil")
    whole = fitted.risks(frame[is_new], above=90).set_index("unique_id")
    alone = fitted.risks(frame[is_new & (frame[column] == names[1])], above=90)
    first, second, third = map(str, names)
    assert statuses(alone) == {first: DOUBT, second: CLEAR, third: DOUBT}
    assert alone["peak"].max() == pytest.approx(whole.loc[second, "peak"])


def test_the_export_of_one_site_keeps_the_site_in_its_ids():
    frame = pd.concat([fleet(300, "AB").assign(site=site) for site in ("north", "south")])
    fitted = Forecaster("seasonal_naive", horizon=24).fit(frame)
    table = fitted.risks(frame[frame["site"] == "south"], above=90)
    assert len(table) == 4
    assert [status == CLEAR for status in table["status"]] == ["south" in name for name in table["unique_id"]]


def test_a_model_of_one_unnamed_series_misses_nobody_and_still_knows_its_range(single):
    assert statuses(single.risks(fleet(), above=90)) == dict.fromkeys("ABC", CLEAR)
    assert only(single.risks(oil(level=10).assign(unique_id="T1"), above=90))["failed"] == "known"


# Fresh


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_an_export_that_is_older_than_the_model_is_not_fresh(single, zone):
    old = oil(FITTED - 500)
    answer = only(single.risks(old.assign(ds=old["ds"].dt.tz_localize(zone)), above=70))
    assert (answer["status"], answer["failed"]) == (DOUBT, "fresh")
    assert answer["since"] == hour(FITTED - 501).tz_localize(zone)
    assert "500 steps before" in answer["reason"]


@pytest.mark.parametrize(("empty_rows", "status"), [(0, CLEAR), (2, CLEAR), (3, DOUBT), (72, DOUBT)])
def test_empty_rows_before_the_horizon_are_missing_readings(loaded, empty_rows, status):
    export = with_plan(transformer(), 24 + empty_rows)
    assert only(loaded.risks(export, above=70))["status"] == status
    refitted = Forecaster("linear", horizon=24).fit(export, "oil", future="load")
    assert only(refitted.risks(above=70))["status"] == status


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("max_age", ["3h", "180min", timedelta(hours=3), pd.Timedelta("3h")])
@pytest.mark.parametrize("zone", [None, "America/Denver"])
def test_max_age_compares_the_last_reading_with_the_clock(max_age, zone):
    def answer(hours_ago):
        last = pd.Timestamp.now(zone) - pd.Timedelta(hours=hours_ago)
        frame = oil(200).assign(ds=pd.date_range(end=last, periods=200, freq="h"))
        return only(Forecaster("seasonal_naive", horizon=6).fit(frame).risks(above=70, max_age=max_age))

    assert answer(2.5)["status"] == CLEAR
    assert (answer(3.5)["status"], answer(3.5)["failed"]) == (DOUBT, "fresh")
    assert "give its zone" in answer(-8)["reason"]


@pytest.mark.parametrize("max_age", [3, "3", "soon", "2MS", "3steps", "03:00", timedelta(0), "-3h"])
def test_an_age_that_is_no_length_of_time_is_refused(single, max_age):
    with pytest.raises(InputError, match="such as 90min"):
        single.risks(above=70, max_age=max_age)


def test_max_age_needs_dates():
    with pytest.raises(InputError, match="needs dates"):
        Forecaster("naive", horizon=2).fit(oil(50)[["oil"]]).risks(above=70, max_age="3h")


def test_a_last_reading_that_was_taken_for_a_code_is_not_cleared(single):
    answer = only(single.risks(ending_in(oil(), [9999, 9999]), above=70))
    assert (answer["status"], answer["failed"], answer["since"]) == (DOUBT, "fresh", hour(FITTED + 99))
    assert "--missing none" in answer["reason"]


# Alive and known


@pytest.mark.slow_after(8)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rows", [6, 400, 13, 30, 72])
def test_a_faulty_sensor_is_not_cleared_for_as_long_as_it_lasts(single, fault, rows):
    sound = oil(FITTED + 24 + rows)
    export = ending_in(sound, faulty(fault, rows, last=sound["oil"][FITTED + 23]))
    answer = only(single.risks(export, above=200))
    assert answer["status"] == DOUBT
    assert answer["failed"] in ("alive", "known")
    assert abs(answer["since"] - hour(FITTED + 24)) <= pd.Timedelta(hours=3)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rows", [72, 8])
def test_fitting_on_a_fresh_fault_does_not_clear_it(fault, rows):
    export = ending_in(oil(), faulty(fault, rows))
    assert only(Forecaster("linear", horizon=24).fit(export).risks(above=200))["status"] == DOUBT


def test_noise_that_swings_as_far_as_the_oil_did_is_not_alive(single):
    answer = only(single.risks(ending_in(oil(FITTED + 200), 45 + 2 * noise(150)), above=200))
    assert (answer["status"], answer["failed"]) == (DOUBT, "alive")
    assert "as noise does" in answer["reason"]


def test_a_jump_to_a_level_that_was_fitted_long_ago_is_not_known():
    """The oil was as cold in the winter as the air is now, and the probe follows the air's day."""
    frame = oil(3300)
    frame["oil"] += np.minimum(np.arange(3300) / 50, 40)
    fitted = Forecaster("linear", horizon=24).fit(frame[:3000])
    assert only(fitted.risks(frame, above=200))["status"] == CLEAR
    frame.loc[3050:, "oil"] -= 35
    answer = only(fitted.risks(frame, above=200))
    assert (answer["failed"], answer["since"]) == ("known", hour(3050))


def test_a_fall_that_hides_in_the_days_swing_is_not_known(single):
    """It takes a day, and the oil's peaks stay within its old range."""
    frame = oil(FITTED + 300)
    frame["oil"] -= np.clip(np.arange(FITTED + 300) - FITTED - 50, 0, 24) / 6
    answer = only(single.risks(frame, above=200))
    assert answer["failed"] == "known"
    assert hour(FITTED + 50) < answer["since"] <= hour(FITTED + 98)


def test_a_dead_sensor_is_not_said_to_be_at_risk(single):
    export = ending_in(oil(), faulty("frozen with noise", 8))
    answer = only(single.risks(export, above=46))
    assert answer["probability"] > 0.5
    assert answer["status"] == DOUBT


@pytest.mark.parametrize("change", [lambda oil: oil - 30, lambda oil: oil * 2], ids=["lower", "doubled"])
def test_a_series_that_has_moved_for_good_is_cleared_by_fitting_anew(single, change):
    frame = oil(FITTED + 300)
    frame.loc[FITTED:, "oil"] = change(frame["oil"][FITTED:])
    assert "fit the model again" in only(single.risks(frame, above=200))["reason"]
    assert only(Forecaster("linear", horizon=24).fit(frame).risks(above=200))["status"] == CLEAR


def test_nights_and_days_of_rest_are_alive():
    hours = np.arange(1500)
    is_working = (hours % 24 >= 6) & (hours % 24 < 18) & (hours // 24 % 7 < 6)
    values = 20 + 60 * is_working + np.where(is_working, 3, 0.05) * noise(1500)
    history = History.read(oil(1500).assign(oil=values), None, {}, None, None)
    backtest = Backtest.of(ForecastRequest("linear", 24), history, 336, 1)
    assert not (backtest.replay(Asked((), above=200)).failed["above"] == "alive").any()


def heavier(factor, rows=24):
    export = with_plan(transformer())
    export.loc[len(export) - rows :, "load"] *= factor
    return export


@pytest.mark.parametrize("factor", [1.4, 0.3, 5])
def test_a_plan_beyond_the_fitted_range_is_named_and_not_cleared(loaded, factor, caplog):
    answer = only(loaded.risks(heavier(factor), above=1000))
    fitted = transformer(FITTED)["load"]
    assert (answer["status"], answer["failed"]) == (DOUBT, "known")
    assert '"load" is outside' in answer["reason"]
    assert f"{fitted.min():g} to {fitted.max():g}" in answer["reason"]
    caplog.clear()
    loaded.predict(heavier(factor))
    assert '"load" is outside' in caplog.text
    assert "left the pattern" not in caplog.text


def test_beyond_its_range_a_covariate_acts_in_proportion_and_widens_the_interval(loaded):
    five, ten, twenty = (loaded.predict(heavier(factor)) for factor in (5, 10, 20))
    truth = 45 + 2.5 * (heavier(5)["load"].to_numpy()[-24:] - 14)
    assert (five["lo-95"] < truth).all()
    assert (truth < five["hi-95"]).all()
    assert (five["hi-95"] - five["lo-95"]).min() > 50
    rises = (ten["forecast"] - five["forecast"], twenty["forecast"] - ten["forecast"])
    np.testing.assert_allclose(rises[1], 2 * rises[0], rtol=0.15)


def test_a_linear_model_is_continued_as_it_is():
    fitted = Forecaster("linear", horizon=24).fit(transformer(FITTED), "oil", future="load")
    plain, little, far = (fitted.predict(heavier(factor))["forecast"] for factor in (1, 1.01, 3))
    np.testing.assert_allclose(far - plain, 200 * (little - plain), rtol=1e-4)


def test_a_label_that_was_never_fitted_is_not_known():
    frame = with_plan(oil()).assign(mode=np.where(np.arange(FITTED + 100) // 50 % 2, "fans", "pumps"))
    fitted = Forecaster("linear", horizon=24).fit(frame, "oil", future="mode")
    assert only(fitted.risks(above=70))["status"] == CLEAR
    frame.loc[len(frame) - 5 :, "mode"] = "off"
    assert only(fitted.risks(frame, above=70))["failed"] == "known"


def test_a_past_covariate_beyond_its_range_is_not_known():
    fitted = Forecaster("linear", horizon=24).fit(transformer(FITTED), "oil", past="load")
    export = transformer()
    export.loc[FITTED + 90 :, "load"] += 15
    answer = only(fitted.risks(export, above=500))
    assert (answer["failed"], answer["since"]) == ("known", hour(FITTED + 90))
    assert 'covariate "load"' in answer["reason"]


# Right lately


class FittedDay(Method):
    """Always forecasts the mean day of its training rows, as a network without an anchor tends to."""

    def fit(self, problem, part="train"):
        return {"day": problem.scaled[: 20 * 24, 0].reshape(20, 24).mean(axis=0)}

    def forecast(self, fit, problem, origins):
        hours = problem.panel.times[origins].astype("datetime64[h]").astype(int)
        return fit["day"][(hours[:, None] + np.arange(problem.horizon)) % 24, None]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("source", ["fit", "run"])
def test_a_model_that_is_steadily_wrong_is_not_trusted(source, tmp_path):
    """The oil swings further than it did. It has just passed its mean, so the latest rows show no break."""
    if source == "fit":
        fitted = Forecaster(FittedDay, horizon=24).fit(oil(FITTED))
    else:
        run = jaxcast.grid(tmp_path, datasets={"oil": oil(FITTED)}, models=[FittedDay], workers=1)
        fitted = run.forecaster("oil", "FittedDay")
    assert only(fitted.risks(oil(), above=70))["status"] == CLEAR
    export = oil(FITTED + 109)
    answer = only(fitted.risks(export.assign(oil=45 + 1.3 * (export["oil"] - 45)), above=70))
    assert (answer["status"], answer["failed"]) == (DOUBT, "right lately")
    assert "times as large as its intervals claim" in answer["reason"]


@pytest.mark.parametrize("form", ["short", "after a gap"])
def test_too_few_readings_earn_nothing(single, form):
    export = oil(FITTED + 300)
    if form == "short":
        export = export[-3:]
    else:
        export.loc[FITTED + 100 : FITTED + 298, "oil"] = np.nan
    assert only(single.risks(export, above=500))["status"] == DOUBT


def test_one_spike_does_not_cost_days_of_doubt(single):
    export = oil()
    export.loc[FITTED + 60, "oil"] = 400
    answer = only(single.risks(export, above=70))
    assert (answer["status"], answer["last_passed"]) == (CLEAR, hour(FITTED + 60))


# One series' trouble


@pytest.mark.parametrize("saved", [False, True])
def test_a_logger_that_has_stopped_costs_the_others_nothing(saved):
    whole = with_plan(fleet(make=transformer))
    stopped = whole[(whole["unit"] != "C") | (whole["ds"] < hour(FITTED + 30))]
    forecaster = Forecaster("linear", horizon=24)
    if saved:
        table = forecaster.fit(fleet(FITTED, make=transformer), "oil", future="load").risks(stopped, above=90)
    else:
        table = forecaster.fit(stopped, "oil", future="load").risks(above=90)
    assert statuses(table) == {"A": CLEAR, "B": CLEAR, "C": DOUBT}
    assert table["latest"][0] == stopped["oil"].iloc[-1]
    assert only(forecaster.risks(stopped, above={"A": 90, "B": 90, "C": 0})[:1])["status"] == "past the limit"


class Fragile(Method):
    """Repeats the last value, and overflows on one that is far out."""

    def forecast(self, fit, problem, origins):
        last = problem.scaled[origins - 1, None, :1]
        return np.where(np.abs(last) > 20, np.inf, last).repeat(problem.horizon, axis=1)


def test_a_forecast_that_overflows_costs_the_others_nothing():
    fitted = Forecaster(Fragile, horizon=2, outliers=False).fit(fleet(FITTED))
    table = fitted.risks(ending_in(fleet(), [400]), above=500)
    assert statuses(table) == {"A": CLEAR, "B": CLEAR, "C": DOUBT}
    assert "not finite" in table["reason"][0]


# Every kind of model


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_model_of_each_format_asks_for_the_conditions(version, tmp_path):
    shutil.copytree(FORMATS / f"model_v{version}", tmp_path / "old")
    Forecaster.load(tmp_path / "old").save(tmp_path / "again")
    for folder in ("old", "again"):
        fitted = Forecaster.load(tmp_path / folder)
        history = fitted._model().history
        name = history.ids[0]
        target = history.roles.target[0]
        export = history.frame[history.frame["unique_id"] == name]
        for column, labels in history.labels.items():
            export = export.assign(**{column: np.array(labels)[export[column].astype(int)]})
        table = fitted.risks(export.assign(**{target: export[target] - 1000}), above=1e9, max=1e12)
        failed = table[table["target"] == target].set_index("unique_id")["failed"]
        assert failed[name] == "known"
        assert (failed.drop(name) == "present").all()
        assert set(failed.index) >= set(history.ids)


@pytest.mark.slow
def test_a_backtest_judges_each_origin_as_risks_would():
    frame = oil(FITTED + 160)
    frame.loc[FITTED + 10 : FITTED + 40, "oil"] = faulty("frozen with noise", 31, frame["oil"][FITTED + 9])
    frame.loc[FITTED + 70 : FITTED + 76, "oil"] = np.nan
    frame.loc[FITTED + 100 :, "oil"] -= 25
    backtest = Backtest.of(ForecastRequest("linear", 24), History.read(frame, None, {}, None, None), 18, 8)
    replayed = backtest.replay(Asked((), above=200)).failed["above"][:, 0].tolist()
    fitted = Forecaster("linear", horizon=24).fit(frame[:FITTED])
    live = [
        only(fitted.risks(frame[:rows], above=200))["failed"] or "" for rows in range(FITTED, FITTED + 137, 8)
    ]
    assert replayed == live
    assert set(live) >= {"", "alive", "known"}
