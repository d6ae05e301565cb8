import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.evaluation import ensembles


def test_the_error_of_the_mean_and_median_stand_apart_from_the_mean_of_errors(made_run):
    offsets = [-3.0, 1.0, 8.0, np.nan]

    def lane(row):
        return {"error": abs(offsets[row["seed"]]), "status": "diverged" if row["seed"] == 3 else "converged"}

    run = made_run({"cnn": {}}, lane, "panel", seeds=4)
    run.offset = lambda row, seed, part, shape: offsets[seed]
    errors = ensembles(run).set_index("kind")["test_mae"].to_dict()
    assert errors == pytest.approx({"mean of errors": 4, "mean forecast": 2, "median forecast": 1})


def test_a_blend_is_chosen_on_validation_forecasts_only(made_run):
    offsets = {"validation": {"cnn": 1, "gru": -1.2, "lstm": 5}, "test": {"cnn": 2, "gru": 4, "lstm": 0}}
    run = made_run({"cnn": {}, "gru": {}, "lstm": {}}, study="panel")
    run.offset = lambda row, seed, part, shape: offsets[part][row["model"]]
    blend = ensembles(run).set_index("entry").loc["blend"]
    assert (blend["members"], blend["test_mae"]) == ("cnn + gru", pytest.approx(3))


def test_refitted_models_never_forecast_the_validation_rows_that_they_trained_on(made_run):
    def offset(row, seed, part, shape):
        assert not (row["refit"] and part == "validation")
        return {"cnn": 1, "gru": -1.2}[row["model"]] + 2 * row["refit"]

    run = made_run({"cnn": {"refit": [False, True]}, "gru": {"refit": [False, True]}}, study="panel")
    run.offset = offset
    blend = ensembles(run).set_index("entry").loc["blend (refit)"]
    assert (blend["members"], blend["test_mae"]) == ("cnn (refit) + gru (refit)", pytest.approx(1.9))
    assert np.isnan(blend["validation"])


def test_a_model_that_cannot_be_loaded_is_named_and_the_others_go_on(made_run, caplog):
    def offset(row, seed, part, shape):
        if row["model"] == "mine":
            raise InputError("pass it in models")
        return 1.0

    run = made_run({"cnn": {}, "mine": {}})
    run.offset = offset
    assert ensembles(run).query("kind == 'mean forecast'")["entry"].tolist() == ["cnn"]
    assert "mine is left out" in caplog.text
