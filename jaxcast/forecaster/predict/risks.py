"""The answer to "will a limit be passed?" for each series. An all-clear is given only where it is sound."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcast.forecaster.predict.notices import doubt
from jaxcast.forecaster.predict.result import SIGNS, Prediction
from jaxcast.forecaster.request import Asked
from jaxcast.health.check import Condition
from jaxcast.text import quoted
from jaxcast.uncertainty.outcomes import Outcomes

logger = logging.getLogger(__name__)

PASSED = "past the limit"
AT_RISK = "at risk"
CANNOT_TELL = "cannot tell"
CLEAR = "not at risk"

# A limit that an assumed floor or ceiling rules out is cleared only if it is this unlikely without that too.
_NEGLIGIBLE = 0.01
_RULED_OUT = {
    "below": "it has never been negative, so 0 is taken for its least value. If it can be, use min=-math.inf "
    "(--min none); if not, min=0 (--min 0)",
    "above": "it is a percentage, so 100 is taken for its greatest value. If it can be more, use "
    "max=math.inf (--max none); if not, max=100 (--max 100)",
}
# The most lines of warnings of each kind. The table has them all.
_LINES = 10


def statuses(
    condition: Condition, probability: np.ndarray, limit: float, side: str, risk: float
) -> np.ndarray:
    """(windows, targets) the answer, given the probability of passing the limit within the horizon."""
    # The first that holds decides. A stuck sensor's probability means nothing, so it comes before that.
    rules = [
        (SIGNS[side] * (condition.latest - limit) > 0, PASSED),
        (condition.stuck > 0, CANNOT_TELL),
        (probability >= risk, AT_RISK),
        ((condition.silent > 0) | condition.doubted | (condition.broken > 0), CANNOT_TELL),
    ]
    return np.select([holds for holds, _ in rules], [status for _, status in rules], CLEAR)


def _is_ruled_out_by_assumption(outcomes: Outcomes, asked: Asked, side: str) -> np.ndarray:
    """(windows, targets) where only a floor or a ceiling that the user did not name keeps a limit safe.

    The first frost of the year is such a case: the temperature has never been negative, and is about to be.
    """
    limit = asked.limits[side]
    if side == "below":
        is_beyond = (limit <= outcomes.low[:, 0]) & (asked.min is None)
    else:
        is_beyond = (limit >= outcomes.high[:, 0]) & (asked.max is None)
    if not is_beyond.any():
        return is_beyond
    endless = np.full(outcomes.low.shape, np.inf)
    _, by_step = replace(outcomes, low=-endless, high=endless).passing(limit, SIGNS[side])
    return is_beyond & (by_step[:, -1] >= _NEGLIGIBLE)


def table(prediction: Prediction, risk: float) -> pd.DataFrame:
    """A row for each limit, series and target. `risk` is the probability that counts as a risk."""
    asked = prediction.asked
    condition = prediction.condition
    subjects = prediction.subjects
    parts = []
    for side, limit in asked.limits.items():
        by_step = prediction.columns[f"p-{side}-by"]
        status = statuses(condition, by_step[:, -1], limit, side, risk)
        windows, targets = np.indices(status.shape).reshape(2, -1)

        # A series that is past its limit has been at risk since its latest row.
        first_step = np.where(status == PASSED, -1, (by_step >= risk).argmax(axis=1))
        first_stamps = pd.Series(subjects.stamps[subjects.origins[windows] + first_step.ravel()])
        if pd.api.types.is_integer_dtype(first_stamps):
            first_stamps = first_stamps.astype("Int64")
        reasons = np.full(status.shape, None, object)
        has_reason = (condition.broken + condition.stuck + condition.silent > 0) | condition.doubted
        for window, target in np.argwhere(has_reason):
            reasons[window, target] = doubt(condition, subjects, window, target)
        ruled_out = _is_ruled_out_by_assumption(prediction.outcomes, asked, side) & (status == CLEAR)
        status[ruled_out] = CANNOT_TELL
        reasons[ruled_out] = _RULED_OUT[side]

        known = {
            "unique_id": subjects.ids[windows],
            "target": pd.Index(subjects.targets)[targets],
            "side": side,
            "limit": limit,
            "probability": by_step[:, -1].ravel(),
            "first_at_risk": first_stamps.where(np.isin(status.ravel(), (PASSED, AT_RISK))),
            "status": status.ravel(),
            "latest": condition.latest.ravel(),
            "reason": pd.Series(reasons.ravel(), dtype=object),
        }
        parts.append(pd.DataFrame(known))
        if subjects.empty:
            names = ["unique_id", "target"]
            pairs = pd.MultiIndex.from_product([subjects.empty, subjects.targets], names=names)
            unknown = {"side": side, "limit": limit, "status": CANNOT_TELL, "reason": "it has no value"}
            parts.append(pairs.to_frame(index=False).assign(**unknown))
    return pd.concat(parts, ignore_index=True)


def announce(risks: pd.DataFrame, horizon: int, units: dict[str, str], wanted: tuple[str, ...]) -> None:
    """Say what the table holds of the `wanted` statuses. The all-clear is given only if it holds for all."""
    several_series = risks["unique_id"].nunique() > 1
    ranked = risks.sort_values("probability", ascending=False, kind="stable")

    def sentence(row: pd.Series) -> str:
        name = quoted(row["target"])
        if several_series:
            name += f" of series {quoted(row['unique_id'])}"
        unit = ""
        if row["target"] in units:
            unit = " " + units[row["target"]]
        beyond = f"{row['side']} {row['limit']:.15g}{unit}"
        if row["status"] == PASSED:
            return f"{name} is already {beyond}, at {row['latest']:.15g}{unit}; at risk now"
        if row["status"] == CANNOT_TELL:
            return f"cannot tell whether {name} goes {beyond}: {row['reason']}"
        fact = f"the chance that {name} goes {beyond} within {horizon} steps is {_chance(row['probability'])}"
        if row["status"] == AT_RISK:
            return f"{fact}; at risk from {row['first_at_risk']}"
        return fact

    for status, plural in (
        (PASSED, "are past it"),
        (AT_RISK, "are at risk"),
        (CANNOT_TELL, "cannot be judged"),
    ):
        if status not in wanted:
            continue
        rows = ranked[ranked["status"] == status]
        for _, row in rows.head(_LINES).iterrows():
            logger.warning("warning: %s", sentence(row))
        if len(rows) > _LINES:
            logger.warning("warning: %d more %s", len(rows) - _LINES, plural)
    if CLEAR in wanted and (risks["status"] == CLEAR).all():
        others = ", and no other is higher" if len(risks) > 1 else ""
        logger.info("not at risk: %s%s", sentence(ranked.iloc[0]), others)


def _chance(probability: float) -> str:
    # Neither end can be known from a few thousand errors.
    if probability < 0.01:
        return "under 1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}"
