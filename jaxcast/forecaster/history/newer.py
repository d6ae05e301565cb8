"""Newer history, or other series, for a model that is fitted."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import ranges
from jaxcast.errors import InputError
from jaxcast.forecaster.history.covariates import coded
from jaxcast.forecaster.history.history import History
from jaxcast.reading.cells.one_unit import times
from jaxcast.reading.frequency import Frequency, next_stamps
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.reading.options import find_columns
from jaxcast.reading.reader import read, read_for
from jaxcast.reading.regular import series_offsets
from jaxcast.reading.units import conversion_factor
from jaxcast.text import listed, quoted

logger = logging.getLogger(__name__)


def read_newer(source: Any, saved: History, rows: tuple[int, int], unnamed: str, **options: Any) -> History:
    """A series that continues a saved one joins it if it has under `rows[0]` rows.

    So does one with under `rows[1]`, unless it begins by revising a saved value.
    `unnamed` is the id that a series gets if the source gives it none.
    """
    frame = _at_frequency(source, saved, options)
    if unnamed != DEFAULT_ID and (frame["unique_id"] == DEFAULT_ID).all():
        frame = frame.assign(unique_id=unnamed)
    roles = saved.roles
    units = frame.attrs.get("units", {})
    if len(roles.columns) == frame.shape[1] - 2 == 1 and frame.columns[2] != roles.target[0]:
        logger.info("taking %s for %s", quoted(frame.columns[2]), quoted(roles.target[0]))
        if frame.columns[2] in units:
            units = {roles.target[0]: units[frame.columns[2]]}
        frame = frame.set_axis(["unique_id", "ds", *roles.target], axis=1)
    try:
        found = find_columns(roles.columns, list(frame.columns[2:]), "target")
    except InputError:
        raise InputError(
            f"the model was fitted on {listed(roles.columns)}, but the history has "
            f"{listed(list(frame.columns[2:]))}. Give it all the columns that were fitted."
        ) from None
    frame = frame[["unique_id", "ds", *found]].set_axis(["unique_id", "ds", *roles.columns], axis=1)
    units = {name: units[own] for name, own in zip(roles.columns, found, strict=True) if own in units}
    frame = _in_fitted_units(frame, units, saved.units)
    newer = replace(saved, frame=coded(frame, saved.labels))
    return replace(saved, frame=_joined(newer, saved, rows), units=units | saved.units).trimmed()


def _in_fitted_units(frame: pd.DataFrame, units: dict[str, str], fitted: dict[str, str]) -> pd.DataFrame:
    """A dashboard writes W on one day and kW on the next. Units that differ otherwise are an error."""
    for name, unit in units.items():
        if fitted.get(name, unit) != unit:
            factor = conversion_factor(unit, fitted[name])
            logger.info("%s is in %s, and is read in %s as it was fitted", quoted(name), unit, fitted[name])
            frame = frame.assign(**{name: times(frame[name].to_numpy(), factor)})
    return frame


def _at_frequency(source: Any, saved: History, options: dict[str, Any]) -> pd.DataFrame:
    """A few rows may not show their frequency, or may fit two: five weekdays look daily."""
    frequency = saved.frequency
    target, *covariates = saved.roles
    try:
        frame = read_for(source, target, covariates, frequency, **options)
    except InputError as error:
        try:
            return read_for(source, target, covariates, **{**options, "frequency": frequency})
        except InputError:
            raise error from None
    found = Frequency.parse(frame.attrs["frequency"])
    wanted = Frequency.parse(frequency)
    if replace(found, day="") == replace(wanted, day=""):
        return frame
    if "steps" not in (found.unit, wanted.unit):
        again = read_for(frame, target, covariates, frequency=frequency) if _could_be(frame, wanted) else None
        if again is not None and len(again) == len(frame):
            return again
    raise InputError(
        f"the history has frequency {found}, but the model was fitted at {wanted}. Give history at {wanted}, "
        "or fit a model to this data."
    )


def _could_be(frame: pd.DataFrame, frequency: Frequency) -> bool:
    stamps = pd.Index(frame["ds"])
    inside = np.ones(len(frame), bool)
    inside[series_offsets(frame)[1:] - 1] = False
    return bool((next_stamps(stamps[inside], frequency, 1) == stamps[np.roll(inside, 1)]).all())


def _joined(newer: History, saved: History, rows: tuple[int, int]) -> pd.DataFrame:
    place = pd.Index(saved.ids).get_indexer(newer.ids)
    short = np.flatnonzero((place >= 0) & (newer.ends < max(rows)))
    old = pd.Index(saved.frame["ds"])
    new = pd.Index(newer.frame["ds"])
    if not len(short) or (getattr(old, "tz", None) is None) != (getattr(new, "tz", None) is None):
        return newer.frame
    frequency = Frequency.parse(saved.frequency)
    heads = saved.offsets[place[short]]
    ticks = frequency.ticks(new[newer.offsets[short]]) - frequency.ticks(old[heads])
    before = ticks // frequency.size
    # Undated rows count from 0 in every file, so only rows that follow straight on are known to continue.
    least = saved.ends[place[short]] if frequency.unit == "steps" else 1
    continues = (ticks % frequency.size == 0) & (before >= least) & (before <= saved.ends[place[short]])
    now, then = (each.frame[saved.roles.target[0]].to_numpy() for each in (newer, saved))
    same = now[newer.offsets[short]] == then.take(heads + before, mode="clip")
    continues &= (newer.ends[short] < rows[0]) | same | (before == saved.ends[place[short]])
    if not continues.any():
        return newer.frame
    earlier = saved.frame.iloc[ranges(heads[continues], before[continues])]
    if getattr(new, "tz", None) is not None:
        earlier = earlier.assign(ds=earlier["ds"].dt.tz_convert(new.tz))
    both = pd.concat([earlier, newer.frame], ignore_index=True)
    both = both.iloc[np.argsort(pd.Index(newer.ids).get_indexer(both["unique_id"]), kind="stable")]
    both.attrs = dict(saved.frame.attrs)
    logger.info("series %s: joined to the saved history", listed([newer.ids[i] for i in short[continues]], 3))
    return read(both)
