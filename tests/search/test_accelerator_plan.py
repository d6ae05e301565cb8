"""An accelerator's whole path, on a CPU, through the command."""

import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

from jaxcast import Run
from jaxcast.cli.main import main
from jaxcast.search.launch import Execution
from jaxcast.training import loop
from jaxcast.training.program import Program
from tests import made
from tests.search.test_launch import interrupt_after

GRID = "grid --datasets simulated --models nbeats --seeds 2 --max-epochs 4 --no-report --workers 1 --lanes 3"
GRID += " --grid window=16 units=3,4 layers=1 basis=generic max_steps=4 horizon=4 learning_rate=0.001"


def command(out, platform, *flags):
    return [*GRID.split(), "--plan-for", platform, "--out", str(out), *flags]


@pytest.fixture(scope="module", autouse=True)
def no_program_cache():
    with pytest.MonkeyPatch.context() as patch:  # the command would leave JAX's cache on for later tests
        patch.setattr("jaxcast.training.compilation.keep_compiled_programs", lambda: None)
        yield


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    assert main(command(out, "gpu")) == 0
    return Run(out)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results(tmp_path, unbroken):
    arguments = [sys.executable, "-m", "jaxcast", *command(tmp_path, "gpu", "--save-every", "0")]
    with subprocess.Popen(arguments) as process:
        while process.poll() is None and not list(tmp_path.glob("progress/[!.]*/jaxcast.json")):
            time.sleep(0.005)
        process.kill()
    assert len(Run(tmp_path).results) < len(unbroken.results) and len(Run(tmp_path).curves)
    assert main(command(tmp_path, "gpu")) == 0
    made.assert_same(Run(tmp_path), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), [("gpu", "cpu"), ("cpu", "gpu")])
def test_a_run_begun_under_one_plan_is_finished_under_the_other(
    tmp_path, monkeypatch, unbroken, first, second
):
    with monkeypatch.context() as patch:
        interrupt_after(patch, 2)
        assert main(command(tmp_path, first, "--save-every", "0")) == 130
    resumed, train = [], loop.train
    monkeypatch.setattr(loop, "train", lambda *a: resumed.extend(len(p.curve) for p in a[1]) or train(*a))
    assert main(command(tmp_path, second)) == 0
    run = Run(tmp_path)
    assert max(resumed) == 2
    assert [launch["settings"]["plan_for"] for launch in run.manifest["launches"]] == [first, second]
    pd.testing.assert_frame_equal(*(r.results.drop(columns=made.CLOCKS) for r in (run, unbroken)), rtol=1e-3)
    pd.testing.assert_frame_equal(run.curves, unbroken.curves, rtol=1e-3)


@pytest.mark.slow
def test_baselines_and_the_next_bucket_go_on_while_the_device_trains(tmp_path, monkeypatch):
    fitted, compiled = threading.Event(), threading.Event()
    train, compile_program = loop.train, Program.compile

    def compile_and_tell(program, width):
        functions = compile_program(program, width)
        if threading.current_thread().name.startswith("jaxcast-compiler"):
            compiled.set()
        return functions

    monkeypatch.setattr(Program, "compile", compile_and_tell)
    monkeypatch.setattr(
        "jaxcast.methods.naive.Naive.fit", lambda *_: (training.wait(60) and fitted.set()) or {}
    )
    training = threading.Event()

    def train_last(*arguments):
        training.set()
        assert fitted.wait(60) and compiled.wait(60)
        return train(*arguments)

    monkeypatch.setattr(loop, "train", train_last)
    run = made.train(tmp_path, ("dlinear", "naive"), how=Execution(), platform="gpu", window=(8, 16))
    assert sorted(run.results["status"]) == ["converged", "max_epochs", "max_epochs"]


@pytest.mark.slow
def test_a_slow_baseline_gets_a_process_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcast.methods.smoothing.Theta.fit", lambda *_: 1 / 0)  # in this process only
    run = made.train(tmp_path, ("dlinear", "theta"), how=Execution(), platform="gpu")
    assert sorted(run.results["status"]) == ["converged", "max_epochs"]
