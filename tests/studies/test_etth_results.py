"""The tables of the paper's grid choose on validation, and label what does not."""

import itertools

import numpy as np
import pandas as pd
import pytest

from experiments import etth_results


def lane(model, units, anchor, seed, val_loss, test_mae, window=24):
    sizes = dict.fromkeys(etth_results.SIZES, 3) | {"units": units}
    named = {"dataset": "ETTh1", "model": model, "window": window, **sizes, "anchor": anchor, "seed": seed}
    return named | {"status": "converged", "epochs": 12, "val_loss": val_loss, "test_mae": test_mae}


@pytest.fixture
def lanes():
    rows = []
    for window, model, anchor, seed in itertools.product(
        (24, 48), ("srcnet", "cnn"), ("none", "last"), range(3)
    ):
        worse = 0.05 if model == "cnn" else 0
        rows.append(lane(model, 8, anchor, seed, 0.2, 0.16 + 0.01 * seed + worse, window))
        rows.append(lane(model, 16, anchor, seed, 0.3, 0.15, window))
    # No finalist: one lucky seed, which is the best on validation and on test.
    return pd.DataFrame([*rows, lane("srcnet", 32, "none", 0, 0.1, 0.12)])


def test_a_cell_has_the_finalists_mean_and_the_best_on_test(lanes):
    cell = etth_results.by_window(lanes).loc["ETTh1", "srcnet", 24]
    assert cell[["validation's choice", "best on test", "published"]].tolist() == pytest.approx(
        [0.17, 0.12, 0.138]
    )


def test_the_choices_are_paired_by_window_and_seed(lanes):
    found = etth_results.tests(lanes)
    assert found["pairs"].tolist() == [6, 6]
    assert (found["better"] > 0.95).all()


def test_a_window_is_won_by_the_mean_of_its_seeds(lanes):
    # SRCNet still wins two of this window's three seeds, but loses its mean.
    unlucky = lanes.eval("model == 'srcnet' and window == 48 and anchor == 'none' and seed == 2")
    lanes.loc[unlucky, "test_mae"] = 0.9
    won = etth_results.tests(lanes).set_index("anchor")["windows won"]
    assert won.to_dict() == {"last": 2, "none": 1}


def test_the_choice_over_all_windows_follows_validation_though_its_test_error_is_higher(lanes):
    longer = lanes.eval("model == 'srcnet' and window == 48 and units == 8")
    lanes.loc[longer, "val_loss"] = 0.19
    lanes.loc[longer, "test_mae"] += 0.1
    choice = etth_results.over_all_windows(lanes).loc["ETTh1", "srcnet", "none"]
    assert choice.tolist() == pytest.approx([48, 0.27, 0.01])


def test_a_larger_grid_gets_only_as_many_tries_as_the_smallest():
    errors = {"srcnet": [0.1, 0.2, 0.3, 0.4], "cnn": [0.15, 0.5]}
    rows = [
        lane(model, units, "none", 0, 1.0, e) for model in errors for units, e in enumerate(errors[model])
    ]
    found = etth_results.at_equal_effort(pd.DataFrame(rows)).set_index("model")
    best_of_two = np.mean([min(two) for two in itertools.combinations(errors["srcnet"], 2)])
    assert found["best of all"].to_dict() == {"srcnet": 0.1, "cnn": 0.15}
    assert found["best of those"].to_dict() == pytest.approx({"srcnet": best_of_two, "cnn": 0.15}, abs=0.01)


def test_the_luck_of_seeds_is_pooled_over_the_finalists_alone(lanes):
    # Half of the finalists deviate by 0.01 and half by nothing, so their mean variance is half of 0.01 ** 2.
    deviation = etth_results.luck_of_seeds(lanes).loc[("none", "ETTh1"), "srcnet"]
    assert deviation == pytest.approx(0.01 / np.sqrt(2))


def test_ranks_are_correlated_with_and_without_the_halved_lanes():
    errors = [0.3, 0.2, 0.1, 0.4, 0.5]
    rows = pd.DataFrame([lane("srcnet", place, "none", 0, place, e) for place, e in enumerate(errors)])
    rows.loc[3:, "status"] = "halved"
    # The ranks of all five differ by 2, 0, 2, 0 and 0, so Spearman's formula gives 1 - 6 * 8 / 120.
    assert etth_results.rank_agreement(rows).loc["ETTh1", "srcnet"].tolist() == pytest.approx([0.6, -1])


def test_a_run_with_one_of_the_models_is_tabulated_and_plotted(lanes, tmp_path, capsys):
    alone = lanes[lanes["model"] == "srcnet"]
    pd.concat([alone, alone.assign(dataset="ETTh2")]).to_csv(tmp_path / "etth-grid.csv", index=False)
    assert etth_results.main(["--folder", str(tmp_path)]) == 0
    assert "50 lanes" in capsys.readouterr().out
    assert (tmp_path / "etth-effort.png").read_bytes().startswith(b"\x89PNG")


def test_the_error_by_effort_is_the_mean_over_all_orders():
    three = pd.DataFrame({"val_loss": [1.0, 2, 3], "test_mae": [0.3, 0.1, 0.2]})
    of_the_choice, of_the_best = etth_results.errors_by_effort(three)
    np.testing.assert_allclose(of_the_choice, [0.2, 0.7 / 3, 0.3], atol=0.012)
    np.testing.assert_allclose(of_the_best, [0.2, 0.4 / 3, 0.1], atol=0.012)


def test_halvings_choice_is_ranked_among_the_sample(lanes):
    sample = pd.DataFrame([lane("srcnet", 64, "none", 0, loss, 0.11) for loss in (0.05, 0.15, 0.25)])
    (row,) = etth_results.halving_cost(lanes, sample).to_dict("records")
    assert (row["rank by val_loss"], row["rank by test_mae"]) == (2, 4)
