"""Intervals follow the phase, the level, the latest errors and a method's own quantiles."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from jaxcast.methods import registry
from jaxcast.methods.base import Method
from tests.forecaster.tables import daily, dated, noise, numbers, several


def covered(past):
    return past["actual"].between(past["lo-80"], past["hi-80"])


def test_coverage_holds_at_every_hour_though_the_peak_is_ten_times_as_rough():
    hours = np.arange(24 * 400) % 24
    peak = np.exp(-((hours - 17) ** 2) / 8)
    frame = dated(100 + 200 * peak + (2 + 18 * peak) * noise(len(hours)), "h")
    past = Forecaster("robust", horizon=24).backtest(frame, origins=1200, step=5, levels=80)
    by_hour = covered(past).groupby(past["ds"].dt.hour).mean()
    assert by_hour.between(0.72, 0.88).all()
    widths = (past["hi-80"] - past["lo-80"]).groupby(past["ds"].dt.hour).mean()
    assert widths[17] > 6 * widths[4]


def test_coverage_holds_in_calm_and_in_rough_spells():
    is_rough = np.arange(6000) // 40 % 2 == 1
    values = (noise(6000) * np.where(is_rough, 5, 1)).cumsum()
    past = Forecaster("naive", horizon=1).backtest(pd.DataFrame({"y": values}), origins=2000, levels=80)
    settled = past["ds"] % 40 >= 8
    by_spell = covered(past)[settled].groupby(is_rough[past["ds"][settled]]).mean()
    assert by_spell.between(0.72, 0.88).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_long_tail_of_an_interval_is_on_the_side_of_the_surprises(sign):
    values = 100 + sign * np.random.default_rng(0).exponential(size=3000)
    result = Forecaster("robust", horizon=1).fit(pd.DataFrame({"y": values})).predict(levels=95).iloc[0]
    up = result["hi-95"] - result["forecast"]
    down = result["forecast"] - result["lo-95"]
    assert (up / down) ** sign > 2


@dataclass(frozen=True)
class Foreseeing(Method):
    """Its quantiles know from a future covariate when the noise is large, but are three times too narrow."""

    covariates = ("future",)

    def forecast(self, fit, problem, origins):
        return np.zeros((len(origins), problem.horizon, 1))

    def quantiles(self, fit, problem, origins, levels):
        size = problem.panel.future[origins[:, None] + np.arange(problem.horizon)]
        return size[..., None] * (np.array(levels) - 0.5) / problem.scaler.spread[0, 0]


def test_a_methods_own_quantiles_are_calibrated_and_not_replaced(monkeypatch):
    find = registry.find
    monkeypatch.setattr(registry, "find", lambda name: Foreseeing if name == "prophet" else find(name))
    size = np.random.default_rng(1).choice([1.0, 6.0], 3000)
    frame = pd.DataFrame({"y": size * noise(3000), "size": size})
    past = Forecaster("prophet", horizon=2).backtest(frame, "y", origins=500, levels=80, future="size")
    assert covered(past).groupby(size[past["ds"]]).mean().between(0.73, 0.87).all()
    widths = (past["hi-80"] - past["lo-80"]).groupby(size[past["ds"]]).mean()
    assert widths[6] / widths[1] == pytest.approx(6, rel=0.2)


def test_solar_power_is_zero_at_night_and_its_days_are_covered():
    rng = np.random.default_rng(0)
    hours = np.arange(24 * 160) % 24
    sun = 400 * np.maximum(np.sin((hours - 6) * np.pi / 12), 0).round(6)
    frame = dated(sun * rng.uniform(0.3, 1, 160).repeat(24), "h")
    past = Forecaster(horizon=24, budget=0).backtest(frame, origins=480, step=5)
    at_night = ~past["ds"].dt.hour.between(7, 17)
    assert (past.loc[at_night, "forecast"] == 0).all()
    assert past.loc[at_night, "hi-95"].max() < 10
    assert covered(past)[~at_night].mean() == pytest.approx(0.8, abs=0.07)


def test_lumpy_demand_has_the_median_zero_and_keeps_its_total():
    rng = np.random.default_rng(0)
    demand = rng.integers(2, 12, 300) * (rng.random(300) < 0.21)
    fitted = Forecaster(horizon=28).fit(daily(demand))
    result = fitted.predict(total=True, above=0.5)
    assert (result["forecast"] == 0).all()
    assert (result["hi-80"] >= 2).all()
    assert result["p-above"].iloc[0] == pytest.approx(0.21, abs=0.1)
    assert result["total"].iloc[-1] == pytest.approx(28 * 6.5 * 0.21, rel=0.35)
    totals = fitted.sample(2000).groupby("sample")["value"].sum()
    assert totals.mean() == pytest.approx(result["total"].iloc[-1], rel=0.05)


def test_samples_agree_with_the_quantiles_probabilities_and_totals():
    frame = several({"a": 50 + noise(900).cumsum(), "b": 500 + 9 * noise(900, 1).cumsum()})
    fitted = Forecaster("linear", horizon=6).fit(frame.assign(z=-frame["y"]), ["y", "z"])
    drawn = fitted.sample(4000).query("unique_id == 'b' and target == 'y'")
    drawn = drawn.pivot(index="sample", columns="ds", values="value")
    limit = drawn.iloc[:, -1].quantile(0.7)
    result = fitted.predict(levels=80, quantiles=[0.9, 0.25, 0.5], above=limit, total=True)
    result = result.query("unique_id == 'b' and target == 'y'")
    spread = drawn.std().to_numpy()
    np.testing.assert_array_equal(result[["q-0.9", "q-0.5"]], result[["hi-80", "forecast"]])
    np.testing.assert_allclose((drawn.quantile(0.25).to_numpy() - result["q-0.25"]) / spread, 0, atol=0.08)
    np.testing.assert_allclose((drawn > limit).cummax(axis=1).mean(), result["p-above-by"], atol=0.03)
    totals = drawn.sum(axis=1)
    assert (totals <= result["total-hi-80"].iloc[-1]).mean() == pytest.approx(0.9, abs=0.02)
    pd.testing.assert_frame_equal(fitted.sample(3, seed=5), fitted.sample(3, seed=5))
    assert not fitted.sample(3, seed=5).equals(fitted.sample(3, seed=6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fitted: fitted.predict(quantiles=[90]), "between 0 and 1"),
        (lambda fitted: fitted.sample(0), "whole number from 1"),
        (lambda fitted: fitted.sample(10**7), "Draw fewer"),
        (lambda fitted: fitted.risks(), "Give above or below"),
        (lambda fitted: fitted.risks(above=1, risk=20), "Use a probability"),
    ],
)
def test_a_wrong_request_names_its_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call(Forecaster("naive", horizon=7).fit(daily()))


def as_text(values, unit):
    return daily(values).assign(y=[f"{value:.3f}{unit}" for value in values])


def test_a_share_stays_at_or_under_100_percent(caplog, tmp_path):
    caplog.set_level("INFO")
    rising = np.linspace(60, 99, 80) + 0.3 * noise(80)
    Forecaster(horizon=12).fit(as_text(rising, "%")).save(tmp_path)
    fitted = Forecaster.load(tmp_path)
    assert numbers(fitted.predict()).max() == 100
    assert "--max none" in caplog.text
    assert fitted.predict(max=math.inf)["forecast"].max() > 103
    assert fitted.predict(as_text(rising + 5, "%"))["forecast"].max() > 103
    assert Forecaster(horizon=12).fit(daily(rising)).predict()["forecast"].max() > 103


def test_newer_history_is_read_in_the_unit_that_was_fitted(tmp_path):
    values = 10 + noise(100)
    Forecaster("linear", horizon=3).fit(as_text(values, " kW")).save(tmp_path)
    fitted = Forecaster.load(tmp_path)
    in_watts = fitted.predict(as_text(1000 * values.round(3), " W"))
    assert in_watts.attrs["units"] == {"y": "kW"}
    np.testing.assert_allclose(numbers(in_watts), numbers(fitted.predict()))
    assert fitted.plot().axes[0].get_ylabel() == "kW"
    with pytest.raises(InputError, match="°C"):
        fitted.predict(as_text(values, " °C"))


def test_a_column_with_a_unit_does_not_take_the_place_of_the_only_plain_one(caplog):
    frame = daily(oil=[f"{value:.1f} °C" for value in 40 + noise(280)])
    pd.testing.assert_frame_equal(
        *(Forecaster("naive", horizon=2).fit(f).predict() for f in (frame, daily()))
    )
    assert 'taking "y", the only column without a unit' in caplog.text


def test_the_plot_draws_the_forecast_and_the_limit():
    fitted = Forecaster("linear", horizon=7).fit(daily())
    figure = fitted.plot(above=12.5)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    np.testing.assert_array_equal(lines["forecast"], fitted.predict()["forecast"])
    assert list(lines["limit"]) == [12.5, 12.5]
    assert figure._repr_png_().startswith(b"\x89PNG")
