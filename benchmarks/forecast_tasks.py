"""How good `auto` is on five tasks of fev-bench and GIFT-Eval, beside Chronos-2's published scores.

    python benchmarks/forecast_tasks.py
    python benchmarks/forecast_tasks.py --develop --tasks gefcom --pretrained

A model is fitted once, and forecasts 20 consecutive windows that end at the last row. Work on the forecaster
with --develop, which never reads those windows.
"""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness import public_sets
from benchmarks.harness.timing import machine, print_records, run_benchmark
from jaxcast import Forecaster, InputError

WINDOWS = 20


class Task(NamedTuple):
    """Where a task's series lie, how they are forecast, and the published MASE of two methods."""

    files: tuple[str, ...]  # under the data folder. Each column but the first and `future` is a series
    horizon: int
    season: int
    seasonal_naive: float
    chronos2: float
    future: str | None = None
    mean_over: str | None = None  # a longer step, to whose means the rows are reduced


_ORDERS = ("benchmark/bizitobs_l2c.csv.gz",)
TASKS = {
    "gefcom": Task(("benchmark/gefcom2014_load.csv.gz",), 168, 24, 1.199, 0.539, future="temperature"),
    "orders_hourly": Task(_ORDERS, 24, 24, 1.066, 0.384, mean_over="h"),
    "orders_5min": Task(_ORDERS, 288, 288, 1.067, 0.517),
    "ett": Task(("ETTh1.csv", "ETTh2.csv"), 168, 24, 1.323, 1.126),
    "births": Task(("benchmark/us_births.csv",), 30, 1, 1.865, 0.327),
}


def load(task: Task, folder: Path | None, *, develop: bool = False) -> pd.DataFrame:
    """A task's series as a long frame with the target `y`. `develop` drops the windows that are scored."""
    parts = []
    for file in task.files:
        if folder is None or not (folder / file).is_file():
            raise InputError(f"the file {file} is needed. Name the folder that has it with --data-dir.")
        table = pd.read_csv(folder / file, index_col=0, parse_dates=True).rename_axis("ds")
        if task.mean_over:
            table = table.resample(task.mean_over).mean()
        if develop:
            table = table.iloc[: -WINDOWS * task.horizon]
        kept = ["ds"]
        if task.future:
            kept.append(task.future)
        long = table.reset_index().melt(kept, var_name="unique_id", value_name="y")
        parts.append(long.assign(unique_id=file + " " + long["unique_id"]))
    return pd.concat(parts, ignore_index=True)


def seasonal_naive(frame: pd.DataFrame, task: Task) -> float:
    """The MASE of seasonal naive, which shows that the task is the published one."""
    entry = public_sets.PublicSet("", task.horizon, task.season, task.seasonal_naive, 0.0, origins=WINDOWS)
    forecasts = public_sets.seasonal_naive(frame[["unique_id", "ds", "y"]], entry)
    return public_sets.mase(frame, forecasts, task.season)


def score(name: str, args: argparse.Namespace) -> dict[str, Any]:
    """One task's scores, and Chronos-2's if it is of the same values."""
    task = TASKS[name]
    frame = load(task, args.data_dir, develop=args.develop)
    # The task's season scales the errors. The forecaster finds its own from the stamps.
    forecaster = Forecaster(args.model, horizon=task.horizon, seed=args.seed, pretrained=args.pretrained)
    started = time.process_time()
    forecasts = forecaster.backtest(frame, "y", origins=WINDOWS, levels=[80], future=task.future)
    row = {
        "task": name,
        "cpu_seconds": time.process_time() - started,
        "seasonal_naive": seasonal_naive(frame, task),
        "mase": public_sets.mase(frame, forecasts, task.season),
        "coverage-80": forecasts.attrs["scores"]["coverage-80"],
    }
    if not args.develop:
        row["chronos2"] = task.chronos2
    return row


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest each task."""
    rows = []
    for name in args.tasks:
        rows.append(score(name, args))
        print(f"{name}: MASE {rows[-1]['mase']:.3f}", file=sys.stderr, flush=True)
    over = "chronos2"
    if args.develop:
        over = "seasonal_naive"
    ratio = np.exp(np.mean([np.log(row["mase"] / row[over]) for row in rows]))
    return {"machine": machine(), "model": args.model, "tasks": rows, "over": over, "ratio": float(ratio)}


def show(result: dict[str, Any]) -> None:
    """Print the tasks and their geometric mean."""
    print_records(result["model"], result["tasks"])
    print(f"The geometric mean of MASE over that of {result['over']} is {result['ratio']:.3f}.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--tasks", nargs="+", default=list(TASKS), choices=TASKS, metavar="NAME", help=", ".join(TASKS))
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    add("--develop", action="store_true", help="drop the scored windows, and score those just before them")
    add("--model", default="auto", metavar="NAME")
    add("--pretrained", action="store_true", help="let auto take Chronos-2")
    add("--seed", type=int, default=0)
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
