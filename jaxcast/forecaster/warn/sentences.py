"""The answers on limits, as sentences in the log."""

import logging

import pandas as pd

from jaxcast.forecaster.warn.risks import AT_RISK, CANNOT_TELL, CLEAR, PASSED, Answers, most_urgent_first
from jaxcast.text import quoted

logger = logging.getLogger(__name__)

# The most lines of warnings of each kind. The table has them all.
_LINES = 10
_PLURALS = {PASSED: "are past it", AT_RISK: "are at risk", CANNOT_TELL: "cannot be judged"}


def announce(answers: Answers, wanted: tuple[str, ...]) -> None:
    """Say what the table holds of the `wanted` statuses. The all-clear is given only if it holds for all."""
    ranked = most_urgent_first(answers.table)
    for status, plural in _PLURALS.items():
        if status not in wanted:
            continue
        rows = ranked[ranked["status"] == status]
        for _, row in rows.head(_LINES).iterrows():
            logger.warning("warning: %s", _sentence(row, answers))
        if len(rows) > _LINES:
            logger.warning("warning: %d more %s", len(rows) - _LINES, plural)
    if CLEAR in wanted and (ranked["status"] == CLEAR).all():
        others = ", and no other is higher" if len(ranked) > 1 else ""
        logger.info("not at risk: %s%s", _sentence(ranked.iloc[0], answers), others)


def chance(probability: float) -> str:
    """A probability in words. Neither end can be known from a few thousand errors."""
    if probability < 0.01:
        return "under 1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}"


def _sentence(row: pd.Series, answers: Answers) -> str:
    readings = answers.prediction.readings
    name = quoted(row["target"])
    if answers.table["unique_id"].nunique() > 1:
        name += f" of series {quoted(row['unique_id'])}"
    beyond = f"{row['side']} its limit"
    if pd.notna(row["limit"]):
        beyond = f"{row['side']} {readings.amount(row['limit'], row['target'])}"

    if row["status"] == PASSED:
        return f"{name} is already {beyond}, at {readings.amount(row['latest'], row['target'])}; at risk now"
    if row["status"] == CANNOT_TELL:
        return f"cannot tell whether {name} goes {beyond}: {row['reason']}"
    horizon = answers.prediction.outcomes.forecast.shape[1]
    fact = f"the chance that {name} goes {beyond} within {horizon} steps is {chance(row['probability'])}"
    if row["status"] == CLEAR:
        return fact
    fact += f"; at risk from {readings.spelled(row['first_at_risk'])}"
    if row["reason"] is not None:
        fact += f". That chance is rough, because {row['reason']}"
    return fact
