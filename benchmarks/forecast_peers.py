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
    first, end = split(panel, dataset.protocol, dataset.horizon).test.T
    values = panel.values[ranges(panel.offsets[:-1], end), 0]
    frame = pd.DataFrame({"unique_id": np.repeat(panel.ids, end), "ds": ranges(0 * end, end), "y": values})
    frame.attrs["frequency"] = "steps"
    return History.of(frame, find_roles(frame), panel.season), int((end - first).min()) - dataset.horizon + 1


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run every contender on every data set."""
    if missing := {LIBRARIES[name] for name in args.contenders if find_spec(LIBRARIES[name]) is None}:
        raise InputError(f"{' and '.join(sorted(missing))} did not import. Run: pip install '.[bench]'")
    rows = []
    for name in args.datasets:
        dataset = datasets.load(name, args.data_dir)
        history, origins = as_history(dataset)
        shape = (dataset.horizon, history.season, (origins - 1) // dataset.horizon + 1)
        with tempfile.TemporaryDirectory() as folder:
            source, out = Path(folder, "data.csv"), Path(folder, "forecast.csv")
            history.frame.to_csv(source, index=False)
            for model in args.contenders:
                command = (_CONTENDER, LIBRARIES[model], model, source, out, *shape, args.peer_batch)
                before = os.times()
                words = [str(part) for part in command]
                seconds = timing.run_command(words, JAX_PLATFORMS="cpu")["seconds"]
                cpu = sum(os.times()[2:4]) - sum(before[2:4])
                found = errors(pd.read_csv(out, dtype={"unique_id": str}), history.frame, shape[0] * shape[2])
                rows.append(
                    {"dataset": name, "model": model, **found, "seconds": seconds, "cpu_seconds": cpu}
                )
                log.info("%s on %s: MAE %.4g, WAPE %.4g, %.0f CPU seconds", model, name, *found.values(), cpu)
    return {"machine": timing.machine("neuralforecast", "statsforecast", "torch"), "rows": rows}


def errors(forecast: pd.DataFrame, data: pd.DataFrame, rows: int) -> dict[str, float]:
    """MAE and WAPE over the last `rows` rows of each series, averaged over series. NaN if any is lacking."""
    both = data.groupby("unique_id").tail(rows).merge(forecast, how="left", on=["unique_id", "ds"])
    error, truth = (
        values.to_numpy().reshape(-1, rows) for values in (both["forecast"] - both["y"], both["y"])
    )
    wape = 100 * np.abs(error).sum(axis=1) / np.abs(truth).sum(axis=1)
    return {"mae": float(np.abs(error).mean()), "wape": float(wape.mean())}


def show(result: dict[str, Any]) -> None:
    """Print the table."""
    figures = ("mae", "wape", "seconds", "cpu_seconds")
    cells = [
        [
            row["dataset"],
            f"{LIBRARIES[row['model']]} {row['model']}",
            *(f"{row[name]:.4g}" for name in figures),
        ]
        for row in result["rows"]
    ]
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
        default=list(LIBRARIES)[:-1],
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
