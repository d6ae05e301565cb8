"""The first two conditions of an all-clear: a series is present, and its last reading is recent."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.warn import fitted_rows, latest
from jaxcast.forecaster.warn.doubts import FRESH, PRESENT, Doubt, Doubts, cells, first_of
from jaxcast.health.sensors import latest_readings
from jaxcast.reading import aside
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.text import as_duration, flag, quoted

# One or two readings may just be late. With so many missing, a series is no longer fresh.
_LATE_ROWS = 3
_NUMBER_AND_UNIT = re.compile(r"\d+ ?[A-Za-z]+")
_CHECK_THE_LOGGER = "Check the sensor, its logger and the export"


def checked_max_age(max_age: Any) -> timedelta | None:
    """The greatest age of a last reading, from a text such as "3h" or a `timedelta`; or an `InputError`."""
    if max_age is None:
        return None
    if isinstance(max_age, timedelta) and max_age > timedelta(0):
        return max_age
    refusal = InputError(f"{flag('max_age')} is {max_age!r}. Use a length of time, such as 90min, 3h or 2D.")
    if not (isinstance(max_age, str) and _NUMBER_AND_UNIT.fullmatch(max_age)):
        raise refusal
    try:
        # The units are those of a frequency, so that there is one way to write them.
        length = Frequency.parse(max_age)
    except InputError:
        raise refusal from None
    if length.unit not in ("elapsed", "clock"):
        raise refusal
    return timedelta(microseconds=length.size)


def check_dated(history: History, max_age: timedelta | None) -> None:
    """Raise `InputError` if the history has no stamps to compare with the clock."""
    if max_age is not None and not isinstance(history.last_stamps, pd.DatetimeIndex):
        raise InputError(
            f"{flag('max_age')} needs dates, and the data has none. Name their column with {flag('time')}."
        )


def absent(model: FittedModel, history: History, with_a_limit: Iterable[str]) -> dict[str, Doubt]:
    """By name, the series that the model knows or that have a limit, and that the history has no value of."""
    fitted = model.history
    ends = dict(zip(fitted.ids, fitted_rows.last_fitted(fitted, history), strict=True))
    expected = [*fitted.ids, *fitted.unread, *history.unread, *with_a_limit]
    present = set(history.ids)
    present |= {fitted.ids[place] for place in fitted_rows.places_among(fitted, history) if place >= 0}
    # A model of one series that has no name may be applied to any others.
    present.add(DEFAULT_ID)

    doubts = {}
    for name in expected:
        if name in present:
            continue
        if name in history.unread:
            reason = f"it has no value. {_CHECK_THE_LOGGER}"
        elif name in ends or name in fitted.unread:
            reason = (
                "it is not in the data. Check the export and the spelling of its id. "
                "If it is gone for good, fit the model again without it"
            )
        else:
            reason = "it has a limit, but is not in the data. Check the export and the spelling of its id"
        if name in ends:
            reason = f"the model knows it up to {ends[name]}, but {reason}"
        doubts[name] = Doubt(PRESENT, ends.get(name), reason)
    return doubts


def stale(model: FittedModel, readings: Readings, max_age: timedelta | None) -> Doubts:
    """The series whose last reading is not recent. `readings` has a window at the end of each series."""
    history = readings.history
    empty_rows = np.array([history.unread.get(name, 0) for name in history.ids])
    return first_of(
        silent(readings, empty_rows),
        _behind_its_covariates(readings, model.request.horizon),
        _behind_the_others(readings),
        _behind_the_model(readings, model.history),
        _ending_in_a_code(readings),
        _too_old(readings, max_age),
    )


def silent(readings: Readings, empty_rows: np.ndarray) -> Doubts:
    """The windows whose last readings are missing. Each is followed by so many `empty_rows`."""
    doubts = {}
    for cell, count, since in _late(readings, empty_rows):
        reason = (
            f"its last {count:,} readings are missing, so the sensor may be dead. "
            f"It was last read at {readings.spelled(since)}. {_CHECK_THE_LOGGER}"
        )
        doubts[cell] = Doubt(FRESH, since, reason)
    return doubts


def _late(readings: Readings, overdue: np.ndarray) -> list[tuple[tuple[int, int], int, Any]]:
    """Each cell that lacks too many readings, if its window is `overdue` by so many more rows.

    With it come the number that it lacks, and the stamp of its last.
    """
    _, missing = latest_readings(readings.targets)
    lacking = missing + overdue[:, None]
    late = []
    for cell in cells(lacking >= _LATE_ROWS):
        late.append((cell, int(lacking[cell]), readings.stamp(cell[0], missing[cell] + 1)))
    return late


def _behind_its_covariates(readings: Readings, horizon: int) -> Doubts:
    """Empty rows that give future covariates are the horizon. Any more of them are missing readings."""
    history = readings.history
    doubts = {}
    for cell, count, since in _late(readings, np.maximum(history.lengths - history.ends - horizon, 0)):
        reason = (
            f"it was last read at {readings.spelled(since)}, and its rows go on for {count:,} steps beyond "
            f"the horizon, so the sensor may be dead. {_CHECK_THE_LOGGER}. If those rows only plan further "
            f"ahead, give just the first {horizon:,}"
        )
        doubts[cell] = Doubt(FRESH, since, reason)
    return doubts


def _behind_the_others(readings: Readings) -> Doubts:
    history = readings.history
    frequency = Frequency.parse(history.frequency)
    if frequency.unit == "steps":
        return {}  # undated series all count from 0, so a short one has not ended early
    stamps = history.last_stamps
    ticks = frequency.ticks(stamps)
    newest = int(ticks.argmax())
    doubts = {}
    for cell, count, since in _late(readings, (ticks[newest] - ticks) // frequency.size):
        reason = (
            f"its last {count:,} readings are missing, so the sensor may be dead. It was last read at "
            f"{readings.spelled(since)}, and series {quoted(history.ids[newest])} at "
            f"{readings.spelled(stamps[newest])}. {_CHECK_THE_LOGGER}"
        )
        doubts[cell] = Doubt(FRESH, since, reason)
    return doubts


def _behind_the_model(readings: Readings, fitted: History) -> Doubts:
    history = readings.history
    if Frequency.parse(history.frequency).unit == "steps":
        return {}  # every undated file counts from 0
    overdue = np.maximum(fitted_rows.rows_fitted(fitted, history) - history.ends, 0)
    doubts = {}
    for cell, count, since in _late(readings, overdue):
        reason = (
            f"it was last read at {readings.spelled(since)}, which is {count:,} steps before the last row "
            "that the model was fitted on. Give the newest export"
        )
        doubts[cell] = Doubt(FRESH, since, reason)
    return doubts


def _ending_in_a_code(readings: Readings) -> Doubts:
    targets = readings.history.roles.target
    doubts = {}
    for number, row in latest.after_the_series(readings, (aside.CODE,)).iterrows():
        reason = (
            f"its newest reading, {row['value']:.15g} at {readings.spelled(row['ds'])}, was taken for a code "
            f"that means no value. {_CHECK_THE_LOGGER}. If it is a true value, use {flag('missing', 'none')}"
        )
        doubts[divmod(number, len(targets))] = Doubt(FRESH, row["ds"], reason)
    return doubts


def _too_old(readings: Readings, max_age: timedelta | None) -> Doubts:
    if max_age is None:
        return {}
    stamps = latest.newest(readings)["ds"]
    # Stamps with no zone are compared with this machine's own clock.
    ages = pd.Timestamp.now(stamps.dt.tz) - stamps
    doubts = {}
    # A stamp that is far ahead of the clock would hide any age.
    for number in np.flatnonzero(ages.abs() > max_age).tolist():
        length = as_duration(abs(ages[number].total_seconds()))
        reason = f"it was last read at {readings.spelled(stamps[number])}, which is {length} "
        if ages[number] > max_age:
            reason += f"ago, and more than {flag('max_age')} allows. {_CHECK_THE_LOGGER}"
        else:
            reason += f"from now. Check the logger's clock, or give its zone with {flag('timezone')}"
        doubts[divmod(number, len(readings.history.roles.target))] = Doubt(FRESH, stamps[number], reason)
    return doubts
