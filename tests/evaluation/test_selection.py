import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.evaluation import chosen
from jaxcast.evaluation.winner import rivals


def test_validation_chooses_and_test_is_summarised_over_seeds(made_run):
    run = made_run(
        {"cnn": {"units": [8, 16]}, "naive": {}},
        lambda row: {"val_mae": row.get("units", 20), "test_mae": 100 - row.get("units", 0) + row["seed"]},
    )
    cnn, naive = chosen(run).to_dict("records")
    assert (cnn["units"], cnn["seeds"], cnn["test_mae"], cnn["test_mae_std"]) == (8, 3, 93, 1)
    assert naive["entry"] == "naive" and np.isnan(naive["test_mae_std"])


def test_the_mean_of_the_seeds_chooses_and_not_the_luckiest(made_run):
    # The best seed, the worst, the median and the first would each choose another than the mean does.
    errors = {8: [0, 1, 20], 16: [6, 6, 6], 32: [2, 4, 9]}
    run = made_run({"cnn": {"units": [8, 16, 32]}}, lambda row: {"error": errors[row["units"]][row["seed"]]})
    (row,) = chosen(run).to_dict("records")
    assert (row["units"], row["validation"]) == (32, 5)


@pytest.mark.parametrize("better", ["zscore", "mean"])
def test_validation_chooses_between_scalings_and_test_does_not(made_run, better):
    def lane(row):
        if row["scaling"] == better:
            return {"error": 2, "val_mase": 1}
        return {"error": 1, "val_mase": 2}

    run = made_run({"cnn": {"scaling": ["zscore", "mean"]}}, lane)
    assert rivals(run, None, None, None)["scaling"].tolist() == [better]


@pytest.mark.parametrize("status", ["diverged", "failed", "halved"])
def test_a_configuration_that_lost_a_seed_does_not_beat_a_whole_one(made_run, status):
    def lane(row):
        lost = row["units"] == 8 and row["seed"] == 0
        return {"error": 0 if lost else row["units"], "status": status if lost else "max_epochs"}

    assert chosen(made_run({"cnn": {"units": [8, 16]}}, lane))["units"].tolist() == [16]
    (alone,) = chosen(made_run({"cnn": {"units": [8]}}, lane)).to_dict("records")
    assert (alone["seeds"], alone["lost"], alone["test_mae"]) == (2, 1, 8)


def test_a_model_without_a_finished_seed_keeps_an_empty_row(made_run):
    (row,) = chosen(made_run({"cnn": {}}, lambda row: {"status": "failed"})).to_dict("records")
    assert row["seeds"] == 0 and np.isnan(row["test_mae"])


@pytest.mark.parametrize(("study", "tasks"), [("custom", 8), ("panel", 4)])
def test_scaling_divides_tasks_only_where_it_sets_the_units(made_run, study, tasks):
    axes = {"horizon": [2, 4], "train_fraction": [0.5, 1.0], "scaling": ["zscore", "minmax_all"]}
    table = chosen(made_run({"cnn": axes}, study=study))
    assert len(table) == table["task"].nunique() == tasks


def test_refitted_lanes_stand_apart(made_run):
    run = made_run({"cnn": {"refit": [False, True]}, "naive": {}})
    assert sorted(chosen(run)["entry"]) == ["cnn", "cnn (refit)", "naive"]


def test_an_ablated_variant_does_not_stand_in_for_its_model(made_run):
    grids = {"conv_ilstm": {"inversion": [True, False]}, "cnn": {"calendar": [True, False], "taps": [[1, 2]]}}
    table = chosen(made_run(grids, lambda row: {"error": 1 + row.get("inversion", 5)}))
    assert table["entry"].tolist() == ["conv_ilstm (no inversion)", "conv_ilstm", "cnn"]


def test_choosing_within_a_setting(made_run):
    run = made_run({"cnn": {"window": [8, 12], "units": [8, 16]}}, lambda row: {"error": -row["units"]})
    assert sorted(chosen(run, ["window"])[["window", "units"]].to_numpy().tolist()) == [[8, 16], [12, 16]]
    with pytest.raises(InputError, match="no setting 'widow'"):
        chosen(run, ["widow"])
