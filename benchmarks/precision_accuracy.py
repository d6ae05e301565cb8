"""Test whether SRCNet is as accurate in each half precision as it is in float32.

Random points of the paper's grid are trained with the anchor "last" in all three precisions, from the same
seeds. A pair is one point's test MAE in two precisions, each the mean over its seeds. The pairs go through
the Bayesian signed-rank test. The same command again resumes the run:

    python benchmarks/precision_accuracy.py --out runs/precision
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import jaxcast
from benchmarks.harness import timing
from jaxcast.errors import InputError
from jaxcast.evaluation.selection import FINISHED
from jaxcast.training.precision import HALF_PRECISIONS, PRECISIONS

# The columns that tell one point of the grid from another.
_POINT = ["dataset", "window", "embed", "units", "layers", "kernel", "smooth"]
_ROPE = 0.01  # a difference of 1% counts as none, as in the study of SRCNet


def compared(results: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each half precision, from the results of a run whose models are named by their precision."""
    lanes = results[results["model"].isin(PRECISIONS)]
    unfinished = lanes[~lanes["status"].isin(FINISHED)]
    if len(unfinished):
        first = unfinished.iloc[0]
        raise InputError(
            f"{len(unfinished)} lanes did not finish, such as one in {first['model']} ({first['status']}). "
            "Look at them in the run's results.csv."
        )
    errors = lanes.pivot_table(values="test_mae", index=_POINT, columns="model")
    rows = []
    for half in HALF_PRECISIONS:
        names = (half, "float32")
        test = jaxcast.evaluation.signed_rank(
            errors[half], errors["float32"], _ROPE, relative=True, names=names
        )
        ratios = errors[half] / errors["float32"]
        row = {
            "precision": half,
            "pairs": len(ratios),
            "ratio": timing.spread(ratios.tolist()),
            "better": test.better,
            "equivalent": test.equivalent,
            "worse": test.worse,
            "verdict": test.verdict,
        }
        rows.append(row)
    return rows


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Train what the folder lacks, and compare."""
    run = jaxcast.grid(
        args.out,
        study="etth",
        preset="paper",
        datasets=args.datasets,
        models={precision: ("srcnet", {"precision": precision}) for precision in PRECISIONS},
        settings={"anchor": "last"},
        sample=args.points,
        seeds=args.seeds,
        workers=args.workers,
    )
    return {"machine": timing.machine(), "datasets": args.datasets, "rows": compared(run.results)}


def show(result: dict[str, Any]) -> None:
    """Print the tests."""
    rows = []
    for row in result["rows"]:
        ratio = "{median:.4f} ({min:.4f} to {max:.4f})".format(**row["ratio"])
        chances = [f"{row[outcome]:.3f}" for outcome in ("better", "equivalent", "worse")]
        rows.append([row["precision"], str(row["pairs"]), ratio, *chances, row["verdict"]])
    columns = ["precision", "pairs", "test MAE over float32's", "better", "equivalent", "worse", "verdict"]
    timing.print_table(f"SRCNet on {', '.join(result['datasets'])}, with a rope of 1%", columns, rows)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("runs", "precision"), metavar="DIR", help="the run folder")
    add("--datasets", nargs="+", default=["ETTh1"], metavar="NAME")
    add("--points", type=timing.count, default=10, metavar="N", help="of the grid, on each data set")
    add("--seeds", type=timing.count, default=3, metavar="N")
    add("--workers", type=timing.count, metavar="N")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
