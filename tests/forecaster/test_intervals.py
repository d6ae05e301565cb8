import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxcast import Forecaster
from jaxcast.forecaster.backtest import warning_scores
from jaxcast.uncertainty import outcomes
from jaxcast.uncertainty.paths import from_errors, half_widths
from tests.forecaster.tables import daily, several, walks_that_end_at


def walk(rows, seed=0, size=1.0):
    return (np.random.default_rng(seed).normal(size=rows) * size).cumsum()


def test_half_widths_are_the_conformal_order_statistics():
    paths = np.random.default_rng(0).normal(size=(50, 3, 2))
    paths[:11, 1] = np.nan
    for step, target in np.ndindex(3, 2):
        errors = np.sort(np.abs(paths[11 * (step == 1) :, step, target]))
        assert half_widths(paths, 80)[step, target] == errors[{50: 40, 39: 31}[len(errors)]]
        assert half_widths(paths, 99.9)[step, target] == errors[-1]


def test_passing_counts_paths_as_a_loop_does():
    rng = np.random.default_rng(0)
    paths, margin = rng.normal(size=(30, 4, 2)), rng.normal(1, 1, size=(5, 4, 2))
    at, by = outcomes.passing(np.concatenate([paths, -paths]), margin)
    for window, step, target in np.ndindex(margin.shape):
        over = [
            sign * path[: step + 1, target] > margin[window, : step + 1, target]
            for path in paths
            for sign in (1, -1)
        ]
        assert at[window, step, target] == pytest.approx(np.mean([each[-1] for each in over]))
        assert by[window, step, target] == pytest.approx(np.mean([each.any() for each in over]))


def test_a_random_walk_gets_the_intervals_and_probabilities_of_theory():
    forecaster = Forecaster("naive", horizon=9).fit(daily(walk(8000))[["y"]])
    # Each walk's intervals follow its own latest moves, so it is their mean that theory gives.
    result = (
        forecaster.predict(walks_that_end_at(50), above=53, below=47).groupby("ds").mean(numeric_only=True)
    )
    last, deviation = 50, np.sqrt(np.arange(1, 10))
    np.testing.assert_allclose(result["hi-80"] - last, stats.norm.ppf(0.9) * deviation, rtol=0.1)
    np.testing.assert_allclose(result["p-above"], stats.norm.sf(3 / deviation), atol=0.02)
    simulated = np.random.default_rng(1).normal(size=(20_000, 9)).cumsum(axis=1)
    np.testing.assert_allclose(
        result["p-above-by"], (np.maximum.accumulate(simulated, axis=1) > 3).mean(axis=0), atol=0.025
    )
    np.testing.assert_allclose(result["p-below-by"], result["p-above-by"], atol=0.025)


def test_coverage_holds_when_the_series_turns_rough():
    values = walk(6000, size=np.where(np.arange(6000) < 4000, 1, 3))
    scores = Forecaster("linear", horizon=4).backtest(daily(values), origins=500).attrs["scores"]
    assert scores["coverage-80"] == pytest.approx(80, abs=5)
    assert scores["coverage-95"] == pytest.approx(95, abs=3)


def test_few_errors_still_give_about_the_coverage_asked_for():
    paths = np.random.default_rng(0).normal(size=(200, 36)).cumsum(axis=1)
    covered = []
    for path in paths:
        errors = np.array(
            [[path[o + h] - path[o - 1] if o + h < 30 else np.nan for h in range(6)] for o in range(15, 30)]
        )
        drawn, conformal = from_errors(errors[..., None], np.array([15]))
        assert not conformal
        covered.append(np.abs(path[30:36] - path[29]) <= half_widths(drawn, 80)[:, 0])
    assert np.mean(covered) == pytest.approx(0.8, abs=0.07)


def test_each_series_gets_intervals_of_its_own_size():
    frame = several({f"s{n}": walk(200, n, size=10.0**n) for n in range(4)})
    result = Forecaster("naive", horizon=1).fit(frame).predict(levels=[80])
    np.testing.assert_allclose((result["hi-80"] - result["forecast"]) / 10.0 ** np.arange(4), 1.28, rtol=0.35)


def test_a_constant_passes_a_limit_surely_or_not_at_all():
    result = Forecaster(horizon=2).fit(daily(np.full(30, 5.0))).predict(levels=(), above=4, below=3)
    assert result[["p-above-by", "p-below-by"]].to_numpy().tolist() == [[1, 0], [1, 0]]


def test_a_series_of_one_value_gets_intervals_of_some_width():
    frame = several({"long": 50 + walk(100), "new": [40.0], "idle": [0.0]})
    result = Forecaster("naive", horizon=2).fit(frame).predict().set_index("unique_id")
    assert (result.loc["new", "forecast"] == 40).all()
    assert (result["hi-80"] - result["lo-80"] > 0.1).all()


def test_warning_scores():
    scores = warning_scores(np.array([0.9, 0.6, 0.5, 0.1]), np.array([True, False, False, True]))
    assert scores == pytest.approx(
        {"precision": 1 / 3, "recall": 1 / 2, "brier": (0.01 + 0.36 + 0.25 + 0.81) / 4}
    )


def test_levels_beyond_the_held_out_errors_are_said_to_be_unresolved(caplog):
    frame = pd.DataFrame({"y": 10 + np.random.default_rng(0).normal(size=600)})
    forecaster = Forecaster("linear", horizon=1).fit(frame)
    caplog.clear()
    forecaster.predict(levels=[80, 95], quantiles=np.array(0.9))
    assert "cannot resolve" not in caplog.text

    forecast = forecaster.predict(levels=[95, 99.9], quantiles=[0.999999])
    assert forecast["hi-99.9"].item() == forecast["q-0.999999"].item()
    (message,) = caplog.messages
    assert "cannot resolve the 99.9% interval or the quantile 0.999999:" in message
    widest = float(re.search(r"at most ([\d.]+)", message)[1])
    caplog.clear()
    forecaster.predict(levels=[widest])
    assert not caplog.messages
    forecaster.predict(levels=[widest + 0.02])
    forecaster.risks(above=30, risk=1e-5)
    forecaster.backtest(frame, origins=2, levels=[99.99])
    assert sum("cannot resolve" in message for message in caplog.messages) == 3
