"""The table that papers print: a row for each data set and horizon, with wins and a test across the rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcast.evaluation.bayes import SIGNED_RANK, paired_test
from jaxcast.evaluation.conventions import RELATIVE_ROPE, Criterion
from jaxcast.evaluation.finding import Finding

ACROSS_ROWS = "across all rows"
DECIMALS = 3  # as papers print. Errors that are printed alike share a win


def errors_by_row(winners: pd.DataFrame, entries: Sequence[str], metric: str) -> pd.DataFrame:
    """The test errors of rows of `chosen`, by data set and horizon, with a column for each of `entries`."""
    table = winners.pivot(index=["dataset", "horizon"], columns="entry", values=f"test_{metric}")
    return table.reindex(columns=list(entries)).astype(float)


def averages(errors: pd.DataFrame) -> pd.Series:
    """Each model's mean. One that lacks a row has none, since the rows differ in how hard they are."""
    return errors.mean(skipna=False)


def is_lowest(errors: pd.Series) -> pd.Series:
    """Which models have the lowest of these errors, as they are printed."""
    printed = errors.map(lambda error: round(error, DECIMALS))
    return printed == printed.min()


def wins(errors: pd.DataFrame) -> pd.Series:
    """In how many rows each model has the lowest error."""
    return errors.apply(is_lowest, axis=1).sum()


def across_rows(errors: pd.DataFrame, model: str, metric: str, threshold: float) -> list[Finding]:
    """The signed-rank test of one model against each other, with a pair for each row that both have."""
    criterion = Criterion(metric, RELATIVE_ROPE, relative=True)
    found = []
    for rival in errors.columns.drop(model):
        pairs = errors[[model, rival]].dropna()
        first = pairs[model].to_numpy()
        second = pairs[rival].to_numpy()
        result = paired_test(SIGNED_RANK, first, second, criterion.rope, True, (model, rival), threshold)
        means = (np.nan, np.nan)
        if len(pairs):
            means = (float(first.mean()), float(second.mean()))
        found.append(Finding(ACROSS_ROWS, criterion, "row", len(errors) - len(pairs), means, result))
    return found
