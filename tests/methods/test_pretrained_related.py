"""With `related`, the series of a panel inform each other, on a tiny Chronos-2 with random weights."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.methods.pretrained import Pretrained
from jaxcast.methods.pretrained_groups import groups_of
from tests import made_weights
from tests.models.chronos2 import plain

HORIZON = 4
DAY = np.timedelta64(1, "D")


def problem_of(lengths, first_days=None, seed=0):
    offsets = np.append(0, np.cumsum(lengths))
    values = 50 + np.random.default_rng(seed).normal(size=(offsets[-1], 1)).cumsum(axis=0)
    times = None
    if first_days is not None:
        days = np.concatenate([first + np.arange(n) for first, n in zip(first_days, lengths, strict=True)])
        times = (np.datetime64("2024-01-01") + days * DAY).astype("datetime64[s]")
    panel = Panel(values, offsets, tuple(map(str, range(len(lengths)))), ("y",), times=times)
    return Problem(panel, Protocol(), window=1, horizon=HORIZON)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_no_group_holds_a_row_from_a_time_that_it_forecasts(dated, seed):
    rng = np.random.default_rng(seed)
    first_days = rng.integers(0, 10, 12) * dated
    problem = problem_of(rng.integers(20, 30, 12), first_days if dated else None)
    offsets = problem.panel.offsets
    origins = np.sort(rng.choice(np.arange(1, offsets[-1]), 150, replace=False))
    series = problem.series(origins)
    first_forecast_day = first_days[series] + origins - offsets[series]

    groups = groups_of(problem, origins, largest=4)
    assert sorted(np.concatenate(groups)) == list(range(150))
    assert max(map(len, groups)) == 4
    for group in groups:
        assert len(set(first_forecast_day[group])) == 1


def test_the_two_passes_of_a_repeated_hour_are_two_moments():
    stamps = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin").tz_localize(None)
    times = np.tile(stamps.to_numpy("datetime64[s]"), 2)
    panel = Panel(np.ones((12, 1)), np.array([0, 6, 12]), ("a", "b"), ("y",), times=times)
    groups = groups_of(Problem(panel, Protocol(), 1, 1), np.array([3, 4, 9, 10]), largest=100)
    assert [group.tolist() for group in groups] == [[0, 2], [1, 3]]


@pytest.mark.slow
def test_a_group_is_forecast_as_the_columns_of_one_window_and_a_straggler_alone():
    problem = problem_of([40, 30, 40], first_days=[0, 10, 3])
    origins = np.array([110, 40, 70])
    found = problem.unscale(Pretrained(context=32, related=True).forecast({}, problem, origins), origins)

    values = problem.panel.values[:, 0]
    rows = np.full((32 + HORIZON, 2), np.nan)
    rows[:32, 0] = values[8:40]
    rows[2:32, 1] = values[40:70]
    together = np.sort(plain.quantiles(made_weights.tensors(), rows, 32), axis=0)[10]
    np.testing.assert_allclose(found[1:, :, 0], together.T, atol=1e-3)

    alone = problem.unscale(Pretrained(context=32).forecast({}, problem, origins), origins)
    np.testing.assert_allclose(found[0], alone[0], atol=1e-3)
    assert np.abs(found[1:] - alone[1:]).max() > 0.01


@pytest.mark.slow
def test_auto_tries_it_on_a_panel_and_a_saved_model_keeps_it(tmp_path):
    days = pd.date_range("2024-01-01", periods=40)
    values = problem_of([40] * 3).panel.values[:, 0]
    frame = pd.DataFrame({"unique_id": np.repeat(list("abc"), 40), "ds": np.tile(days, 3), "y": values})
    tried = Forecaster(horizon=HORIZON, budget=0, pretrained=True).fit(frame).candidates
    assert sorted(tried.loc[tried["model"] == "chronos2", "settings"].str.contains("related=True")) == [0, 1]

    forecaster = Forecaster("chronos2", horizon=HORIZON, related=True).fit(frame)
    forecaster.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(), forecaster.predict())
