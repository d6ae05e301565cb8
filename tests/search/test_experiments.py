"""Named rivals, a user's metrics, listeners and transfer: what a paper needs beyond one grid."""

import contextlib
import inspect
import logging
import os
import signal
import struct
import subprocess
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
from scipy.special import ndtri

import jaxcast
from jaxcast import InputError, Run, evaluation
from jaxcast.cli.main import build_parser, main
from jaxcast.evaluation.fairness import unequal_training
from jaxcast.grids.request import GridRequest
from jaxcast.methods import Method
from jaxcast.reading.options import ReadOptions
from jaxcast.studies import long_horizon
from tests import child, made
from tests.training.own_modules import (
    SCHEDULE,
    WHOLE_BATCH,
    Normed,
    Penalized,
    curve_of,
    first_weights,
    lopsided,
    plain_curve,
    worst,
)

WAVE = pd.DataFrame({"y": made.wave()})
OTHER = pd.DataFrame({"y": made.wave(seed=1, period=5)})
ABLATION = {"with": (Penalized, {"residual": True}), "without": (Penalized, {"learning_rate": 0.01})}


def grid(out, models=ABLATION, datasets=None, settings=None, **arguments):
    arguments = {"seeds": [3, 7], "workers": 1, **arguments}
    settings = {**WHOLE_BATCH, **(settings or {})}
    return jaxcast.grid(
        out, datasets=datasets or {"wave": WAVE}, models=models, settings=settings, **arguments
    )


def row_of(run, model, seed=7):
    (row,) = run.results.query("model == @model and seed == @seed").itertuples()
    return row


@pytest.fixture(scope="module")
def records():
    return []


@pytest.fixture(scope="module")
def ablation(tmp_path_factory, records):
    folder = tmp_path_factory.mktemp("ablation")
    metrics = {"worst": worst, "bias": lambda forecast, truth: forecast - truth}
    return grid(
        folder / "run", metrics=metrics, on_epoch=records.append, tensorboard=folder / "board", save_every=0
    )


@pytest.mark.slow
def test_each_rival_trains_with_its_own_settings_and_the_listed_seeds(ablation):
    assert ablation.results.groupby("model")["seed"].agg(list).to_dict() == {
        **{name: [0] for name in ("linear", "naive", "seasonal_naive")},
        **{name: [3, 7] for name in ABLATION},
    }
    for name, residual, rate in (("with", True, 0.02), ("without", False, 0.01)):
        row = row_of(ablation, name)
        module = Penalized(4, residual=residual)
        problem = ablation.problem("wave", row.config_id)
        expected = plain_curve(problem, module, first_weights(module, 7), optax.adam(rate))
        np.testing.assert_allclose(curve_of(ablation, row), expected, rtol=1e-4)


def test_a_name_is_a_rival_in_tests_tables_and_latex_and_its_training_is_noted(ablation, capsys):
    tests = evaluation.compare(ablation, "with", ["without"], metric="mae", pairs="blocks")
    assert tests["against"].tolist() == ["without"] and tests["p_better"].notna().all()
    page = evaluation.report(ablation, forecasts=False)
    assert any("without &" in path.read_text() for path in page.parent.rglob("*.tex"))
    assert "learning_rate is 0.02 for with but 0.01 for without" in page.read_text()


def test_a_renamed_class_is_found_by_either_name_and_forecasts(ablation, tmp_path):
    row = row_of(ablation, "with")
    for name in ("with", "Penalized"):
        assert Run(ablation.path, {name: Penalized}).load("wave", row.config_id, 7, unwrap=True)[0].residual
    with pytest.raises(InputError, match=r"package\.module:Penalized"):
        Run(ablation.path).load("wave", row.config_id, 7)
    with pytest.raises(InputError, match="has Penalized as with, without"):
        ablation.forecaster(model=Penalized)
    forecaster = ablation.forecaster(model="with")
    forecaster.save(tmp_path / "model")
    loaded = jaxcast.Forecaster.load(tmp_path / "model", {"Penalized": Penalized})
    pd.testing.assert_frame_equal(loaded.predict(), forecaster.predict())


