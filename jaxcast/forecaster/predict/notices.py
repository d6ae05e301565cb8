"""The state of each series at a forecast's origin: whether the forecast can be relied on, and if not, why."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.text import flag, quoted

logger = logging.getLogger(__name__)

# The most series that a notice names. A count stands for the others.
_NAMED = 3
# For a break, so many of the latest rows are searched for its beginning.
SEARCHED_ROWS = 48
# One or two readings may just be late. With so many missing, the sensor is taken to be silent.
SILENT_ROWS = 3


class Condition(NamedTuple):
    """Each array is (windows, targets). Counts are 0 where all is well.

    Attributes:
        latest: The latest value as it was given, even if it was limited as an outlier.
        broken: For how many of the latest rows the series has been far outside the model's intervals.
        doubted: Whether only the latest value is, and was limited as an outlier.
        stuck: For how many values it has repeated one reading, if that is unlike it.
        constant: Whether it has never had another value, as far back as is known.
        silent: How many of its latest readings are missing.
    """

    latest: np.ndarray
    broken: np.ndarray
    doubted: np.ndarray
    stuck: np.ndarray
    constant: np.ndarray
    silent: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Condition"]) -> "Condition":
        """The windows of all parts, one part after another."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Subjects(NamedTuple):
    """What a message needs to name a window's target, its values and its stamps.

    Attributes:
        ids: (windows,) the name of each window's series.
        targets: The names of the targets.
        units: The unit of each target that has one.
        stamps: The stamps of all rows.
        origins: (windows,) each origin's place among `stamps`.
    """

    ids: pd.Index
    targets: list[str]
    units: dict[str, str]
    stamps: pd.Index
    origins: np.ndarray

    def name(self, window: int, target: int) -> str:
        """The target's name, and that of its series if there are several."""
        if (self.ids == self.ids[0]).all():
            return quoted(self.targets[target])
        return f"{quoted(self.targets[target])} of series {quoted(self.ids[window])}"

    def value(self, number: float, target: int) -> str:
        """A value of the target, with its unit."""
        unit = self.units.get(self.targets[target])
        if unit is None:
            return f"{number:.15g}"
        return f"{number:.15g} {unit}"

    def stamp(self, window: int, back: int) -> str:
        """The stamp of the row so many before the window's origin."""
        return str(self.stamps[[self.origins[window] - back]].astype(str)[0])


def doubt(condition: Condition, subjects: Subjects, window: int, target: int) -> str | None:
    """Why a window's forecast cannot be relied on, as a clause; None if there is no such reason."""
    cell = (window, target)
    latest = subjects.value(condition.latest[cell], target)
    if condition.stuck[cell] and condition.constant[cell]:
        return f"it has read {latest} throughout, so the sensor may be stuck"
    if condition.stuck[cell]:
        rows = int(condition.stuck[cell])
        return (
            f"its last {rows:,} values are all {latest}, so the sensor may be stuck or dead. "
            f"If that means no reading, use {flag('missing', f'{condition.latest[cell]:.15g}')}"
        )
    if condition.silent[cell]:
        return f"its last {int(condition.silent[cell]):,} readings are missing, so the sensor may be dead"
    if condition.doubted[cell]:
        return f"its latest value, {latest}, is far from what the model expected, and was taken for a mistake"
    if condition.broken[cell]:
        rows = int(condition.broken[cell])
        since = subjects.stamp(window, rows)
        if rows == SEARCHED_ROWS:
            since += " or earlier"
        return f"it has left the pattern that the model knows, since {since}, and is now at {latest}"
    return None


def announce(condition: Condition, subjects: Subjects, *, leans: bool = True) -> None:
    """Warn of the series that are stuck or have left their pattern. Of many, name the last few.

    `leans` says whether the forecast follows a break.
    """
    leaning = ", and the forecast leans on the latest values" if leans else ", but the forecast is not moved"
    is_stuck = (condition.stuck > 0) & ~condition.constant
    is_broken = (condition.broken > 0) & ~is_stuck
    is_new = condition.broken == 1
    for cells, consequence in (
        (is_stuck, ""),
        (is_broken & is_new, ". The intervals are widened"),
        (is_broken & ~is_new, f". The intervals are widened{leaning}"),
    ):
        found = np.argwhere(cells)[::-1]
        # Silence has a notice of its own, and must not take the place of these.
        speaking = condition._replace(silent=np.zeros_like(condition.silent))
        for window, target in found[:_NAMED]:
            reason = doubt(speaking, subjects, window, target)
            when = subjects.stamp(window, 1)
            logger.warning("%s, as of %s: %s%s", subjects.name(window, target), when, reason, consequence)
        if len(found) > _NAMED:
            logger.warning("the same goes for %s more forecasts", f"{len(found) - _NAMED:,}")
