"""Run a slice of SRCNet's grid on ETTh1 and ETTh2 as a user would, beside what `--dry-run` expects of it."""

import re
import tempfile
from typing import Any

from benchmarks.device_parts.plan import Grid
from benchmarks.harness import timing
from jaxcast import Run
from jaxcast.datasets import registry

_COMMAND = "grid --study etth --preset paper --models srcnet --no-report"
_REAL_DATA = ("ETTh1", "ETTh2")
_STAND_IN = ("simulated",)


def grid_slice(grid: Grid, seeds: int, platform: str) -> dict[str, Any]:
    """Time the whole command, in a new folder."""
    datasets = datasets_at_hand()
    words = [*_COMMAND.split(), "--datasets", *datasets, "--grid"]
    for name, values in grid.items():
        words.append(f"{name}={','.join(map(str, values))}")
    # A dry run starts no device. Unless it is told, it would estimate for a GPU that JAX_PLATFORMS names
    # but that is not there.
    words += ["--seeds", str(seeds), "--plan-for", platform]

    dry_run = timing.run_command(["-m", "jaxcast", *words, "--dry-run"])
    estimate, estimated_for = estimate_in(dry_run["output"])
    with tempfile.TemporaryDirectory() as folder:
        cost = timing.run_command(["-m", "jaxcast", *words, "--out", folder])
        run = Run(folder)
        results = run.results
        ran_on = run.manifest["launches"][-1]["device"]
    if platform != "cpu" and ran_on.endswith("cpu"):
        raise RuntimeError(f"the report is of a {platform.upper()}, but the grid ran on {ran_on}.")
    networks = results[results["model"] == "srcnet"]
    return {
        "command": " ".join(["jaxcast", *words]),
        "simulated": datasets == _STAND_IN,
        "lanes": len(networks),
        "diverged": int((networks["status"] == "diverged").sum()),
        "mean_epochs": float(networks["epochs"].mean()),
        "ran_on": ran_on,
        "seconds": cost["seconds"],
        "estimate": estimate,
        "estimated_for": estimated_for,
    }


def datasets_at_hand() -> tuple[str, ...]:
    """The real data sets if both are on this machine, and otherwise made data. A child never downloads."""
    try:
        for name in _REAL_DATA:
            registry.load(name)
    except registry.Unavailable:
        return _STAND_IN
    return _REAL_DATA


def estimate_in(printed: str) -> tuple[str, str]:
    """The time that a dry run printed, such as "35 s" or "2.5 min", and the hardware that it assumed."""
    found = re.search(r"^estimate: (.+?) and .+? GB, on (.+)\. Nothing was timed", printed, re.MULTILINE)
    if found is None:
        raise ValueError(f"the dry run printed no estimate, but ended with: {printed[-200:]}")
    return found[1], found[2]
