"""Each tutorial can be followed from start to end, and ends as its text says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.test_docs import ROOT, TUTORIALS

pytestmark = pytest.mark.slow


def follow(page, folder):
    """All that the page's commands and code print. They must also draw the pictures that it shows."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("follow.py"), page],
        cwd=folder,
        env={**os.environ, "PATH": path, "MPLBACKEND": "agg"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    (folder / "printed.txt").write_text(done.stdout, encoding="utf-8")
    assert done.returncode == 0, done.stdout
    for picture in re.findall(r"([\w-]+\.png)\)", page.read_text(encoding="utf-8")):
        assert (folder / picture).exists()
    return done.stdout


def tutorial(name):
    return ROOT / "docs" / "tutorials" / f"{name}.md"


def test_every_tutorial_is_followed():
    assert [page for page in TUTORIALS if f"test_{page.stem.replace('-', '_')}" not in globals()] == []


def test_the_readme(tmp_path):
    assert "; at risk from " in follow(ROOT / "README.md", tmp_path)


def test_limit_warning(tmp_path):
    printed = follow(tutorial("limit-warning"), tmp_path)
    answers = re.findall(r"^(not at risk|all clear|[A-Z ]{10,})", printed, re.MULTILINE)
    assert answers == ["not at risk", "all clear", "CANNOT TELL", "OIL AT RISK"]


@pytest.mark.shared
def test_grid_search(tmp_path):
    printed = follow(tutorial("grid-search"), tmp_path)
    assert re.search(r"linear .* undecided", printed)
    assert re.search(r"seasonal_naive .* srcnet is better", printed)


def test_own_module(tmp_path):
    printed = follow(tutorial("own-module"), tmp_path)
    assert re.search(r" naive .* CalendarNet is better", printed)
    assert re.search(r"without calendar .* with calendar is better", printed)
    assert re.search(r"microseconds\n0 +1 +\d+ +\d+", printed)
