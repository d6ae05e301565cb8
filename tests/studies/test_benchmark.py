"""The preset `benchmark`, and the table that papers print."""

import numpy as np
import pandas as pd
import pytest

import jaxcast
from experiments import benchmark_results
from jaxcast.datasets import registry
from jaxcast.evaluation import benchmark_table, report
from jaxcast.grids.request import GridRequest
from jaxcast.studies import benchmark_data, long_horizon
from jaxcast.training.config import DATA_SETTINGS, TRAINING_SETTINGS
from tests import made
from tests.methods.own import Layers


def table(rows=407, seed=0):
    return pd.DataFrame({name: made.wave(rows, seed + n) for n, name in enumerate(["a", "b", "c"])})


def test_a_users_file_has_all_its_columns_forecast_on_the_literatures_split(tmp_path):
    table().to_csv(tmp_path / "mine.csv", index=False)
    dataset = benchmark_data.load(tmp_path / "mine.csv", None, None, {"target": None, "split": None})
    assert (dataset.panel.targets, dataset.protocol.units, dataset.protocol.select) == (3, "scaled", "mse")
    assert dataset.protocol.borders == (int(407 * 0.7), 407 - int(407 * 0.2), 407)
    other = benchmark_data.load(table(1000), "mine", None, {"target": "b", "split": (0.6, 0.2, 0.2)})
    assert (other.panel.channels, other.protocol.borders) == (("b",), (600, 800, 1000))


def test_series_of_the_same_steps_become_channels_and_others_stay_series():
    long = table().assign(step=range(407)).melt("step", var_name="unique_id")
    np.testing.assert_array_equal(benchmark_data.load(long, "long", None, {}).panel.values, table())
    ragged = benchmark_data.load(long[:-7], "long", None, {})
    assert (ragged.panel.ids, ragged.protocol.borders) == (("a", "b", "c"), (0.7, 0.8, 1.0))


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "channels", "windows", "naive_mse"),
    [("ExchangeRate", 8, 1422, 0.081), ("ETTh1", 7, 2785, 1.295), ("ETTm2", 7, 11425, 0.266)],
)
def test_the_naive_forecast_has_the_error_that_the_dlinear_paper_gives(
    tmp_path, name, channels, windows, naive_mse
):
    common = {"study": "long_horizon", "preset": "benchmark", "models": ["naive"], "workers": 1}
    run = jaxcast.grid(tmp_path, datasets=[name], settings={"horizon": 96, "window": 96}, **common)
    row = run.results.query("model == 'naive'").iloc[0]
    assert (run.problem(name, row["config_id"]).panel.targets, row["n_test_windows"]) == (channels, windows)
    assert row["test_mse"] == pytest.approx(naive_mse, abs=0.001)


def test_a_users_module_gets_the_budget_of_every_rival_and_keeps_its_own_sizes():
    models = [Layers, *long_horizon.STUDY.presets["benchmark"].models]
    plan = GridRequest(long_horizon.STUDY, "benchmark", ["simulated"], models).plan()
    offered = {}
    for lane in plan.lanes:
        if lane.config.trains:
            budget = [lane.config.settings[name] for name in (*DATA_SETTINGS, *TRAINING_SETTINGS, "anchor")]
            offered.setdefault(lane.config.model, set()).add((lane.seed, *budget))
    assert len(offered) == 9 and len(offered["Layers"]) == 4 * 3 * 3
    assert all(budgets == offered["Layers"] for budgets in offered.values())


def test_a_data_set_that_cannot_be_had_is_left_out_with_a_warning(monkeypatch, caplog):
    load = registry.load

    def without_ettm1(name, folder):
        if name == "ETTm1":
            raise registry.Unavailable("ETTm1 is not here.")
        return load("simulated")._replace(name=name)

    monkeypatch.setattr(registry, "load", without_ettm1)
    plan = GridRequest(long_horizon.STUDY, "benchmark", models=["naive"]).plan()
    assert [dataset.name for dataset in plan.datasets] == ["ETTh1", "ETTh2", "ETTm2"]
    assert "Running without ETTm1" in caplog.text


def test_wins_are_shared_by_errors_that_print_alike_and_a_missing_row_leaves_no_average():
    errors = pd.DataFrame({"a": [0.4001, 0.5, 0.9], "b": [0.4004, 0.6, 0.2], "c": [0.5, 0.1, np.nan]})
    assert benchmark_table.wins(errors).tolist() == [1, 2, 1]
    assert benchmark_table.averages(errors).isna().tolist() == [False, False, True]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run = jaxcast.grid(
        tmp_path_factory.mktemp("benchmark"),
        study="long_horizon",
        preset="benchmark",
        datasets={"north_1": table(), "south": table(seed=5)},
        models={"ridge": ("linear", {"ridge": 3.0})},
        settings={"horizon": [4, 8, 12], "window": [8, 16]},
        workers=1,
    )
    return report(run, forecasts=False).parent


def test_the_table_has_a_row_for_each_data_set_and_horizon_with_averages_and_wins(folder):
    printed = pd.read_csv(folder / "benchmark.csv", index_col=["Data set", "Horizon"])
    lanes = pd.read_csv(folder.with_name("results.csv")).sort_values("val_mse")
    choices = lanes.drop_duplicates(["dataset", "horizon", "model"])
    for metric in ("mse", "mae"):
        expected = choices.pivot(index=["dataset", "horizon"], columns="model", values=f"test_{metric}")
        found = printed[[f"{model} {metric.upper()}" for model in expected]]
        for (dataset, horizon), row in expected.iterrows():
            np.testing.assert_allclose(found.loc[dataset, str(horizon)], row, atol=5e-4)
        np.testing.assert_allclose(found.loc["south", "Average"], expected.loc["south"].mean(), atol=5e-4)
        np.testing.assert_allclose(found.loc["All", "Average"], expected.mean(), atol=5e-4)
        assert found.loc["All", "Wins"].tolist() == [6, 0, 0, 0]
    latex = (folder / "benchmark.tex").read_text()
    assert rf"north\_1 & 4 & \textbf{{{printed['linear MSE'].iloc[0]:.3f}}}" in latex
    assert latex.count(r"\textbf") == 2 * (6 + 3)


def test_the_results_script_keeps_a_row_for_each_lane_and_replaces_those_of_a_data_set(folder, tmp_path):
    file = tmp_path / "rows.csv"
    for _ in range(2):
        assert benchmark_results.main(["--add", str(folder.parent), "--file", str(file)]) == 0
    rows = pd.read_csv(file)
    assert len(rows) == len(jaxcast.Run(folder.parent).results) + 2 * 6
    printed = pd.read_csv(folder / "benchmark.csv")
    expected = printed.loc[printed["Horizon"].str.isdigit(), "ridge MSE"]
    np.testing.assert_allclose(benchmark_results.errors_of(rows, "test_mse")["ridge"], expected, atol=6e-4)
    assert set(benchmark_results.best_single(rows)["model"]) == {"linear"}


def test_one_test_spans_all_rows(folder):
    tests = pd.read_csv(folder / "benchmark_tests.csv")
    assert tests["Pairs"].tolist() == [6, 6, 6]
    assert set(tests["Verdict"]) == {"linear is better"}
