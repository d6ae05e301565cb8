"""The time and memory of `jaxcast risks`, on a fleet of made hourly series and on one ten times as large.

    python benchmarks/fleet_time.py

A model is fitted on five weeks and saved, which is not timed. A new process with an empty cache then reads an
export of the last five weeks, which ends a day later, and writes the page of answers with its plots.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.harness import timing

_HORIZON = 24
_ROWS = 5 * 7 * 24


def fleet(count: int) -> pd.DataFrame:
    """Each series has a level and a daily wave of its own, and noise that wanders."""
    rng = np.random.default_rng(0)
    rows = _ROWS + _HORIZON
    waves = np.sin(np.arange(rows) * np.pi / 12 + rng.uniform(0, 6, (count, 1)))
    wandering = lfilter([0.4], [1, -0.9], rng.normal(size=(count, rows)))
    values = rng.uniform(35, 55, (count, 1)) + rng.uniform(3, 9, (count, 1)) * waves + wandering
    hours = pd.date_range("2025-01-01", periods=rows, freq="h")
    ids = np.arange(count).repeat(rows)
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(hours, count), "oil": values.round(1).ravel()})


def cost_of(count: int, model: str, folder: Path) -> dict[str, Any]:
    """Fit so many series, and time their answers."""
    frame = fleet(count)
    a_day = pd.Timedelta(hours=_HORIZON)
    frame[frame["ds"] <= frame["ds"].max() - a_day].to_csv(folder / "fitted.csv", index=False)
    frame[frame["ds"] >= frame["ds"].min() + a_day].to_csv(folder / "latest.csv", index=False)
    saved = str(folder / "model")
    fit = ["fit", str(folder / "fitted.csv"), "--horizon", str(_HORIZON), "--model", model, "--budget", "0"]
    timing.run_command(["-m", "jaxcast", *fit, "--out", saved], JAXCAST_CACHE=str(folder / "for fitting"))

    risks = ["risks", saved, str(folder / "latest.csv"), "--above", "62", "--out", str(folder / "risks.html")]
    cost = timing.run_command(["-m", "jaxcast", *risks], JAXCAST_CACHE=str(folder / "empty"))
    return {"series": count, "seconds": cost["seconds"], "peak_mb": cost["peak_mb"]}


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Time each size."""
    rows = []
    for count in args.series:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(cost_of(count, args.model, Path(folder)))
    return {"machine": timing.machine(), "model": args.model, "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print a row for each size."""
    timing.print_records(f"jaxcast risks with a saved {result['model']}", result["rows"], ".0f")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=timing.count, nargs="+", default=[1000, 10_000], metavar="N")
    parser.add_argument("--model", default="auto", metavar="NAME")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
