"""Each command of the manual starts from the wheel, with only the extras that its page names.

Nothing is downloaded: those packages are linked from this environment into an empty one.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement

from tests import made
from tests.release.test_docs import OTHER_PAGES, ROOT
from tests.release.test_install import wheel

pytestmark = pytest.mark.slow

# A page names these extras for some machines, so no command may count on them.
MACHINES = {"cuda", "cuda13", "tpu", "ray"}
COMMAND = r"(?:jaxcast [a-z]+ |(?:benchmarks|experiments)/\w+\.py)"
FROM_HERE = "grid --datasets load.csv --target OT --models srcnet arima --seeds 2 --max-epochs 1 --workers 1"
# What the manual's commands read; and a benchmark from end to end, since the others only parse their flags.
FIRST = [
    "examples/simulate_sensor.py transformer.csv",
    f"jaxcast {FROM_HERE} --grid window=8 horizon=2 order=1 --out runs/shard-0",
    "benchmarks/step_time.py --shapes small --rounds 1 --seconds 0.01",
]


def extras_of(page):
    named = re.findall(r"pip install ['\"]?\.\[([\w,]+)\]", page.read_text(encoding="utf-8"))
    return frozenset(",".join(named).split(",")) - MACHINES - {""}


def with_stand_ins(line):
    """A command that reads a run is given the small one that `FIRST` trains."""
    line = re.sub(r"\$\{?\w+\}?|\*", "0", line)
    line = re.sub(r"DIR|runs/etth-quick", "runs/shard-0", line)
    return line.replace("--dataset ETTh1", "--dataset load.csv").strip()


def commands_of(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    blocks = "".join(re.findall(r"^```(?:sh|console|bash)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    inline = re.findall(r"`(?:python )?((?:benchmarks|experiments)/\w+\.py[^`]*)`", text)
    found = re.findall(rf"(?:^|[ /])({COMMAND}[^#|>&;\n]*)", blocks, re.MULTILINE) + inline
    return [with_stand_ins(line) for line in found]


def needed(requirements, extras, found):
    """The installed distributions that pip would bring for these requirements."""
    for requirement in map(Requirement, requirements or ()):
        wanted = not requirement.marker or any(
            requirement.marker.evaluate({"extra": x}) for x in ("", *extras)
        )
        key = (requirement.name.lower(), frozenset(requirement.extras))
        if wanted and key not in found:
            found[key] = next(iter(metadata.distributions(name=requirement.name)), None)
            if found[key]:
                needed(found[key].requires, requirement.extras, found)
    return filter(None, found.values())


def install(built, extras, site):
    with zipfile.ZipFile(built) as archive:
        archive.extractall(site)
    (ours,) = metadata.distributions(path=[str(site)])
    for distribution in list(needed(ours.requires, extras, {})):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(distribution.locate_file(top))


def test_the_manuals_commands_start_after_the_installation_that_their_page_names(tmp_path):
    built = wheel(tmp_path)
    clone = tmp_path / "clone"
    groups = defaultdict(list)
    for page in OTHER_PAGES:
        for line in commands_of(page):
            groups[extras_of(page)].append((page.name, line))
    assert sum(map(len, groups.values())) > 20
    for folder in ("benchmarks", "examples", "experiments"):
        shutil.copytree(ROOT / folder, clone / folder)
    for name in {"load.csv", *re.findall(r"[\w-]+\.csv", str(groups))}:
        frequency = "D" if name.startswith("daily") else "h"
        times = pd.date_range("2024-01-01", periods=1000, freq=frequency)
        pd.DataFrame({"time": times, "OT": made.wave(1000, period=24)}).to_csv(clone / name, index=False)
    faults = []
    for extras, commands in sorted(groups.items(), key=lambda group: len(group[0])):
        for page, line in commands:
            script = (ROOT / line.split()[0]).read_text() if ".py" in line.split()[0] else ""
            lacking = set(re.findall(r'require\("[\w.]+", "(\w+)"', script)) - extras - MACHINES
            faults += [f"{page} {line} needs {extra}" for extra in lacking]
        site = tmp_path / "-".join(["site", *extras])
        install(built, extras, site)
        lines = [("", line) for line in FIRST if not extras] + list(dict.fromkeys(commands))
        done = subprocess.run(
            [sys.executable, "-S", "-P", Path(__file__).with_name("rehearse.py")],
            input=json.dumps([(page, shlex.split(line)) for page, line in lines]),
            cwd=clone,
            env={**os.environ, "PYTHONPATH": str(site)},
            stdout=subprocess.PIPE,
            text=True,
        )
        faults += done.stdout.splitlines()
        if done.returncode != 0:
            faults.append("a crash")
    assert not faults, "\n".join(faults)
