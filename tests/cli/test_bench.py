import gzip
import json
import math
import sys

import pytest

from jaxcast.bench import table
from jaxcast.cli.main import main

MINE = """
import flax.linen as nn

class Net(nn.Module):
    horizon: int
    hidden: int = 1
    channels: tuple = ()

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.horizon, use_bias=False)(nn.Dense(self.hidden, use_bias=False)(x.mT)).mT
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The user's folder, with a module of theirs in it."""
    (tmp_path / "timed_module.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("timed_module", None)


def made_row(model, lanes, **figures):
    row = dict.fromkeys(table.COLUMNS, math.nan)
    return row | {"model": model, "lanes": lanes, "device": "A9", "peak_flops_per_second": 8e12, **figures}


TIMED = made_row(
    "srcnet",
    16,
    status="ok",
    compile_seconds=4.321,
    step_seconds=0.002,
    step_seconds_min=0.0019,
    step_seconds_max=0.0025,
    forward_seconds=0.0005,
    memory_bytes=72e6,
    flops_per_second=2e12,
)
FULL = made_row("Net\x1b[2J", 256, status="out of memory")


@pytest.mark.slow
def test_a_users_module_is_timed_with_json_and_a_trace(folder, capsys):
    flags = "timed_module:Net --window 8 --horizon 2 --set hidden=3 --seconds 0 --json out/times.json"
    assert main(["bench", *flags.split(), "--trace", "traces"]) == 0
    (row,) = json.loads((folder / "out" / "times.json").read_text())
    assert (row["model"], row["lanes"], row["parameters"]) == ("Net", 1, 3 * (8 + 2))
    assert 0 < row["step_seconds_min"] <= row["step_seconds"]
    assert capsys.readouterr().out.splitlines()[1].split()[:2] == ["Net", "1"]

    (profile,) = folder.glob("traces/Net-1/**/perfetto_trace.json.gz")
    events = json.loads(gzip.decompress(profile.read_bytes()))["traceEvents"]
    assert {"train", "validate"} <= {event.get("name") for event in events}


def test_each_model_takes_the_settings_that_it_has(monkeypatch):
    asked = {}

    def note(networks, widths, seconds, trace):
        asked.update({network.config.model: network for network in networks}, widths=widths)
        return []

    monkeypatch.setattr(table, "timed_rows", note)
    flags = (
        "lstm timed_module:Net --lanes 1 16 --channels 2 --set units=5 --set channels=4,8 --set batch-size=7"
    )
    assert main(["bench", *flags.split()]) == 0
    ours, theirs = asked["lstm"].config.settings, asked["Net"].config.settings
    assert (ours["units"], ours["batch_size"]) == (5, 7)
    assert (theirs["channels"], theirs["batch_size"]) == ((4, 8), 7)
    assert (asked["widths"], asked["Net"].channels) == ([1, 16], 2)


def test_the_table_has_the_figures_in_its_units_and_says_what_was_not_timed(monkeypatch, capsys):
    monkeypatch.setattr(table, "timed_rows", lambda *_: [TIMED, FULL])
    assert main(["bench", "srcnet"]) == 1
    printed = capsys.readouterr()
    _, timed, full, *notes = printed.out.splitlines()
    assert timed.split() == ["srcnet", "16", "4.32", "72", "2", "1.9-2.5", "0.5", "2,000", "25.0%"]
    assert full.split() == [r"Net\x1b[2J", "256", "out", "of", "memory"]
    assert "A9, whose peak in a large matmul is 8,000 GFLOP/s" in " ".join(notes)
    assert "\x1b" not in printed.out + printed.err


def test_json_has_null_for_what_was_not_measured(monkeypatch, capsys):
    monkeypatch.setattr(table, "timed_rows", lambda *_: [TIMED, FULL])
    assert main(["bench", "srcnet", "--json"]) == 1
    timed, full = json.loads(capsys.readouterr().out)
    assert (timed["step_seconds"], full["step_seconds"]) == (0.002, None)


def test_an_interruption_keeps_the_rows_so_far(folder, monkeypatch, capsys):
    def interrupted(*_):
        yield TIMED
        raise KeyboardInterrupt

    monkeypatch.setattr(table, "timed_rows", interrupted)
    assert main(["bench", "srcnet", "--json", "times.json"]) == 130
    assert len(json.loads((folder / "times.json").read_text())) == 1
    assert "25.0%" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("lstm theta", "theta is no network"),
        ("absent:Net", "could not import absent:Net"),
        ("timed_module:nn", "is no model"),
        ("lstm --lanes 0", "lanes has 0"),
        ("lstm timed_module:Net --set unit=8", "lstm has no setting 'unit'"),
        ("lstm --set units", "Write NAME=VALUE"),
        ("lstm --set units=8,16", "Use a whole number"),
        ("lstm --set window=8", "Write --window 8"),
        ("lstm --json .", "Name a file"),
        ("lstm --json timed_module.py/times.json", "timed_module.py is a file"),
        ("lstm --trace timed_module.py", "timed_module.py is a file"),
        ("lstm --trace gs://bucket/traces", "is a URL"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_timed(flags, message, monkeypatch, capsys):
    monkeypatch.setattr(table, "timed_rows", None)
    assert main(["bench", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
