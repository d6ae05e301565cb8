"""Whether each named network, with its defaults, beats seasonal naive on short seasonal series.

    python benchmarks/named_networks.py
    python benchmarks/named_networks.py --every 8 --models philnet srcnet

The protocol is that of forecast_quality.py: one fit on the rows before each series' last horizon. With
--develop the test values are never read.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from benchmarks.harness import public_sets
from benchmarks.harness.public_sets import SETS
from benchmarks.harness.timing import machine, print_records, run_benchmark
from jaxcast import Forecaster, models

DATASETS = ("m3_quarterly", "tourism_monthly")


def load(name: str, every: int, develop: bool) -> pd.DataFrame:
    """Every n-th series of a set."""
    frame = public_sets.load(name, None, develop=develop)
    kept = frame["unique_id"].unique()[::every]
    return frame[frame["unique_id"].isin(kept)].reset_index(drop=True)


def mase(model: str, name: str, frame: pd.DataFrame, **arguments: Any) -> float:
    """A model's MASE on the last horizon of each series."""
    entry = SETS[name]
    forecaster = Forecaster(model, horizon=entry.horizon, season=entry.season, **arguments)
    forecasts = forecaster.backtest(frame, "y", origins=1, levels=())
    return public_sets.mase(frame, forecasts, entry.season)


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Fit each network on each set."""
    frames = {name: load(name, args.every, args.develop) for name in args.datasets}
    to_beat = {}
    for name, frame in frames.items():
        to_beat[name] = mase("seasonal_naive", name, frame, outliers=False)

    rows = []
    for model in args.models:
        for name, frame in frames.items():
            started = time.process_time()
            score = mase(model, name, frame)
            row = {
                "model": model,
                "dataset": name,
                "mase": score,
                "over_seasonal_naive": score / to_beat[name],
                "cpu_seconds": time.process_time() - started,
            }
            print(row, file=sys.stderr, flush=True)
            rows.append(row)
    series = {name: int(frame["unique_id"].nunique()) for name, frame in frames.items()}
    part = "test"
    if args.develop:
        part = "backtest"
    return {"machine": machine(), "part": part, "series": series, "seasonal_naive": to_beat, "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print a row for each network and set."""
    print_records(f"Named networks on the {result['part']} values", result["rows"], number_format=".3f")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--models", nargs="+", default=["mlp", *models.names()], metavar="NAME")
    add("--datasets", nargs="+", default=list(DATASETS), choices=DATASETS, metavar="NAME")
    add("--every", type=int, default=1, metavar="N", help="take every N-th series")
    add("--develop", action="store_true", help="drop the test values, and score those just before them")
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
