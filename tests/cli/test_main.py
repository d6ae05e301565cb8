"""What every command does about its machine: devices, standard streams and places to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jaxcast import devices
from jaxcast.cli.main import guarded, main
from tests import child

ROOT = Path(__file__).parents[2]
FORMATS = ROOT / "tests" / "formats"
PREDICT = ["predict", str(FORMATS / "model_v1")]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """An empty machine, on which JAX chooses its platform and has no package for an accelerator."""
    for name in ("_DEV", "_PCI"):
        monkeypatch.setattr(devices, name, tmp_path)
    monkeypatch.setattr(devices, "_said", set())
    monkeypatch.setattr(devices, "platforms_asked_for", lambda: "")
    monkeypatch.setattr(devices, "_installed", lambda extra: False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return tmp_path


def add_tool(folder, script):
    (folder / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "nvidia-smi").chmod(0o755)


def add_card(folder, name, chip):
    (folder / name).mkdir()
    (folder / name / "vendor").write_text("0x1ae0\n")
    (folder / name / "device").write_text(f"{chip}\n")


def test_the_accelerator_is_found_without_jax(machine, monkeypatch):
    add_tool(machine, "echo No GPU driver; exit 9")
    add_card(machine, "network", "0x0042")
    assert devices.accelerator() == ""
    add_tool(machine, "echo GPU 0: A100")
    assert devices.accelerator() == "cuda"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert devices.accelerator() == ""
    add_card(machine, "chip", "0x0063")
    assert devices.accelerator() == "tpu"


def test_every_tpu_that_jax_lists_is_found(machine):
    from jax._src.hardware_utils import _TPU_PCI_DEVICE_IDS

    newest = ["0x007c", "0x0083"]  # which an older JAX does not list
    add_card(machine, "chip", "")
    for chip in [*_TPU_PCI_DEVICE_IDS, *newest]:
        (machine / "chip" / "device").write_text(f"{chip}\n")
        assert devices.accelerator() == "tpu", chip


def test_a_gpu_is_not_called_idle_when_the_caller_chose_the_cpu(machine):
    import jax

    (machine / "nvidia0").touch()
    with jax.default_device("cpu"):
        assert devices.local_devices()[0].platform == "cpu"
    assert not devices._said


@pytest.mark.parametrize(("installed", "remedy"), [(False, "'.[cuda]'"), (True, "JAX_PLATFORMS=cuda")])
def test_an_idle_gpu_is_named_once(machine, monkeypatch, capsys, installed, remedy):
    (machine / "nvidia0").touch()
    monkeypatch.setattr(devices, "_installed", lambda extra: installed)
    assert main(["predict", "absent"]) == 2
    assert guarded(lambda: len(devices.local_devices()) and 0) == 0
    (notice,) = (line for line in capsys.readouterr().err.splitlines() if "GPU that JAX cannot use" in line)
    assert remedy in notice


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("flags", "extras"), [([], ["cuda"]), (["ACCELERATOR=tpu"], ["tpu"]), (["ACCELERATOR=cpu"], [])]
)
def test_make_run_installs_the_accelerators_extra(tmp_path, flags, extras):
    add_tool(tmp_path, "echo GPU 0: A100")
    plan = subprocess.check_output(
        ["make", "--dry-run", "run", f"VENV={tmp_path}", f"PYTHON={sys.executable}", *flags],
        cwd=ROOT,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        text=True,
    )
    assert [extra for extra in ("cuda", "tpu") if f"'.[{extra}]'" in plan] == extras


def without_a_back_end(folder):
    import jax

    os.chdir(folder)
    before = sorted(Path().rglob("progress/*"))
    Path("wave.csv").write_text("\n".join(map(str, range(60))))
    fit = ["fit", "wave.csv", "--horizon", "2", "--model", "naive", "--out", "model"]
    for platform in ("cuda", "nonsense"):
        jax.config.update("jax_platforms", platform)
        for flags in (PREDICT, fit, ["filter", "wave.csv"], ["grid", "--out", "run"]):
            assert main(flags) == 2, flags
    assert sorted(Path().rglob("progress/*")) == before
    for flags in (["merge", "run", "--out", "all"], ["compare", "run"], ["report", "run"]):
        jax.config.update("jax_platforms", "cuda")
        assert main(flags) == 0


@pytest.mark.slow
@pytest.mark.skipif(bool(devices.accelerator()), reason="needs a machine without an accelerator")
def test_a_missing_platform_is_no_damage_and_reports_need_none(tmp_path, capfd):
    shutil.copytree(FORMATS / "run_v1", tmp_path / "run")
    child.call(without_a_back_end, tmp_path)
    said = capfd.readouterr().err
    assert said.count("error: JAX could not start the platform") == said.count("JAX_PLATFORMS=cpu") == 8
    assert "damaged" not in said
    assert "delete" not in said


def test_an_assertion_elsewhere_is_not_blamed_on_the_back_end():
    def fail():
        raise AssertionError("ours")

    with pytest.raises(AssertionError, match="ours"):
        guarded(fail)


@pytest.mark.parametrize(
    "flags",
    [
        "grid --out gs://bucket/run",
        "fit x.csv --horizon 1 --out gs://bucket/run",
        "forecast x.csv --horizon 1 --plot gs://bucket/run.png",
        "filter --state gs://bucket/run",
        "merge here gs://bucket/run --out all",
        "report gs://bucket/run",
    ],
)
def test_a_url_is_refused_before_any_work(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(flags.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: gs://bucket/run")
    assert list(tmp_path.iterdir()) == []


PRINTER = """
import sys
from jaxcast.cli.main import guarded
def act():
    text = sys.stdin.buffer.read().decode()
    print("notice", file=sys.stderr)
    with open(sys.argv[1], "w") as file:
        file.write(str(file.fileno()))
    sys.stdout.write(text)
    return 0
