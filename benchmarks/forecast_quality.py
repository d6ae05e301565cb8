"""How good `auto` is on public data sets, beside the published scores.

    python benchmarks/forecast_quality.py
    python benchmarks/forecast_quality.py --develop --datasets hospital prices_de --model robust

A model is fitted once on the rows before the test: the last horizon of each series, or the last 20 days of
the prices. Work on the forecaster with --develop, which never reads the test values.
"""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import public_sets
from benchmarks.harness.public_sets import SETS
from benchmarks.harness.timing import machine, print_table, run_benchmark
from jaxcast import Forecaster


def score(name: str, args: argparse.Namespace) -> dict[str, Any]:
    """One set's scores, and the published ones if they are of the same values."""
    entry, frame = SETS[name], public_sets.load(name, args.data_dir, develop=args.develop)
    reference = public_sets.seasonal_naive(frame, entry)
    forecaster = Forecaster(args.model, horizon=entry.horizon, season=entry.season, seed=args.seed)
    future = list(frame.columns[2:-1]) if args.covariates else None
    started = time.process_time()
    forecasts = forecaster.backtest(
        frame, "y", origins=entry.origins, levels=(20, 40, 60, 80, 95), future=future
    )
    published = {key: getattr(entry, key) for key in ("auto_theta", "tirex", "best", "tirex_wql")}
    return {
        "dataset": name,
        "seasonal_naive": public_sets.mase(frame, reference, entry.season),
        "mase": public_sets.mase(frame, forecasts, entry.season),
        "wql": public_sets.wql(forecasts),
        **{key: forecasts.attrs["scores"][key] for key in ("coverage-80", "coverage-95")},
        "cpu_seconds": time.process_time() - started,
        **({} if args.develop else published),
    }


def summarize(rows: list[dict[str, Any]]) -> dict[str, float]:
    """Geometric means of MASE over seasonal naive's and of WQL over TiRex's, and the mean coverage."""
    compared = [row for row in rows if SETS[row["dataset"]].tirex]
    pairs = {f"score_{key}": (key, "seasonal_naive") for key in ("mase", "auto_theta", "tirex", "best")}
    summary = {}
    for name, (above, below) in (pairs | {"wql_over_tirex": ("wql", "tirex_wql")}).items():
        if ratios := [row[above] / row[below] for row in compared if row.get(above) and row.get(below)]:
            summary[name] = float(np.exp(np.log(ratios).mean()))
    return summary | {
        key: float(np.mean([row[key] for row in rows])) for key in ("coverage-80", "coverage-95")
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest each data set."""
    rows = []
    for name in args.datasets:
        rows.append(score(name, args))
        print(f"{name}: MASE {rows[-1]['mase']:.3f}", file=sys.stderr, flush=True)
    part = "backtest" if args.develop else "test"
    return {"machine": machine(), "model": args.model, "part": part, "sets": rows, "summary": summarize(rows)}


def show(result: dict[str, Any]) -> None:
    """Print the sets and the summary."""
    cells = [
        [cell if isinstance(cell, str) else "" if cell is None else f"{cell:.4g}" for cell in row.values()]
        for row in result["sets"]
    ]
    print_table(f"{result['model']} on the {result['part']} values", list(result["sets"][0]), cells)
    summary = [[name, f"{value:.4g}"] for name, value in result["summary"].items()]
    print_table("Scores are of the sets that TiRex has", ["", "value"], summary)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--datasets", nargs="+", default=list(SETS), choices=SETS, metavar="NAME", help=", ".join(SETS))
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    add("--develop", action="store_true", help="drop the test values, and score those just before them")
    add("--model", default="auto", metavar="NAME")
    add("--no-covariates", dest="covariates", action="store_false", help="for a model that takes none")
    add("--seed", type=int, default=0)
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
