"""The device report keeps its deadline, survives crashes, resumes, and gives no false all-clear."""

import contextlib
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from benchmarks import device_report
from benchmarks.device_parts import check, grid_slice, machine, page, plan, processes, schedule, speed
from benchmarks.device_parts.plan import Measurement, ReportPart
from benchmarks.device_parts.processes import Child
from benchmarks.device_parts.report import Report
from benchmarks.harness.timing import ROOT

MADE = "tests.benchmarks.made_measurements"
GPU = {
    "platform": "gpu",
    "device": "Made GPU",
    "devices": 1,
    "idle accelerator": "",
    "cpus": 2,
    "load": 0.0,
    "jax": "1",
    "jaxlib": "1",
    "code": "abc",
    "XLA_FLAGS": "",
}


class Scene:
    """A report of made checks, whose clock moves only while one of them hangs."""

    def __init__(self, folder):
        self.folder = folder
        self.out = folder / "report"
        self.machine = dict(GPU)
        self.now = 0.0

    def measurement(self, model):
        return Measurement(model, f"{MADE}:check", {"folder": str(self.folder), "model": model})

    def parts(self, platform):
        first = ReportPart("results", 1, [self.measurement("first"), self.measurement("second")])
        return [first, ReportPart("later", 1, [self.measurement("third")])]

    def tell(self, model, behaviour):
        (self.folder / model).write_text(behaviour)

    def hanging(self):
        """Those processes of the last check that hung which are still alive."""
        found = []
        with contextlib.suppress(FileNotFoundError):
            for number in (self.folder / "hanging").read_text().split():
                with contextlib.suppress(psutil.NoSuchProcess):
                    found.append(psutil.Process(int(number)))
        return [process for process in found if processes.is_alive(process)]

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        if self.hanging():
            self.now += 1
        time.sleep(0.001)

    def run(self, minutes=8, parts=("results", "later")):
        return device_report.write_report(self.out, minutes, parts)

    @property
    def calls(self):
        return (self.folder / "calls.txt").read_text().split()

    @property
    def stored(self):
        return json.loads((self.out / "report.json").read_text(encoding="utf-8"))

    @property
    def statuses(self):
        return {name: outcome["status"] for name, outcome in self.stored["measurements"].items()}

    @property
    def page(self):
        return (self.out / "report.md").read_text(encoding="utf-8")


@pytest.fixture
def scene(tmp_path, monkeypatch):
    made = Scene(tmp_path)
    monkeypatch.setattr(plan, "parts", made.parts)
    monkeypatch.setitem(page._SECTIONS, "later", page._SECTIONS["results"])
    monkeypatch.setattr(device_report, "find_machine", lambda deadline: made.machine)
    for module in (device_report, schedule, processes):
        monkeypatch.setattr(module, "time", made)
    return made


def test_a_finished_report_passes_and_is_not_measured_again(scene):
    assert scene.run() == 0
    assert scene.run() == 0
    assert scene.calls == ["first", "second", "third"]
    assert "Check of results: **passed, on a GPU**." in scene.page


def test_it_ends_by_the_deadline_and_a_second_call_goes_on(scene):
    scene.tell("second", "hang")
    assert scene.run(minutes=0.5) == 3
    assert scene.now <= 30
    assert scene.statuses == {"first": "done", "second": "cut off"}
    assert scene.stored["check"] == "not finished"
    assert "**not finished, on a GPU**" in scene.page
    assert "- Not measured yet: third." in scene.page
    psutil.wait_procs(scene.hanging(), timeout=2)
    assert scene.hanging() == []

    scene.tell("second", "pass")
    assert scene.run() == 0
    assert scene.calls == ["first", "second", "second", "third"]


def test_a_part_that_hangs_leaves_time_for_the_next(scene):
    scene.tell("second", "hang")
    assert scene.run(minutes=2) == 3
    assert scene.now <= 120
    assert scene.statuses == {"first": "done", "second": "cut off", "third": "done"}


@pytest.mark.parametrize(
    ("behaviour", "said"),
    [("raise", "ValueError: nothing is in <path>"), ("die", "by signal 9"), ("exit", "with status 0")],
)
def test_a_check_that_crashes_has_failed_and_stops_no_other(scene, behaviour, said):
    scene.tell("first", behaviour)
    assert scene.run() == 1
    assert scene.statuses == {"first": "crashed", "second": "done", "third": "done"}
    assert "**FAILED, on a GPU**" in scene.page
    assert said in scene.page
    assert str(ROOT) not in scene.page


