"""Splits, scalers, windows and calendar features against plain loops."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcast import InputError
from jaxcast.data.calendar import calendar_features
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import SCALINGS, fit_scaler, scale_and_fill
from jaxcast.data.splits import Protocol, split
from tests import made

QUICK = settings(max_examples=40, derandomize=True, deadline=None, database=None)
LENGTHS = st.lists(st.integers(1, 40), min_size=1, max_size=4)
TAIL = Protocol("tail", (1, 1))


def make(lengths, holes=0.0):
    rng = np.random.default_rng(sum(lengths))
    values = rng.normal(5, 3, (sum(lengths), 2))
    values[rng.random(values.shape) < holes] = np.nan
    times = np.concatenate([np.datetime64("2020-01-01", "s") + np.arange(n).astype("m8[D]") for n in lengths])
    ids = tuple(f"T{i}" for i in range(len(lengths)))
    return Panel(values, np.cumsum([0, *lengths]), ids, ("y", "x"), times=times)


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        (Protocol("rows", (4, 6, 9)), [[0, 4, 4, 6, 6, 9], [0, 4, 4, 6, 6, 9]]),
        (Protocol("fractions", (0.5, 0.8, 1.0)), [[0, 5, 5, 8, 8, 10], [0, 10, 10, 16, 16, 20]]),
        (Protocol("dates", ("2020-01-06", "2020-01-09")), [[0, 5, 5, 8, 8, 10], [0, 5, 5, 8, 8, 20]]),
        (Protocol("tail", (2, 1)), [[0, 7, 7, 7, 7, 10], [0, 11, 11, 17, 17, 20]]),
        (Protocol("series", (2,)), [[0, 7, 7, 7, 7, 10], [0, 0, 14, 17, 17, 20]]),
    ],
)
def test_splits(protocol, expected):
    assert np.hstack(split(make([10, 20]), protocol, 3)).tolist() == expected


@QUICK
@given(LENGTHS, st.sampled_from(SCALINGS))
def test_scalers_and_filling(lengths, scaling):
    panel, ends = make(lengths, holes=0.2), np.array(lengths) // 2 + 1
    scaler = fit_scaler(panel.values, panel.offsets, ends, scaling)
    scaled = scale_and_fill(panel.values, panel.offsets, scaler)
    assert np.isfinite(scaled).all()
    for i, channel in np.ndindex(len(lengths), 2):
        rows = slice(*panel.offsets[i : i + 2])
        values = panel.values[rows, channel]
        seen = np.array([value for value in values[: ends[i]] if not np.isnan(value)])
        if len(seen) < 2:
            continue
        choices = {"zscore": (seen.mean(), seen.std()), "mean": (0, np.abs(seen).mean())}
        centre, spread = choices.get(scaling, (seen.min(), np.ptp(seen)))
        last, expected = seen.mean(), []
        for value in values:
            last = last if np.isnan(value) else value
            expected.append((last - centre) / spread)
        np.testing.assert_allclose(scaled[rows, channel], expected, atol=1e-9)


@pytest.mark.parametrize(("level", "unit"), [(1e9, 1), (0, 1e-9), (0.1, 0), (0, 0)])
def test_extreme_and_constant_series_survive_float32(level, unit):
    panel = make([30])
    problem = Problem(replace(panel, values=level + unit * panel.values), TAIL, 4, 3)
    origins = problem.origins("test")
    back = problem.unscale(problem.scaled[None, -3:, :1].astype(np.float32), origins)
    np.testing.assert_allclose(back, problem.truth(origins), rtol=0, atol=1e-5 * unit)


@QUICK
@given(LENGTHS, st.integers(1, 8), st.integers(1, 4), st.sampled_from([TAIL, Protocol()]))
def test_windows(lengths, window, horizon, protocol):
    panel = make(lengths)
    problem = Problem(panel, protocol, window, horizon)
    for part in ("train", "validation", "test"):
        origins, inputs = [], []
        for start, (first, end) in zip(panel.offsets[:-1], getattr(problem.split, part), strict=True):
            rows = [row for row in range(max(first, 1), end) if row + horizon <= end]
            if part == "train":
                rows = [row for row in rows if row >= window] or rows
            origins += [start + row for row in rows]
            inputs += [[start + max(step, 0) for step in range(row - window, row)] for row in rows]
        found = problem.origins(part)
        assert found.tolist() == origins
        if origins:
            np.testing.assert_array_equal(problem.inputs(found), problem.scaled[np.array(inputs)])
            np.testing.assert_array_equal(
                problem.truth(found), [panel.values[o : o + horizon, :1] for o in origins]
            )


def test_train_fraction_keeps_the_newest_and_refit_adds_validation():
    problem = Problem(make([30]), TAIL, 2, 3, train_fraction=0.25)
    assert problem.origins("train").tolist() == [17, 18, 19, 20, 21]
    assert replace(problem, train_fraction=1.0).origins("refit").tolist() == list(range(2, 25))


@pytest.mark.parametrize("protocol", [TAIL, Protocol("series", (2,))])
def test_test_rows_reach_no_input(protocol):
    panel = make([20, 30], holes=0.2)
    values = panel.values.copy()
    values[17:20] = values[47:] = 1e6
    before, after = (Problem(each, protocol, 4, 3) for each in (panel, replace(panel, values=values)))
    for part in ("train", "validation", "test"):
        np.testing.assert_array_equal(before.inputs(before.origins(part)), after.inputs(after.origins(part)))
    assert before.panel.digest != after.panel.digest


def test_series_that_are_too_short():
    with pytest.raises(InputError, match=r'"T0" has 14 training values.*needs 15.*window of 11'):
        Problem(make([20]), TAIL, 12, 3).check()
    with pytest.raises(InputError, match=r'"T1".*no test window'):
        Problem(make([20, 3]), TAIL, 4, 3).check()


def test_calendar_features():
    stamps = pd.date_range("1968-12-20", periods=400, freq="31h")
    expected = [[s.hour / 23, s.day_of_week / 6, (s.day - 1) / 30, (s.day_of_year - 1) / 365] for s in stamps]
    np.testing.assert_allclose(calendar_features(stamps.to_numpy("datetime64[s]")) + 0.5, expected, atol=1e-6)


def test_the_scaler_sees_training_rows_only():
    values = np.arange(100.0) ** 2
    scaler = Problem(made.panel(values), Protocol(), 8, 2).scaler
    np.testing.assert_allclose(
        [scaler.centre[0, 0], scaler.spread[0, 0]], [values[:70].mean(), values[:70].std()]
    )
