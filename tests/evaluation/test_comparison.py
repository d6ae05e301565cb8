import pytest

from jaxcast import InputError
from jaxcast.evaluation import compare
from jaxcast.evaluation.finding import for_display

SHARED = {"window": [8, 12, 16], "units": [8, 16]}


def graded(row):
    return {
        "error": {"srcnet": 5, "philnet": 5}.get(row["model"], 8)
        + row.get("units", 0) / 10
        + row["seed"] / 100
    }


def only(frame):
    (row,) = frame.to_dict("records")
    return row


def test_pairs_share_settings_and_the_rest_is_chosen_on_validation(made_run):
    def lane(row):
        return {"val_mae": row.get("smooth", 0), "test_wape": {2: 9.0, 3: 1.0}.get(row.get("smooth"), 5.0)}

    run = made_run({"srcnet": SHARED | {"smooth": [2, 3]}, "cnn": SHARED}, lane, "etth")
    row = only(compare(run, metric="wape"))
    assert (row["paired_by"], row["pairs"], row["rope"], row["test"]) == (
        "window, units",
        6,
        0.1,
        "signed-rank",
    )
    assert (row["model_mean"], row["verdict"]) == (9, "cnn is better")


def test_pairs_are_matched_by_value_not_by_rank(made_run):
    def lane(row):
        size = row["window"] * row["units"]
        return {"val_mae": size if row["model"] == "cnn" else -size, "test_wape": float(size)}

    row = only(compare(made_run({"srcnet": SHARED, "cnn": SHARED}, lane, "etth"), metric="wape"))
    assert row["p_equivalent"] == 1


def test_a_setting_without_a_common_value_is_not_shared(made_run):
    windows = {"window": [4, 6, 8, 10, 12]}
    run = made_run(
        {"srcnet": windows | {"units": [8, 16]}, "cnn": windows | {"units": [256]}}, graded, "etth"
    )
    row = only(compare(run, metric="wape"))
    assert (row["paired_by"], row["pairs"], row["outcome"]) == ("window", 5, "better")


def test_a_baseline_without_a_window_meets_each_window(made_run):
    row = only(compare(made_run({"srcnet": {"window": [4, 6, 8, 10, 12]}, "naive": {}}, graded, "etth")))
    assert (row["paired_by"], row["pairs"], row["outcome"]) == ("window", 5, "better")


def test_time_has_an_absolute_and_a_relative_rope(made_run):
    run = made_run(
        {"srcnet": SHARED, "cnn": SHARED, "naive": {}},
        lambda row: {"train_seconds": 5.0 if row["model"] == "srcnet" else 20.0},
        "etth",
    )
    times = compare(run).query("metric == 'time'")
    assert times[["rope", "verdict"]].to_numpy().tolist() == [
        [60, "practically equivalent"],
        [0.1, "srcnet is faster"],
    ]


@pytest.mark.parametrize(
    ("broken", "verdict"),
    [
        ([(8, 8)], "srcnet is better (without 1 unfinished pair)"),
        ([(8, 8), (8, 16)], "no test: 2 of 6 pairs hold a diverged, failed or halved lane"),
    ],
)
def test_diverged_lanes_are_said_so(made_run, broken, verdict):
    def lane(row):
        lost = row["model"] == "srcnet" and row["seed"] == 0 and (row["window"], row["units"]) in broken
        return graded(row) | {"status": "diverged" if lost else "converged"}

    frame = compare(made_run({"srcnet": SHARED, "cnn": SHARED}, lane, "etth"), metric="wape")
    assert only(frame)["verdict"] == verdict
    assert frame["p_better"].isna().all() == verdict.startswith("no test")


def test_one_configuration_is_too_few_pairs_but_its_seeds_can_be_paired(made_run):
    run = made_run({"srcnet": {}, "naive": {}}, graded, "etth")
    assert only(compare(run, pairs="settings"))["verdict"] == "no test: too few pairs (1; 5 needed)"
    row = only(compare(run, pairs="seeds"))
    assert (row["pairs"], row["test"], row["outcome"]) == (3, "correlated t", "better")


def test_panels_have_a_t_test_for_each_set_and_a_signed_rank_test_across(made_run):
    axes = SHARED | {"train_fraction": [0.5, 1.0]}
    frame = compare(made_run({"philnet": axes, "lstm": axes}, graded, "panel", "abcde"), metric="wape")
    assert frame[["task", "test", "pairs"]].to_numpy().tolist() == [
        *([name, "correlated t", 6] for name in "abcde"),
        ["across data sets", "signed-rank", 5],
    ]
    assert set(frame["verdict"]) == {"philnet is better"} and set(frame["rope"]) == {1}


def test_without_a_study_the_best_network_on_validation_is_tested(made_run):
    errors = {"cnn": 3, "gru": 2, "linear": 1}
    run = made_run({name: {} for name in errors}, lambda row: {"val_mae": errors[row["model"]]})
    assert set(compare(run)["model"]) == {"gru"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gru"}, "Use one of srcnet, cnn"),
        ({"against": ["srcnet"]}, "no model to compare"),
        ({"metric": "r2"}, "Use one of mae"),
        ({"relative": True}, "needs its width"),
        ({"rope": -1}, "0 or more"),
        ({"threshold": 75}, "above 0.5"),
        ({"pairs": "folds"}, "settings or seeds"),
    ],
)
def test_mistakes_name_their_remedy(made_run, options, message):
    with pytest.raises(InputError, match=message):
        compare(made_run({"srcnet": {}, "cnn": {}}, study="etth"), **options)


@pytest.mark.parametrize(
    ("threshold", "probability", "shown"),
    [
        (0.95, 0.947, "0.947"),
        (0.95, 0.94996, "0.94996"),
        (0.95, 0.953, "0.95"),
        (0.95, 0.747, "0.75"),
        (0.75, 0.747, "0.747"),
        (0.994, 0.9941, "0.994"),
        (1.0, 0.9991, "0.999"),
    ],
)
def test_a_probability_is_never_rounded_across_the_threshold(made_run, threshold, probability, shown):
    frame = compare(
        made_run({"srcnet": SHARED, "cnn": SHARED}, graded, "etth"), metric="wape", threshold=threshold
    )
    frame["p_better"] = probability
    ((_, table),) = for_display(frame)
    assert table["P(better)"].tolist() == [shown]
