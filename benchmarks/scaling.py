"""See how time and memory grow: ten times the rows, ten times the lanes, and a panel of M4's size.

Each case is a whole grid on made data, with its baselines and its run folder, in a new process with no cache
of programs. Rows and lanes use one worker. The panel (48,000 series, 10 million values) trains one seed on
each of two workers, for one epoch over all its windows.
"""

import argparse
import json
import logging
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import timing
from benchmarks.harness.shapes import SHAPES, made_panel, shape
from jaxcast import Run, models
from jaxcast.data.splits import Protocol
from jaxcast.datasets.registry import Dataset
from jaxcast.methods.registry import find_class
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution, launch
from jaxcast.search.plan import make_plan
from jaxcast.studies.study import BASELINES, Study

log = logging.getLogger("jaxcast.benchmarks")

TARGET_MB = 3000  # for the panel
_BASE = {"rows": 20_000, "series": 1, "seeds": 3, "side_by_side": False, "epochs": 3}
# name: (what differs from _BASE, the case of which it is ten times)
CASES: dict[str, tuple[dict[str, Any], str | None]] = {
    "base": ({}, None),
    "rows": ({"rows": 200_000}, "base"),
    "lanes": ({"seeds": 30}, "base"),
    "vmap-base": ({"side_by_side": True, "epochs": 1}, None),
    "vmap-lanes": ({"side_by_side": True, "epochs": 1, "seeds": 30}, "vmap-base"),
    "panel": ({"rows": 10_000_000, "series": 48_000, "seeds": 2, "epochs": 1}, None),
}


def train_case(case: dict[str, Any]) -> None:
    """Run a case in this process, and print what its lanes recorded."""
    if many := case["series"] > 1:
        panel = made_panel(case["rows"], case["series"], season=12)
        dataset = Dataset("made", panel, 18, Protocol("tail", (1, 1), "original", "wape"))
    else:
        dataset = Dataset("made", made_panel(case["rows"]), 24, Protocol())
    model, settings = SHAPES.get(case["shape"], (case["shape"], {"window": 24}))
    classes = {name: find_class(name) for name in (model, *BASELINES)}
    axes = {**settings, "max_epochs": case["epochs"]}
    plan = make_plan([dataset], classes, lambda dataset, model: [axes], {}, case["seeds"])
    how = Execution(2 if many else 1, Limits(lanes=case["seeds"] if case["side_by_side"] else None))
    with tempfile.TemporaryDirectory() as out:
        if launch(plan, Path(out), Study("scaling", "Scaling", {}).heading, {}, how):
            sys.exit("a lane failed")
        lanes = Run(out).results.query("model == @model")
    problem = shape(case["shape"], horizon=dataset.horizon, **settings).problem(
        dataset.panel, dataset.protocol
    )
    seconds = {name: lanes[name].sum() for name in ("train_seconds", "compile_seconds")}
    print(json.dumps({"windows": len(problem.origins("train")), **seconds}))


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run each case in a process of its own."""
    machine = timing.machine()
    rows: dict[str, dict[str, Any]] = {}
    for name, (changes, tenth) in CASES.items():
        if name not in args.cases:
            continue
        log.info("running %s", name)
        case: dict[str, Any] = {**_BASE, **changes, "shape": args.shape}
        case["rows"], case["series"] = case["rows"] // args.shrink, -(-case["series"] // args.shrink)
        code = f"from benchmarks.scaling import train_case; train_case({case!r})"
        cost = timing.run_command(["-c", code], JAX_ENABLE_COMPILATION_CACHE="false")
        row = rows[name] = {**case, **json.loads(cost.pop("output")), **cost}
        if tenth in rows:
            row["growth"] = {
                key: row[key] / rows[tenth][key] for key in ("train_seconds", "seconds", "peak_mb")
            }
    return {"machine": machine, "shape": args.shape, "cases": rows, "target_mb": TARGET_MB}


def show(result: dict[str, Any]) -> None:
    """Print the cases as a table."""

    def cell(row: dict[str, Any], key: str) -> str:
        return f"{row[key]:,.1f}" + (f" (x{row['growth'][key]:.1f})" if key in row.get("growth", {}) else "")

    sizes = ("rows", "series", "windows", "seeds", "epochs")
    costs = ("compile_seconds", "train_seconds", "seconds", "peak_mb")
    timing.print_table(
        f"Growth of the shape {result['shape']}; compiling and training are summed over lanes",
        ["case", *sizes, "compile s", "train s", "whole s", "peak MB, all processes"],
        [
            [name, *(f"{row[key]:,}" for key in sizes), *(cell(row, key) for key in costs)]
            for name, row in result["cases"].items()
        ],
    )
    print(f"The targets are growth of at most x10, and under {TARGET_MB:,} MB for the panel.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    names = list(dict.fromkeys([*SHAPES, *models.names()]))
    add("--shape", choices=names, default="small", metavar="NAME", help=", ".join(names))
    add(
        "--shrink", type=timing.count, default=1, metavar="N", help="divide rows and series by N, for a trial"
    )
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
