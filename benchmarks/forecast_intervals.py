"""Whether the intervals of `auto` hold at every hour of the day, and where the forecast is highest.

    python benchmarks/forecast_intervals.py
    python benchmarks/forecast_intervals.py --develop --datasets bicycles

The model is fitted once, and forecasts a day ahead from origins five hours apart, so that each hour of the
day is met at every step. Work on the intervals with --develop, which never reads the period that is scored.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import public_sets
from benchmarks.harness.timing import machine, print_records, run_benchmark
from jaxcast import Forecaster, InputError, read

HORIZON = 24  # hours
STEP = 5  # hours between origins; it has no factor in common with 24, so every hour of the day is an origin
# Half a year of origins. The bicycle hires have 100 days, which end before a hurricane closed the scheme.
ORIGINS = {"bicycles": 480, "ETTh1": 876, "ETTh2": 876, "prices_np": 876, "prices_de": 876}
_BICYCLES = "benchmark/bike_hour.csv.gz"
_BEFORE_THE_HURRICANE = "2012-10-20"


def load(name: str, folder: Path | None) -> pd.DataFrame:
    """A set with its stamps as `ds`, any future covariates, and the target as `y`."""
    if name in public_sets.SETS:
        return public_sets.load(name, folder).drop(columns="unique_id")
    file = f"{name}.csv"
    if name == "bicycles":
        file = _BICYCLES
    if folder is None or not (folder / file).is_file():
        raise InputError(f"{name} needs the file {file}. Name the folder that has it with --data-dir.")
    if name != "bicycles":
        oil_temperature = read(folder / file)[["ds", "OT"]]
        return oil_temperature.rename(columns={"OT": "y"})
    table = pd.read_csv(folder / file)
    stamps = pd.to_datetime(table["dteday"]) + pd.to_timedelta(table["hr"], unit="h")
    hires = pd.DataFrame({"ds": stamps, "y": table["cnt"]})
    return hires[stamps < _BEFORE_THE_HURRICANE]


def scores(forecasts: pd.DataFrame) -> dict[str, float]:
    """The coverage of the 80% interval in percent, as a whole and in parts, and Winkler's interval score."""
    known = forecasts.dropna(subset="actual")
    under = (known["lo-80"] - known["actual"]).clip(lower=0)
    over = (known["actual"] - known["hi-80"]).clip(lower=0)
    covered = 100 * ((under == 0) & (over == 0))
    by_hour = covered.groupby(known["ds"].dt.hour).mean()
    is_top = known["forecast"] >= known["forecast"].quantile(0.9)
    # A miss costs 2 / (1 - 0.8) times its distance.
    winkler = known["hi-80"] - known["lo-80"] + 10 * (under + over)
    return {
        "coverage": covered.mean(),
        "worst_hour": by_hour.min(),
        "best_hour": by_hour.max(),
        "top_tenth": covered[is_top].mean(),
        "interval_score": winkler.mean(),
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest each data set."""
    rows = []
    for name in args.datasets:
        frame = load(name, args.data_dir)
        if args.develop:
            scored = pd.Timedelta(hours=ORIGINS[name] * STEP + HORIZON)
            frame = frame[frame["ds"] <= frame["ds"].max() - scored]
        future = list(frame.columns[1:-1])  # between `ds` and `y`
        forecaster = Forecaster(args.model, horizon=HORIZON, budget=args.budget)
        forecasts = forecaster.backtest(
            frame, "y", origins=ORIGINS[name], step=STEP, levels=[80], future=future
        )
        days = ORIGINS[name] * STEP // 24
        rows.append({"dataset": name, "days": days, **scores(forecasts)})
    return {"machine": machine(), "model": args.model, "budget": args.budget, "sets": rows}


def show(result: dict[str, Any]) -> None:
    """Print the table."""
    print_records(f"80% intervals of {result['model']}, budget {result['budget']:g}", result["sets"])


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--datasets",
        nargs="+",
        default=list(ORIGINS),
        choices=ORIGINS,
        metavar="NAME",
        help=", ".join(ORIGINS),
    )
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    add("--develop", action="store_true", help="score the period before the usual one")
    add("--model", default="auto", metavar="NAME")
    add("--budget", type=float, default=0.0, metavar="X", help="of neural training (default: none)")
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
