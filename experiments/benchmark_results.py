"""The tables of the long-horizon benchmark, from docs/results/benchmark.csv.

    python experiments/benchmark_results.py --add runs/benchmark-ETTh1 runs/benchmark-ETTh2

The file has a row for each lane, and one for each task's blend and top 5. `--add` puts those of some runs
into it, in place of the rows that it had for their data sets. The tables are made from that file alone.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxcast import Run
from jaxcast.evaluation import benchmark_table, chosen, ensembles
from jaxcast.evaluation.ensembling import BLEND, TOP

FILE = Path(__file__).parents[1] / "docs" / "results" / "benchmark.csv"
ROW = ["dataset", "horizon"]
LANE = [*ROW, "model", "window", "ridge", "seed"]
ERRORS = ["val_mse", "test_mse", "test_mae"]
COLUMNS = [*LANE, "chosen", "epochs", *ERRORS, "members"]
THRESHOLD = 0.95  # the probability that a verdict needs


def rows_of(folder: Path) -> pd.DataFrame:
    """A run's lanes, marked if validation chose them, and its means of several models."""
    run = Run(folder)
    winners = chosen(run)
    lanes = run.results.assign(chosen=run.results["config_id"].isin(winners["config_id"]))
    means = ensembles(run)
    means = means[means["kind"].isin([BLEND, TOP])]
    means = means.merge(winners[["task", "horizon"]].drop_duplicates(), on="task")
    means = means.rename(columns={"entry": "model", "validation": "val_mse"}).assign(chosen=True)
    rows = pd.concat([lanes.reindex(columns=COLUMNS), means.reindex(columns=COLUMNS)])
    return rows.astype(dict.fromkeys(["horizon", "window", "seed", "epochs"], "Int64"))


def errors_of(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """By data set and horizon, the mean error over the seeds of each model's choice."""
    return rows[rows["chosen"]].pivot_table(metric, index=ROW, columns="model")


def best_single(rows: pd.DataFrame) -> pd.DataFrame:
    """For each data set and horizon, the one model that is best on validation, with its test MSE."""
    validation = errors_of(rows, "val_mse").drop(columns=[BLEND, TOP], errors="ignore")
    test = errors_of(rows, "test_mse")
    models = validation.idxmin(axis=1)
    errors = [test[model][row] for row, model in models.items()]
    return pd.DataFrame({"model": models, "test_mse": errors})


def show(rows: pd.DataFrame) -> None:
    """Print the tables of the results page."""
    for metric in ("test_mse", "test_mae"):
        errors = errors_of(rows, metric)
        single = errors.drop(columns=[BLEND, TOP], errors="ignore")
        print(metric, errors.round(3).to_string(), sep="\n")
        print(errors.groupby("dataset").mean().round(4).to_string())
        print(
            pd.DataFrame({"average": errors.mean(), "wins": benchmark_table.wins(single)})
            .round(4)
            .T.to_string()
        )
    choices = best_single(rows)
    print(choices.to_string(), choices.groupby("dataset")["test_mse"].mean().round(4).to_string(), sep="\n")
    spread = rows[rows["chosen"]].groupby([*ROW, "model"])["test_mse"].std()
    print(
        "the standard deviation over seeds", spread.groupby("model").agg(["median", "max"]).round(4), sep="\n"
    )
    for model in ("linear", BLEND):
        for finding in benchmark_table.across_rows(errors_of(rows, "test_mse"), model, "mse", THRESHOLD):
            result = finding.result
            print(model, result.second, result.better, result.equivalent, result.worse, result.verdict)


def main(argv: Sequence[str] | None = None) -> int:
    """Add runs to the file if any are named, and print its tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--add", nargs="+", type=Path, default=[], metavar="RUN")
    parser.add_argument("--file", type=Path, default=FILE)
    args = parser.parse_args(argv)
    for folder in args.add:
        rows = rows_of(folder)
        if args.file.exists():
            earlier = pd.read_csv(args.file)
            rows = pd.concat([earlier[~earlier["dataset"].isin(rows["dataset"])], rows])
        rows.sort_values(LANE).to_csv(args.file, index=False, float_format="%.5g")
    show(pd.read_csv(args.file))
    return 0


if __name__ == "__main__":
    sys.exit(main())
