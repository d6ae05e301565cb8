"""Time `jaxcast grid --preset quick` from start to report, with a cold and a warm cache, and its peak memory.

With `--against`, another checkout takes turns with this one, under the same Python and packages.

    python benchmarks/startup_time.py
    python benchmarks/startup_time.py --against ../last-release --repeats 3
    python benchmarks/startup_time.py --flags="--datasets simulated"  # needs no files
"""

import argparse
import logging
import math
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import timing
from jaxcast.errors import InputError

log = logging.getLogger("jaxcast.benchmarks")

TARGETS = {"cold": 0.7, "warm": 0.6}  # the project aims at these shares of the time of commit 98c381f
_CACHES = ("cold", "warm")  # in this order, since the first run fills the cache for the second


def _cold_and_warm(checkout: Path, flags: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Run the grid twice, in two run folders that share a new cache."""
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        for cache in _CACHES:
            command = ["-m", "jaxcast", "grid", "--preset", "quick", *flags, "--out", f"{folder}/{cache}"]
            costs[cache] = timing.run_command(command, checkout, **timing.own_cache(folder))
    return costs


def _shares(this: dict[str, Any], other: dict[str, Any]) -> dict[str, float]:
    """One run's time and memory as shares of another's."""
    other_megabytes = other["peak_mb"] or math.nan  # it is 0 if the run ended before its memory was read
    return {
        "time": this["seconds"]["median"] / other["seconds"]["median"],
        "memory": this["peak_mb"] / other_megabytes,
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run each checkout cold and then warm, `repeats` times."""
    checkouts = {"this": timing.ROOT}
    if args.against:
        if not (args.against / "jaxcast" / "__main__.py").is_file():
            raise InputError(f"{args.against} is no checkout of jaxcast. Make one with `git worktree add`.")
        checkouts["other"] = args.against.resolve()
    machine = timing.machine()

    repeats: dict[str, list[dict[str, Any]]] = {name: [] for name in checkouts}
    for _ in range(args.repeats):
        for name, checkout in checkouts.items():
            log.info("%s checkout", name)
            repeats[name].append(_cold_and_warm(checkout, shlex.split(args.flags)))

    runs: dict[str, dict[str, Any]] = {name: {} for name in checkouts}
    shares = {}
    for cache in _CACHES:
        for name in checkouts:
            costs = [repeat[cache] for repeat in repeats[name]]
            runs[name][cache] = timing.summarize(costs)
        if args.against:
            shares[cache] = _shares(runs["this"][cache], runs["other"][cache])
    return {"machine": machine, "flags": args.flags, "runs": runs, "shares": shares, "targets": TARGETS}


def show(result: dict[str, Any]) -> None:
    """Print the runs as a table."""
    rows = []
    for checkout, runs in result["runs"].items():
        for cache, run in runs.items():
            rows.append([checkout, cache, timing.with_spread(run["seconds"]), f"{run['peak_mb']:.0f}"])
    timing.print_table("--preset quick", ["checkout", "cache", "seconds", "peak MB, all processes"], rows)
    for cache, share in result["shares"].items():
        print(
            f"When {cache}, this checkout takes {share['time']:.2f} of the other's time "
            f"(target {TARGETS[cache]} of 98c381f) and {share['memory']:.2f} of its memory."
        )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="DIR", help="another checkout")
    parser.add_argument("--flags", default="", help="more flags for `jaxcast grid`, on both sides")
    parser.add_argument("--repeats", type=timing.count, default=1)
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
