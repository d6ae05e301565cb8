"""The finding of one test between two models, and the tables that show many."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.evaluation.bayes import Comparison
from jaxcast.evaluation.conventions import Criterion
from jaxcast.text import counted

UNFINISHED = "hold a diverged, failed or halved lane"
_COLUMNS = [
    *("task", "metric", "rope", "relative", "model", "against", "test", "paired_by", "pairs", "left_out"),
    *("model_mean", "against_mean", "p_better", "p_equivalent", "p_worse", "outcome", "verdict"),
]


class Finding(NamedTuple):
    """A test and what went into it."""

    task: str
    criterion: Criterion
    paired_by: str
    left_out: int
    means: tuple[float, float]
    result: Comparison

    @property
    def verdict(self) -> str:
        """The test's verdict, and how many pairs it went without."""
        verdict = self.result.verdict
        if self.result.outcome in ("better", "worse") and self.criterion.metric == "time":
            verdict = verdict.removesuffix("better") + "faster"
        if self.left_out and UNFINISHED not in verdict:
            verdict += f" (without {counted(self.left_out, 'unfinished pair')})"
        return verdict


def as_frame(found: Sequence[Finding]) -> pd.DataFrame:
    """A row for each finding."""
    rows = []
    for finding in found:
        result = finding.result
        inputs = [result.first, result.second, result.test, finding.paired_by, result.pairs, finding.left_out]
        chances = [np.nan if p is None else p for p in (result.better, result.equivalent, result.worse)]
        outputs = [*finding.means, *chances, result.outcome, finding.verdict]
        rows.append([finding.task, *finding.criterion, *inputs, *outputs])
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if found:
        frame.attrs["threshold"] = found[0].result.threshold  # the same for all, and read by `for_display`
    return frame


def _probability(value: float, threshold: float) -> str:
    """Two decimals, or as many more as it takes to show on which side of the threshold the value lies."""
    if np.isnan(value):
        return "–"
    decimals = 2
    while (round(float(value), decimals) >= threshold) != (value >= threshold):
        decimals += 1
    return f"{value:.{decimals}f}"


def for_display(frame: pd.DataFrame) -> Iterator[tuple[Criterion, pd.DataFrame]]:
    """The rows of `compare` as a table to read for each criterion."""
    for (metric, rope, relative), rows in frame.groupby(["metric", "rope", "relative"], sort=False):
        shown = {"Task": rows["task"], "Against": rows["against"], "Paired by": rows["paired_by"]}
        shown["Pairs"] = rows["pairs"]
        for name in ("better", "equivalent", "worse"):
            shown[f"P({name})"] = rows[f"p_{name}"].apply(_probability, threshold=frame.attrs["threshold"])
        yield (
            Criterion(metric, float(rope), bool(relative)),
            pd.DataFrame(shown | {"Verdict": rows["verdict"]}),
        )
