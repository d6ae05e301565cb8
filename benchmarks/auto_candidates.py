"""What `auto` would gain, and what it would cost, with one more candidate.

    python benchmarks/auto_candidates.py --models srcnet philnet --datasets m3_quarterly hospital

This is for choosing candidates, so it drops the test values and scores the horizon before them.
"""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import public_sets
from benchmarks.harness.public_sets import SETS
from benchmarks.harness.timing import machine, print_table, run_benchmark
from jaxcast import Forecaster
from jaxcast.methods import registry

# A candidate of auto could afford to be trained in one way only.
ONE_WAY = {"anchor": "standard", "scaling": "zscore"}


def score(name: str, extra: str | None, folder: Path | None) -> dict[str, Any]:
    """The MASE and the processor time of auto on one set, with the extra candidate if there is one."""
    entry = SETS[name]
    frame = public_sets.load(name, folder, develop=True)
    models = ["auto"]
    settings: dict[str, Any] = {}
    if extra:
        models.append(extra)
        if registry.find(extra).trains:
            settings = ONE_WAY
    forecaster = Forecaster(models, horizon=entry.horizon, season=entry.season, **settings)
    started = time.process_time()
    forecasts = forecaster.backtest(frame, "y", origins=entry.origins, levels=())
    return {
        "dataset": name,
        "model": " + ".join(models),
        "mase": public_sets.mase(frame, forecasts, entry.season),
        "cpu_seconds": time.process_time() - started,
    }


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest auto alone, and with each extra candidate."""
    rows = []
    for name in args.datasets:
        for extra in (None, *args.models):
            rows.append(score(name, extra, args.data_dir))
            print(rows[-1], file=sys.stderr, flush=True)
    return {"machine": machine(), "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print a row for each set and candidate."""
    cells = []
    for row in result["rows"]:
        cells.append([row["dataset"], row["model"], f"{row['mase']:.3f}", f"{row['cpu_seconds']:.0f}"])
    print_table("auto with one more candidate, on backtests", list(result["rows"][0]), cells)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--models", nargs="+", default=["srcnet", "philnet", "conv_ilstm", "rls"], metavar="NAME")
    add("--datasets", nargs="+", default=["m3_quarterly", "hospital"], choices=SETS, metavar="NAME")
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
