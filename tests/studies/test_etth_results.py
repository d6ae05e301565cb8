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


def test_the_error_by_effort_is_the_mean_over_all_orders():
    three = pd.DataFrame({"val_loss": [1.0, 2, 3], "test_mae": [0.3, 0.1, 0.2]})
    of_the_choice, of_the_best = etth_results.errors_by_effort(three)
    np.testing.assert_allclose(of_the_choice, [0.2, 0.7 / 3, 0.3], atol=0.012)
    np.testing.assert_allclose(of_the_best, [0.2, 0.4 / 3, 0.1], atol=0.012)


def test_halvings_choice_is_ranked_among_the_sample(lanes):
    sample = pd.DataFrame([lane("srcnet", 64, "none", 0, loss, 0.11) for loss in (0.05, 0.15, 0.25)])
    (row,) = etth_results.halving_cost(lanes, sample).to_dict("records")
    assert (row["rank by val_loss"], row["rank by test_mae"]) == (2, 4)
