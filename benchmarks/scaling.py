"""See how time and memory grow: ten times the rows, ten times the lanes, and a panel of M4's size.

Each case is a whole grid on made data, with its baselines and its run folder, in a new process with no cache
of programs. Rows and lanes use one worker. The panel (48,000 series, 10 million values) trains one seed on
each of two workers, for one epoch over all its windows.
"""

import argparse
import json
import logging
import math
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import timing
from benchmarks.harness.shapes import SHAPES, made_panel, shape, shape_names
from jaxcast import Run
from jaxcast.data.splits import Protocol
from jaxcast.datasets.registry import Dataset
from jaxcast.methods.registry import find_class
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution, launch
from jaxcast.search.plan import make_plan
from jaxcast.studies.study import BASELINES, Study

log = logging.getLogger("jaxcast.benchmarks")

TARGET_MB = 3000  # the project aims to keep the panel under this
_WINDOW = 24  # of a registered model, which has no shape that gives one
_GROWING = ("train_seconds", "seconds", "peak_mb")  # the costs whose growth is reported
_BASE = {"rows": 20_000, "series": 1, "seeds": 3, "side_by_side": False, "epochs": 3}
# Each case has what differs from `_BASE`, and the name of the case of which it is ten times the work.
CASES: dict[str, tuple[dict[str, Any], str | None]] = {
    "base": ({}, None),
    "rows": ({"rows": 200_000}, "base"),
    "lanes": ({"seeds": 30}, "base"),
    "vmap-base": ({"side_by_side": True, "epochs": 1}, None),
    "vmap-lanes": ({"side_by_side": True, "epochs": 1, "seeds": 30}, "vmap-base"),
    "panel": ({"rows": 10_000_000, "series": 48_000, "seeds": 2, "epochs": 1}, None),
}


def _made_dataset(rows: int, series: int) -> Dataset:
    """Make one hourly series, or a monthly panel with the horizon of M4's."""
    if series == 1:
        return Dataset("made", made_panel(rows), horizon=24, protocol=Protocol())
    panel = made_panel(rows, series, season=12)
    return Dataset("made", panel, horizon=18, protocol=Protocol("tail", (1, 1), "original", "wape"))


def train_case(case: dict[str, Any]) -> None:
    """Run a case in this process, and print what its lanes recorded."""
    dataset = _made_dataset(case["rows"], case["series"])
    model, settings = SHAPES.get(case["shape"], (case["shape"], {"window": _WINDOW}))
    classes = {name: find_class(name) for name in (model, *BASELINES)}
    axes = {**settings, "max_epochs": case["epochs"]}
    plan = make_plan(
        [dataset], classes, cells=lambda dataset, model: [axes], overrides={}, seeds=case["seeds"]
    )

    workers = 1
    if case["series"] > 1:
        workers = 2
    limits = Limits()
    if case["side_by_side"]:
        limits = Limits(lanes=case["seeds"])
    heading = Study("scaling", "Scaling", {}).heading
    with tempfile.TemporaryDirectory() as out:
        failed_lanes = launch(plan, Path(out), heading, request={}, how=Execution(workers, limits))
        if failed_lanes:
            sys.exit("a lane failed")
        results = Run(out).results
    lanes = results[results["model"] == model]

    config = shape(case["shape"], horizon=dataset.horizon, **settings)
    problem = config.problem(dataset.panel, dataset.protocol)
    recorded = {
        "windows": len(problem.origins("train")),
        "train_seconds": lanes["train_seconds"].sum(),
        "compile_seconds": lanes["compile_seconds"].sum(),
    }
    print(json.dumps(recorded))


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run each case in a process of its own."""
    machine = timing.machine()
    rows: dict[str, dict[str, Any]] = {}
    for name, (changes, smaller_case) in CASES.items():
        if name not in args.cases:
            continue
        log.info("running %s", name)
        case: dict[str, Any] = {**_BASE, **changes, "shape": args.shape}
        case["rows"] //= args.shrink
        case["series"] = math.ceil(case["series"] / args.shrink)

        code = f"from benchmarks.scaling import train_case; train_case({case!r})"
        cost = timing.run_command(["-c", code], JAX_ENABLE_COMPILATION_CACHE="false")
        recorded = json.loads(cost["output"])
        row = {**case, **recorded, "seconds": cost["seconds"], "peak_mb": cost["peak_mb"]}
        if smaller_case in rows:
            smaller = rows[smaller_case]
            row["growth"] = {key: row[key] / smaller[key] for key in _GROWING}
        rows[name] = row
    return {"machine": machine, "shape": args.shape, "cases": rows, "target_mb": TARGET_MB}


def show(result: dict[str, Any]) -> None:
    """Print the cases as a table."""
    sizes = ("rows", "series", "windows", "seeds", "epochs")
    rows = []
    for name, case in result["cases"].items():
        cells = [name]
        for key in sizes:
            cells.append(f"{case[key]:,}")
        growth = case.get("growth", {})
        for key in ("compile_seconds", "train_seconds", "seconds", "peak_mb"):
            cell = f"{case[key]:,.1f}"
            if key in growth:
                cell += f" (x{growth[key]:.1f})"
            cells.append(cell)
        rows.append(cells)
    title = f"Growth of the shape {result['shape']}; compiling and training are summed over lanes"
    columns = ["case", *sizes, "compile s", "train s", "whole s", "peak MB, all processes"]
    timing.print_table(title, columns, rows)
    print(f"The targets are growth of at most x10, and under {TARGET_MB:,} MB for the panel.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    names = shape_names()
    add("--shape", choices=names, default="small", metavar="NAME", help=", ".join(names))
    add(
        "--shrink", type=timing.count, default=1, metavar="N", help="divide rows and series by N, for a trial"
    )
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
