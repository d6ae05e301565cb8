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
from typing import IO, Any

from rich.console import Console
from rich.table import Table

from jaxcast.cli.main import guarded
from jaxcast.errors import InputError

log = logging.getLogger("jaxcast.benchmarks")

ROOT = Path(__file__).resolve().parents[2]  # of the checkout

_FILE_COLUMNS = 170  # the width of output to a file, which is enough that no table wraps
_SAMPLE_SECONDS = 0.2  # between two readings of a command's memory
_QUOTED_CHARACTERS = 2000  # from the end of a failed command's errors, where its exception stands


def spread(samples: Sequence[float]) -> dict[str, float]:
    """The median, least and greatest."""
    return {"median": statistics.median(samples), "min": min(samples), "max": max(samples)}


def with_spread(summary: Mapping[str, float]) -> str:
    """A `spread` as text, such as "12.3 (11.9 to 14)"."""
    median = _three_digits(summary["median"])
    low = _three_digits(summary["min"])
    high = _three_digits(summary["max"])
    if low == high:
        return median
    return f"{median} ({low} to {high})"


def _three_digits(value: float) -> str:
    """Rounding and writing are two steps, since one would write 1230 as 1.23e+03."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"


def listed(facts: Mapping[str, Any]) -> str:
    """Names and values as text, such as "window 24, units 8"."""
    return ", ".join(f"{name} {value}" for name, value in facts.items())


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, unwrapped where the output is a file."""
    table = Table(*columns, title=title, title_justify="left")
    for row in rows:
        table.add_row(*row)
    width = None  # the terminal's own
    if not sys.stdout.isatty():
        width = _FILE_COLUMNS
    Console(markup=False, width=width).print(table)


def print_records(title: str, records: Sequence[Mapping[str, Any]], number_format: str = ".4g") -> None:
    """Print a table with a row for each record, under the keys of the first. None is left blank."""
    rows = []
    for record in records:
        rows.append([_cell(value, number_format) for value in record.values()])
    print_table(title, list(records[0]), rows)


def _cell(value: Any, number_format: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    return format(value, number_format)


def machine(*packages: str) -> dict[str, Any]:
    """Describe the host, how busy it has been in the last minute, and the versions in use."""
    load = None
    if hasattr(os, "getloadavg"):
        load = round(os.getloadavg()[0], 2)
    facts = {
        "processor": _processor_name(),
        "cpus": os.cpu_count(),
        "load": load,
        "python": platform.python_version(),
    }
    for name in ("jax", "flax", *packages):
        with contextlib.suppress(PackageNotFoundError):
            facts[name] = version(name)
    return facts


def _processor_name() -> str:
    """On Linux, `platform` knows no more than the architecture, so the kernel is asked first."""
    try:
        description = Path("/proc/cpuinfo").read_text()
        after_label = description.split("model name\t: ")[1]
        return after_label.splitlines()[0]
    except (OSError, IndexError):
        return platform.processor()


def installed(needs: Mapping[str, str]) -> list[str]:
    """Keep the names whose package is installed, and warn of the others. `needs` gives each one's package."""
    kept = []
    skipped: dict[str, list[str]] = {}  # by the package that is missing
    for name, package in needs.items():
        if find_spec(package):
            kept.append(name)
        else:
            skipped.setdefault(package, []).append(name)
    for package, names in skipped.items():
        joined = ", ".join(names)
        log.warning("skipping %s: %s is missing. In a checkout, run: pip install '.[bench]'", joined, package)
    return kept


def run_command(
    arguments: Sequence[str], checkout: Path | None = None, /, **variables: str
) -> dict[str, Any]:
    """Run Python with these arguments, and give its seconds, its output and its processes' peak memory.

    Resident memory is sampled and summed, so a library that the processes share counts once for each.
    It is NaN without psutil. With `checkout`, the command runs in that folder, and imports from it.
    `variables` are added to its environment.
    """
    search_path = [str(checkout or ROOT)]
    if os.environ.get("PYTHONPATH"):
        search_path.append(os.environ["PYTHONPATH"])
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(search_path), **variables}
    has_psutil = bool(installed({"peak memory": "psutil"}))
    command = [sys.executable, *arguments]

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=out, stderr=errors, env=environment, cwd=checkout) as job:
            peak_bytes = _watch_until_it_ends(job, has_psutil)
        seconds = time.perf_counter() - started
        if job.returncode:
            raise failure(["python", *arguments], errors)
        out.seek(0)
        return {"seconds": seconds, "peak_mb": peak_bytes / 1e6, "output": out.read()}


def _watch_until_it_ends(job: "subprocess.Popen[bytes]", has_psutil: bool) -> float:
    """Wait for a process, and return the most bytes that it and its descendants had resident."""
    peak = 0.0
    while job.poll() is None:
        if has_psutil:
            peak = max(peak, _resident_bytes(job.pid))
        else:
            peak = math.nan
        with contextlib.suppress(subprocess.TimeoutExpired):
            job.wait(_SAMPLE_SECONDS)
    return peak


def _resident_bytes(pid: int) -> int:
    import psutil  # here, since it need not be installed

    try:
        parent = psutil.Process(pid)
        family = [parent, *parent.children(recursive=True)]
        return sum(process.memory_info().rss for process in family)
    except psutil.Error:  # one of them has just ended
        return 0


def failure(command: Sequence[str], errors: IO[str]) -> InputError:
    """The error for a command that failed, with the end of what it wrote to the file `errors`."""
    errors.seek(0)
    last_words = errors.read()[-_QUOTED_CHARACTERS:]
    return InputError(f"`{' '.join(command)}` failed:\n{last_words}")


def summarize(costs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The spread of seconds and the highest peak among repeats of `run_command`."""
    seconds = [cost["seconds"] for cost in costs]
    peaks = [cost["peak_mb"] for cost in costs]
    return {"seconds": spread(seconds), "peak_mb": max(peaks)}


def own_cache(folder: str | Path) -> dict[str, str]:
    """The environment in which jaxcast keeps compiled programs under `folder`, and finds no others."""
    return {"JAXCAST_CACHE": str(Path(folder) / "cache"), "JAX_COMPILATION_CACHE_DIR": ""}


def count(text: str) -> int:
    """Read an argument that is a whole number from 1."""
    number = int(text)
    if number < 1:
        raise argparse.ArgumentTypeError(f"{text} is too small. Use 1 or more.")
    return number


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
        print(listed(result["machine"]))
        show(result)
        if args.json:
            Path(args.json).write_text(json.dumps(result, indent=2) + "\n")
        return 0

    return guarded(run)
