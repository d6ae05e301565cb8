"""What every method promises: all of the registry, and a method and a module from outside the package."""

import functools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import Forecaster, Run
from jaxcast.forecaster.predict.windows import adapt
from jaxcast.methods import registry
from tests.forecaster.tables import daily, numbers, several
from tests.made import wave
from tests.methods.own import Drift, Layers

HORIZON, WINDOW, ROWS = 3, 16, 90
OWN = {"Drift": Drift, "Layers": Layers}
QUICK = ("naive", "seasonal_naive", "linear", "robust", "Drift", "Layers")
# The least of each setting that a method may have, so that all of them are fitted in a few minutes.
LEAST = {"max_epochs": 1, "units": 8, "embed": 8, "heads": 2, "layers": 1, "order": 1, "capacity": 64}


def marked(name):
    return name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)


NAMES = [*registry.names(), *OWN]
every_method = pytest.mark.parametrize("name", [marked(name) for name in NAMES])


def series(rows):
    return several({"a": wave(120, period=7)[:rows], "b": 100 * wave(120, 1, period=7)[:rows]})


def settings_of(name):
    method = registry.named(OWN.get(name, name))[1]
    settings = {key: value for key, value in LEAST.items() if key in method.setting_names()}
    if method.trains:
        settings |= {"anchor": "last", "scaling": "zscore"}
    if method.windowed and not method.blends:
        settings["window"] = WINDOW
    return settings


@functools.cache
def fitted(name):
    if name == "prophet":
        pytest.importorskip("prophet")
    return Forecaster(OWN.get(name, name), horizon=HORIZON, **settings_of(name)).fit(series(ROWS))


@every_method
def test_it_forecasts_each_series_in_its_own_units(name):
    result = fitted(name).predict()
    assert len(result) == 2 * HORIZON
    assert np.isfinite(numbers(result)).all()
    # The waves swing by 3 around 10, and by 300 around 1,000.
    size = result["unique_id"].map({"a": 1, "b": 100})
    assert (np.abs(result["forecast"] / size - 10) < 9).all()


@every_method
def test_no_forecast_reads_a_value_at_or_after_its_origin(name):
    model = fitted(name)._fitted
    history, view, members, _ = adapt(model, None)
    origins = view.panel.offsets[:-1, None] + history.ends[:, None] - np.array([12, 8, 0])
    values = view.panel.values.copy()
    for origin, end in zip(origins[:, 1], origins[:, 2], strict=True):
        values[origin:end] *= 3
    changed = replace(view, panel=replace(view.panel, values=values))
    for member in members:
        before, after = (member.forecast(each, origins.ravel()).reshape(2, 3, -1) for each in (view, changed))
        np.testing.assert_allclose(after[:, :2], before[:, :2], rtol=1e-6)


@every_method
def test_it_reads_no_more_rows_than_it_says(name):
    history, view, members, _ = adapt(fitted(name)._fitted, None)
    origin = history.ends[:1]
    for member in members:
        rows = member.method.rows_read(member.window, history.season) or origin[0]
        values = view.panel.values.copy()
        values[: max(origin[0] - rows, 0)] *= 3
        changed = replace(view, panel=replace(view.panel, values=values))
        np.testing.assert_allclose(member.forecast(changed, origin), member.forecast(view, origin), rtol=1e-6)


@every_method
def test_it_is_saved_and_loaded(name, tmp_path):
    fitted(name).save(tmp_path)
    loaded = Forecaster.load(tmp_path, models=OWN)
    pd.testing.assert_frame_equal(loaded.predict(), fitted(name).predict(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.candidates, fitted(name).candidates)
    assert json.loads((tmp_path / "jaxcast.json").read_text())["record"]["request"]["model"] == name


@every_method
def test_it_takes_newer_history_and_a_new_series(name):
    newer = pd.concat([series(ROWS + 10), daily(1e4 * wave(60, 2, period=7)).assign(unique_id="c")])
    result = fitted(name).predict(newer)
    first = result.groupby("unique_id")["ds"].first()
    assert (first - pd.Timestamp("2024-01-01")).dt.days.tolist() == [ROWS + 10, ROWS + 10, 60]
    size = result["unique_id"].map({"a": 1, "b": 100, "c": 1e4})
    assert (np.abs(result["forecast"] / size - 10) < 9).all()
    assert not np.allclose(result["forecast"][:HORIZON], fitted(name).predict()["forecast"][:HORIZON])


@pytest.mark.slow_after(5)
@every_method
def test_it_runs_in_a_grid_and_the_run_forecasts_again(name, tmp_path):
    if name == "prophet":
        pytest.importorskip("prophet")
    settings = {"horizon": HORIZON, "window": WINDOW, **settings_of(name)}
    data = {"waves": series(120)}
    jaxcast.grid(tmp_path, datasets=data, models=[OWN.get(name, name)], settings=settings, seeds=1, workers=1)
    run = Run(tmp_path, OWN)
    row = run.results.set_index("model").loc[name]
    assert row["status"] in ("converged", "max_epochs"), row["message"]
    problem = run.problem("waves", row["config_id"])
    origins = problem.origins("test")
    errors = np.abs(run.forecast("waves", row["config_id"]) - problem.truth(origins))
    if problem.protocol.units == "scaled":
        errors /= problem.scaler.spread[problem.series(origins), None]
    np.testing.assert_allclose(errors.mean(), row["test_mae"], rtol=1e-4)
