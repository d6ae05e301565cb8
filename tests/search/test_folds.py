"""Validation on several periods."""

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import InputError
from jaxcast.cli.main import main
from jaxcast.evaluation import chosen, report
from tests import made

SETTINGS = {"window": [4, 16], "horizon": 4, "max_epochs": 2}
SPLIT = (0.7, 0.1, 0.2)  # of 400 rows: validation is rows 280 to 320


def grid(out, values=None, **arguments):
    frame = pd.DataFrame({"load": made.wave() if values is None else values})
    common = {"models": ["linear"], "settings": SETTINGS, "split": SPLIT, "seeds": 1, "workers": 1}
    return jaxcast.grid(out, datasets={"wave": frame}, **(common | arguments))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {**SETTINGS, "window": 16}
    models = {"dlinear": {"refit": [False, True]}}
    return grid(tmp_path_factory.mktemp("folds"), models=models, settings=settings, folds=3, seeds=2)


def test_each_fold_validates_one_period_earlier_and_is_scaled_by_the_rows_before_it(run):
    values = made.wave()
    for row in run.results.query("model == 'naive'").itertuples():
        first = 280 - 40 * row.fold
        errors = [values[start : start + 4] - values[start - 1] for start in range(first, first + 37)]
        assert row.val_mae == pytest.approx(np.abs(errors).mean() / values[:first].std())
        assert run.problem("wave", row.config_id, fold=row.fold).origins("train").max() == first - 4
    assert set(run.results["fold"]) == {0, 1, 2}


def test_only_the_latest_fold_is_tested_and_it_is_the_lane_of_a_run_without_folds(run, tmp_path):
    assert (run.results["test_mae"].notna() == (run.results["fold"] == 0)).all()
    plain = grid(tmp_path, models=["dlinear"], settings={**SETTINGS, "window": 16}, seeds=2).results
    assert "fold" not in plain
    both = plain.merge(run.results.query("fold == 0"), on=["config_id", "seed"])
    assert len(both) == len(plain)
    np.testing.assert_allclose(both["test_mae_x"], both["test_mae_y"], rtol=1e-6)


def test_a_folds_weights_give_its_recorded_error(run):
    row = run.results.query("model == 'dlinear' and fold == 2 and refit == True").iloc[0]
    lane = ("wave", row["config_id"], row["seed"])
    forecast = run.forecast(*lane, part="validation", fold=2)
    error = jaxcast.evaluation.score(run.problem(*lane[:2], fold=2), "validation", forecast)["mae"]
    assert error == pytest.approx(row["val_mae"], rel=1e-5)
    with pytest.raises(InputError, match="fold 2 has no test rows"):
        run.forecast(*lane, fold=2)


def test_folds_share_their_programs():
    one, three = (
        made.make_plan(
            [made.dataset()], made.classes(["dlinear"]), lambda *_: [made.TINY], {}, 2, folds=folds
        )
        for folds in (1, 3)
    )
    assert (len(three.buckets), len(three.lanes)) == (len(one.buckets), 3 * len(one.lanes))


def with_a_quiet_latest_period():
    """The cycle stops for the latest validation period, which alone then prefers the naive forecast."""
    values = made.wave()
    values[272:320] = 10
    return values


def test_the_choice_is_by_the_mean_of_the_folds(tmp_path):
    values = with_a_quiet_latest_period()
    assert chosen(grid(tmp_path, values))["model"].iloc[0] == "naive"
    run = grid(tmp_path, values, folds=3)
    means = run.results.groupby("config_id")["val_mae"].mean()
    winner = chosen(run).iloc[0]
    assert winner["model"] != "naive"
    assert (winner["config_id"], winner["seeds"]) == (means.idxmin(), 1)
    assert winner["validation"] == pytest.approx(means.min())
    assert winner["test_mae"] == run.results.groupby("config_id")["test_mae"].max()[winner["config_id"]]
    assert run.forecaster().candidates["model"].iloc[0] == winner["model"]


def test_a_configuration_with_fewer_folds_gains_nothing_by_skipping_the_hard_ones(tmp_path, caplog):
    values = with_a_quiet_latest_period()
    grid(tmp_path, values, folds=3)
    run = grid(tmp_path, values, settings={**SETTINGS, "window": 8})
    latest = run.results.query("fold == 0").set_index("config_id")["val_mae"]
    winners = chosen(run, by=["window"])
    np.testing.assert_allclose(winners["validation"], latest[winners["config_id"]])
    for text in (caplog.text, report(run, forecasts=False).read_text()):
        assert "some configurations have 3 folds and others 1" in text


def test_a_seed_that_lost_a_fold_is_lost(run):
    broken = jaxcast.Run(run.path)
    results = broken.results
    results.loc[(results["fold"] == 1) & (results["seed"] == 1), "status"] = "diverged"
    assert chosen(broken).query("entry == 'dlinear'")[["seeds", "lost"]].to_numpy().tolist() == [[1, 1]]


@pytest.mark.slow
def test_the_command_searches_with_folds_and_reports(tmp_path):
    pd.DataFrame({"load": made.wave()}).to_csv(tmp_path / "wave.csv", index=False)
    flags = "--models dlinear --folds 2 --halving --finalists 1 --seeds 2 --max-epochs 5 --workers 1"
    axes = "window=16 horizon=4 learning_rate=1e-6,1e-5,1e-4,1e-2"
    out = tmp_path / "run"
    assert main(f"grid --datasets {tmp_path / 'wave.csv'} --out {out} {flags} --grid {axes}".split()) == 0
    lanes = pd.read_csv(out / "results.csv").query("model == 'dlinear'")
    assert lanes.groupby("learning_rate").size().tolist() == [2, 2, 2, 4]
    assert (lanes.groupby("learning_rate")["status"].nunique() == 1).all()
    assert (out / "report" / "index.html").exists()


@pytest.mark.parametrize(("folds", "message"), [(0, "folds is 0"), (9, r"room for 7\. Use folds=7")])
def test_folds_that_cannot_be_had_are_refused(tmp_path, folds, message):
    with pytest.raises(InputError, match=message):
        grid(tmp_path / "run", folds=folds)
    assert not (tmp_path / "run").exists()
