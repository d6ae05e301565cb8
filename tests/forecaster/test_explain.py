"""A forecast splits into a baseline, and what each future covariate and the holidays add."""

import io
import itertools

import holidays
import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.cli.main import main
from jaxcast.methods import Method
from tests.forecaster.tables import daily, noise

DAYS = 728  # from 2022-12-25, so that the week to come holds Christmas Day as its fourth
START = "2022-12-25"
STEPS = np.arange(DAYS + 7)


def shop(seed=0):
    """An offer adds 20, each degree 2 and the sun 10, and a holiday takes 30 away."""
    offer = (STEPS % 9 == 1).astype(float)
    heat = noise(len(STEPS), seed + 1).clip(-2, 2)
    sky = np.where(STEPS % 5 == 0, "sun", "cloud")
    frame = daily(noise(len(STEPS), seed) * 0.3, START, offer=offer, heat=heat, sky=sky)
    is_holiday = frame["ds"].dt.date.isin(holidays.country_holidays("US", years=range(2022, 2026)))
    parts = {"effect-offer": 20 * offer, "effect-heat": 2 * heat, "effect-sky": 10.0 * (sky == "sun")}
    parts["holidays"] = -30.0 * is_holiday.to_numpy()
    frame["y"] += 100 + sum(parts.values())
    frame.loc[DAYS:, "y"] = np.nan
    return frame, pd.DataFrame(parts)[DAYS:]


def fitted_shop(model, frame):
    return Forecaster(model, horizon=7, holidays="US", budget=0).fit(
        frame, "y", future=["offer", "heat", "sky"]
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", ["linear", "robust", "ets", "auto"])
def test_the_parts_are_the_true_effects_and_sum_to_the_forecast(model):
    frame, truth = shop()
    fitted = fitted_shop(model, frame)
    parts = fitted.explain()
    assert truth.abs().max().min() > 1
    assert list(parts) == ["unique_id", "ds", "forecast", "baseline", *truth]
    np.testing.assert_allclose(parts[list(truth)], truth, atol=2)
    np.testing.assert_allclose(parts["baseline"], 100, atol=2)
    np.testing.assert_allclose(parts.iloc[:, 3:].sum(axis=1), fitted.predict()["forecast"])


class Product(Method):
    """Forecasts 10 plus the product of its future covariates, which so act only together."""

    covariates = ("future",)

    def forecast(self, fit, problem, origins):
        ahead = problem.panel.future[origins[:, None] + np.arange(problem.horizon)]
        return problem.scale(10 + ahead.prod(axis=2, keepdims=True), origins)


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_parts_that_act_on_each_other_leave_the_baseline_alone(names):
    covariates = {
        name: np.where(np.arange(101) % 4 == 0, 2.0 + place, 1.0) for place, name in enumerate(names)
    }
    frame = daily(np.r_[10 + noise(100), np.nan], **covariates)
    (row,) = Forecaster(Product, horizon=1).fit(frame, "y", future=list(names)).explain().to_dict("records")
    assert row["baseline"] == pytest.approx(11)

    planned = np.array([values[-1] for values in covariates.values()])
    shapley = np.zeros(len(names))
    orders = list(itertools.permutations(range(len(names))))
    for order in orders:
        shapley[list(order)] += np.diff(np.cumprod(np.r_[1, planned[list(order)]])) / len(orders)
    tolerance = 1e-6 if len(names) == 2 else 0.1
    np.testing.assert_allclose([row[f"effect-{name}"] for name in names], shapley, rtol=tolerance)


def test_each_series_has_its_own_parts_and_newer_rows_are_explained_too():
    (first, truth), (second, _) = shop(), shop(seed=5)
    second["offer"] = second["offer"].where(second.index < DAYS, 0.0)
    both = pd.concat([first.assign(unique_id="a"), second.assign(unique_id="b")])
    fitted = fitted_shop("linear", both[both.index < DAYS - 30])
    offers = fitted.explain(both).groupby("unique_id")["effect-offer"].max()
    assert offers.tolist() == pytest.approx([truth["effect-offer"].max(), 0], abs=1)


def test_without_covariates_the_baseline_is_the_forecast():
    parts = Forecaster("naive", horizon=2).fit(daily()).explain()
    assert list(parts) == ["unique_id", "ds", "forecast", "baseline"]
    assert parts["baseline"].equals(parts["forecast"])


def test_the_command_prints_and_draws_the_parts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shop()[0].rename(columns={"heat": "_heat"}).to_csv("shop.csv", index=False)
    line = "forecast shop.csv --horizon 7 --model linear --future offer,_heat,sky --holidays US --explain"
    assert main([*line.split(), "--plot", "parts.svg"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(table.loc[:, "baseline":].sum(axis=1), table["forecast"], rtol=1e-6)
    drawn = (tmp_path / "parts.svg").read_text(encoding="utf-8")
    assert all(name in drawn for name in ("baseline", "offer", "_heat", "sky", "holidays"))
