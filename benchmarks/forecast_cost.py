"""The time and memory of `jaxcast forecast`: on one long series, on prices with covariates, and on many.

    python benchmarks/forecast_cost.py

Each case is a new process with an empty cache, so compilation counts.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import public_sets, timing
from jaxcast.datasets import registry as datasets

CASES = ("ETTh2", "prices_np", "prices_de", "short")
_MONTHS = 36  # in each of the short series
_MONTHLY_HORIZON = 12
_HOURLY_HORIZON = 24


def short_series(count: int) -> pd.DataFrame:
    """Make monthly series, each with a level of its own, a yearly wave of 20% and noise of 10%."""
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 6, (count, 1))
    wave = np.sin(np.arange(_MONTHS) * np.pi / 6 + phases)
    levels = rng.gamma(2, 30, (count, 1))
    noise = rng.normal(size=(count, _MONTHS))
    values = levels * (1 + 0.2 * wave + 0.1 * noise)

    months = pd.date_range("2021", periods=_MONTHS, freq="MS")
    ids = np.arange(count).repeat(_MONTHS)
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(months, count), "y": values.round(1).ravel()})


def table(case: str, args: argparse.Namespace) -> tuple[pd.DataFrame, int]:
    """A case's rows, with the target `y` after any future covariates, and its horizon."""
    if case == "short":
        return short_series(args.series), _MONTHLY_HORIZON
    if case == "ETTh2":
        panel = datasets.load(case, args.data_dir).panel
        frame = pd.DataFrame({"unique_id": case, "ds": panel.times, "y": panel.values[:, 0]})
        return frame, _HOURLY_HORIZON
    frame = public_sets.load(case, args.data_dir, develop=True)
    last_day = frame.index[-_HOURLY_HORIZON:]  # it keeps only its covariates, and is the day to forecast
    frame.loc[last_day, "y"] = np.nan
    return frame, _HOURLY_HORIZON


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run the command on each case."""
    rows = []
    for case in args.cases:
        frame, horizon = table(case, args)
        future = public_sets.future_columns(frame)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "data.csv")
            out = Path(folder, "out.csv")
            frame.to_csv(source, index=False)
            command = ["-m", "jaxcast", "forecast", str(source)]
            command += ["--horizon", str(horizon), "--model", args.model, "--out", str(out)]
            if future:
                command += ["--future", ",".join(future)]
            cost = timing.run_command(command, args.checkout, JAXCAST_CACHE=folder)
        rows.append({"case": case, "seconds": cost["seconds"], "peak_mb": cost["peak_mb"]})
    return {"machine": timing.machine(), "model": args.model, "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print a row for each case."""
    cells = []
    for row in result["rows"]:
        cells.append([row["case"], f"{row['seconds']:.1f}", f"{row['peak_mb']:.0f}"])
    timing.print_table(result["model"], ["case", "seconds", "peak MB"], cells)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", default=CASES, choices=CASES)
    add("--series", type=timing.count, default=100_000, metavar="N", help="of 36 months, in the case short")
    add("--model", default="auto", metavar="NAME")
    add("--checkout", type=Path, metavar="DIR", help="run the jaxcast that is there, such as a release")
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
