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
from benchmarks.harness.timing import machine, print_records, print_table, run_benchmark
from jaxcast import Forecaster

_COVERAGES = ("coverage-80", "coverage-95")
_PUBLISHED = ("auto_theta", "tirex", "best", "tirex_wql")  # fields of a `PublicSet`
# Each line of the summary is the geometric mean of one column over another.
_RATIOS = {
    "score_mase": ("mase", "seasonal_naive"),
    "score_auto_theta": ("auto_theta", "seasonal_naive"),
    "score_tirex": ("tirex", "seasonal_naive"),
    "score_best": ("best", "seasonal_naive"),
    "wql_over_tirex": ("wql", "tirex_wql"),
}


def score(name: str, args: argparse.Namespace) -> dict[str, Any]:
    """One set's scores, and the published ones if they are of the same values."""
    entry = SETS[name]
    frame = public_sets.load(name, args.data_dir, develop=args.develop)
    reference = public_sets.seasonal_naive(frame, entry)
    forecaster = Forecaster(args.model, horizon=entry.horizon, season=entry.season, seed=args.seed)
    future = None
    if args.covariates:
        future = public_sets.future_columns(frame)

    started = time.process_time()
    forecasts = forecaster.backtest(
        frame, "y", origins=entry.origins, levels=public_sets.LEVELS, future=future
    )
    row = {
        "dataset": name,
        "seasonal_naive": public_sets.mase(frame, reference, entry.season),
        "mase": public_sets.mase(frame, forecasts, entry.season),
        "wql": public_sets.wql(forecasts),
    }
    for key in _COVERAGES:
        row[key] = forecasts.attrs["scores"][key]
    row["cpu_seconds"] = time.process_time() - started
    if not args.develop:
        for key in _PUBLISHED:
            row[key] = getattr(entry, key)
    return row


def summarize(rows: list[dict[str, Any]]) -> dict[str, float]:
    """Geometric means of MASE over seasonal naive's and of WQL over TiRex's, and the mean coverage."""
    compared = [row for row in rows if SETS[row["dataset"]].tirex]
    summary = {}
    for name, (above, below) in _RATIOS.items():
        ratios = []
        for row in compared:
            if row.get(above) and row.get(below):  # a published figure may be missing
                ratios.append(row[above] / row[below])
        if ratios:
            summary[name] = float(np.exp(np.log(ratios).mean()))
    for key in _COVERAGES:
        summary[key] = float(np.mean([row[key] for row in rows]))
    return summary


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest each data set."""
    rows = []
    for name in args.datasets:
        rows.append(score(name, args))
        print(f"{name}: MASE {rows[-1]['mase']:.3f}", file=sys.stderr, flush=True)
    part = "test"
    if args.develop:
        part = "backtest"
    return {"machine": machine(), "model": args.model, "part": part, "sets": rows, "summary": summarize(rows)}


def show(result: dict[str, Any]) -> None:
    """Print the sets and the summary."""
    print_records(f"{result['model']} on the {result['part']} values", result["sets"])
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
