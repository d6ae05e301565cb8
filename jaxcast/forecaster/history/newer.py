"""Newer history, or other series, for a model that is fitted."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import ranges
from jaxcast.errors import InputError
from jaxcast.forecaster.history.covariates import coded, without_empty_events
from jaxcast.forecaster.history.history import History, Roles
from jaxcast.forecaster.history.limit_columns import take_limit_columns
from jaxcast.reading.cells.one_unit import times
from jaxcast.reading.frequency import Frequency, next_stamps
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.reading.options import Uses, find_columns
from jaxcast.reading.reader import Found, find_all, read
from jaxcast.reading.regular import series_offsets
from jaxcast.reading.units import conversion_factor
from jaxcast.text import listed, quoted

logger = logging.getLogger(__name__)


def read_newer(
    source: Any,
    saved: History,
    rows: tuple[int, int],
    unnamed: str,
    limit_names: Sequence[str] = (),
    **options: Any,
) -> History:
    """A series that continues a saved one joins it if it has under `rows[0]` rows.

    So does one with under `rows[1]`, unless it begins by revising a saved value.
    `unnamed` is the id that a series gets if the source gives it none.
    """
    frame, _, aside = _at_frequency(source, saved, limit_names, options)
    if unnamed != DEFAULT_ID and (frame["unique_id"] == DEFAULT_ID).all():
        frame = frame.assign(unique_id=unnamed)
        if aside is not None:
            aside = aside.assign(unique_id=unnamed)
    frame, limit_columns = take_limit_columns(frame, limit_names)

    # A saved model has weights only to tell which of its rows count. Newer rows all do.
    roles = saved.roles._replace(weight=[])
    found = _fitted_columns(frame, roles)
    own_units = frame.attrs.get("units", {})
    units = {name: own_units[own] for name, own in zip(roles.columns, found, strict=True) if own in own_units}
    factors = _factors(units, saved.units)
    frame = frame[["unique_id", "ds", *found]].set_axis(["unique_id", "ds", *roles.columns], axis=1)
    for name, factor in factors.items():
        frame = frame.assign(**{name: times(frame[name].to_numpy(), factor)})
    if aside is not None:
        aside = _aside_as_fitted(aside, dict(zip(found, roles.target, strict=False)), factors)

    frame = without_empty_events(frame, saved.events, saved.labels)
    frame = _with_saved_weights(frame, saved)
    newer = replace(saved, frame=coded(frame, saved.labels))
    joined = _joined(newer, saved, rows)
    units = units | saved.units
    return replace(saved, frame=joined, units=units, aside=aside, limit_columns=limit_columns).trimmed()


def _with_saved_weights(frame: pd.DataFrame, saved: History) -> pd.DataFrame:
    """A row that the saved history has keeps its weight there, and any other has 1."""
    for name in saved.roles.weight:
        weights = saved.frame.set_index(["unique_id", "ds"])[name]
        rows = pd.MultiIndex.from_frame(frame[["unique_id", "ds"]])
        frame = frame.assign(**{name: weights.reindex(rows, fill_value=1.0).to_numpy()})
    return frame


def _fitted_columns(frame: pd.DataFrame, roles: Roles) -> list[str]:
    """The frame's own names for `roles.columns`. An only column may have any name."""
    names = list(frame.columns[2:])
    if len(roles.columns) == len(names) == 1 and names != roles.target:
        logger.info("taking %s for %s", quoted(names[0]), quoted(roles.target[0]))
        return names
    try:
        return find_columns(roles.columns, names, "target")
    except InputError:
        raise InputError(
            f"the model was fitted on {listed(roles.columns)}, but the history has "
            f"{listed(names)}. Give it all the columns that were fitted."
        ) from None


def _factors(units: dict[str, str], fitted: dict[str, str]) -> dict[str, float]:
    """A dashboard writes W on one day and kW on the next. Units that differ otherwise are an error."""
    factors = {}
    for name, unit in units.items():
        if fitted.get(name, unit) != unit:
            factors[name] = conversion_factor(unit, fitted[name])
            logger.info("%s is in %s, and is read in %s as it was fitted", quoted(name), unit, fitted[name])
    return factors


def _aside_as_fitted(aside: pd.DataFrame, targets: dict[str, str], factors: dict[str, float]) -> pd.DataFrame:
    """The readings of the targets alone, with the names and in the units that were fitted."""
    aside = aside[aside["column"].isin(targets)]
    names = aside["column"].map(targets)
    values = aside["value"].to_numpy()
    for name, factor in factors.items():
        values = np.where(names == name, times(values, factor), values)
    return aside.assign(column=names, value=values)


def _at_frequency(source: Any, saved: History, limit_names: Sequence[str], options: dict[str, Any]) -> Found:
    """A few rows may not show their frequency, or may fit two: five weekdays look daily."""
    frequency = saved.frequency
    target, *covariates = saved.roles._replace(weight=[])
    named = [name for name in saved.ids if name != DEFAULT_ID]
    uses = Uses(target, [*covariates, *limit_names], named)
    try:
        first = find_all(source, options, uses, frequency)
    except InputError as error:
        try:
            return find_all(source, {**options, "frequency": frequency}, uses)
        except InputError:
            raise error from None
    frame = first.frame
    found = Frequency.parse(frame.attrs["frequency"])
    wanted = Frequency.parse(frequency)
    if found.steps_like(wanted):
        return first
    if "steps" not in (found.unit, wanted.unit) and _could_be(frame, wanted):
        again = find_all(frame, {"frequency": frequency}, uses).frame
        if len(again) == len(frame):
            return first._replace(frame=again)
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