def test_a_later_call_repeats_a_crash_and_keeps_it_on_record(scene):
    scene.tell("third", "raise")
    assert scene.run() == 1
    assert "2 done, 1 **crashed**" in scene.page
    scene.tell("third", "hang")
    assert scene.run(minutes=0.2) == 1
    scene.tell("third", "pass")
    assert scene.run() == 0
    assert "- Crashed at first: third." in scene.page


@pytest.mark.parametrize(
    ("behaviour", "verdict", "status"),
    [("fail", "FAILED", 1), ("give nothing", "FAILED", 1), ("not apply", "not finished", 3)],
)
def test_one_check_that_did_not_pass_decides_the_verdict(scene, behaviour, verdict, status):
    scene.tell("first", behaviour)
    assert scene.run() == status
    assert scene.stored["check"] == verdict


def test_a_report_without_its_check_has_not_passed(scene):
    assert scene.run(parts=["later"]) == 3
    assert scene.stored["check"] == "not finished"


@pytest.mark.parametrize("fact", ["device", "jax", "code", "XLA_FLAGS"])
def test_a_report_goes_on_only_where_nothing_has_changed(scene, fact, capsys):
    Report(scene.out, GPU)
    scene.machine[fact] = "another"
    assert device_report.main(["--out", str(scene.out)]) == 2
    assert f"a report whose {fact} is" in capsys.readouterr().err
    assert scene.stored["machine"] == GPU


@pytest.mark.parametrize("text", ["{", "[]", '{"machine": {}}'])
def test_another_file_is_not_written_over(scene, text, capsys):
    scene.out.mkdir()
    (scene.out / "report.json").write_text(text)
    assert device_report.main(["--out", str(scene.out)]) == 2
    assert "is no device report" in capsys.readouterr().err
    assert (scene.out / "report.json").read_text() == text


@pytest.mark.parametrize("minutes", ["0", "-1", "nan", "inf"])
def test_the_minutes_must_be_a_time(scene, minutes, capsys):
    assert device_report.main(["--out", str(scene.out), "--minutes", minutes]) == 2
    assert "Use a number above 0" in capsys.readouterr().err


def test_a_cpu_beside_an_idle_gpu_says_so(scene):
    Report(scene.out, {**GPU, "platform": "cpu", "idle accelerator": "cuda"})
    assert "on a CPU only" in scene.page
    assert "No GPU or TPU was measured" in scene.page
    assert "an accelerator that JAX did not use" in scene.page


def test_a_report_says_if_any_of_its_calls_began_on_a_busy_machine(scene):
    Report(scene.out, GPU)
    assert "busy" not in scene.page
    Report(scene.out, {**GPU, "load": 3.0})
    Report(scene.out, GPU)
    assert "Other work kept this machine busy" in scene.page


