"""`jaxcast report` and `jaxcast compare` on made results and on a run that was really trained."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast.cli.grid_tables import print_chosen
from jaxcast.cli.main import main
from jaxcast.evaluation import ensembles, score


@pytest.fixture
def made(made_run, monkeypatch):
    """The path of a run with made results, in which least squares is the better model."""
    errors = {"srcnet": 2, "linear": 1}
    run = made_run(
        {name: {} for name in errors}, lambda row: {"error": errors[row["model"]] + row["seed"] / 50}
    )
    monkeypatch.setattr("jaxcast.storage.run.StoredRun", lambda path: run)
    return run.path


@pytest.fixture
def run(tmp_path_factory):
    settings = {
        "window": 8,
        "horizon": 4,
        "embed": 2,
        "units": 2,
        "layers": 1,
        "max_epochs": 1,
        "max_steps": 5,
    }
    out = tmp_path_factory.mktemp("run")
    return jaxcast.grid(out, datasets=["simulated"], models=["srcnet"], settings=settings, workers=1)


@pytest.mark.slow
def test_report_scores_ensembles_from_the_checkpoints(run, tmp_path, capsys):
    assert main(["report", str(run.path), "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out == f"{tmp_path / 'index.html'}\n"
    assert "partial forecasts" in (tmp_path / "index.html").read_text(encoding="utf-8")

    lanes = run.results.query("model == 'srcnet'")
    lane = ("simulated", lanes["config_id"].iloc[0])
    problem, forecasts = run.problem(*lane), [run.forecast(*lane, seed) for seed in lanes["seed"]]
    again = [score(problem, "test", forecast)["mae"] for forecast in forecasts]
    np.testing.assert_allclose(again, lanes["test_mae"], rtol=1e-4)
    error = np.abs(np.mean(forecasts, axis=0) - problem.truth(problem.origins("test"))).mean()
    table = pd.read_csv(tmp_path / "ensembles.csv").query("entry == 'srcnet'").set_index("kind")["test_mae"]
    assert table["mean forecast"] == pytest.approx(error / problem.scaler.spread[0, 0])
    assert table["mean of errors"] == pytest.approx(lanes["test_mae"].mean())


def test_report_prints_the_path_of_its_page(made, capsys):
    assert main(["report", str(made), "--no-forecasts"]) == 0
    page = made / "report" / "index.html"
    assert capsys.readouterr().out == f"{page}\n"
    html = page.read_text(encoding="utf-8")
    assert "linear is best on validation" in html and "Ensembles" not in html


def test_compare_gives_one_configuration_a_verdict_over_blocks(made, capsys):
    assert main(["compare", str(made)]) == 0
    out = capsys.readouterr().out
    assert "block t test" in out and "no test" not in out


def test_compare_says_when_there_are_too_few_pairs(made, capsys):
    assert main(["compare", str(made), "--pairs", "settings"]) == 0
    out, err = capsys.readouterr()
    assert out.count("no test: too few pairs") == 1 and "--pairs seeds" in err


def test_compare_takes_flags_and_prints_csv(made, capsys):
    flags = ["--against", "linear", "--pairs", "seeds", "--metric", "mae", "--threshold", "0.75", "--csv"]
    assert main(["compare", str(made), *flags]) == 0
    (row,) = pd.read_csv(io.StringIO(capsys.readouterr().out)).to_dict("records")
    assert (row["model"], row["pairs"], row["verdict"]) == ("srcnet", 3, "linear is better")


@pytest.mark.parametrize("command", ["report", "compare"])
def test_a_folder_that_is_no_run_is_one_message(command, tmp_path, capsys):
    assert main([command, str(tmp_path)]) == 2
    assert "is not a jaxcast run" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_the_closing_table_has_the_error_of_the_mean_forecast(made_run, capsys):
    run = made_run({"srcnet": {}, "naive": {}})
    run.offset = lambda row, seed, part, shape: np.full(shape, [-3.0, 1.0, 5.0][seed])
    print_chosen(run, ensembles(run))
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "ensemble" in line]
    assert f"{1 / run.problem('a', run.results['config_id'][0]).scaler.spread[0, 0]:.2f}" in line.split()
