"""How good the limit warnings of `auto` are, on the oil temperature of the ETT data sets.

    python benchmarks/forecast_warnings.py

The model is fitted once on the rows before the test, and forecasts a day from every test origin.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness.timing import machine, print_records, run_benchmark
from jaxcast.data.splits import split
from jaxcast.datasets import registry as datasets
from jaxcast.forecaster.backtest import Backtest, warning_scores
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.request import Asked, ForecastRequest

LIMITS = (75, 90)  # percentiles of the test rows: one from the summer before would never be passed
# The borders of the reliability table's bins, which are centred on 0%, 10%, ... 100%.
BORDERS = np.arange(0.05, 1, 0.1)


def as_history(dataset: datasets.Dataset) -> tuple[History, int]:
    """The first channel up to the end of the test rows, and how many origins those hold."""
    panel: Any = dataset.panel
    first, end = split(panel, dataset.protocol, dataset.horizon).test[0]
    frame = pd.DataFrame({"ds": panel.times[:end], "y": panel.values[:end, 0]})
    history = History.read(frame, None, {}, None, None)
    origins = int(end - first) - dataset.horizon + 1
    return history, origins


def warnings_of(backtest: Backtest, naive: Backtest) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Scores of "above the limit at some time in the horizon", for one series.

    The array has two rows: each of the model's probabilities, and whether the limit was then passed.
    """
    view = backtest.view
    origins = view.origins("validation")
    values = view.panel.values[:, 0]
    highest = view.truth(origins).max(axis=(1, 2))
    last = values[origins - 1]
    model = str(backtest.fitted.request.model)
    rows = []
    pairs = []
    for percentile in LIMITS:
        limit = float(np.nanpercentile(values[origins[0] :], percentile))
        passed = highest > limit
        rules = {"naive, point forecast": (last > limit).astype(float)}
        for name, each in (("naive, calibrated", naive), (model, backtest)):
            columns = each.replay(Asked((), above=limit)).columns
            rules[name] = columns["p-above-by"][:, -1, 0]
        is_early = last <= limit  # at these origins the limit is not yet passed
        for name, probability in rules.items():
            early = warning_scores(probability[is_early], passed[is_early])["recall"]
            scores = {**warning_scores(probability, passed), "early_recall": early}
            rows.append({"limit": limit, "rate": float(passed.mean()), "warning": name, **scores})
        pairs.append(np.stack([rules[model], passed]))
    return rows, np.hstack(pairs)


def events_of(backtest: Backtest, limits: set[float], every: int) -> list[dict[str, Any]]:
    """For each risk, how the crossings of these limits were warned of by a job that runs `every` n hours."""
    backtest = replace(backtest, view=replace(backtest.view, stride=every))
    tables = [pd.DataFrame(backtest.run(Asked((), above=limit)).attrs["events"]) for limit in limits]
    by_risk = pd.concat(tables).groupby("risk")
    totals = by_risk[["crossings", "missed", "false_alarms"]].sum()
    totals["lead_steps"] = by_risk["lead_steps"].mean()
    return totals.reset_index().to_dict("records")


def reliability(probability: np.ndarray, passed: np.ndarray) -> list[dict[str, Any]]:
    """Of the warnings at about each tenth, how many there were and what share came true."""
    tenths = np.digitize(probability, BORDERS)
    rows = []
    for tenth in np.unique(tenths):
        among = tenths == tenth
        shares = {"mean_probability": probability[among].mean(), "came_true": passed[among].mean()}
        rows.append({"about": f"{10 * tenth}%", "warnings": int(among.sum()), **shares})
    return rows


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Backtest each data set."""
    result: dict[str, Any] = {"machine": machine(), "errors": [], "warnings": [], "events": []}
    pairs = []
    for name in args.datasets:
        dataset = datasets.load(name, args.data_dir)
        history, origins = as_history(dataset)
        started = time.process_time()
        backtest = Backtest.of(
            ForecastRequest(args.model, dataset.horizon, seed=args.seed), history, origins, 1
        )
        seconds = time.process_time() - started
        scores = backtest.run(Asked()).attrs["scores"]
        shown = {key: scores[key] for key in ("mae", "seasonal_naive_mae", "coverage-80", "coverage-95")}
        result["errors"].append({"dataset": dataset.name, **shown, "fit_cpu_seconds": seconds})
        naive = Backtest.of(ForecastRequest("naive", dataset.horizon), history, origins, 1)
        rows, own_pairs = warnings_of(backtest, naive)
        result["warnings"] += [{"dataset": dataset.name, **row} for row in rows]
        pairs.append(own_pairs)
        for every in (1, dataset.horizon):
            events = events_of(backtest, {row["limit"] for row in rows}, every)
            result["events"] += [{"dataset": dataset.name, "every": every, **row} for row in events]
    probability, passed = np.hstack(pairs)
    result["reliability"] = reliability(probability, passed)
    return result


def show(result: dict[str, Any]) -> None:
    """Print the four tables."""
    titles = {
        "errors": "Test errors",
        "warnings": "Warnings; early_recall counts only origins at which the limit is not yet passed",
        "events": "Crossings of both limits; lead_steps is the mean of their two medians",
        "reliability": "Reliability, over all data sets and limits",
    }
    for name, title in titles.items():
        print_records(title, result[name])


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", nargs="+", default=["ETTh1", "ETTh2"], metavar="NAME")
    parser.add_argument("--data-dir", metavar="DIR")
    parser.add_argument("--model", default="auto", metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
