import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from jaxcast import InputError, Run
from jaxcast.data.splits import Protocol
from jaxcast.search.jobs import Limits, Runner
from jaxcast.search.launch import Execution
from jaxcast.storage.ledger import Ledger, open_ledger
from jaxcast.training.epoch import Trainer
from tests import made

EVERY_EPOCH = Execution(workers=1, limits=Limits(seconds=0))


def interrupt_after(monkeypatch, saves):
    add, count = Ledger.add_progress, iter(range(saves - 1))

    def add_then_stop(ledger, lanes):
        add(ledger, lanes)
        if next(count, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "add_progress", add_then_stop)


@pytest.fixture
def jobs(monkeypatch):
    seen, call = [], Runner.__call__

    def record(runner, job):
        seen.append([(progress.lane, len(progress.curve)) for progress in job.lanes])
        return call(runner, job)

    monkeypatch.setattr(Runner, "__call__", record)
    return seen


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("damaged", [False, True])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, jobs, damaged):
    grid = {"seeds": 2, "refit": True, "average": 0.5}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 4)  # within the first lane's refit
        made.train(tmp_path / "broken", how=EVERY_EPOCH, **grid)
    if damaged:
        shutil.rmtree(next((tmp_path / "broken").glob("progress/*/arrays")))
    jobs.clear()
    resumed = made.train(tmp_path / "broken", **grid)
    assert [epochs for _, epochs in jobs[0]] == [0 if damaged else 3, 0]
    made.assert_same(resumed, made.train(tmp_path / "whole", **grid))
    assert not list((tmp_path / "broken").glob("progress/*"))


def test_a_wider_grid_trains_only_what_is_new(tmp_path, jobs):
    first = made.train(tmp_path, ("linear",), window=8).results
    jobs.clear()
    wider = made.train(tmp_path, ("linear",), window=(8, 16)).results
    assert [lane.config.settings["window"] for job in jobs for lane, _ in job] == [16]
    pd.testing.assert_frame_equal(wider[wider["window"] == 8].reset_index(drop=True), first)
    assert list(pd.read_csv(tmp_path / "results.csv")["config_id"]) == list(wider["config_id"])


def test_halving_keeps_the_best_and_a_plain_run_finishes_the_rest(tmp_path):
    grid = {"learning_rate": (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 1e-2), "max_epochs": 6}
    halved = made.train(tmp_path, how=Execution(workers=1, halving=True), **grid).results.sort_values(
        "learning_rate"
    )
    assert list(halved["epochs"]) == [2, 2, 2, 4, 6, 6]
    assert list(halved["status"]) == ["halved"] * 4 + ["max_epochs"] * 2
    assert set(made.train(tmp_path, **grid).results["status"]) == {"max_epochs"}


@pytest.mark.slow
def test_halving_traces_each_program_once(tmp_path, monkeypatch):
    traced, step = [], Trainer.step
    monkeypatch.setattr(Trainer, "step", lambda *call: traced.append(call[0].window) or step(*call))
    how = Execution(workers=1, halving=True)
    run = made.train(tmp_path, how=how, window=(8, 12, 16), learning_rate=(1e-3, 1e-2), max_epochs=9)
    assert sorted(run.results["epochs"]) == [2, 2, 2, 4, 9, 9]
    assert sorted(traced) == [8, 12, 16]


def test_the_progress_line_has_the_best_loss_while_lanes_train(tmp_path, caplog):
    with caplog.at_level("INFO", "jaxcast"):
        losses = made.train(tmp_path, how=EVERY_EPOCH).curves["val_loss"].cummin()
    lines = [line for line in caplog.messages if "best validation" in line]
    assert lines[0].startswith("0/1 lanes") and lines[-1].startswith("1/1 lanes")
    assert [line.split("loss ")[1] for line in lines] == [f"{loss:.4g} (dlinear on wave)" for loss in losses]


def test_the_progress_line_names_the_rung_and_counts_the_lanes_that_are_there(tmp_path, caplog):
    how = replace(EVERY_EPOCH, halving=True)
    with caplog.at_level("INFO", "jaxcast"):
        made.train(tmp_path, how=how, learning_rate=(1e-4, 1e-3, 3e-3, 1e-2), max_epochs=5)
    lines = [line for line in caplog.messages if "best validation" in line]
    counts = re.findall(r"(\d) of (\d) at the rung of (\d) epochs", "\n".join(lines))
    assert ["".join(each) for each in dict.fromkeys(counts)] == [
        "042",
        "142",
        "242",
        "342",
        "442",
        "024",
        "124",
        "224",
    ]
    assert " left;" in lines[1] and lines[-1].startswith("4/4 lanes; best")


def test_other_data_another_protocol_and_a_busy_folder_are_refused(tmp_path):
    made.train(tmp_path, ("naive",))
    before = (tmp_path / "results.csv").read_bytes()
    with pytest.raises(InputError, match="other data"):
        made.train(tmp_path, ("naive",), [made.dataset(made.wave(seed=1))])
    with pytest.raises(InputError, match="another protocol"):
        made.train(
            tmp_path, ("naive",), [made.dataset()._replace(protocol=Protocol(borders=(0.5, 0.7, 1.0)))]
        )
    with open_ledger(tmp_path, made.HEADING), pytest.raises(InputError, match="in use by another process"):
        made.train(tmp_path, ("naive",))
    assert (tmp_path / "results.csv").read_bytes() == before


def test_a_strangers_folder_and_a_newer_format_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="not a jaxcast run"):
        made.train(tmp_path, ("naive",))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    (tmp_path / "jaxcast.json").write_text(json.dumps({"kind": "run", "format": 99}))
    for action in (Run, lambda path: made.train(path, ("naive",))):
        with pytest.raises(InputError, match=r"format 99.*Upgrade"):
            action(tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_damaged_part_is_named_and_training_again_mends_it(tmp_path):
    whole = made.train(tmp_path, ("linear",))
    (part,) = (tmp_path / "lanes").iterdir()
    for file in (part / "arrays").rglob("*"):
        if file.is_file():
            file.write_bytes(file.read_bytes()[:10])
    with pytest.raises(InputError, match=f"damaged.*delete the folder .*{part.name}"):
        Run(tmp_path).load("wave", whole.results["config_id"][0])
    shutil.rmtree(part)
    made.assert_same(made.train(tmp_path, ("linear",)), whole)


def test_a_data_sets_name_is_no_formula_and_no_path(tmp_path):
    run = made.train(tmp_path / "run", ("naive",), [made.dataset(name="=1+1/../../x")])
    assert list(run.results["dataset"]) == ["=1+1/../../x"]
    assert list(pd.read_csv(tmp_path / "run" / "results.csv")["dataset"]) == ["'=1+1/../../x"]
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