sys.exit(guarded(act))
"""


@pytest.mark.parametrize(
    ("redirection", "code", "printed", "cause"),
    [
        (">&-", 2, "", "standard output is closed"),
        ("<&- >&-", 0, "", "notice"),
        ("2>&-", 0, "text", ""),
        (">/dev/full", 2, "", "Free some space"),
    ],
)
def test_closed_and_full_streams(tmp_path, redirection, code, printed, cause):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", sys.executable, "-c", PRINTER, tmp_path / "stored"]
    done = subprocess.run(command, input="text", capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout) == (code, printed)
    assert cause in done.stderr.strip().rpartition("\n")[2]
    assert int((tmp_path / "stored").read_text()) > 2


def test_the_filter_takes_no_sample_whose_line_would_be_lost(tmp_path, monkeypatch):
    (tmp_path / "x.csv").write_text("1\n2\n3\n")
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["filter", str(tmp_path / "x.csv"), "--state", str(tmp_path / "state")]) == 2
    assert not (tmp_path / "state").exists()


def test_a_control_character_in_a_users_text_reaches_no_file(tmp_path):
    name = "a\x1b[31mb"
    file = tmp_path / f"{name}.csv"
    rows = [f"{name}{unit},{step},{step % 5},{step % 7}" for unit in "12" for step in range(80)]
    file.write_text("\n".join([f"id,step,y{name},z{name}", *rows]))
    out = tmp_path / "out"
    grid = ["grid", "--datasets", str(file), "--models", "linear", "--grid", "window=8", "horizon=2"]
    assert main([*grid, "--target", "all", "--workers", "1", "--no-report", "--out", str(out)]) == 0
    assert main(["report", str(out), "--no-forecasts"]) == 0
    for command, limit in (("predict", []), ("risks", ["--above", "99"])):
        main([command, str(out), *limit, "--out", str(out / f"{command}.csv")])
    written = [path for path in out.rglob("*") if path.suffix in (".csv", ".html", ".md", ".tex")]
    assert {"results.csv", "index.html", "predict.csv", "risks.csv"} < {path.name for path in written}
    assert [path.name for path in written if b"\x1b" in path.read_bytes()] == []
    assert r"a\x1b[31mb" in (out / "results.csv").read_text()
