import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast.cli import grid_tables
from jaxcast.cli.main import main
from tests import made

ROOT = Path(__file__).parents[2]


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXCAST_DATA", raising=False)
    monkeypatch.chdir(tmp_path)


def test_without_ett_the_preset_runs_on_simulated_and_says_so(no_data, capsys):
    assert main(["grid", "--models", "linear", "--workers", "1", "--no-report"]) == 0
    out, err = capsys.readouterr()
    assert err.startswith("device: ")
    assert "ETTh1.csv" in err
    assert "'simulated' instead" in err
    assert "simulated" in out
    assert set(pd.read_csv("runs/etth-quick/results.csv")["dataset"]) == {"simulated"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--datasets ETTh1", "ETTh1.csv"),
        ("--preset fast", "quick, reduced"),
        ("--models srcent", "no model 'srcent'. Use one of auto, "),
        ("--models srcent", " srcnet, "),
        ("--models nowhere:Model", "could not import"),
        ("--grid window", "NAME=VALUE"),
        ("--shard 2/2", "from 0 to N - 1"),
        ("--workers 0", "above 0"),
        ("--datasets simulated --target OT", "your own files"),
        ("--datasets absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_exits_2_with_one_message(no_data, capsys, flags, message):
    assert main(["grid", *flags.split()]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["etth_grid", "panel_grid", "long_horizon"])
def test_a_dry_run_prints_the_plan_and_writes_nothing(no_data, experiment):
    flags = [
        "--datasets",
        "simulated",
        "--models",
        "cnn",
        "--grid",
        "window=48,96",
        "--seeds",
        "2",
        "--dry-run",
    ]
    if experiment == "long_horizon":
        flags += ["--grid", "horizon=24"]
    done = subprocess.run(
        [sys.executable, ROOT / "experiments" / f"{experiment}.py", *flags], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert ["cnn", "2", "4"] in [line.split() for line in done.stdout.splitlines()]
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_users_file_on_worker_processes_loads_again_with_its_recorded_error(tmp_path):
    frame = pd.DataFrame(
        {"when": pd.date_range("2024-01-01", periods=400, freq="h"), "a": made.wave(), "b": 1}
    )
    frame.to_csv(tmp_path / "load.csv", index=False)
    flags = "--target a --split 2024-01-12 2024-01-15 --models dlinear --seeds 2 --max-epochs 2 --no-report"
    command = [
        "grid",
        "--datasets",
        str(tmp_path / "load.csv"),
        "--out",
        str(tmp_path / "run"),
        *flags.split(),
    ]
    assert main([*command, "--grid", "window=16", "horizon=4"]) == 0

    run = jaxcast.Run(tmp_path / "run")
    if (os.cpu_count() or 1) > 1:
        assert run.manifest["launches"][0]["device"] != "1 x cpu"
    for row in run.results.itertuples():
        assert row.n_test_windows == 400 - 14 * 24 - 3
        truth = np.lib.stride_tricks.sliding_window_view(made.wave()[14 * 24 :], 4)
        error = np.abs(run.forecast("load.csv", row.config_id, row.seed)[..., 0] - truth).mean()
        assert error / made.wave()[: 11 * 24].std() == pytest.approx(row.test_mae, rel=1e-4)


def test_the_grid_from_python_takes_frames(tmp_path):
    frame = pd.DataFrame({"y": made.wave()})
    run = jaxcast.grid(
        tmp_path, datasets={"mine": frame}, models=["linear"], settings={"window": [8, 16]}, workers=1
    )
    assert sorted(run.results["model"]) == ["linear", "linear", "naive", "seasonal_naive"]
    with pytest.raises(jaxcast.InputError, match="Give a frame a name"):
        jaxcast.grid(tmp_path, datasets=frame, models=["linear"])


@pytest.mark.slow
def test_the_closing_table_takes_a_setting_that_is_a_list(tmp_path, capsys):
    grid_tables.print_chosen(made.train(tmp_path, ("philnet",), widths=[(2, 1)], max_epochs=1))
    assert "philnet" in capsys.readouterr().out


def dry_run(capsys, *flags):
    assert main(["grid", "--dry-run", *flags]) == 0
    out, err = capsys.readouterr()
    return [line.split() for line in out.splitlines()], err


def test_a_dry_run_estimates_less_time_for_fewer_epochs_and_under_halving(no_data, capsys):
    grid = "--datasets simulated --models cnn --grid units=64 patience=40 --seeds 30 --workers 1"

    def seconds(*flags):
        rows, _ = dry_run(capsys, *grid.split(), *flags)
        first_word, count, unit, *_ = rows[-1]
        assert first_word == "estimate:"
        return float(count) * {"s": 1, "min": 60}[unit]

    assert seconds("--halving") < seconds("--max-epochs", "15") < seconds()


def test_a_dry_run_shows_the_plan_for_any_device(no_data, capsys, monkeypatch):
    flags = ["--datasets", "simulated", "--models", "cnn", "--grid", "units=4,6,8", "--max-epochs", "2"]
    assert ["cnn", "3", "9"] in dry_run(capsys, *flags)[0]
    assert ["cnn", "2", "6"] in dry_run(capsys, *flags, "--sample", "2")[0]
    assert ["cnn", "1", "9"] in dry_run(capsys, *flags, "--plan-for", "tpu")[0]
    monkeypatch.setattr("jaxcast.search.platforms.expected", lambda: "gpu")
    assert ["cnn", "1", "9"] in dry_run(capsys, *flags)[0]


def test_a_dry_run_plans_what_it_can_and_lists_the_rest(no_data, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "prophet", None)
    flags = ["--models", "cnn", "prophet", "--datasets", "ETTh1", "ETTh2"]
    rows, err = dry_run(capsys, *flags, "simulated")
    assert ["cnn", "1", "3"] in rows and ["prophet", "1", "1"] in rows
    assert all(need in err for need in ("ETTh1.csv", "ETTh2.csv", "'.[classical]'"))
    assert ["all", "0", "0"] in dry_run(capsys, *flags, "--shard", "1/2")[0]
    assert main(["grid", "--models", "prophet", "--datasets", "simulated"]) == 2
