"""The search in two stages, through the command."""

import shutil
import time

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast.cli.main import main
from jaxcast.evaluation import chosen, compare, report
from jaxcast.grids import request
from jaxcast.storage.parts import Shelf
from tests import made

RATES = [1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 1e-2]
FLAGS = (
    "--models dlinear --seeds 2 --max-epochs 6 --workers 1 --no-report --halving "
    f"--grid window=16 horizon=4 anchor=none learning_rate={','.join(map(str, RATES))}"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finalists")
    pd.DataFrame({"load": made.wave()}).to_csv(folder / "wave.csv", index=False)
    return folder


def search(folder, out, flags="--finalists 3 --final-grid weight_decay=0,0.1"):
    command = f"grid --datasets {folder / 'wave.csv'} --out {folder / out} {FLAGS} {flags}"
    return main(command.split())


@pytest.fixture(scope="module")
def whole(folder):
    assert search(folder, "whole") == 0
    return jaxcast.Run(folder / "whole")


def test_the_best_of_one_seed_go_on_with_every_seed_and_the_final_axes(whole):
    lanes = whole.results.query("model == 'dlinear'")
    counts = lanes.groupby("learning_rate").size()
    # In so few epochs, a higher rate is simply better. The third best had been halved.
    assert counts.tolist() == [1, 1, 1, 4, 4, 4]
    finalists = lanes[lanes["learning_rate"] >= 3e-4]
    assert set(finalists["status"]) == {"max_epochs"}
    assert set(zip(finalists["seed"], finalists["weight_decay"], strict=True)) == {
        (0, 0),
        (0, 0.1),
        (1, 0),
        (1, 0.1),
    }
    assert set(lanes.loc[lanes["learning_rate"] < 3e-4, "status"]) == {"halved"}


def test_a_search_stopped_between_its_stages_resumes_to_the_same_run(folder, whole, monkeypatch):
    launch = request.launch

    def first_stage_only(plan, out, heading, request, how, finalists):
        if not how.halving:
            raise KeyboardInterrupt
        return launch(plan, out, heading, request, how, finalists)

    with monkeypatch.context() as patch:
        patch.setattr(request, "launch", first_stage_only)
        assert search(folder, "broken") == 130
    assert set(jaxcast.Run(folder / "broken").results["seed"]) == {0}
    assert search(folder, "broken") == 0
    made.assert_same(jaxcast.Run(folder / "broken"), whole)


def test_a_finished_search_trains_nothing_more(folder, whole):
    shutil.copytree(folder / "whole", folder / "again")
    assert search(folder, "again") == 0
    pd.testing.assert_frame_equal(jaxcast.Run(folder / "again").results, whole.results)


def test_test_errors_choose_no_finalist(folder, whole, monkeypatch):
    read_entries = request.read_entries

    def with_test_errors_reversed(out):
        entries = read_entries(out)
        for entry in entries.values():
            for name in entry.record:
                if name.startswith("test_"):
                    entry.record[name] = 1 / entry.record[name]
        return entries

    monkeypatch.setattr(request, "read_entries", with_test_errors_reversed)
    shutil.copytree(folder / "whole", folder / "reversed")
    assert search(folder, "reversed") == 0
    pd.testing.assert_frame_equal(jaxcast.Run(folder / "reversed").results, whole.results)


def test_the_time_left_names_the_finalists_until_their_stage_begins(folder, capsys):
    assert search(folder, "watched", "--finalists 3 --save-every 0") == 0
    first_stage, second_stage = capsys.readouterr().err.split("training the best 3")
    assert "more for the finalists" in first_stage
    assert " left" in second_stage
    assert "more for the finalists" not in second_stage


def test_a_dry_run_counts_the_lanes_that_the_finalists_will_add(folder, whole, capsys):
    def estimate(flags):
        assert search(folder, "dry", f"{flags} --dry-run --max-epochs 100") == 0
        out, err = capsys.readouterr()
        _, seconds, unit, *_ = out.splitlines()[-1].split()
        assert unit == "s"
        return float(seconds), err

    first_stage, _ = estimate("--seeds 1")
    both_stages, notice = estimate("--finalists 3 --final-grid weight_decay=0,0.1")
    added = (whole.results["model"] == "dlinear").sum() - len(RATES)
    assert f"also counts {added} lanes for the finalists" in notice
    assert both_stages > first_stage


def test_a_lucky_single_seed_does_not_win_over_the_finalists(folder, whole):
    run = jaxcast.Run(folder / "whole")
    lucky = run.results["learning_rate"] == 1e-6
    run.results.loc[lucky, "status"] = "converged"
    run.results.loc[lucky, ["val_mae", "val_wape"]] = 0.0
    winner = chosen(run).query("model == 'dlinear'").iloc[0]
    assert (winner["learning_rate"], winner["seeds"], winner["lost"]) == (1e-2, 2, 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--finalists 0", "1 or more"),
        ("--final-grid anchor=last", "Give their number too"),
        ("--finalists 2 --final-grid anchor", "--final-grid got 'anchor'"),
        ("--finalists 2 --final-grid colour=red", "has the setting 'colour'"),
        ("--finalists 2 --final-grid learning_rate=-1", "learning_rate is -1"),
        ("--finalists 2 --shard 0/2", "Use one or the other"),
    ],
)
def test_a_mistake_is_refused_before_the_first_stage(folder, capsys, flags, message):
    assert search(folder, "refused", flags) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (folder / "refused").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    ["--halving", "--halving --finalists 2", "--finalists 2"],
    ids=["halving", "halving and finalists", "finalists"],
)
def test_a_search_that_cut_most_pairs_short_still_compares_its_choices(folder, tmp_path, caplog, flags):
    both = FLAGS.replace("dlinear", "dlinear nbeats").replace("--halving", flags)
    command = f"grid --datasets {folder / 'wave.csv'} --out {tmp_path} {both} units=4 layers=1"
    assert main(command.split()) == 0
    by_settings = compare(tmp_path, "dlinear", ["nbeats"], metric="mae", pairs="settings")
    assert by_settings["outcome"].tolist() == ["untested"]
    assert by_settings["left_out"].item() > 1

    by_default = compare(tmp_path, "dlinear", ["nbeats"], metric="mae")
    over_blocks = compare(tmp_path, "dlinear", ["nbeats"], metric="mae", pairs="blocks")
    assert by_default["p_better"].notna().all()
    pd.testing.assert_frame_equal(by_default, over_blocks)
    assert "only one seed" not in caplog.text


