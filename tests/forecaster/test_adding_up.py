"""A total is found from the values, and its forecast equals those of its parts."""

import logging

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.preparing import totals
from tests.forecaster.tables import noise


def regions(seed=0, rows=60):
    steps = np.arange(rows)
    parts = {
        "north": 200 + 1.5 * steps + 4 * noise(rows, seed),
        "south": 300 + 20 * np.sin(steps * np.pi / 6) + 4 * noise(rows, seed + 1),
        "west": 130 + 3 * noise(rows, seed + 2).cumsum(),
    }
    table = pd.DataFrame({"land": sum(parts.values()), **parts}).round()
    return table.assign(ds=pd.date_range("2019-01-01", periods=rows, freq="MS"))


def gap(result, kind, total="land"):
    keys = [name for name in ("cutoff", "ds", "unique_id", "target") if name in result and name != kind]
    table = result.pivot(index=keys, columns=kind, values="forecast")
    return np.abs(2 * table[total] - table.sum(axis=1)).to_numpy()


@pytest.mark.parametrize("kind", ["target", "unique_id"])
def test_a_total_equals_its_parts(kind, tmp_path, caplog):
    caplog.set_level(logging.INFO, "jaxcast")
    frame = regions()
    target = "all"
    if kind == "unique_id":
        frame = frame.melt("ds", var_name="unique_id", value_name="y")
        target = "y"
    fitted = Forecaster("ets", horizon=3).fit(frame[frame["ds"] < "2023-06"], target)
    fitted.save(tmp_path)
    past = Forecaster("ets", horizon=3).backtest(frame, target, origins=4)
    assert caplog.text.count("made to add up") == 1
    for result in (fitted.predict(), Forecaster.load(tmp_path).predict(frame), past):
        assert gap(result, kind).max() < 1e-6
        assert result["forecast"].between(result["lo-95"], result["hi-95"]).all()
    assert caplog.text.count("made to add up") == 3


def test_a_table_adds_up_both_ways():
    shops = {"a": regions(0).set_index("ds"), "b": regions(5).set_index("ds")}
    shops["both"] = shops["a"] + shops["b"]
    frame = pd.concat(shops, names=["unique_id"]).reset_index()
    result = Forecaster("ets", horizon=3).fit(frame, "all").predict()
    assert gap(result, "target").max() < 1e-6
    assert gap(result, "unique_id", "both").max() < 1e-6


def test_a_name_makes_no_total():
    frame = regions().rename(columns={"land": "Total"})
    frame["Total"] += 40
    assert gap(Forecaster("ets", horizon=3).fit(frame, "all").predict(), "target", "Total").min() > 20


def test_a_backtest_adds_up_only_while_the_rows_before_it_do():
    frame = regions()
    frame.loc[55:, "land"] += 10
    gaps = gap(Forecaster("ets", horizon=1).backtest(frame, "all", origins=8), "target")
    assert gaps[:4].max() < 1e-6 < gaps[4:].min()


@pytest.mark.parametrize("seed", range(20))
def test_a_rounded_total_is_found_in_any_place_and_none_in_unrelated_columns(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 12))
    decimals = int(rng.choice([0, 2, 12]))
    place = int(rng.integers(count + 1))
    parts = rng.normal(50, 40, (30, count))
    table = np.insert(parts, place, parts.sum(axis=1), axis=1).round(decimals)
    table[rng.integers(30), rng.integers(count)] = np.nan
    small_counts = rng.poisson(0.7, table.shape).astype(float)
    shuffled = rng.permuted(table, axis=0)
    assert totals.find(np.stack([table, small_counts, shuffled])).tolist() == [place, -1, -1]


def test_the_gap_is_shared_by_weighted_least_squares_within_the_limits():
    forecast = np.array([30.0, 5.0, 8.0, 11.0])
    doubt = np.array([3.0, 1.0, 2.0, 0.5])
    summing = np.vstack([np.ones(3), np.eye(3)])
    parts = np.linalg.lstsq(summing / doubt[:, None], forecast / doubt)[0]
    free = np.full(4, np.inf)
    moved = totals.reconcile(forecast[None, None], np.array([0]), doubt, -free, free)
    np.testing.assert_allclose(moved[0, 0], summing @ parts)
    floored = totals.reconcile(
        np.array([[[4.0, 0.0, 10.0]]]), np.array([0]), np.ones(3), np.zeros(3), free[:3]
    )
    assert floored[0, 0].tolist() == [8.0, 0.0, 8.0]
