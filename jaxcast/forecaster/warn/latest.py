"""The newest reading of each series, and the newest that was past a limit, among all that were given.

The frames here have a row for each series and target, series by series. A row's number is its *cell*.
"""

import numpy as np
import pandas as pd

from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.series_limits import SIGNS
from jaxcast.health.sensors import latest_readings
from jaxcast.reading import aside


def stamps_at(stamps: pd.Index, rows: np.ndarray, has_one: np.ndarray) -> pd.Series:
    """The stamps of these rows as a flat column, which is empty except where `has_one`."""
    found = pd.Series(stamps[np.where(has_one, rows, 0).ravel()])
    if pd.api.types.is_integer_dtype(found):
        found = found.astype("Int64")
    return found.where(has_one.ravel())


def in_the_series(readings: Readings) -> pd.DataFrame:
    """The `value` and the `ds` of each cell's last value in the regular series."""
    values, missing = latest_readings(readings.targets)
    rows = readings.targets.origins[:, None] - 1 - missing
    return pd.DataFrame({"value": values.ravel(), "ds": stamps_at(readings.stamps, rows, ~np.isnan(values))})


def set_aside(readings: Readings, kinds: tuple[str, ...]) -> pd.DataFrame:
    """The `value`, `ds` and `kind` of the readings that the series do not hold, by cell, the oldest first."""
    history = readings.history
    if history.aside is None:
        return pd.DataFrame({"value": np.zeros(0), "ds": readings.stamps[:0], "kind": ""})
    rows = history.aside[history.aside["kind"].isin(kinds)].sort_values("ds", kind="stable")
    targets = history.roles.target
    series = pd.Index(history.ids).get_indexer(rows["unique_id"])
    cells = series * len(targets) + pd.Index(targets).get_indexer(rows["column"])
    return rows[["value", "ds", "kind"]].set_axis(cells)[series >= 0]


def after_the_series(readings: Readings, kinds: tuple[str, ...]) -> pd.DataFrame:
    """The newest of `set_aside` in each cell that has one which is newer than the series' last value."""
    rows = set_aside(readings, kinds)
    if rows.empty:
        return rows
    rows = rows[~rows.index.duplicated(keep="last")]
    last = in_the_series(readings)["ds"].loc[rows.index]
    # A joined reading is the newest by its kind, even if its step is stamped with the end of a period.
    is_newer = (rows["kind"] == aside.JOINED) | last.isna() | (rows["ds"] > last)
    return rows[is_newer.astype(bool)]


def newest(readings: Readings) -> pd.DataFrame:
    """The `value` and the `ds` of each cell's newest reading."""
    return _replaced(in_the_series(readings), after_the_series(readings, (aside.STRAY, aside.JOINED)))


def newest_for(readings: Readings, side: str, limits: np.ndarray) -> pd.DataFrame:
    """The same, for a limit of each cell. Two more things count then, if they are past it."""
    latest = newest(readings)
    # One is the value of a step whose readings were joined, such as their mean.
    joined = after_the_series(readings, (aside.JOINED,)).index
    is_within = ~_is_past(latest.loc[joined], side, limits)
    steps = in_the_series(readings).loc[joined[is_within]]
    latest = _replaced(latest, steps[_is_past(steps, side, limits)])
    # The other is the sum of a period that is not over, since it will only grow.
    if side == "above":
        sums = after_the_series(readings, (aside.PART,))
        latest = _replaced(latest, sums[_is_past(sums, side, limits)])
    return latest


def last_passed(readings: Readings, side: str, limits: np.ndarray) -> pd.Series:
    """The stamp of each cell's newest reading that was past its limit; empty if none was."""
    history = readings.history
    values = readings.targets.values
    by_row = np.repeat(limits.reshape(len(history.ids), -1), history.lengths, axis=0)
    rows = np.where(SIGNS[side] * (values - by_row) > 0, np.arange(len(values))[:, None], -1)
    last_rows = np.maximum.reduceat(rows, history.offsets[:-1])
    in_series = stamps_at(readings.stamps, last_rows, last_rows >= 0)

    kinds: tuple[str, ...] = (aside.STRAY, aside.JOINED)
    if side == "above":
        kinds += (aside.PART,)
    others = set_aside(readings, kinds)
    passed = others.loc[_is_past(others, side, limits), "ds"].astype(in_series.dtype)
    if passed.empty:
        return in_series
    return pd.concat([in_series, passed]).groupby(level=0).max()


def _is_past(rows: pd.DataFrame, side: str, limits: np.ndarray) -> np.ndarray:
    return SIGNS[side] * (rows["value"].to_numpy() - limits[rows.index]) > 0


def _replaced(latest: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """With the readings of some cells in the place of those that it has."""
    if rows.empty:
        return latest
    rows = rows[["value", "ds"]].astype(latest.dtypes.to_dict())
    return pd.concat([latest.drop(index=rows.index), rows]).sort_index()
