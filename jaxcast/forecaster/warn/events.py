"""How the warnings of a backtest met the crossings of a limit: warned, missed, false alarms and lead time.

Only origins that are still within the limit count. The first reading past the limit in the horizon of such an
origin is a crossing, and the origins that share it are the chances to warn of it. A warning whose
horizon brings no crossing is false.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.forecaster.predict.subjects import Subjects
from jaxcast.forecaster.series_limits import SIGNS
from jaxcast.forecaster.warn.risks import AT_RISK, CANNOT_TELL, statuses

COUNTS = ["crossings", "warned", "missed", "false_alarms", "origins", "cannot_tell"]


class Origins(NamedTuple):
    """What was known and said at each origin, series by series and in the order of time.

    Attributes:
        latest: (windows, targets) the latest value.
        probability: (windows, targets) that of passing the limit within the horizon.
        failed: (windows, targets) the condition of an all-clear that failed, or "".
        actual: (windows, horizon, targets) what followed.
    """

    latest: np.ndarray
    probability: np.ndarray
    failed: np.ndarray
    actual: np.ndarray


def count_events(
    origins: Origins, subjects: Subjects, side: str, limits: np.ndarray, risks: Sequence[float]
) -> pd.DataFrame:
    """A row for each series, target and risk. `limits` is (windows,)."""
    is_past = SIGNS[side] * (origins.latest - limits[:, None]) > 0
    passes = SIGNS[side] * (origins.actual - limits[:, None, None]) > 0
    parts = []
    for target, name in enumerate(subjects.targets):
        steps = passes[:, :, target].argmax(axis=1)
        columns = {
            "unique_id": subjects.ids,
            "will_cross": passes[:, :, target].any(axis=1) & ~is_past[:, target],
            "origin": subjects.origins,
            "crossing": subjects.origins + steps,
            "notice": steps + 1,
            "is_seen": np.isfinite(origins.actual[:, :, target]).any(axis=1),
        }
        for risk in risks:
            is_likely = origins.probability[:, target] >= risk
            status = statuses(is_past[:, target], is_likely, origins.failed[:, target])
            counts = _by_series(pd.DataFrame(columns).assign(status=status), horizon=passes.shape[1])
            parts.append(counts.assign(target=name, side=side, risk=risk))
    events = pd.concat(parts).loc[subjects.ids.unique()].reset_index()
    return events[["unique_id", "target", "side", "risk", *COUNTS[:4], "lead_steps", *COUNTS[4:]]]


def _by_series(rows: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The counts of one target at one risk, from a row for each origin."""
    ids = rows["unique_id"]
    is_warning = rows["status"] == AT_RISK
    # A crossing's lead time is that of the earliest warning of it.
    notices = rows["notice"].where(is_warning)[rows["will_cross"]]
    leads = notices.groupby([ids, rows["crossing"]]).max().groupby(level=0)

    is_false = is_warning & rows["is_seen"] & ~rows["will_cross"]
    false_alarms = rows["origin"][is_false].groupby(ids).agg(_alarms, horizon)

    counts = pd.DataFrame({"origins": ids.groupby(ids, sort=False).size()})
    counts["crossings"] = leads.size()
    counts["warned"] = leads.count()
    counts["missed"] = counts["crossings"] - counts["warned"]
    counts["false_alarms"] = false_alarms
    counts["cannot_tell"] = (rows["status"] == CANNOT_TELL).groupby(ids).sum()
    counts = counts.fillna(0).astype(int)
    counts["lead_steps"] = leads.median()
    return counts


def _alarms(origins: pd.Series, horizon: int) -> int:
    """How many alarms the warnings at these origins make. Those within the horizon of one only repeat it."""
    count = 0
    covered_until = -1
    for origin in origins.tolist():
        if origin >= covered_until:
            count += 1
            covered_until = origin + horizon
    return count