def test_a_built_in_model_takes_settings_and_another_name(tmp_path):
    models = {"linear": {"ridge": 5.0}, "free": ("linear", {"ridge": 1e-6}), "last": "naive"}
    grid(tmp_path, models)
    run = Run(tmp_path)  # no class has to be given
    assert run.results.set_index("model")["ridge"].dropna().to_dict() == {"free": 1e-6, "linear": 5.0}
    assert row_of(run, "last", 0).test_mae == row_of(run, "naive", 0).test_mae
    assert len(run.forecaster(model="free").predict()) == 4
    assert not evaluation.conventions.conventions(run).seeded("free")
    with pytest.raises(InputError, match="the model 'last' is naive, and here it is theta"):
        grid(tmp_path, {"last": "theta"})


def test_a_preset_knows_a_renamed_model_and_own_settings_win():
    models = {"dlinear": {"learning_rate": 0.01}, "second": "dlinear"}
    request = GridRequest(long_horizon.STUDY, "quick", ["simulated"], models, {"learning_rate": 0.5}, seeds=1)
    settings = {lane.config.model: lane.config.settings for lane in request.plan().lanes}
    assert [settings[name]["learning_rate"] for name in models] == [0.01, 0.5]
    assert settings["second"]["average"] == 0.998


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": {"dlinear": {"units": 3}}}, "dlinear has no setting 'units'"),
        ({"models": {"srcnet": (Penalized, {})}}, "another of jaxcast's models"),
        ({"models": {"mine": 3}}, "Give settings, or a model and settings"),
        ({"models": {"a\x1b": Penalized}}, "cannot name a model"),
        ({"seeds": [1, 1]}, "one seed twice"),
        ({"seeds": [0.5]}, "whole numbers"),
        ({"metrics": {"mae": worst}}, "cannot name a metric"),
        ({"metrics": {"mine": lambda forecast: 0}}, "the metric mine failed"),
        ({"metrics": {"mine": lambda forecast, truth: truth[0]}}, "returned shape"),
        ({"settings": {"max_epochs": 0}}, "random weights"),
        ({"start_dataset": "wave"}, "Give start_from"),
        ({"on_epoch": "print"}, "Give a function"),
        ({"shard": (2, 2)}, "I from 0 to N - 1"),
        ({"shard": "0/2", "finalists": 1, "dry_run": True}, "a shard has only some"),
        ({"study": "ett"}, "no study 'ett'"),
        ({"learning_rate": 0.1}, "no argument 'learning_rate'"),
    ],
)
def test_a_mistake_is_refused_before_a_folder_is_made(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        grid(tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_own_metrics_are_columns_with_the_values_of_the_forecasts(ablation):
    for row in (row_of(ablation, "with"), row_of(ablation, "naive", 0)):
        problem = ablation.problem("wave", row.config_id)
        for part, prefix in (("validation", "val"), ("test", "test")):
            error = ablation.forecast("wave", row.config_id, row.seed, part) - problem.truth(
                problem.origins(part)
            )
            assert getattr(row, f"{prefix}_worst") == pytest.approx(np.abs(error).max(), rel=1e-5)
            assert getattr(row, f"{prefix}_bias") == pytest.approx(error.mean(), abs=1e-5)
    chosen = evaluation.chosen(ablation).set_index("model")
    assert chosen.loc["with", "test_worst"] == ablation.results.query("model == 'with'")["test_worst"].mean()
    assert "test_worst" in pd.read_csv(ablation.path / "results.csv")


def test_a_metrics_name_stands_for_one_function_and_a_late_one_is_noted(tmp_path, caplog):
    grid(tmp_path, ["naive"], metrics={"mine": worst})
    with pytest.raises(InputError, match="the metric 'mine' is"):
        grid(tmp_path, ["naive"], metrics={"mine": lambda forecast, truth: 0})
    grid(tmp_path, ["naive"], metrics={"late": worst})
    assert "3 lanes ended before the metric late" in caplog.text


@dataclass(frozen=True)
class Normal(Method):
    def forecast(self, fit, problem, origins):
        return np.zeros((len(origins), problem.horizon, 1))

    def quantiles(self, fit, problem, origins, levels):
        return self.forecast(fit, problem, origins)[..., None] + ndtri(levels)


def test_quantiles_are_scored_by_the_weighted_quantile_loss(tmp_path):
    frame = WAVE.copy()
    frame.loc[370, "y"] = np.nan
    run = grid(tmp_path, [Normal], {"wave": frame.assign(t=pd.date_range("2024", periods=400))})
    row = row_of(run, "Normal", 0)
    problem = run.problem("wave", row.config_id)
    truth = [value for value in problem.truth(problem.origins("test")).ravel() if not np.isnan(value)]
    losses = []
    for level in np.arange(1, 10) / 10:
        quantile = frame["y"][:280].mean() + frame["y"][:280].std(ddof=0) * ndtri(level)
        pinball = [level * (y - quantile) if y > quantile else (1 - level) * (quantile - y) for y in truth]
        losses.append(2 * sum(pinball) / sum(map(abs, truth)))
    assert row.test_wql == pytest.approx(np.mean(losses))
    assert np.isnan(row_of(run, "naive", 0).test_wql)


@pytest.mark.slow
def test_networks_and_chronos_get_a_quantile_loss_but_a_refit_none_on_validation(tmp_path):
    models = {
        "deepar": {"units": 4, "refit": (False, True)},
        "tft": {"units": 4, "layers": 1},
        "chronos2": {},
    }
    results = grid(tmp_path, models, seeds=1).results.query("model in @models")
    assert results["test_wql"].between(0.01, 1).all()
    assert results["val_wql"].isna().tolist() == results["refit"].isin([True]).tolist()


def events_in(folder):
    """(tag, step, value) from TensorBoard's files: records of a length, a check, the event and a check."""
    from tensorboardX.proto.event_pb2 import Event

    for path in sorted(folder.iterdir()):
        data = path.read_bytes()
        while data:
            (length,) = struct.unpack("<Q", data[:8])
            event = Event.FromString(data[12 : 12 + length])
            data = data[16 + length :]
            yield from ((value.tag, event.step, value.simple_value) for value in event.summary.value)


def test_on_epoch_and_tensorboard_get_each_epoch_once(ablation, records):
    heard = pd.DataFrame(records)[list(ablation.curves)]
    pd.testing.assert_frame_equal(heard.sort_values(list(heard)[:5], ignore_index=True), ablation.curves)
    assert records[0]["settings"]["window"] == 16
    row = row_of(ablation, "with")
    events = list(events_in(ablation.path.parent / "board" / "wave" / "with" / row.config_id / "seed7"))
    assert [step for tag, step, _ in events if tag == "val_loss"] == [1, 2, 3, 4]
    np.testing.assert_allclose([value for *_, value in events], curve_of(ablation, row).ravel())


def test_a_name_is_no_path_for_tensorboard_and_a_failing_listener_loses_nothing(tmp_path):
    def failing(record):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        grid(
            tmp_path / "run", {"..": Penalized}, {"../x": WAVE}, on_epoch=failing, tensorboard=tmp_path / "a"
        )
    assert {path.name for path in tmp_path.iterdir()} == {"a", "run"}
    assert list(tmp_path.glob("a/*/*/*/seed3/events*"))
    assert ".." in set(Run(tmp_path / "run").results["model"])


@pytest.mark.slow
def test_with_no_epochs_a_transfer_scores_the_weights_as_they_are(ablation, tmp_path):
    run = grid(
        tmp_path, datasets={"other": OTHER}, settings={"max_epochs": 0}, start_from=ablation, report=True
    )
    row, source = row_of(run, "with"), row_of(ablation, "with")
    assert (row.epochs, row.status, row.start_from) == (0, "max_epochs", f"wave {source.config_id}")
    module, variables = ablation.load("wave", source.config_id, 7, unwrap=True)
    problem = run.problem("other", row.config_id)
    for part, column, error in (("test", "test_mae", np.abs), ("validation", "val_loss", np.square)):
        origins = problem.origins(part)
        scaled = module.apply(variables, problem.inputs(origins))
        expected = error(scaled - problem.scale(problem.truth(origins), origins)).mean()
        assert getattr(row, column) == pytest.approx(expected, rel=1e-5)
    last_window = problem.inputs(problem.panel.offsets[1:])
    _, of_other_seed = ablation.load("wave", source.config_id, 3, unwrap=True)
    mean = (module.apply(variables, last_window) + module.apply(of_other_seed, last_window)) / 2
    expected = problem.unscale(mean, problem.panel.offsets[1:] - 1)
    forecast = run.forecaster("other", "with").predict()["forecast"]
    np.testing.assert_allclose(forecast, expected.ravel(), rtol=1e-4)


def test_a_transfer_trains_on_as_a_plain_loop_does_beside_a_rival_from_scratch(ablation, tmp_path, caplog):
    models = {"without": ABLATION["without"], "scratch": ABLATION["without"]}
    run = grid(tmp_path, models, {"other": OTHER}, seeds=[7], start_from=ablation.path)
    row = row_of(run, "without")
    module, variables = ablation.load("wave", row_of(ablation, "without").config_id, 7, unwrap=True)
    expected = plain_curve(run.problem("other", row.config_id), module, variables["params"], optax.adam(0.01))
    np.testing.assert_allclose(curve_of(run, row), expected, rtol=1e-4)
    assert "has no scratch, so that starts from random weights" in caplog.text
    assert "the start is random for scratch but trained for without" in unequal_training(run)[0]
    # The same settings without the transfer are another configuration.
    assert row.config_id != row_of(ablation, "without").config_id


def test_a_transfer_takes_the_same_settings_or_else_validations_choice(tmp_path):
    source = grid(tmp_path / "source", [Penalized], settings={"learning_rate": [1e-5, 0.02]}, seeds=1)
    ids = source.results.set_index("learning_rate")["config_id"]
    settings = {"learning_rate": [1e-5, 0.5], "max_epochs": 0}
    run = grid(tmp_path / "run", [Penalized], settings=settings, seeds=1, start_from=source)
    starts = run.results.dropna(subset="start_from").set_index("learning_rate")["start_from"]
    assert starts.to_dict() == {1e-5: f"wave {ids[1e-5]}", 0.5: f"wave {ids[0.02]}"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": ["dlinear"]}, "nothing to start from"),
        ({"models": {"with": Penalized}}, "The nearest has residual=True"),
        ({"models": {"with": Normed}}, "The nearest has the class Penalized"),
        ({"settings": {"anchor": "last"}}, "The nearest has anchor=none"),
        ({"seeds": 2}, r"only the seeds \[3, 7\]"),
        ({"start_dataset": "ETTh1"}, "on wave, and not on ETTh1"),
    ],
)
def test_weights_that_do_not_fit_are_refused(ablation, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        grid(tmp_path, start_from=ablation, **arguments)


def test_a_transfer_to_another_split_of_the_same_data_warns(ablation, tmp_path, caplog):
    grid(tmp_path, start_from=ablation, split=(0.4, 0.2, 0.4), dry_run=True)
    assert "may have seen rows that validate or test here" in caplog.text


def test_python_takes_all_that_the_command_takes():
    (commands,) = build_parser(["grid"])._subparsers._group_actions
    flags = {action.dest: action.default for action in commands.choices["grid"]._actions}
    arguments = inspect.signature(jaxcast.grid).parameters
    in_python = {
        **dict.fromkeys(("grid", "max_epochs", "precision"), "settings"),
        **dict.fromkeys((option.name for option in fields(ReadOptions)), "options"),
        **{
            "final_grid": "final_settings",
            "model_grid": "models",
            "seed_list": "seeds",
            "no_report": "report",
        },
    }
    reached = {in_python.get(flag, flag) for flag in flags if flag != "help"}
    assert reached == set(arguments) - {"on_epoch"}
    assert arguments["save_every"].default == flags["save_every"]


@pytest.mark.slow
def test_python_and_the_command_give_the_same_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    WAVE.to_csv("wave.csv", index=False, header=False)
    own = "tests.training.own_modules"
    flags = f"--datasets wave.csv --no-header --study long_horizon --models dlinear mine={own}:Penalized"
    flags += " --model-grid mine penalty=0,1,2 --model-grid dlinear smooth=3 --grid window=16 horizon=4"
    flags += (
        f" --halving --finalists 1 --final-grid anchor=none,last --seed-list 3 7 --metrics worst={own}:worst"
    )
    assert main(["grid", *flags.split(), "--lanes", "2", "--workers", "1", "--no-report", "--out", "a"]) == 0
    printed = capsys.readouterr()
    assert "average is 0.998 for dlinear but 0 for mine" in printed.out and "test worst" in printed.out
    run = jaxcast.grid(
        "b",
        datasets=["wave.csv"],
        header=False,
        study="long_horizon",
        models={"dlinear": {"smooth": 3}, "mine": (Penalized, {"penalty": [0, 1, 2]})},
        settings={"window": 16, "horizon": 4},
        halving=True,
        finalists=1,
        final_settings={"anchor": ["none", "last"]},
        seeds=[3, 7],
        metrics={"worst": worst},
        lanes=2,
        workers=1,
    )
    assert "halved" in set(run.results["status"])
    made.assert_same(Run("a"), run)
    assert main(["predict", "a", "--model", "mine", "--models", f"mine={own}:Penalized"]) == 0


def test_a_dry_run_says_which_axes_cost_programs(tmp_path, capsys):
    settings = {
        "penalty": [0.5, 1.0],
        "residual": [False, True],
        "learning_rate": [0.1, 0.2],
        "units": [4, 6],
    }
    assert grid(tmp_path / "run", [Penalized, "cnn"], settings=settings, plan_for="gpu", dry_run=True) is None
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["Penalized", "residual", "none", "learning_rate", "penalty"] in lines
    assert ["cnn", "none", "units", "learning_rate"] in lines
    assert not (tmp_path / "run").exists()


def test_a_learning_rate_beside_an_optax_schedule_is_warned_of(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        grid(tmp_path, [Penalized], settings={"schedule": SCHEDULE}, dry_run=True)
    assert "learning_rate has no effect on Penalized" in caplog.text


def everything_at_once(out, source, workers, kill_at=0):
    """All that this file tests, in one grid. It kills its own process when it hears of so many epochs."""
    heard = []

    def listen(record):
        heard.append(record)
        with Path(f"{out}.log").open("a") as log:
            print(record["model"], record["config_id"], record["seed"], record["epoch"], file=log)
        if len(heard) == int(kill_at):
            os.kill(os.getpid(), signal.SIGKILL)

    models = {
        "with": (Penalized, {"residual": True, "penalty": [0.5, 1.0]}),
        "nnx": (Normed, {"rate": [0, 0.2]}),
    }
    settings = {"loss": lopsided, "schedule": SCHEDULE}
    arguments = {"metrics": {"worst": worst}, "on_epoch": listen, "tensorboard": f"{out}.board"}
    return grid(
        out,
        models,
        {"other": OTHER},
        settings,
        start_from=source,
        workers=int(workers),
        save_every=0,
        **arguments,
    )


@pytest.mark.slow
def test_workers_and_a_kill_change_nothing(ablation, tmp_path):
    whole = everything_at_once(tmp_path / "whole", ablation.path, 1)
    assert set(whole.results["status"]) == {"converged", "max_epochs"}
    with contextlib.suppress(subprocess.CalledProcessError):
        child.call(everything_at_once, tmp_path / "broken", ablation.path, 2, 14)
    assert 0 < len(Run(tmp_path / "broken").curves) < len(whole.curves)
    child.call(everything_at_once, tmp_path / "broken", ablation.path, 2)

    resumed = Run(tmp_path / "broken")
    pd.testing.assert_frame_equal(
        *(run.results.drop(columns=made.CLOCKS) for run in (whole, resumed)), rtol=1e-5
    )
    heard = [set((tmp_path / f"{name}.log").read_text().splitlines()) for name in ("whole", "broken")]
    assert heard[0] == heard[1] and len(heard[0]) == len(whole.curves)
