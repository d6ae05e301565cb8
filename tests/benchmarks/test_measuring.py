import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import grid_time, scaling, startup_time, step_time
from benchmarks.harness import peer_device, step_rivals, step_rows, step_tables, timing
from benchmarks.harness.peer_search import search
from benchmarks.harness.shapes import PART, WHOLE, made_bucket, made_panel, shape
from benchmarks.peers.tuned.arrangements import BEST
from benchmarks.tpu_compile import count_step
from jaxcast import InputError
from tests import child

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the bench extra")


def test_a_made_panel_has_the_size_asked_for():
    panel = made_panel(10_000, 48)
    assert len(panel.values) == panel.offsets[-1] == 10_000 and len(panel.ids) == 48
    assert 69 <= panel.lengths.min() < panel.lengths.max()


@pytest.mark.parametrize("epoch", [WHOLE, PART])
def test_jaxcast_is_timed_on_as_many_windows_as_the_peers(epoch):
    (problem,) = made_bucket(shape("large"), 1, epoch).problems.values()
    counts = [len(problem.origins(part)) for part in ("train", "validation")]
    assert counts == list(epoch[:2]) == pytest.approx([epoch.share * count for count in WHOLE[:2]])


def test_ratios_take_each_side_at_its_best_and_keep_plain_and_tuned_apart():
    def ratios(*times):
        return step_rows.ratios([{"name": name, "epoch_ms": {"median": ms}} for name, ms in times])

    plain = [("jaxcast", 3), ("jaxcast", 2), ("PyTorch eager", 20), ("PyTorch compile", 12)]
    assert ratios(*plain, ("nn.Conv port", 3)) == {"plain": 6, "port": 1.5}
    assert ratios(*plain, ("tuned PyTorch, bmm", 5)) == {"plain": 6, "tuned": 2.5}
    assert ratios(*plain, ("tuned PyTorch, bmm", 14)) == {"plain": 6, "tuned": 6}
    seconds = {"jaxcast, cold": 4, "jaxcast, warm": 2, "PyTorch eager-cores": 16, "PyTorch eager-threads": 24}
    assert grid_time.ratios(seconds) == {"plain": {"cold": 4, "warm": 8}}
    assert grid_time.ratios({**seconds, "PyTorch tuned-cores": 6})["tuned"] == {"cold": 1.5, "warm": 3}


def test_the_search_widens_each_way_until_it_is_clearly_slower():
    times = {"bmm": {1: 9, 2: 5, 4: 5.2, 8: 4, 16: 6}, "vmap": {1: 7, 2: 9}}
    tried = search(lambda some: [times[way][lanes] for way, lanes in some], list(times), [32, 16, 8, 4, 2, 1])
    assert tried[0] == {"way": "bmm", "lanes": 8, "epoch_ms": 4} and len(tried) == 7


def settled(flags, platform, monkeypatch, torch_has_cuda=True):
    """The flags of step_time.py, as they are filled in where jaxcast runs on `platform`."""
    monkeypatch.setattr(timing, "installed", list)
    monkeypatch.setattr(peer_device, "_torch_has_cuda", lambda: torch_has_cuda)
    args = step_time.build_parser().parse_args(flags.split())
    step_time.settle_flags(args, platform)
    return args


@pytest.mark.parametrize(
    ("platform", "torch_has_cuda", "flags", "peers_platforms"),
    [
        ("cpu", True, "", {"cpu"}),
        ("gpu", True, "", {"gpu"}),
        ("gpu", False, "", set()),
        ("tpu", True, "", set()),
        ("gpu", False, "--peer-device cpu", {"cpu"}),
    ],
)
def test_the_peers_run_on_jaxcasts_device_or_where_they_are_told(
    platform, torch_has_cuda, flags, peers_platforms, monkeypatch, caplog
):
    args = settled(f"--peers eager tuned {flags}", platform, monkeypatch, torch_has_cuda)
    peers = [
        rival for rival in step_rivals.rivals_of("small", args, BEST["small"]) if "PyTorch" in rival.name
    ]
    assert {rival.platform for rival in peers} == peers_platforms
    assert ("skipping the PyTorch peers" in caplog.text) == (not peers)
    for rival in peers:
        assert (rival.arguments[5:] == ("cuda", True)) == (rival.platform == "gpu")


@pytest.mark.parametrize(
    ("platform", "torch_has_cuda", "flags", "message"),
    [
        ("cpu", False, "--peers eager --peer-device cuda", "finds no CUDA device"),
        ("cpu", True, "--peers eager --peer-device cuda --processor-time", "an accelerator's work"),
        ("gpu", True, "--processor-time", "an accelerator's work"),
        ("gpu", True, "--search", "needs PyTorch on a CPU"),
        ("gpu", True, "--lanes", "--lanes with a number"),
    ],
)
def test_flags_that_do_not_suit_a_device_are_refused(platform, torch_has_cuda, flags, message, monkeypatch):
    with pytest.raises(InputError, match=message):
        settled(flags, platform, monkeypatch, torch_has_cuda)


