"""Test error and wall time of jaxcast's `Forecaster` beside neuralforecast and statsforecast.

    python benchmarks/forecast_peers.py
    python benchmarks/forecast_peers.py --datasets Tourism --contenders auto AutoETS --peer-batch 1024

Each contender is a new process that imports its library, reads one CSV file, fits once on the rows before the
test, and forecasts: ETTh2's oil temperature once a day over its test rows, and Tourism's last 24 months.
All run on the CPU, even beside an accelerator, and nothing compiled is kept between runs. Only jaxcast also
calibrates intervals. Needs the extra `bench`.
"""

import argparse
import logging
import math
import os
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import timing
from jaxcast.data.panel import ranges
from jaxcast.data.splits import split
from jaxcast.datasets import registry as datasets
from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History, find_roles

log = logging.getLogger("jaxcast.benchmarks")

LIBRARIES = {
    "auto": "jaxcast",
    "linear": "jaxcast",
    "NHITS": "neuralforecast",
    "AutoETS": "statsforecast",
    "AutoTheta": "statsforecast",
    "AutoARIMA": "statsforecast",
}
_CONTENDER = Path(__file__).parent / "peers" / "forecasts.py"


def as_history(dataset: datasets.Dataset) -> tuple[History, int]:
    """The first channel up to the end of the test rows, and how many origins those hold."""
    panel = dataset.panel
    first, end = split(panel, dataset.protocol, dataset.horizon).test.T  # each has an entry for each series
    rows = ranges(panel.offsets[:-1], end)
    steps = ranges(np.zeros_like(end), end)
    frame = pd.DataFrame({"unique_id": np.repeat(panel.ids, end), "ds": steps, "y": panel.values[rows, 0]})
    frame.attrs["frequency"] = "steps"
    history = History.of(frame, find_roles(frame), panel.season)
    shortest_test = int((end - first).min())
    return history, shortest_test - dataset.horizon + 1


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run every contender on every data set."""
    needed = {LIBRARIES[model] for model in args.contenders}
    missing = [library for library in sorted(needed) if find_spec(library) is None]
    if missing:
        raise InputError(f"{' and '.join(missing)} did not import. Run: pip install '.[bench]'")
    rows = []
    for name in args.datasets:
        rows += _run_contenders(name, args)
    return {"machine": timing.machine("neuralforecast", "statsforecast", "torch"), "rows": rows}


def _run_contenders(name: str, args: argparse.Namespace) -> list[dict[str, Any]]:
    """Give a row for each contender on one data set."""
    dataset = datasets.load(name, args.data_dir)
    history, all_origins = as_history(dataset)
    origins = math.ceil(all_origins / dataset.horizon)  # those that are a horizon apart
    numbers = (dataset.horizon, history.season, origins, args.peer_batch)

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "data.csv")
        out = Path(folder, "forecast.csv")
        history.frame.to_csv(source, index=False)
        for model in args.contenders:
            command = [str(word) for word in (_CONTENDER, LIBRARIES[model], model, source, out, *numbers)]
            cpu_before = _processor_seconds_of_children()
            cost = timing.run_command(command, JAX_PLATFORMS="cpu")
            cpu = _processor_seconds_of_children() - cpu_before

            forecast = pd.read_csv(out, dtype={"unique_id": str})
            found = errors(forecast, history.frame, origins * dataset.horizon)
            rows.append(
                {"dataset": name, "model": model, **found, "seconds": cost["seconds"], "cpu_seconds": cpu}
            )
            log.info(
                "%s on %s: MAE %.4g, WAPE %.4g, %.0f CPU seconds",
                model,
                name,
                found["mae"],
                found["wape"],
                cpu,
            )
    return rows


def _processor_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def errors(forecast: pd.DataFrame, data: pd.DataFrame, rows: int) -> dict[str, float]:
    """MAE and WAPE over the last `rows` rows of each series, averaged over series. NaN if any is lacking."""
    tested = data.groupby("unique_id").tail(rows)
    both = tested.merge(forecast, how="left", on=["unique_id", "ds"])
    truth = both["y"].to_numpy().reshape(-1, rows)  # (series, rows)
    predicted = both["forecast"].to_numpy().reshape(-1, rows)
    error = np.abs(predicted - truth)
    wape = 100 * error.sum(axis=1) / np.abs(truth).sum(axis=1)
    return {"mae": float(error.mean()), "wape": float(wape.mean())}


def show(result: dict[str, Any]) -> None:
    """Print the table."""
    figures = ("mae", "wape", "seconds", "cpu_seconds")
    cells = []
    for row in result["rows"]:
        model = row["model"]
        numbers = [f"{row[name]:.4g}" for name in figures]
        cells.append([row["dataset"], f"{LIBRARIES[model]} {model}", *numbers])
    timing.print_table("Test errors in original units", ["data set", "model", *figures], cells)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--datasets", nargs="+", default=("ETTh2", "Tourism"), metavar="NAME")
    add("--data-dir", metavar="DIR")
    add(
        "--contenders",
        nargs="+",
        choices=LIBRARIES,
        default=[name for name in LIBRARIES if name != "AutoARIMA"],
        help="default: all but AutoARIMA",
    )
    add(
        "--peer-batch",
        type=timing.count,
        default=256,
        metavar="N",
        help="windows in a step of NHITS; its own default is 1024",
    )
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
