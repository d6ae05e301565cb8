"""Chronos-2 on the test rows of a run's data sets, with Bayesian tests against the models of that run.

    python experiments/etth_grid.py --preset quick --out runs/quick
    python benchmarks/pretrained_etth.py --run runs/quick

`jaxcast grid --models chronos2` gives the same errors. It takes twice as long, since it forecasts the
validation rows too, which choose nothing here. Needs the extra `pretrained`.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.harness import timing
from jaxcast import Run, evaluation
from jaxcast.data.problem import Problem
from jaxcast.evaluation.ensembling import seed_forecasts
from jaxcast.evaluation.metrics import error_shares
from jaxcast.methods.pretrained import Pretrained

_RIVALS = ("srcnet", "linear")
# The study of ETTh tests WAPE, and takes a difference within 0.1 points for none.
_METRIC = "wape"
_ROPE = 0.1


def scored(problem: Problem, forecasts: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """The mean scores of `forecasts` (seeds, windows, horizon, targets), and errors (seeds, windows)."""
    scores = [evaluation.score(problem, "test", forecast) for forecast in forecasts]
    means = {}
    for name in ("mae", _METRIC):
        of_each_seed = [score[name] for score in scores]
        means[name] = float(np.mean(of_each_seed))
    shares = np.stack([error_shares(problem, forecast, _METRIC) for forecast in forecasts])
    windows = shares.shape[1]
    return means, shares * windows  # the shares add up to the metric, so these have it as their mean


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """For each data set, a row for Chronos-2, one for each rival, and one for their mean."""
    run = Run(args.run)
    method = Pretrained(context=args.context)
    method.check(window=1)
    winners = evaluation.chosen(run)
    all_rivals = winners[winners["entry"].isin(_RIVALS)]
    rows: list[dict[str, Any]] = []
    for dataset, rivals in all_rivals.groupby("dataset"):
        problem = run.problem(str(dataset), rivals["config_id"].iloc[0])
        origins = problem.origins("test")
        scaled = method.forecast({}, problem, origins)
        ours = problem.unscale(scaled, origins)[None]  # as if it were one seed
        scores, our_errors = scored(problem, ours)
        rows.append({"dataset": dataset, "model": "chronos2", **scores})

        for rival in rivals.to_dict("records"):
            theirs = seed_forecasts(run, rival, "test")
            scores, their_errors = scored(problem, theirs)
            test = evaluation.block_t(our_errors, their_errors, _ROPE, overlap=problem.horizon)
            verdict = {"better": test.better, "equivalent": test.equivalent, "worse": test.worse}
            rows.append({"dataset": dataset, "model": rival["entry"], **scores, **verdict})
            scores, _ = scored(problem, (ours + theirs) / 2)
            rows.append({"dataset": dataset, "model": f"mean of chronos2 and {rival['entry']}", **scores})
    return {"machine": timing.machine(), "context": args.context, "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print the table."""
    figures = ("mae", _METRIC, "better", "equivalent", "worse")
    cells = []
    for row in result["rows"]:
        numbers = []
        for name in figures:
            if name in row:
                numbers.append(f"{row[name]:.4f}")
            else:  # only a rival's row has a test
                numbers.append("")
        cells.append([row["dataset"], row["model"], *numbers])
    title = "Test errors, and the probability that Chronos-2 is better, equivalent or worse"
    timing.print_table(title, ["data set", "model", *figures], cells)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="runs/quick", metavar="DIR", help="a run with srcnet or linear")
    parser.add_argument("--context", type=timing.count, default=1024, metavar="ROWS")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