@pytest.mark.parametrize(("ours", "theirs"), [("cpu", "cpu"), ("gpu", "cpu"), ("gpu", "gpu")])
def test_a_ratio_names_both_devices_and_has_a_target_only_on_a_cpu(ours, theirs, capsys):
    platforms = {"jaxcast": ours, "PyTorch": theirs}
    row = {"name": "jaxcast", "platform": ours, "arrangement": "one process", "lanes": 16, "parameters": 9}
    row |= {"epoch_ms": timing.spread([2]), "step_ms": timing.spread([1])}
    row |= {"gflops": 1, "share_of_peak": 1, "process_mb": 1}
    small = {"shape": "small", "settings": {}, "search": [], "rows": [row], "times": {"tuned": 4}}
    step_tables.show({"platforms": platforms, "peak_gflops": 1, "precision": "float32", "shapes": [small]})
    of_steps = capsys.readouterr().out

    grid = {"datasets": [], "grid": {}, "seeds": 1, "epochs": 1, "runs": {}}
    grid_time.show({**grid, "platforms": platforms, "times": {"tuned": {"cold": 4, "warm": 5}}})
    for printed in (of_steps, capsys.readouterr().out):
        assert f"jaxcast on a {ours.upper()} is" in printed
        assert f"the tuned peer on a {theirs.upper()}" in printed
        assert ("target" in printed) == (ours == "cpu")


def test_a_rival_that_runs_out_of_memory_costs_no_other_row(monkeypatch, caplog):
    def entry(team, stepper, config, lanes, epoch):
        if lanes == 64:
            raise MemoryError
        return lanes

    monkeypatch.setattr(step_rows, "TimedStepper", entry)
    rivals = step_rivals.rivals_of("small", settled("--lanes 1 64 16", "gpu", monkeypatch), None)
    assert [lanes for _, lanes in step_rows.build_steppers(rivals, lambda *_: None)] == [1, 16]
    assert "skipping jaxcast with 64 lanes" in caplog.text


def test_a_missing_package_is_skipped_with_the_extra_named(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "psutil", None)
    assert timing.installed({"one": "json", "other": "psutil"}) == ["one"]
    cost = timing.run_command(["-c", "import time; time.sleep(0.1); print(1)"])
    assert cost["output"] == "1\n" and np.isnan(cost["peak_mb"])
    assert (
        "skipping other" in caplog.text and "skipping peak memory" in caplog.text and "[bench]" in caplog.text
    )


def test_start_up_runs_each_checkouts_own_code_with_a_cache_that_only_the_second_run_finds(
    tmp_path, monkeypatch, capsys
):
    for name in ("this", "other"):
        (tmp_path / name / "jaxcast").mkdir(parents=True)
        (tmp_path / name / "jaxcast/__init__.py").touch()
        (tmp_path / name / "jaxcast/__main__.py").write_text(
            "import os; cache = os.environ['JAXCAST_CACHE']\n"
            f"print({name!r}, os.path.exists(cache), file=open({str(tmp_path / 'log')!r}, 'a'))\n"
            "os.makedirs(cache, exist_ok=True)"
        )
    monkeypatch.setattr(timing, "ROOT", tmp_path / "this")
    assert startup_time.main(["--against", str(tmp_path / "other"), "--repeats", "2"]) == 0
    turn = ["this False", "this True", "other False", "other True"]
    assert (tmp_path / "log").read_text().splitlines() == 2 * turn
    assert "of the other's time" in capsys.readouterr().out
    assert startup_time.main(["--against", str(tmp_path)]) != 0


def test_a_commands_memory_includes_its_children_and_its_failure_is_shown():
    grandchild = "import time; held = b'x' * 100_000_000; print('held'); time.sleep(2)"
    cost = timing.run_command(
        ["-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {grandchild!r}])"]
    )
    assert cost["peak_mb"] > 100 and cost["output"] == "held\n"
    with pytest.raises(InputError, match="ZeroDivisionError"):
        timing.run_command(["-c", "1 / 0"])


def test_a_steps_cycles_leave_out_the_epochs_other_work_and_multiply_inner_loops():
    def operation(kind, cycles):
        return f'  %a = f32[8] {kind}(%b), backend_config={{"estimated_cycles":"{cycles}"}}\n'

    def loop(name):
        return f"  %w = (s32[]) while(%t), condition=%more, body=%{name}\n"

    computations = {
        "%more": "  %n = s32[]{:T(128)} constant(5)\n",
        "%inner": operation("fusion", 7),
        "%shuffle": operation("fusion", 9000),
        "%step": operation("fusion", 100)
        + operation("copy", 20)
        + loop("inner")
        + "  %r = f32[8] reshape(%a)\n",
        "ENTRY %main": operation("fusion", 5000) + loop("shuffle") + loop("step"),
    }
    text = "".join(f"\n{name} (p: s32[]) -> s32[] {{\n{body}}}\n" for name, body in computations.items())
    assert count_step(text) == (100 + 20 + 5 * 7, 1)