def test_a_child_has_its_measurements_flags_after_the_users(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--mine")
    measurement = Measurement("flags", f"{MADE}:variable", {"name": "XLA_FLAGS"}, "--theirs")
    child = Child(measurement)
    try:
        assert child.make(measurement, math.inf)["result"] == "--mine --theirs"
        assert child.can_make(measurement)
        assert not child.can_make(measurement._replace(xla_flags=""))
    finally:
        child.end()


@pytest.mark.parametrize(("holder", "platforms"), [("jax", "cuda,cpu"), ("torch", "cpu")])
def test_a_child_always_has_the_cpu_and_no_network(monkeypatch, tmp_path, holder, platforms):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setenv("JAXCAST_OFFLINE", "0")
    variables = processes.environment(Measurement("any", "", {}, holder=holder), tmp_path)
    assert variables["JAX_PLATFORMS"] == platforms
    assert variables["JAXCAST_OFFLINE"] == "1"


@pytest.mark.parametrize("platform", ["cpu", "gpu", "tpu"])
def test_a_name_stands_for_one_measurement(platform):
    parts = plan.parts(platform)
    assert tuple(part.name for part in parts) == plan.PART_NAMES
    by_name = {}
    for part in parts:
        for measurement in part.measurements:
            assert by_name.setdefault(measurement.name, measurement) == measurement


def made_result(measurement):
    """A result of the right form, in which a step is twice as fast under any flag."""
    if measurement.function.endswith(":check"):
        return [{"quantity": "loss", "arithmetic": "TF32", "error": None, "limit": 1, "passed": False}]
    if measurement.function.endswith("_epoch"):
        seconds = 3.0 if measurement.holder == "torch" else 1.0
        return {"epoch_seconds": dict.fromkeys(["median", "min", "max"], seconds)}
    if measurement.holder == "command":
        counts = dict.fromkeys(["lanes", "diverged", "mean_epochs", "seconds"], 1)
        texts = dict.fromkeys(["command", "ran_on", "estimate", "estimated_for"], "text")
        return {**counts, **texts, "simulated": False}
    figures = ["compile_seconds", "step_seconds", "step_seconds_min", "step_seconds_max", "forward_seconds"]
    figures += ["memory_bytes", "flops_per_second"]
    step = {"model": "srcnet", "sizes": {}, "lanes": measurement.arguments["lanes"]}
    step |= {"peak_flops_per_second": 4.0, "estimated_step_seconds": 1.0}
    if step["lanes"] == 256:
        return {**step, **dict.fromkeys(figures), "status": "out of memory"}
    return {**step, **dict.fromkeys(figures, 1.0 if measurement.xla_flags else 2.0), "status": "ok"}


def test_a_gpus_page_has_every_table(tmp_path):
    report = Report(tmp_path, GPU)
    for part in report.parts:
        for measurement in part.measurements:
            report.add(measurement, {"status": "done", "result": made_result(measurement), "seconds": 1})
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "| srcnet | loss | TF32 | not finite | 1 | **FAILED** |" in text
    for flags in (plan.NO_AUTOTUNING, plan.LOOPS_IN_GRAPHS, plan.UNROLLED_IN_GRAPHS):
        assert f"| `{flags}` | 1 | 1000 | 2.00 |" in text
    assert "| 256 |  | out of memory |" in text
    assert "*jaxcast, 32 lanes* is 3.00 times as fast as *plain PyTorch*" in text


def test_a_measurement_refuses_a_cpu_that_stands_in_for_the_reports_gpu(monkeypatch):
    monkeypatch.setattr(machine, "default_platform", lambda: "cpu")
    for measure in (
        lambda: check.check("gru", "gpu"),
        lambda: speed.step("small", 1, "gpu"),
        lambda: speed.jaxcast_epoch("small", False, 1, "gpu"),
    ):
        with pytest.raises(RuntimeError, match="the report is of a GPU, but JAX has started on a CPU"):
            measure()


def test_made_data_stand_in_only_where_the_real_data_are_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCAST_DATA", str(tmp_path))
    assert grid_slice.datasets_at_hand() == ("simulated",)


@pytest.mark.slow
def test_the_whole_report_on_a_cpu(tmp_path):
    command = [sys.executable, ROOT / "benchmarks" / "device_report.py", "--out", "report", "--minutes", "30"]
    subprocess.run(command, cwd=tmp_path, env={**os.environ, "JAX_PLATFORMS": "cpu"}, check=True)
    outcomes = json.loads((tmp_path / "report" / "report.json").read_text(encoding="utf-8"))["measurements"]
    for part in plan.parts("cpu"):
        for measurement in part.measurements:
            status = outcomes[measurement.name]["status"]
            assert status == "done" or (measurement.holder == "torch" and status == "does not apply")

    assert outcomes["step of 4 x small"]["result"]["status"] == "ok"
    grid = outcomes["grid of one shape"]["result"]
    has_real_data = Path(os.environ.get("JAXCAST_DATA", ""), "ETTh1.csv").exists()
    assert grid["simulated"] != has_real_data
    assert grid["lanes"] == (6 if has_real_data else 3)
    assert grid["mean_epochs"] > 1
    assert "core" in grid["estimated_for"]

    text = (tmp_path / "report" / "report.md").read_text(encoding="utf-8")
    assert "Check of results: **passed, on a CPU only**." in text
    assert f" s | {grid['estimate']} |" in text
    assert str(tmp_path) not in text
    assert str(ROOT) not in text
