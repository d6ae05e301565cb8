"""A forecaster made from a run's checkpoints."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import optax
import pandas as pd
import pytest

import jaxcast
from jaxcast import Forecaster, InputError, Run, evaluation
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import SCALINGS
from jaxcast.data.splits import Protocol
from jaxcast.datasets.registry import Dataset
from jaxcast.forecaster.history.from_panel import history_of
from jaxcast.forecaster.io import from_run
from jaxcast.methods import Method, registry
from jaxcast.training import code_settings, loop
from jaxcast.training.config import configure
from tests import made

FORMATS = Path(__file__).parents[1] / "formats"
SMALL = {"window": 16, "horizon": 4}


class Mixer(nn.Module):
    """Reads every kind of input, and is far from linear, so that any wrong scale shows."""

    horizon: int
    targets: int
    calendar: bool = True

    @nn.compact
    def __call__(self, x, calendar, future, static):
        flat = [each.reshape(len(x), -1) for each in (x, calendar, future, static)]
        hidden = nn.tanh(nn.Dense(8)(jax.numpy.concatenate(flat, axis=1)))
        return nn.Dense(self.horizon * self.targets)(hidden).reshape(len(x), self.horizon, self.targets)


def hourly(values, **others):
    stamps = pd.date_range("2024-01-01", periods=len(values), freq="h")
    return pd.DataFrame({"ds": stamps, "y": values, **others})


def grid(folder, frame, models=("linear",), seeds=1, target=None, **settings):
    datasets = {"made": frame}
    settings = SMALL | settings
    return jaxcast.grid(
        folder, datasets=datasets, models=models, settings=settings, seeds=seeds, target=target, workers=1
    )


def frame_up_to(problem, origin):
    """The rows of one series before an origin, and its future covariates over the horizon."""
    panel = problem.panel
    (series,) = problem.series(np.array([origin]))
    end = origin if panel.future is None else origin + problem.horizon
    rows = np.arange(panel.offsets[series], end)
    frame = pd.DataFrame(panel.values[rows], columns=panel.channels).mask(pd.Series(rows >= origin), axis=0)
    frame["unique_id"] = panel.ids[series]
    frame["ds"] = rows - rows[0] if panel.times is None else panel.times[rows]
    if panel.future is not None:
        frame["future_1"] = panel.future[rows, 0]
        frame["static_1"] = panel.static[series, 0]
    return frame


def assert_gives_the_stored_forecasts(run, forecaster, row, count=4, tolerance=1e-5):
    lane = (row.dataset, row.config_id)
    seeds = run.results.query("dataset == @row.dataset and config_id == @row.config_id")["seed"]
    stored = np.mean([run.forecast(*lane, seed) for seed in seeds], axis=0)
    problem = run.problem(*lane)
    origins = problem.origins("test")
    for place in np.linspace(0, len(origins) - 1, count).astype(int):
        forecast = forecaster.predict(frame_up_to(problem, origins[place]))["forecast"]
        np.testing.assert_allclose(forecast, stored[place].T.ravel(), rtol=tolerance, atol=tolerance)
    return stored


def choice(run, entry):
    return evaluation.chosen(run).query("entry == @entry").iloc[0]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    frame = hourly(made.wave(600))
    folder = tmp_path_factory.mktemp("plain")
    return grid(folder, frame, ["dlinear"], seeds=2, max_epochs=2, learning_rate=[1e-5, 0.01]), frame


def test_it_is_the_mean_of_the_best_seeds_and_trains_nothing(plain, monkeypatch, tmp_path):
    run, frame = plain
    monkeypatch.delattr(loop, "Slots")
    forecaster = run.forecaster("made", "dlinear")
    row = choice(run, "dlinear")
    assert row.learning_rate == 0.01
    assert_gives_the_stored_forecasts(run, forecaster, row)

    ahead = forecaster.predict()
    assert ahead["ds"].tolist() == pd.date_range("2024-01-26", periods=4, freq="h").tolist()
    pd.testing.assert_frame_equal(forecaster.predict(frame), ahead)
    pd.testing.assert_frame_equal(forecaster.predict(frame.tail(2)), ahead)
    forecaster.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(), ahead)

    forecaster.export(tmp_path / "model.jax")
    program = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    window = frame["y"].to_numpy(np.float32)[None, -16:, None]
    np.testing.assert_allclose(program.call(window).ravel(), ahead["forecast"], rtol=1e-5)


def test_the_default_is_the_best_on_validation(plain):
    run, _ = plain
    errors = run.results.groupby(["model", "config_id"])["val_mae"].mean()
    candidates = run.forecaster().candidates
    assert candidates.loc[0, ["model", "weight"]].tolist() == [errors.idxmin()[0], 1.0]
    assert candidates.loc[0, "error"] == pytest.approx(errors.min() / errors["naive"].min())


def test_fitting_it_again_keeps_the_chosen_settings(plain):
    request = plain[0].forecaster("made", jaxcast.models.DLinear)._request
    assert (request.model, request.window, request.seeds) == ("dlinear", 16, 2)
    assert (request.settings["learning_rate"], request.settings["max_epochs"]) == (0.01, 2)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("scaling", SCALINGS)
def test_the_scale_of_the_run_is_kept_when_the_level_drifts(tmp_path, scaling, caplog):
    values = made.wave(500) + np.maximum(np.arange(500) - 400, 0) * 2.0
    values[430] = 900  # an outlier, which must not be limited
    run = grid(tmp_path / "run", hourly(values), scaling=scaling, anchor="none", ridge=0.5)
    run.forecaster("made", "linear").save(tmp_path / "model")
    forecaster = Forecaster.load(tmp_path / "model")
    assert_gives_the_stored_forecasts(run, forecaster, choice(run, "linear"), count=8)

    # A new series gets the same kind of scale. All kinds are proportional to the values.
    other = [hourly(made.wave(100) * size, unique_id="other") for size in (1, 1000)]
    small, large = (forecaster.predict(frame)["forecast"] for frame in other)
    np.testing.assert_allclose(large, 1000 * small)
    model, fit = run.load("made", choice(run, "linear").config_id)
    alone = Problem(made.panel(made.wave(100)), Protocol("rows", (100,) * 3), 16, 4, scaling)
    end = np.array([100])
    np.testing.assert_allclose(small, alone.unscale(model.forecast(fit, alone, end), end).ravel())

    caplog.clear()
    forecaster.predict(hourly(values * 1000))
    assert "scaled as in the run" in caplog.text


def test_scalings_compete_in_the_same_units(tmp_path):
    run = grid(tmp_path, hourly(made.wave(500) + 100), scaling=["zscore", "mean"], anchor="none", ridge=0.1)
    linear = run.results.query("model == 'linear'").set_index("scaling")
    assert linear["val_mae"].idxmin() == "mean"  # only because its units are larger
    assert (
        "scaling=zscore"
        in run.forecaster("made", "linear").candidates.query("weight == 1")["settings"].item()
    )


@pytest.mark.slow
def test_panels_targets_and_every_kind_of_covariate(tmp_path):
    rng = np.random.default_rng(0)
    series = [rng.normal(size=(rows, 3)).cumsum(axis=0) * size for rows, size in ((150, 1), (120, 50))]
    series[1][:7] = np.nan
    series[0][130, 0] = np.nan
    days = np.concatenate([np.datetime64("2024-01-01") + np.arange(len(each)) for each in series])
    extras = {
        "future": rng.normal(5, 3, (270, 1)),
        "static": np.array([[3.0], [8.0]]),
        "weights": np.ones(270),
    }
    panel = made.panel(*series, targets=2, times=days.astype("datetime64[s]"), **extras)
    datasets = [Dataset("made", panel, 4, Protocol())]
    made.train(tmp_path / "run", (Mixer, "linear"), datasets, scaling="minmax", max_epochs=1, exogenous=True)

    with pytest.raises(InputError, match="models="):
        Run(tmp_path / "run").forecaster("made", "Mixer")
    run = Run(tmp_path / "run", {"Mixer": Mixer})
    run.forecaster("made", Mixer).save(tmp_path / "model")
    forecaster = Forecaster.load(tmp_path / "model", {"Mixer": Mixer})
    assert_gives_the_stored_forecasts(run, forecaster, choice(run, "Mixer"), tolerance=1e-4)
    assert_gives_the_stored_forecasts(run, run.forecaster("made", "linear"), choice(run, "linear"))
    with pytest.raises(InputError, match="future covariate"):
        forecaster.predict()


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["naive", "seasonal_naive", "robust", "rls"])
def test_methods_that_are_no_network(tmp_path, model):
    run = grid(tmp_path, hourly(made.wave(400)), [model])
    assert_gives_the_stored_forecasts(run, run.forecaster("made", model), choice(run, model), count=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "tolerance"),
    [
        ("mlp", {"max_epochs": 1}, 1e-5),
        ("deepar", {"max_epochs": 1, "units": 4}, 1e-5),
        ("arima", {"order": 1}, 1e-5),
        ("chronos2", {}, 1e-4),
        # Smoothing finds its first states anew from the history that it is given.
        ("ets", {}, 0.02),
        ("auto", {"budget": 0}, 0.02),
    ],
)
def test_slower_methods(tmp_path, model, settings, tolerance):
    frame = hourly(made.wave(400))
    datasets = {"made": frame}
    run = jaxcast.grid(
        tmp_path / "run", datasets=datasets, models=[model], settings=SMALL | settings, seeds=2, workers=1
    )
    run.forecaster("made", model).save(tmp_path / "model")
    forecaster = Forecaster.load(tmp_path / "model")
    assert_gives_the_stored_forecasts(run, forecaster, choice(run, model), 2, tolerance)


@pytest.mark.parametrize("name", ["run_v1", "run_v2"])
def test_runs_of_earlier_formats(name):
    run = Run(FORMATS / name)
    for model in ("srcnet", "linear"):
        forecaster = run.forecaster("wave", model)
        assert_gives_the_stored_forecasts(run, forecaster, choice(run, model), count=2)
    assert forecaster.predict()["ds"].tolist() == [400, 401, 402, 403]
    # The one series is known even where the newer rows do not name it.
    unnamed = forecaster.predict(pd.DataFrame({"c0": made.wave()}))
    pd.testing.assert_frame_equal(unnamed, forecaster.predict())


def test_zeros_and_constants_are_not_adjusted(tmp_path):
    rng = np.random.default_rng(0)
    daylight = np.maximum(np.sin(2 * np.pi * np.arange(600) / 24), 0) * rng.uniform(5, 10, 600)
    rare = rng.poisson(0.1, 600) * 4.0
    frame = hourly(daylight, rare=rare, flat=np.where(np.arange(600) < 30, rng.normal(size=600), 5))
    run = grid(tmp_path, frame, target="all")
    forecaster = run.forecaster("made", "linear")
    stored = assert_gives_the_stored_forecasts(run, forecaster, choice(run, "linear"), count=10)
    assert stored.min() < 0
    assert forecaster.predict(frame[:-5], min=0)["lo-95"].min() == 0
    # Intervals of a series that was never negative go no further below 0 than its forecast.
    ahead = forecaster.predict().query("target == 'rare'")
    assert ahead["lo-95"].min() >= min(ahead["forecast"].min(), 0)


def test_a_break_is_announced_and_held_by_the_intervals(plain, caplog):
    run, frame = plain
    forecaster = run.forecaster("made", "seasonal_naive")
    broken = frame.copy()
    broken.loc[596:, "y"] += 15
    ahead = forecaster.predict(broken)
    np.testing.assert_allclose(ahead["forecast"], frame["y"][-24:-20])
    assert "has left the pattern" in caplog.text
    assert "leans" not in caplog.text
    assert (ahead["hi-95"] > ahead["forecast"] + 15).all()
    assert forecaster.risks(broken, above=40)["status"].item() == "cannot tell"
    assert forecaster.risks(frame, above=40)["status"].item() == "not at risk"


def test_no_test_row_shapes_the_intervals(tmp_path):
    values = made.wave(400)
    changed = np.concatenate([values[:340], values[340:] * 3])
    forecasts = []
    for name, each in (("same", values), ("changed", changed)):
        forecaster = grid(tmp_path / name, hourly(each)).forecaster("made", "linear")
        forecasts.append(forecaster.predict(hourly(values[:340])))
    pd.testing.assert_frame_equal(*forecasts)


@pytest.mark.slow
def test_a_refit_does_not_narrow_the_intervals(tmp_path, caplog):
    """With 150 coefficients for 200 windows, errors on rows that were seen are far too small."""
    caplog.set_level(logging.INFO)
    noise = np.random.default_rng(0).normal(size=900)
    frames = {"made": pd.DataFrame({"y": noise[:520]})}
    settings = {"window": 150, "horizon": 1, "refit": [False, True]}
    run = jaxcast.grid(tmp_path, datasets=frames, models=["linear"], settings=settings, workers=1)
    assert run.forecaster("made", "linear").candidates.query("weight == 1")["model"].item() == "linear"
    forecaster = run.forecaster("made", "linear (refit)")
    assert "was refitted" in caplog.text
    assert_gives_the_stored_forecasts(run, forecaster, choice(run, "linear (refit)"), count=2)

    ends = np.arange(500, 900, 2)
    ahead = pd.concat([forecaster.predict(pd.DataFrame({"y": noise[:end]}), [80]) for end in ends[::2]])
    truth = noise[ends[::2]]
    assert 0.75 <= ((ahead["lo-80"] <= truth) & (truth <= ahead["hi-80"])).mean() < 0.99


def test_choices_that_are_open_or_wrong_are_named(tmp_path):
    frames = {"a": hourly(made.wave()), "b": hourly(made.wave(seed=1))}
    settings = {"window": 16, "horizon": [2, 5], "train_fraction": [0.5, 1.0]}
    run = jaxcast.grid(tmp_path, datasets=frames, models=["linear"], settings=settings, workers=1)
    for arguments, message in [
        ({}, 'has the data sets "a", "b"'),
        ({"dataset": "c"}, 'no results for "c". Use one of "a", "b"'),
        ({"dataset": frames["a"]}, "dataset is a DataFrame"),
        ({"dataset": "a"}, "horizons 2, 5"),
        ({"dataset": "a", "horizon": 3}, "only 2, 5"),
        ({"dataset": "a", "model": "cnn"}, 'no model "cnn".*"linear", "naive"'),
        ({"dataset": "a", "model": Mixer}, "models="),
    ]:
        with pytest.raises(InputError, match=message):
            run.forecaster(**arguments)
    forecaster = run.forecaster("b", horizon=5)
    assert len(forecaster.predict()) == 5
    assert "train_fraction=1.0" in forecaster.candidates.loc[0, "settings"]


def test_a_model_that_diverged_is_refused(tmp_path):
    run = grid(tmp_path, hourly(made.wave()), ["dlinear"], max_epochs=1, learning_rate=1e30)
    with pytest.raises(InputError, match="no lane of dlinear has finished"):
        run.forecaster("made", "dlinear")
    assert "1 failed or diverged" in repr(run)
    assert len(run.forecaster().predict()) == 4


@pytest.mark.parametrize("frequency", ["15min", "D", "B", "W-WED", "MS", "ME", "QE", "YS", "bh"])
def test_the_frequency_is_found_again(frequency):
    stamps = pd.date_range("2001-01-01", periods=123, freq=frequency)
    panel = made.panel(made.wave(120), times=stamps[:120].to_numpy("datetime64[s]"))
    assert history_of(panel).stamps(3).tolist() == stamps.tolist()


def test_a_clock_that_changes(tmp_path):
    stamps = pd.date_range("2024-10-10", periods=500, freq="h", tz="Europe/Madrid")
    frame = pd.DataFrame({"ds": stamps, "y": made.wave(500)})
    forecaster = grid(tmp_path, frame).forecaster("made", "linear")
    local, zoned = forecaster.predict(), forecaster.predict(frame)
    assert zoned["ds"][0] == stamps[-1] + pd.Timedelta(hours=1)
    assert local["ds"].tolist() == zoned["ds"].dt.tz_localize(None).tolist()
    np.testing.assert_allclose(local["forecast"], zoned["forecast"])


def test_several_rows_a_second_are_refused():
    times = pd.date_range("2024-01-01", periods=400, freq="100ms").to_numpy().astype("datetime64[s]")
    with pytest.raises(InputError, match="whole seconds"):
        history_of(made.panel(made.wave(), times=times))


def test_summaries_keep_text_as_text(tmp_path):
    name = "<script>$1 & $2"
    frames = {name: hourly(made.wave()).rename(columns={"y": name})}
    run = jaxcast.grid(tmp_path / "<i>", datasets=frames, models=["linear"], settings=SMALL, workers=1)
    assert repr(run) == f"<Run '{tmp_path}/<i>': 1 data set, 3 models, 3 lanes>"
    assert f"{run.results['val_mae'].min():.5g}" in run._repr_html_()
    forecaster = Forecaster("linear", horizon=4)
    assert forecaster._repr_html_() is None
    for shown in (run, run.forecaster(), forecaster.fit(frames[name])):
        html = shown._repr_html_()
        assert "&lt;script&gt;$1 &amp; $2" in html
        assert "<td>linear</td>" in html
        assert "<script" not in html
        assert "<i>" not in html
    assert "untested" in Forecaster("naive", horizon=1).fit(pd.DataFrame({"y": [1.0, 2.0]}))._repr_html_()


def test_a_series_without_values_does_not_shift_the_others(tmp_path):
    panel = made.panel(np.full(200, np.nan), made.wave(200), made.wave(200, period=5))
    run = made.train(tmp_path, ("rls",), [Dataset("made", panel, 4, Protocol())])
    problem = run.problem("made", choice(run, "rls").config_id)
    stored = run.forecast("made", choice(run, "rls").config_id)
    forecast = (
        Run(tmp_path).forecaster("made", "rls").predict(frame_up_to(problem, problem.origins("test")[-1]))
    )
    np.testing.assert_allclose(forecast["forecast"], stored[-1].ravel(), rtol=1e-5)


@pytest.mark.parametrize("name", registry.names())
def test_every_configuration_of_a_grid_is_a_request(name):
    config = configure(name, {}, registry.find_class(name))
    problem = config.problem(made.panel(made.wave()), Protocol())
    request = from_run._request(from_run.TrainedSeeds(config, problem, [{}], 1.0), history_of(problem.panel))
    assert (request.model, request.season, request.axes) == (name, 8, {})


class Layers(nn.Module):
    horizon: int
    window: int = 1
    widths: tuple = (4,)
    act: Callable = nn.relu

    @nn.compact
    def __call__(self, x):
        hidden = x.reshape(len(x), self.window)
        for width in self.widths:
            hidden = self.act(nn.Dense(width)(hidden))
        return nn.Dense(self.horizon)(hidden)[..., None]


@dataclass(frozen=True)
class Damped(Method):
    share: float = 0.5

    def forecast(self, fit, problem, origins):
        return self.share * problem.inputs(origins, 1).repeat(problem.horizon, axis=1)


@pytest.mark.slow
def test_own_classes_with_settings_that_are_code(tmp_path, monkeypatch):
    settings = {"widths": [(3, 2)], "act": jax.nn.gelu, "optimizer": optax.adabelief, "share": 0.9}
    grid(tmp_path / "run", hourly(made.wave()), [Layers, Damped], max_epochs=1, **settings)
    monkeypatch.setattr(code_settings, "_seen", {})  # as in another process
    classes = {"Layers": Layers, "Damped": Damped}
    run = Run(tmp_path / "run", classes)
    for name in classes:
        run.forecaster("made", name).save(tmp_path / name)
        forecaster = Forecaster.load(tmp_path / name, classes)
        assert_gives_the_stored_forecasts(run, forecaster, choice(run, name), count=2)
    assert len(forecaster.backtest(hourly(made.wave()), origins=2)) == 8


@pytest.mark.shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["ETTh1", "ETTh2"])
def test_the_drifting_oil_temperatures(tmp_path, name, caplog):
    settings = {"window": 96, "anchor": "none"}
    run = jaxcast.grid(tmp_path, datasets=[name], models=["linear"], settings=settings, workers=1)
    assert_gives_the_stored_forecasts(run, run.forecaster(name, "linear"), choice(run, "linear"), count=40)
    assert "unlike" not in caplog.text
