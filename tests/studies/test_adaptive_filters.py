import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from experiments.adaptive_filters import main
from jaxcast.filters import LMS
from jaxcast.studies.adaptive_filters import measuring, protocol, tables
from jaxcast.training import compilation
from tests.filters.loops import loop, wave


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "keep_compiled_programs", lambda: None)
    values = 1e9 + wave(600)
    values[[100, 550]] = np.nan
    frame = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=600, freq="h"), "oil": values, "load": 2.5}
    )
    frame.to_csv(tmp_path / "<b>mine.csv", index=False)
    return str(tmp_path / "<b>mine.csv")


def test_a_file_is_split_at_dates_and_scaled_by_its_training_rows(file):
    series = protocol.load(file, target="oil", split=["2024-01-15", "2024-01-20"])
    assert series.ends == (336, 456, 600) and not series.in_paper
    assert_allclose([np.nanmean(series.values[:336]), np.nanstd(series.values[:336])], [0, 1], atol=1e-6)


def test_both_modes_equal_the_loop_and_divergence_is_no_score(file):
    series, filter = protocol.load(file, target="oil"), LMS(step=0.02)
    entry = measuring.train(series, "LMS", "paper", filter)
    for mode, adapt in [("frozen", np.arange(600) < 420), ("adapting", True)]:
        expected = series.values - loop(filter, series.values, adapt)[0]
        assert_allclose(entry.errors[mode][420:], expected[420:], atol=1e-5)
    results = tables.results(series, [entry, measuring.train(series, "wild", "paper", LMS(step=5.0))])
    assert list(results["status"]) == ["ok", "ok", "diverged", "diverged"]
    assert list(results["n_test_windows"]) == [89] * 4 and np.isinf(results["test_mse"][2:]).all()


@pytest.mark.slow
def test_test_rows_choose_nothing(file, monkeypatch):
    monkeypatch.setattr(measuring, "PAPER_SETTINGS", {})
    series, preset = protocol.load(file, target="oil"), protocol.FilterPreset(("LMS",), 3, {})
    spoiled = series._replace(values=np.append(series.values[:510], np.full(90, 9.0)))
    first, second = (measuring.measure(each, preset)[-1].tuned for each in (series, spoiled))
    assert [tuned[:2] for tuned in first.values()] == [tuned[:2] for tuned in second.values()]


def test_recursive_and_direct_baselines(file):
    series = protocol.load(file, target="oil")
    weights = measuring.baseline_weights(series, 10)["Seasonal naive"]
    assert_allclose(measuring.inputs(series, 24)[300] @ weights, series.values[309 - 24], atol=1e-6)
    errors = measuring.path_errors(series, measuring._baseline(series, "Naive", np.ones(1)), "test", 1)
    assert errors.shape == (41, 50)
    assert_allclose(errors[0], series.values[510:560] - series.values[509], atol=1e-6)


def test_a_dry_run_writes_nothing_and_no_foreign_folder_is_used(file, tmp_path, capsys):
    flags = ["--datasets", file, "--target", "oil", "--out"]
    assert main([*flags, str(tmp_path / "new"), "--dry-run"]) == 0
    assert "(420, 510, 600)" in capsys.readouterr().out and not (tmp_path / "new").exists()
    assert main([*flags, str(tmp_path)]) == 2
    assert "not made by this study" in capsys.readouterr().err
    assert main([*flags, "gs://bucket/run"]) == 2
    assert "is a URL" in capsys.readouterr().err
    assert main([*flags, str(tmp_path / "new"), "--split", "0.1", "0.1", "0.8"]) == 2
    assert "the study needs 200" in capsys.readouterr().err


@pytest.mark.slow
def test_the_whole_study_on_a_users_file(file, tmp_path):
    out = tmp_path / "run"
    assert main(["--datasets", file, "--target", "oil", "--out", str(out)]) == 0
    results, page = pd.read_csv(out / "results.csv"), (out / "report" / "index.html").read_text()
    assert results[results["chosen"]]["test_mse"].max() < results["test_mse"][0]  # that of naive
    assert page.count("<img") == 8 and "<b>mine" not in page and "published" not in page
    assert json.loads((out / "jaxcast.json").read_text())["format"] == 1


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("ETTm2", [0.00155, 0.00060, 0.00152, 0.00093, 0.00132, 0.00158]),
        ("ETTh2", [0.01084, 0.00383, 0.00816, 0.00697, 0.00736, 0.00559]),
    ],
)
def test_the_linear_figures_on_ett(name, figures, data_dir, monkeypatch):
    monkeypatch.setattr(
        measuring, "PAPER_SETTINGS", {key: protocol.PAPER_SETTINGS[key] for key in ("LMS", "LMS-MCC")}
    )
    series = protocol.load(name, data_dir)
    results = tables.results(series, measuring.measure(series, protocol.FilterPreset(("RLS",), 11, {})))
    assert_allclose(results["test_mse"].drop(1)[:6], figures, atol=1e-5)
    assert name == "ETTh2" or results[results["chosen"]]["test_mse"].max() <= 0.00069


@pytest.mark.slow
@pytest.mark.shared
def test_the_klms_figures_on_ett(data_dir):
    found = {}
    for name in protocol.DATASETS:
        series = protocol.load(name, data_dir)
        entry = measuring.train(series, "KLMS", "paper", protocol.PAPER_SETTINGS["KLMS"])
        found[name] = list(tables.results(series, [entry])["test_mse"])
    assert_allclose([*found["ETTm2"], found["ETTh2"][0]], [4.78, 0.0455, 0.066], rtol=0.02)
