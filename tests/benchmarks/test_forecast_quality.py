import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import forecast_tasks
from benchmarks.harness import public_sets
from benchmarks.harness.public_sets import SETS


def cases():
    """M3 and Tourism come in a package, and need no folder."""
    return [
        name if " " in each.source else pytest.param(name, marks=pytest.mark.shared)
        for name, each in SETS.items()
    ]


@pytest.mark.parametrize("name", cases())
def test_seasonal_naive_gives_the_published_figure(name):
    entry = SETS[name]
    frame = public_sets.load(name, Path(os.environ.get("JAXCAST_DATA", ".")))
    forecasts = public_sets.seasonal_naive(frame, entry)
    assert public_sets.mase(frame, forecasts, entry.season) == pytest.approx(entry.seasonal_naive, abs=6e-4)


@pytest.mark.shared
@pytest.mark.parametrize("name", forecast_tasks.TASKS)
def test_seasonal_naive_gives_the_published_figure_of_a_task(name):
    task = forecast_tasks.TASKS[name]
    frame = forecast_tasks.load(task, Path(os.environ["JAXCAST_DATA"]))
    assert forecast_tasks.seasonal_naive(frame, task) == pytest.approx(task.seasonal_naive, abs=6e-4)


def test_development_drops_the_test_values():
    whole, cut = (public_sets.load("m3_yearly", None, develop=develop) for develop in (False, True))
    pd.testing.assert_frame_equal(cut, whole.groupby("unique_id").head(-6).reset_index(drop=True))


def test_wql_is_the_pinball_loss_of_each_quantile():
    names = ["lo-80", "lo-60", "lo-40", "lo-20", "forecast", "hi-20", "hi-40", "hi-60", "hi-80"]
    forecasts = pd.DataFrame([np.arange(1.0, 10)] * 2, columns=names).assign(actual=[10.0, 0.0])
    losses = [n / 10 * (10 - n) + (1 - n / 10) * n for n in range(1, 10)]
    assert public_sets.wql(forecasts) == pytest.approx(2 * np.mean(losses) / 10)
