"""How often a sound series gets no all-clear, and how surely a faulty sensor gets none.

    python benchmarks/forecast_doubt.py
    python benchmarks/forecast_doubt.py --develop --datasets ETTh1

The limit is far above the data, so every answer but "not at risk" is a doubt. The model is fitted again at
the start of each month, and every hour is an origin. Work on the conditions with --develop, which takes the
months before those that are scored.
"""

import argparse
import logging
import os
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.forecast_intervals import HORIZON, ORIGINS, load
from benchmarks.harness.timing import count, machine, print_records, run_benchmark
from jaxcast import Forecaster
from jaxcast.forecaster.backtest import Backtest
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.request import Asked, ForecastRequest
from jaxcast.forecaster.warn import risks

MONTH = 30 * 24
FAULTS = ("frozen", "frozen with noise", "open circuit", "ambient", "lost")
# A fault is to be known from this row of it on. It lasts from a day to two weeks.
FIRST_ROW = 6
SHORTEST_FAULT = 24
LONGEST_FAULT = 14 * 24
# Each origin is given so many rows from before its month, as an export of the last two months would.
_EXPORTED_ROWS = 2 * MONTH
# The transformers' sensors really do freeze, for most of a day. So many equal readings are such a freeze.
_REAL_FREEZE = 6
# A lost unit cannot be backtested, so `risks` is called at so many of its hours.
_CALLS = 3


def planted(fault: str, earlier: np.ndarray, rows: int, rng: np.random.Generator) -> np.ndarray:
    """What a faulty sensor reads for so many rows. Sizes are in deviations of the month before."""
    known = earlier[np.isfinite(earlier)]
    deviation = known[-MONTH:].std()
    noise = rng.uniform(0.01, 0.05) * deviation * rng.normal(size=rows)
    if fault == "frozen":
        return np.full(rows, known[-1])
    if fault == "frozen with noise":
        return known[-1] + noise
    if fault == "open circuit":
        return known.min() - np.ptp(known) + noise

    # The air is colder than the oil, has a day of its own, and drifts. A probe takes an hour or two to cool.
    hours = np.arange(rows)
    level = known[-MONTH:].mean() - rng.uniform(3, 6) * deviation
    day = 0.6 * deviation * np.sin(2 * np.pi * (hours / 24 + rng.random()))
    drift = deviation * pd.Series(rng.normal(size=rows + 48)).ewm(halflife=12).mean().to_numpy()[48:]
    air = level + day + drift
    return air + (known[-1] - air[0]) * np.exp(-(hours + 1)) + noise


def answers(model: FittedModel, history: History, first: int, limit: float) -> np.ndarray:
    """For each origin from the row `first` on, "" if it is cleared, and otherwise why it is not."""
    view = history.view(HORIZON, HORIZON, held=np.array([first]), given=model.scales)
    columns, condition, failed = Backtest(model, history, view).replay(Asked((), above=limit))
    is_likely = columns["p-above-by"][:, -1] >= 0.5
    status = risks.statuses(condition.latest > limit, is_likely, failed["above"])
    return np.where(np.isin(status, (risks.PASSED, risks.AT_RISK)), status, failed["above"])[:, 0]


def answers_when_lost(
    model: FittedModel, frame: pd.DataFrame, ends: Sequence[int], stop: int, limit: float
) -> list[str]:
    """The unit's rows end at `stop`, and those of a neighbour go on to each of `ends`."""
    forecaster = Forecaster._of(model)
    found = []
    for end in ends:
        neighbour = frame.iloc[: end + HORIZON].assign(unique_id="neighbour")
        neighbour.loc[neighbour.index[end:], "y"] = np.nan
        table = forecaster.risks(pd.concat([frame.iloc[:stop], neighbour]), above=limit)
        (own,) = table[table["unique_id"] != "neighbour"].to_dict("records")
        found.append("" if own["status"] == risks.CLEAR else own["status"])
    return found


def is_in_a_freeze(values: np.ndarray) -> np.ndarray:
    """For each row, whether it is in a long run of equal readings."""
    series = pd.Series(values)
    runs = (series != series.shift()).cumsum()
    return series.groupby(runs).transform("size").to_numpy() >= _REAL_FREEZE


