"""The scripts and the notebook in examples/ run on a CPU, and give the results that they set out to show."""

import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd
import pytest

from tests.release.test_docs import ROOT

EXAMPLES = ROOT / "examples"


def printed_by(script, folder, *arguments):
    command = [sys.executable, EXAMPLES / script, *arguments]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_every_example_is_listed_and_has_a_test():
    listing = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    for path in [*EXAMPLES.glob("*.py"), *EXAMPLES.glob("*.ipynb")]:
        assert f"]({path.name})" in listing
        assert f"test_{path.stem}" in globals()


@pytest.mark.slow
def test_simulate_sensor(tmp_path):
    printed_by("simulate_sensor.py", tmp_path, "first.csv")
    printed_by("simulate_sensor.py", tmp_path, "later.csv", "--hours-later", "30", "--fault", "fan")
    first = pd.read_csv(tmp_path / "first.csv")
    later = pd.read_csv(tmp_path / "later.csv")
    assert len(later) == len(first) + 30
    pd.testing.assert_frame_equal(later[: len(first)], first)


@pytest.mark.slow
def test_forecast_shops(tmp_path):
    total = float(re.search(r"^station +(\S+)", printed_by("forecast_shops.py", tmp_path), re.MULTILINE)[1])
    # Five weekdays of 200 and two weekend days of 260, and up to 40% more for promotions.
    assert 0.95 * 1520 < total < 1.4 * 1520


@pytest.mark.slow
def test_search_and_forecast(tmp_path):
    assert "lo-80" in printed_by("search_and_forecast.py", tmp_path)
    errors = pd.read_csv(tmp_path / "runs" / "example" / "results.csv").groupby("model")["test_mae"].min()
    assert errors["srcnet"] < errors["naive"]


@pytest.mark.slow
def test_training_loop(tmp_path):
    ours, naive = map(float, re.findall(r"\d+\.\d+", printed_by("training_loop.py", tmp_path)))
    assert ours < naive / 4


@pytest.mark.slow
def test_stream_filter(tmp_path):
    errors = re.findall(r"error (\S+)", printed_by("stream_filter.py", tmp_path))
    # The noise alone has a mean size of 0.016, and the last value errs by 0.16 at the end.
    assert float(errors[-1]) < 0.03


def run_notebook(parameters, until=None):
    """Run the notebook's cells but for its `pip install`, or those before the one with the tag `until`."""
    notebook = json.loads((EXAMPLES / "accelerator.ipynb").read_text(encoding="utf-8"))
    namespace = {}
    for cell in notebook["cells"]:
        tags = cell["metadata"].get("tags", [])
        if until in tags:
            break
        if cell["cell_type"] == "code" and "install" not in tags:
            exec("".join(cell["source"]), namespace)
        if "parameters" in tags:
            namespace.update(SOURCE=str(ROOT), **parameters)
    return namespace


@pytest.mark.slow
def test_accelerator(tmp_path, monkeypatch, capsys):
    """One part of the report is enough here, since test_device_report.py runs the whole."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.delenv("JAXCAST_DATA", raising=False)
    run_notebook({"PARTS": ["lanes"]})
    printed = capsys.readouterr().out
    assert "Measurements: 2 done" in printed
    assert "Check of results: **not finished, on a CPU only**" in printed
    assert (tmp_path / "device-report" / "report.json").exists()


@pytest.mark.skipif(os.name == "nt", reason="the made nvidia-smi is a shell script")
def test_the_notebook_gives_jax_a_platform_and_pip_an_extra(tmp_path, monkeypatch):
    tool = tmp_path / "nvidia-smi"
    tool.write_text('#!/bin/sh\nif [ "$1" = -L ]; then echo "GPU 0: H100"; else echo "580.65, 9.0"; fi\n')
    tool.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")  # so that it is put back afterwards
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    namespace = run_notebook({}, until="install")
    assert os.environ["JAX_PLATFORMS"] == "cuda,cpu"
    # An environment that has CUDA 12 keeps it.
    assert namespace["package"] == (".[cuda]" if find_spec("jax_cuda12_plugin") else ".[cuda13]")