@pytest.mark.slow
def test_step_time_times_the_same_model_on_all_sides_as_a_script(tmp_path):
    flags = "--shapes small --rounds 1 --seconds 0.01 --trace ."
    flags += " --json out.json --peers eager tuned neuralforecast --processor-time"
    environment = {**os.environ, "XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, step_time.__file__, *flags.split()]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    (small,) = json.loads((tmp_path / "out.json").read_text())["shapes"]
    assert len({row["parameters"] for row in small["rows"]}) == 1
    assert set(small["times"]) == ({"plain", "tuned"} if find_spec("torch") else set())
    assert ("[bench]" in done.stderr) != bool(find_spec("torch") and find_spec("neuralforecast"))
    assert "leaked" not in done.stderr and list(tmp_path.glob("small/**/*.json.gz"))
    assert {row["platform"] for row in small["rows"]} == {"cpu"} and "one core" in done.stdout


@pytest.mark.slow
@needs_torch
def test_grid_time_trains_the_same_lanes_on_all_sides(tmp_path, capsys):
    flags = "--datasets simulated --seeds 2 --peers eager-cores tuned-cores"
    flags += " --grid window=24 layers=1 embed=8 units=8 smooth=2,3"
    assert grid_time.main([*flags.split(), "--json", str(tmp_path / "out")]) == 0
    runs = json.loads((tmp_path / "out").read_text())["runs"]
    assert [run["lanes"] for run in runs.values()] == [4, 4, 4, 4]
    cold, warm, *peers = (run["mean_test_mae"] for run in runs.values())
    assert cold == warm and peers == pytest.approx([cold, cold], rel=0.25)
    printed = capsys.readouterr().out
    assert "as PyTorch as researchers write it" in printed and "as the tuned peer" in printed


@needs_torch
@pytest.mark.parametrize("mode", ["eager", "tuned"])
def test_a_sample_of_the_grid_estimates_the_whole(mode, tmp_path, monkeypatch, capsys):
    from benchmarks.peers import torch_grid

    now = [0.0]

    def epoch(training, train, validation):  # a second for each lane, and seven more the first time
        now[0] += train.numel() / 4 + 7 * (now[0] == 0)
        training.best = training.weights if mode == "tuned" else training.network.state_dict()

    monkeypatch.setattr(torch_grid, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(
        torch_grid.TunedTraining if mode == "tuned" else torch_grid.PlainTraining, "epoch", epoch
    )
    np.savez(tmp_path / "0.npz", series=np.ones((60, 1)), train=range(4), validation=[5], test=[6])
    lane = {**shape("small", max_epochs=5).settings, "file": "0.npz", "windows": [4, 1, 1], "dataset": "a"}
    lanes = [{**lane, "units": units, "config_id": units, "seed": n} for units in (8, 4) for n in range(5)]
    (tmp_path / "lanes.json").write_text(json.dumps(lanes))
    flags = [str(tmp_path), mode, "threads", "--lanes", "2", "--sample"]
    torch_grid.main(torch_grid.build_parser().parse_args(flags))
    assert now[0] < 20 and now[0] + json.loads(capsys.readouterr().out)["saved"] == pytest.approx(10 * 5 + 7)


@pytest.mark.slow
def test_scaling_runs(tmp_path, capsys):
    flags = ["--cases", "base", "rows", "--shape", "dlinear", "--shrink", "20"]
    assert scaling.main([*flags, "--json", str(tmp_path / "out")]) == 0
    cases = json.loads((tmp_path / "out").read_text())["cases"]
    assert [case["windows"] for case in cases.values()] == [700 - 47, 7000 - 47]
    assert np.isfinite(list(cases["rows"]["growth"].values())).all() and "(x" in capsys.readouterr().out


def compile_for_a_tpu():
    flags = ["--shape", "small", "--lanes", "1", "--formulations", "jaxcast", "--json"]
    subprocess.run(
        [sys.executable, "-m", "benchmarks.tpu_compile", *flags], cwd=Path(__file__).parents[2], check=True
    )


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("libtpu"), reason="needs the tpu extra")
def test_the_tpu_compiler_takes_srcnet_and_gives_estimates():
    (row,) = json.loads(child.call_isolated(compile_for_a_tpu))["estimates"]
    assert row["cycles_a_lane"] > 0 and 0 < row["memory_mb"] < row["budgeted_mb"]
