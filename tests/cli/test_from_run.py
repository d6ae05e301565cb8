"""`predict` and `export` on a run folder, and the command that a grid ends with."""

import io
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxcast import Run
from jaxcast.cli.main import main
from jaxcast.cli.model_folder import predict_command
from tests import made

FORMATS = Path(__file__).parents[1] / "formats"
QUICK = ["--workers", "1", "--no-report", "--models", "linear"]


def words_for_a_shell(command):
    """The arguments that a real shell makes of a command."""
    printed = subprocess.run(["sh", "-c", f"printf '%s\\0' {command}"], capture_output=True, check=True)
    return printed.stdout.decode().split("\0")[:-1]


@pytest.mark.parametrize("name", ["load.csv", "-it's $(echo a) `echo b`; *.csv"])
def test_a_grid_ends_with_a_command_that_works(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=300), "load": made.wave(300)})
    frame.to_csv(name, index=False)
    grid = ["grid", *QUICK, "--datasets", f"./{name}", "--grid", "window=16", "horizon=3,6", "--out=-my run"]
    assert main(grid) == 0
    words = words_for_a_shell(capsys.readouterr().err.splitlines()[-1])
    command = words[words.index("predict") :]

    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "is linear" in err
    expected = Run("-my run").forecaster(name, horizon=3).predict()
    printed = pd.read_csv(io.StringIO(out))
    assert printed["ds"].tolist() == ["2024-10-27", "2024-10-28", "2024-10-29"]
    np.testing.assert_allclose(printed["hi-95"], expected["hi-95"], rtol=1e-6)

    frame[:280].to_csv("earlier.csv", index=False)
    assert main([*command[:2], "earlier.csv", *command[2:], "--model", "naive"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed["forecast"], frame["load"][279], rtol=1e-6)


@pytest.mark.slow
def test_a_run_exports(tmp_path):
    out = tmp_path / "model.jax"
    assert main(["export", str(FORMATS / "run_v2"), "--model", "srcnet", "--out", str(out)]) == 0
    run = Run(FORMATS / "run_v2")
    config_id = run.results.query("model == 'srcnet'")["config_id"].item()
    origin = run.problem("wave", config_id).origins("test")[0]
    window = made.wave().astype(np.float32)[None, origin - 16 : origin, None]
    program = jax.export.deserialize(bytearray(out.read_bytes()))
    np.testing.assert_allclose(program.call(window)[0], run.forecast("wave", config_id)[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict run_v2 --dataset waves", 'Use one of "wave"'),
        ("predict run_v2 --model cnn", 'Use one of "linear", "naive", "srcnet"'),
        ("predict run_v2 --horizon 9", "the run has only 4"),
        ("predict model_v2 --dataset wave", "is a saved model"),
        ("predict absent --dataset wave", "Check the path"),
    ],
)
def test_wrong_choices(monkeypatch, capsys, command, message):
    monkeypatch.chdir(FORMATS)
    assert main(shlex.split(command)) == 2
    assert message in capsys.readouterr().err


def test_the_command_names_a_program_that_is_not_on_the_path(tmp_path, monkeypatch):
    """`make run` uses an environment that the user has not activated."""
    folder = tmp_path / ".venv" / "bin"
    folder.mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    monkeypatch.setenv("PATH", "")
    run = Run(FORMATS / "run_v2")

    def command():
        return predict_command(run, "wave", ["linear", "mine:Net"])

    assert shlex.split(command())[:4] == [sys.executable, "-m", "jaxcast", "predict"]
    (folder / "jaxcast").touch(mode=0o755)
    assert command().startswith(".venv/bin/jaxcast predict ")
    monkeypatch.setenv("PATH", str(folder))
    assert command().startswith("jaxcast predict ")
    assert command().endswith(" --dataset wave --models mine:Net")
