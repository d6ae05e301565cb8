import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from jaxcast.evaluation import report
from jaxcast.report.sections.series import correlations
from jaxcast.studies import panel


@pytest.fixture(autouse=True)
def drawn(monkeypatch):
    """The figures of a report, kept instead of rendered, which is most of a report's time."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *args, **options: figures.append(figure))
    return figures


def table(page, name):
    return pd.read_csv(page.parent / f"{name}.csv", index_col=0, dtype=str)


def figure(dataset, model, metric, value, **where):
    return {"dataset": dataset, "model": model, "metric": metric, "value": value, "source": "Paper", **where}


def test_the_etth_report(made_run, drawn):
    def lane(row):
        units = row.get("units", 20)
        return {"val_mae": units, "test_mae": 100 - units + row["seed"], "test_wape": len(row["model"])}

    axes = {"window": [8, 12, 16], "units": [8, 16]}
    run = made_run({"srcnet": axes, "cnn": axes, "naive": {}}, lane, "etth")
    run.manifest["published"] = [
        figure("a", "srcnet", "test_mae", 0.129, window=12),
        figure("a", "informer", "test_mae", 0.247),
        figure("a", "cnn", "test_mae", 0.999, horizon=48),
        figure("a", "cnn", "test_mae", 0.999, scaling="minmax"),
    ]
    page = report(run)
    html = page.read_text(encoding="utf-8")
    assert page == run.path / "report" / "index.html"
    assert table(page, "by_window_a")["Window 12"].to_dict() == {
        "srcnet": "93.00 ± 1.00",
        "srcnet, published [1]": "0.129",
        "cnn": "93.00 ± 1.00",
        "naive": "80.00",
    }
    assert table(page, "optimistic_bound_a").loc["srcnet", "Window 12"] == "85.00 ± 1.00"
    assert table(page, "errors_a").loc["informer (published only)", "Published MAE"] == "0.247 [1]"
    assert "0.999" not in html
    assert table(page, "tests_wape")["Verdict"].iloc[0] == "cnn is better"
    for caption in (
        "Posterior of",
        "against training time",
        "Validation loss",
        "correlations",
        "at each step",
    ):
        assert caption in html
    assert not re.search(r'<script|<link|(src|href)="(?!data:|#)', html)
    for plot in drawn[-1].axes:
        lines = {line.get_label(): line.get_ydata() for line in plot.lines}
        np.testing.assert_allclose(lines["block 1"] + lines["block 2"], lines["srcnet"])


@pytest.mark.slow
def test_the_panel_report(made_run):
    axes = {"units": [8, 16], "layers": [2, 4], "train_fraction": [0.5, 1.0]}
    grids = {"philnet": axes | {"smooth": [2, 4]}, "lstm": axes, "naive": {}}

    def lane(row):
        return {"error": 10 / row["train_fraction"] + 3 * (row["model"] != "philnet"), "test_smape": 7}

    run = made_run(grids, lane, "panel", "ab", seeds=1, series=3)
    run.manifest["published"] = panel.STUDY.published
    page = report(run)
    assert table(page, "gains")["WAPE"].to_dict() == {
        "lstm": "– (0)",
        "lstm, published": "2.60% (4)",
        "philnet": "30.00% (2)",
        "philnet, published": "29.51% (5)",
    }
    assert table(page, "errors_mse").loc["lstm", "a"] == "13.00"
    assert table(page, "errors_wape")["b"].to_dict() == {
        "philnet": "10.00",
        "lstm": "13.00",
        "naive": "13.00",
    }
    assert set(table(page, "errors_smape")["a"]) == {"7.000"}
    assert set(table(page, "tests_by_smooth_wape").query("Task == 'a'")["Verdict"]) == {"philnet is better"}
    assert "too few pairs (2" in table(page, "tests_wape_across").loc["lstm", "Verdict"]
    html = page.read_text(encoding="utf-8")
    for caption in (
        "and smoothing width",
        "share of the training windows",
        "against layers",
        "against units",
    ):
        assert caption in html


def test_the_long_horizon_report(made_run, drawn):
    tasks = {"scaling": ["zscore", "minmax_all"]}
    grids = {"conv_ilstm": tasks | {"calendar": [True], "inversion": [True, False]}, "linear": tasks}
    run = made_run(
        grids, lambda row: {"error": 5 - row.get("inversion", 0) + row["seed"]}, "long_horizon", targets=3
    )
    run.manifest["published"] = [
        figure("a", "conv_ilstm", "test_mse", 0.0112, horizon=4, scaling="minmax_all"),
        figure("a", "conv_ilstm (no inversion)", "test_mse", 0.0127, horizon=4, scaling="minmax_all"),
    ]
    page = report(run)
    ablation = table(page, "ablation_a_minmax_all_fitted_on_all_rows")
    assert list(ablation["Published MSE"]) == ["0.0112 [1]", "0.0127 [1]", "–"]
    assert list(table(page, "block_tests")["against"]) == ["conv_ilstm (no inversion)", "linear"] * 2
    assert table(page, "errors_a_minmax_all").loc["conv_ilstm, published [1]", "MSE, horizon 4"] == "0.0112"
    assert "conv_ilstm, published [1]" not in table(page, "errors_a_zscore").index
    assert "fitted on all rows" in (page.parent / "errors_a_minmax_all.tex").read_text(encoding="utf-8")
    assert table(page, "ablation_a_zscore")[["Inversion", "Test MSE"]].to_numpy().tolist() == [
        ["yes", "5.000 ± 1.000"],
        ["no", "6.000 ± 1.000"],
        ["–", "5.000"],
    ]
    assert ["c0", "c1", "c2"] in [[plot.get_title("left") for plot in made.axes] for made in drawn]


def test_models_are_shown_with_and_without_the_anchor(made_run):
    anchors = {"anchor": ["none", "last"]}
    run = made_run(
        {"cnn": anchors, "naive": {}}, lambda row: {"error": 4 + (row.get("anchor") == "none")}, seeds=1
    )
    shown = table(report(run, forecasts=False), "by_anchor_a")
    assert shown.to_dict("index") == {"cnn": {"anchor=last": "4.000", "anchor=none": "5.000"}}


def test_a_run_in_which_every_lane_failed_still_has_a_report(made_run):
    run = made_run({"cnn": {"window": [8, 12]}, "gru": {}}, lambda row: {"status": "failed", "error": np.nan})
    page = report(run)
    assert "no lane finished" in page.read_text(encoding="utf-8")
    assert table(page, "lanes")["failed"].to_dict() == {"cnn": "6", "gru": "3"}


def test_baselines_alone_without_checkpoints(made_run):
    run = made_run({"naive": {}})
    run.forecast = run.problem = None
    assert table(report(run, run.path / "elsewhere", forecasts=False), "errors_a").index.tolist() == ["naive"]


def test_correlations_match_statsmodels():
    stattools = pytest.importorskip("statsmodels.tsa.stattools")
    values = np.random.default_rng(0).normal(size=300).cumsum()
    auto, partial = correlations(values, 20)
    np.testing.assert_allclose(auto, stattools.acf(values, nlags=20)[1:], atol=1e-10)
    np.testing.assert_allclose(partial, stattools.pacf(values, nlags=20, method="ywm")[1:], atol=1e-10)
