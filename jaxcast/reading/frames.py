"""From a frame, as `read` returns it, to a panel; and the stamps that come after it."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel
from jaxcast.errors import InputError
from jaxcast.reading.frequency import Frequency, local_clock, next_stamps
from jaxcast.reading.options import Names, find_columns, fold
from jaxcast.reading.reader import read, read_for
from jaxcast.reading.regular import series_offsets
from jaxcast.reading.units import is_money_or_percent
from jaxcast.text import flag, listed, quoted

logger = logging.getLogger(__name__)


def choose_targets(frame: pd.DataFrame, target: Names = None, exclude: Any = ()) -> list[str]:
    """The columns to forecast: those named, every one for "all", or the only one outside `exclude`."""
    names = [name for name in frame.columns if name not in ("unique_id", "ds")]
    free = [name for name in names if name not in exclude]
    everything = isinstance(target, str) and target == "all" and "all" not in map(fold, names)
    if target and not everything:
        return find_columns(target, names, "target")
    if not free:
        raise InputError(f"every column is a covariate or a weight. Keep one of {listed(names)} to forecast.")
    if len(free) > 1 and not everything:
        # A command that relied on its one column of plain numbers keeps working beside columns with units.
        units = frame.attrs.get("units", {})
        plain = [name for name in free if name not in units or is_money_or_percent(units[name])]
        if len(plain) == 1:
            logger.warning(
                "taking %s, the only column without a unit. To forecast another, name it with %s",
                quoted(plain[0]),
                flag("target"),
            )
            return plain
        raise InputError(
            f"there are {len(free)} number columns: {listed(free, 40)}. Name the one to forecast with "
            f"{flag('target')}, forecast them together with {flag('target', 'all')}, or make each a series "
            f"with {flag('layout', 'wide')}."
        )
    return free


def to_panel(
    frame: Any,
    target: Names = None,
    past: Names = (),
    future: Names = (),
    static: Names = (),
    weight: str | None = None,
) -> Panel:
    """The panel of the target and the named covariates. `frame` is anything that `read` takes.

    Missing values of `future` stay NaN; a missing weight is 0.
    """
    frame = read_for(frame, target, [past, future, static, weight])
    names = list(frame.columns[2:])
    given = {"past": past, "future": future, "static": static, "weight": weight}
    roles = {role: find_columns(wanted or None, names, role) for role, wanted in given.items()}
    covariates = [name for role in roles.values() for name in role]
    targets = choose_targets(frame, target, covariates)
    used = pd.Index(targets + covariates)
    if not used.is_unique:
        raise InputError(
            f"column {quoted(used[used.duplicated()][0])} has two roles. Name it in only one of target, "
            "past, future, static and weight."
        )

    worded = [name for name in used if frame[name].dtype == "category"]
    if worded:
        raise InputError(f"column {quoted(worded[0])} holds words. Give it as numbers, such as 0 and 1.")

    def array(columns: list[str]) -> np.ndarray:
        return np.array(frame[columns].to_numpy(np.float64), order="C")

    offsets = series_offsets(frame)
    ids = tuple(frame["unique_id"].iloc[offsets[:-1]].tolist())
    stamps = pd.Index(frame["ds"])
    optional = {}
    if isinstance(stamps, pd.DatetimeIndex):
        optional["times"] = local_clock(stamps).astype("datetime64[s]")
    if roles["future"]:
        optional["future"] = array(roles["future"])
    if roles["static"]:
        optional["static"] = _static(array(roles["static"]), offsets, ids, roles["static"])
    if roles["weight"]:
        optional["weights"] = _weights(array(roles["weight"]), frame)
    return Panel(
        array(targets + roles["past"]),
        offsets,
        ids,
        tuple(targets + roles["past"]),
        targets=len(targets),
        season=Frequency.parse(frame.attrs["frequency"]).season,
        **optional,
    )


def _static(values: np.ndarray, offsets: np.ndarray, ids: tuple[str, ...], names: list[str]) -> np.ndarray:
    """(series, columns) the one value that each series has in each static column."""
    low = np.fmin.reduceat(values, offsets[:-1])
    high = np.fmax.reduceat(values, offsets[:-1])
    if (low != high).any():
        series, column = np.argwhere(low != high)[0]
        fault = "has no value" if np.isnan(low[series, column]) else "varies"
        raise InputError(
            f"static column {quoted(names[column])} {fault} in series {quoted(ids[series])}. Give it one "
            f"value for each series, or name it in {flag('past')} or {flag('future')}."
        )
    return low


def _weights(values: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
    weights = np.nan_to_num(values[:, 0])
    if values.shape[1] > 1 or not weights.any():
        raise InputError(f"{flag('weight')} must name one column, with some weights above 0.")
    if (weights < 0).any():
        row = frame.iloc[int(np.argmax(weights < 0))]
        raise InputError(
            f"series {quoted(row['unique_id'])} has a negative weight at {row['ds']}. Use 0 or more."
        )
    return weights


def future_frame(frame: Any, horizon: int) -> pd.DataFrame:
    """`unique_id` and `ds` of the `horizon` steps after each series, in the order of `to_panel`."""
    frame = read(frame)
    last = frame.iloc[series_offsets(frame)[1:] - 1]
    stamps = next_stamps(last["ds"], frame.attrs["frequency"], horizon)
    return pd.DataFrame({"unique_id": pd.Index(last["unique_id"]).repeat(horizon), "ds": stamps})