@pytest.mark.slow
def test_a_halved_search_with_one_seed_gives_a_verdict_only_if_asked_and_with_a_warning(
    folder, tmp_path, caplog
):
    flags = FLAGS.replace("dlinear", "dlinear nbeats").replace("--seeds 2", "--seeds 1")
    command = f"grid --datasets {folder / 'wave.csv'} --out {tmp_path} {flags} units=4 layers=1"
    assert main(command.split()) == 0
    assert compare(tmp_path, "dlinear", ["nbeats"], metric="mae")["outcome"].tolist() == ["untested"]
    assert "only one seed" not in caplog.text

    asked = compare(tmp_path, "dlinear", ["naive"], metric="mae", pairs="blocks")
    assert asked["verdict"].tolist() == ["dlinear is better"]
    assert "only one seed of dlinear, and another seed" in caplog.text
    assert "only one seed of dlinear" in report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
def test_pairs_that_diverged_are_not_passed_over_by_comparing_the_survivors(folder, tmp_path):
    axes = "window=16 horizon=4 units=4 layers=1 learning_rate=0.001,0.003,0.01,1e20,1e25,1e30"
    flags = f"--models dlinear nbeats --seeds 2 --max-epochs 2 --workers 1 --no-report --out {tmp_path}"
    main(f"grid --datasets {folder / 'wave.csv'} {flags} --grid {axes}".split())
    over_blocks = compare(tmp_path, "dlinear", ["nbeats"], metric="mae", pairs="blocks")
    assert over_blocks["p_better"].notna().all()
    (verdict,) = compare(tmp_path, "dlinear", ["nbeats"], metric="mae")["verdict"]
    assert verdict.startswith("no test: 3 of 6 pairs")


def test_a_dry_run_refuses_what_the_run_refuses(folder, capsys):
    for flags in ("--finalists 2 --shard 0/2", "--finalists 2 --models linear", "--memory inf"):
        command = f"grid --datasets {folder / 'wave.csv'} --out {folder / 'refused'} --grid window=16 {flags}"
        errors = []
        for dry in ([], ["--dry-run"]):
            assert main([*command.split(), *dry]) == 2
            errors.append(capsys.readouterr().err.splitlines()[-1])
        assert errors[0] == errors[1]


@pytest.mark.parametrize("stored_by", ["this release", "format 4"])
def test_a_later_plain_grid_with_fewer_seeds_takes_part_in_the_choice(folder, whole, tmp_path, stored_by):
    out = shutil.copytree(folder / "whole", tmp_path / "run")
    time.sleep(1)  # a launch's date has whole seconds
    flags = FLAGS.replace("--halving", "").replace("--seeds 2", "--seeds 1")
    assert main(f"grid --datasets {folder / 'wave.csv'} --out {out} {flags} learning_rate=0.04".split()) == 0
    run = jaxcast.Run(out)
    if stored_by == "format 4":
        del run.manifest["launches"][1]["search"]
    run.results.loc[run.results["learning_rate"] == 0.04, "val_mae"] = 0.01
    lucky = run.results["learning_rate"] == 1e-6
    run.results.loc[lucky, ["status", "val_mae"]] = ["converged", 0.0]
    winner = chosen(run).query("model == 'dlinear'").iloc[0]
    assert (winner["learning_rate"], winner["seeds"], winner["lost"]) == (0.04, 1, 0)


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_search_with_overlapping_axes_that_is_killed_anywhere_resumes_to_the_unbroken_run(
    tmp_path, monkeypatch, seed
):
    """Halving favours the highest rate. The final axis brings back the others, which end up better."""
    rng = np.random.default_rng(seed)
    rates = [0.006, 0.008, 0.05]
    axes = {"learning_rate": rates, "smooth": [3, 5]}
    arguments = {
        "datasets": {"wave": pd.DataFrame({"load": made.wave(seed=seed)})},
        "models": ["dlinear"],
        "settings": {"window": 16, "horizon": 4, "max_epochs": 16, **axes},
        "final_settings": {"learning_rate": rates},
        "finalists": 2,
        "halving": True,
        "seeds": 2,
        "workers": 1,
    }
    whole = jaxcast.grid(tmp_path / "whole", **arguments)
    writes_left = 0
    write = Shelf._write

    def write_until_killed(shelf, lanes):
        nonlocal writes_left
        writes_left -= 1
        if writes_left < 0:
            raise Killed
        return write(shelf, lanes)

    monkeypatch.setattr(Shelf, "_write", write_until_killed)
    kills = 0
    while True:
        writes_left = rng.integers(1, 4)
        try:
            resumed = jaxcast.grid(tmp_path / "broken", **arguments)
            break
        except Killed:
            kills += 1
    assert kills > 1
    made.assert_same(resumed, whole)
    pd.testing.assert_series_equal(chosen(resumed)["config_id"], chosen(whole)["config_id"])
