"""What the benchmarks share: medians with their spread, tables, and the cost of a whole command."""

import argparse
import contextlib
import json
import logging
import math
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from jaxcast.cli.main import guarded
from jaxcast.errors import InputError

log = logging.getLogger("jaxcast.benchmarks")

ROOT = Path(__file__).resolve().parents[2]


def spread(samples: Sequence[float]) -> dict[str, float]:
    """The median, least and greatest."""
    return {"median": statistics.median(samples), "min": min(samples), "max": max(samples)}


def with_spread(summary: Mapping[str, float]) -> str:
    """A `spread` as text."""
    median, low, high = (f"{float(f'{summary[name]:.3g}'):g}" for name in ("median", "min", "max"))
    return median if low == high else f"{median} ({low} to {high})"


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, unwrapped where the output is a file."""
    table = Table(*columns, title=title, title_justify="left")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, width=None if sys.stdout.isatty() else 170).print(table)


def machine(*packages: str) -> dict[str, Any]:
    """The host, how busy it has been in the last minute, and the versions in use."""
    processor, versions = platform.processor(), {}
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    for name in ("jax", "flax", *packages):
        with contextlib.suppress(PackageNotFoundError):
            versions[name] = version(name)
    load = round(os.getloadavg()[0], 2) if hasattr(os, "getloadavg") else None
    host = {"processor": processor, "cpus": os.cpu_count(), "load": load}
    return {**host, "python": platform.python_version(), **versions}


def installed(needs: Mapping[str, str]) -> list[str]:
    """The names whose package is installed, with a notice for the others."""
    for package in dict.fromkeys(package for package in needs.values() if not find_spec(package)):
        names = ", ".join(name for name in needs if needs[name] == package)
        log.warning("skipping %s: %s is missing. In a checkout, run: pip install '.[bench]'", names, package)
    return [name for name, package in needs.items() if find_spec(package)]


def _resident_bytes(pid: int) -> int:
    import psutil

    with contextlib.suppress(psutil.Error):
        top = psutil.Process(pid)
        return sum(process.memory_info().rss for process in [top, *top.children(recursive=True)])
    return 0


def run_command(
    arguments: Sequence[str], checkout: Path | None = None, /, **environment: str
) -> dict[str, Any]:
    """Run Python with these arguments: its seconds, its output, and the peak memory of all its processes.

    Resident memory is sampled and summed, so a library that the processes share counts once for each.
    It is NaN without psutil. With `checkout`, the command runs in that folder, and imports from it.
    """
    paths = os.pathsep.join(filter(None, [str(checkout or ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": paths, **environment}
    watched = installed({"peak memory": "psutil"})
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        started, peak = time.perf_counter(), 0.0
        with subprocess.Popen(
            [sys.executable, *arguments], stdout=out, stderr=errors, env=environment, cwd=checkout
        ) as job:
            while job.poll() is None:
                peak = max(peak, _resident_bytes(job.pid)) if watched else math.nan
                with contextlib.suppress(subprocess.TimeoutExpired):
                    job.wait(0.2)
        seconds = time.perf_counter() - started
        out.seek(0)
        errors.seek(0)
        if job.returncode:
            raise InputError(f"`python {' '.join(arguments)}` failed:\n{errors.read()[-2000:]}")
        return {"seconds": seconds, "peak_mb": peak / 1e6, "output": out.read()}


def summarize(costs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The spread of seconds and the highest peak among repeats of `run_command`."""
    seconds = spread([cost["seconds"] for cost in costs])
    return {"seconds": seconds, "peak_mb": max(cost["peak_mb"] for cost in costs)}


def own_cache(folder: str | Path) -> dict[str, str]:
    """The environment in which jaxcast keeps compiled programs under `folder`, and finds no others."""
    return {"JAXCAST_CACHE": str(Path(folder) / "cache"), "JAX_COMPILATION_CACHE_DIR": ""}


def count(text: str) -> int:
    """An argument that is a whole number from 1."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is too small. Use 1 or more.")
    return int(text)


def run_benchmark(
    parser: argparse.ArgumentParser,
    argv: Sequence[str] | None,
    measure: Callable[[argparse.Namespace], dict[str, Any]],
    show: Callable[[dict[str, Any]], None],
) -> int:
    """Parse the flags, measure, and print the result as tables or as JSON."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "--json", nargs="?", const="-", metavar="FILE", help="print JSON instead, or also write it to FILE"
    )
    args = parser.parse_args(argv)

    def run() -> int:
        result = measure(args)
        if args.json == "-":
            print(json.dumps(result, indent=2))
            return 0
        print(", ".join(f"{name} {value}" for name, value in result["machine"].items()))
        show(result)
        if args.json:
            Path(args.json).write_text(json.dumps(result, indent=2) + "\n")
        return 0

    return guarded(run)