def one_month(
    name: str, whole: History, start: int, args: argparse.Namespace
) -> tuple[list[str], list[dict[str, Any]]]:
    """The answers to the sound readings from the row `start` on, and a record of each planted fault."""
    rng = np.random.default_rng([args.seed, start])
    values = whole.frame["y"].to_numpy()
    limit = float(np.nanmax(values) + 10 * np.nanstd(values))
    request = ForecastRequest(args.model, HORIZON, budget=args.budget)
    model = procedure.fit(request, whole.cut(np.array([0]), np.array([start])))

    export = whole.cut(np.array([start - _EXPORTED_ROWS]), np.array([start + MONTH + HORIZON - 1]))
    skipped = start + MONTH + HORIZON - 1 - len(export.frame)
    first = start - skipped
    sound = answers(model, export, first, limit)
    if name.startswith("ETT"):
        sound = sound[~is_in_a_freeze(values)[start - 1 : start - 1 + len(sound)]]

    records = []
    for fault in FAULTS * args.faults:
        rows = int(rng.integers(SHORTEST_FAULT, LONGEST_FAULT + 1))
        onset = first + int(rng.integers(MONTH - rows))
        if fault == "lost":
            ends = [onset + FIRST_ROW, *(onset + rng.integers(FIRST_ROW, rows + 1, _CALLS - 1))]
            found = np.array(answers_when_lost(model, export.frame, ends, onset, limit))
        else:
            faulty = export.frame["y"].to_numpy().copy()
            faulty[onset : onset + rows] = planted(fault, values[: skipped + onset], rows, rng)
            history = replace(export, frame=export.frame.assign(y=faulty))
            history = history.cut(np.array([0]), np.array([onset + rows + HORIZON]))
            found = answers(model, history, onset + FIRST_ROW, limit)
        records.append(
            {"dataset": name, "fault": fault, "origins": len(found), "cleared": int((found == "").sum())}
        )
    return sound.tolist(), records


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Judge each month of each data set."""
    logging.getLogger("jaxcast").setLevel(logging.ERROR)
    sound_rows = []
    faults = []
    for name in args.datasets:
        frame = load(name, args.data_dir)
        future = list(frame.columns[1:-1])  # between `ds` and `y`
        whole = History.read(frame.assign(unique_id=name), "y", {"future": future}, None, None)
        end = len(whole.frame) - HORIZON
        if args.develop:
            end -= args.months * MONTH
        found: Counter[str] = Counter()
        for start in range(end - args.months * MONTH, end, MONTH):
            sound, records = one_month(name, whole, start, args)
            found.update(sound)
            faults += records
        origins = found.total()
        row = {"dataset": name, "origins": origins, "not_cleared": 100 * (1 - found[""] / origins)}
        for why in ("fresh", "alive", "known", "right lately", risks.AT_RISK):
            row[why] = 100 * found[why] / origins
        sound_rows.append(row)

    totals = pd.DataFrame(faults).groupby(["dataset", "fault"], sort=False).sum()
    not_cleared = (100 * (1 - totals["cleared"] / totals["origins"])).unstack(sort=False)
    by_dataset = totals.groupby("dataset", sort=False).sum()
    not_cleared["all"] = 100 * (1 - by_dataset["cleared"] / by_dataset["origins"])
    return {"machine": machine(), "sound": sound_rows, "faulty": not_cleared.reset_index().to_dict("records")}


def show(result: dict[str, Any]) -> None:
    """Print the two tables."""
    print_records("Sound series: percent of origins that are not cleared, and why", result["sound"], ".1f")
    print_records("Planted faults: percent of origins that are not cleared", result["faulty"], ".1f")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--datasets", nargs="+", default=list(ORIGINS), choices=list(ORIGINS), metavar="NAME")
    add("--data-dir", type=Path, default=os.environ.get("JAXCAST_DATA"), metavar="DIR")
    add("--model", default="auto", metavar="NAME")
    add("--budget", type=float, default=0.0, help="of auto's networks (default: 0, so that it tries none)")
    add("--months", type=count, default=6, help="how many to score (default: 6)")
    add("--faults", type=count, default=1, help="how many of each kind to plant in a month (default: 1)")
    add("--seed", type=int, default=0)
    add("--develop", action="store_true", help="take the months before those that are scored")
    return run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
