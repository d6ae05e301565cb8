"""`auto`, `mlp`, filters and a user's method beside one another in a run."""

import numpy as np
import pytest

import jaxcast
from jaxcast import Forecaster, evaluation
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.evaluation.conventions import conventions
from jaxcast.methods.auto import Auto
from tests.forecaster.tables import daily, several
from tests.made import wave
from tests.methods.own import Drift


def problem_of(values, lengths, ids):
    times = np.concatenate([daily(np.zeros(rows))["ds"] for rows in lengths]).astype("datetime64[s]")
    panel = Panel(values[:, None], np.r_[0, np.cumsum(lengths)], ids, ("y",), season=7, times=times)
    return Problem(panel, Protocol("tail", (1, 1)), 1, 7)


def test_auto_in_a_grid_is_the_forecaster_of_the_training_rows():
    series = {"z": wave(140, period=7), "a": 50 * wave(126, 1, period=7)}
    problem = problem_of(np.concatenate(list(series.values())), [140, 126], ("z", "a"))
    origins = problem.origins("validation")
    fit = Auto(budget=0).fit(problem)
    found = problem.unscale(Auto().forecast(fit, problem, origins), origins)
    training = several({name: values[:-14] for name, values in series.items()})
    expected = Forecaster(horizon=7, budget=0, outliers=False).fit(training).predict().set_index("unique_id")
    np.testing.assert_allclose(found[..., 0], [expected.loc[name, "forecast"] for name in series], rtol=1e-5)

    # Series are matched by name, and one that was not fitted gets its own scale.
    other = problem_of(np.r_[1e3 * series["z"], series["a"]], [140, 126], ("new", "a"))
    again = other.unscale(Auto().forecast(fit, other, origins), origins)
    np.testing.assert_allclose(again, found * np.array([1e3, 1])[:, None, None], rtol=0.02)


@pytest.mark.slow
def test_they_are_seeded_as_they_need_and_compared(tmp_path):
    run = jaxcast.grid(
        tmp_path,
        datasets={"wave": daily()},
        models=["auto", "mlp", "klms", Drift],
        settings={"horizon": 7, "window": 14, "max_epochs": 3, "units": 8, "budget": 0},
        seeds=2,
        workers=2,
    )
    rows = run.results.set_index("model")
    assert rows.index.value_counts()[["auto", "mlp", "klms", "Drift"]].tolist() == [2, 2, 1, 1]
    assert rows.loc["mlp", "season"].tolist() == [7, 7]
    assert rows.loc["klms", "capacity"] == 280
    assert np.isnan(rows.loc["Drift", "learning_rate"])
    assert (rows.loc["auto", "test_mae"] < rows.loc["naive", "test_mae"] / 3).all()
    rules = conventions(run)
    assert [name for name in ("auto", "mlp", "klms", "Drift") if not rules.seeded(name)] == ["klms", "Drift"]
    page = evaluation.report(run).read_text()
    assert all(name in page for name in ("auto", "mlp", "klms", "Drift"))
