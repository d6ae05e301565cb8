"""What a user is told of a prediction: why it cannot be relied on, and what was done to it."""

import logging
import math

import numpy as np

from jaxcast.forecaster.predict.extrapolation import Excess
from jaxcast.forecaster.predict.reconcile import Sums
from jaxcast.forecaster.predict.result import Prediction
from jaxcast.forecaster.predict.subjects import Subjects
from jaxcast.forecaster.request import Asked
from jaxcast.health.check import SEARCHED_ROWS, Condition
from jaxcast.text import flag, listed, quoted

logger = logging.getLogger(__name__)

# The most series that a notice names. A count stands for the others.
_NAMED = 3
_ROUNDING = 1e-9  # a level that is just resolved must not be lost to it


def stuck_clause(condition: Condition, subjects: Subjects, cell: tuple[int, int]) -> str:
    """What to say of a window and target that repeats one reading."""
    latest = subjects.value(condition.latest[cell], cell[1])
    remedy = f"If that means no reading, use {flag('missing', f'{condition.latest[cell]:.15g}')}"
    if condition.constant[cell]:
        return f"it has read {latest} throughout, so the sensor may be stuck. {remedy}"
    rows = int(condition.stuck[cell])
    return f"its last {rows:,} values are all {latest}, so the sensor may be stuck or dead. {remedy}"


def break_clause(condition: Condition, subjects: Subjects, cell: tuple[int, int]) -> str:
    """What to say of one whose latest values are far from their forecasts."""
    window, target = cell
    latest = subjects.value(condition.latest[cell], target)
    if condition.doubted[cell]:
        return (
            f"its latest value, {latest} at {subjects.stamp(window, 1)}, is far from what the model "
            "expected, and was taken for a mistake"
        )
    rows = int(condition.broken[cell])
    since = subjects.stamp(window, rows)
    if rows == SEARCHED_ROWS:
        since += " or earlier"
    return f"it has left the pattern that the model knows, since {since}, and is now at {latest}"


def announce_condition(condition: Condition, subjects: Subjects, *, leans: bool = True) -> None:
    """Warn of the series that are stuck or have left their pattern. Of many, name the last few.

    `leans` says whether the forecast follows a break.
    """
    leaning = ", and the forecast leans on the latest values" if leans else ", but the forecast is not moved"
    is_stuck = (condition.stuck > 0) & ~condition.constant
    is_broken = (condition.broken > 0) & ~is_stuck
    is_new = condition.broken == 1
    for cells, clause, consequence in (
        (is_stuck, stuck_clause, ""),
        (is_broken & is_new, break_clause, ". The intervals are widened"),
        (is_broken & ~is_new, break_clause, f". The intervals are widened{leaning}"),
    ):
        found = np.argwhere(cells)[::-1]
        for window, target in found[:_NAMED]:
            reason = clause(condition, subjects, (window, target))
            when = subjects.stamp(window, 1)
            logger.warning("%s, as of %s: %s%s", subjects.name(window, target), when, reason, consequence)
        if len(found) > _NAMED:
            logger.warning("the same goes for %s more forecasts", f"{len(found) - _NAMED:,}")


def announce_excess(excess: dict[int, Excess], subjects: Subjects) -> None:
    """Warn of the future covariates that are beyond their range. Of many windows, name the last few."""
    has_several = subjects.ids.nunique() > 1
    for window in sorted(excess, reverse=True)[:_NAMED]:
        series = f"series {quoted(subjects.ids[window])}: " if has_several else ""
        logger.warning("%s%s, so the forecast is a guess", series, excess[window].clause)
    if len(excess) > _NAMED:
        logger.warning("the same goes for %s more forecasts", f"{len(excess) - _NAMED:,}")


def announce_sums(sums: Sums, subjects: Subjects) -> None:
    """Say which forecasts are sums."""
    targets = [subjects.targets[target] for target in np.flatnonzero(sums.of_targets.any(axis=0))]
    if targets:
        logger.info(
            "%s is the sum of the other targets, so the forecasts are made to add up", listed(targets)
        )
    for name in subjects.ids[sums.of_series.any(axis=1)].unique():
        logger.info("series %s is the sum of the others, so the forecasts are made to add up", quoted(name))


def announce_unresolved(asked: Asked, least: float) -> None:
    """Warn of the levels and quantiles that lie further out than the held-out errors reach.

    `least` is the outcomes' `least_tail`.
    """
    tails = {f"the {level:.10g}% interval": 0.5 - level / 200 for level in asked.levels}
    tails |= {f"the quantile {share:.10g}": min(share, 1 - share) for share in asked.quantiles}
    unresolved = [name for name, tail in tails.items() if tail < least * (1 - _ROUNDING)]
    if unresolved:
        logger.warning(
            "the data cannot resolve %s: the held-out errors are too few. Such a bound is only the largest "
            "of them, which about one value in %s will pass. Ask for a level of at most %g, or fit more rows",
            " or ".join(unresolved),
            f"{1 / least:,.0f}",
            math.floor(100 * 100 * (1 - 2 * least)) / 100,
        )


def announce_unresolved_risk(prediction: Prediction, risk: float) -> None:
    """Warn if the probability that counts as a risk is smaller than the held-out errors can show."""
    least = prediction.outcomes.least_tail
    if risk < least * (1 - _ROUNDING):
        logger.warning(
            "the data cannot resolve a risk of %g: the held-out errors are too few, so a probability of 0 "
            "only means under about one in %s. Use a higher %s, or fit more rows",
            risk,
            f"{1 / least:,.0f}",
            flag("risk"),
        )


def announce_limits_of_the_median(prediction: Prediction) -> None:
    """Say where the forecast falls short of sparse demand, or is held under 100%."""
    asked = prediction.asked
    outcomes = prediction.outcomes
    is_sparse = prediction.sparse.any(axis=1)
    if is_sparse.any() and not (asked.mean or asked.total):
        logger.info(
            "series %s: mostly 0, so the forecast, a median, will fall short. To plan, ask for %s or %s",
            listed(prediction.subjects.ids[is_sparse].tolist(), _NAMED),
            flag("mean"),
            flag("total"),
        )
    if asked.max is None and np.isfinite(outcomes.high).any():
        _, upper = outcomes.interval(max(asked.levels, default=1))
        if (upper >= outcomes.high).any():
            logger.info("a percentage is held at 100 or less. To lift that, use max=math.inf (--max none)")
