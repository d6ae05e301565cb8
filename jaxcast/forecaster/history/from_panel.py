"""A run's data set as a history. A run keeps values and local times, but no frequency and no time zone."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel, ranges
from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History, Roles
from jaxcast.reading.calendar.grid import Stamps
from jaxcast.reading.calendar.inferred import find_spacing
from jaxcast.reading.frequency import Frequency, stamp_rows

logger = logging.getLogger(__name__)


def history_of(panel: Panel) -> History:
    """All rows of the panel. Columns that a panel has no names for are "future_1", "static_1" and so on."""
    series = panel.series_of_row
    stamps, frequency = _stamps(panel)
    columns: dict[str, Any] = {"unique_id": pd.Index(panel.ids).take(series), "ds": stamps}
    columns |= dict(zip(panel.channels, panel.values.T, strict=True))

    tables = {}
    if panel.future is not None:
        tables["future"] = panel.future
    if panel.static is not None:
        tables["static"] = panel.static[series]
    if panel.weights is not None:
        tables["weight"] = panel.weights[:, None]
    names: dict[str, list[str]] = {"future": [], "static": [], "weight": []}
    for role, table in tables.items():
        names[role] = [f"{role}_{number + 1}" for number in range(table.shape[1])]
        columns |= dict(zip(names[role], table.T.astype(np.float64), strict=True))

    frame = pd.DataFrame(columns)
    frame.attrs["frequency"] = str(frequency)
    channels = list(panel.channels)
    roles = Roles(target=channels[: panel.targets], past=channels[panel.targets :], **names)
    return History.of(frame, roles, panel.season)


def has_regular_clock(panel: Panel) -> bool:
    """Whether the panel has times, and one frequency gives exactly those."""
    return panel.times is not None and _frequency_of(panel, _clock(panel.times)) is not None


def _clock(times: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.astype("datetime64[us]"))


def _stamps(panel: Panel) -> tuple[pd.Index, Frequency]:
    """Regular stamps for the panel's rows, and their frequency. Undated rows count from 0."""
    steps = ranges(np.zeros_like(panel.lengths), panel.lengths)
    if panel.times is None:
        return pd.Index(steps), Frequency("steps")
    clock = _clock(panel.times)
    frequency = _frequency_of(panel, clock)
    if frequency is not None:
        return clock, frequency

    series = panel.series_of_row
    gaps = np.diff(clock.asi8)[series[1:] == series[:-1]]
    if np.median(gaps) <= 0:
        raise InputError(
            "a run keeps its times in whole seconds, and this data set has several rows a second. Fit a "
            "Forecaster to the data with the settings that the run chose, or run the grid without the times."
        )
    # The rows are regular in elapsed time, but their local clock has been put forward or back.
    frequency = Frequency("elapsed", int(np.quantile(gaps, 0.5, method="lower")))
    logger.info(
        "the data's clock changes, and a run keeps no time zone, so stamps go by the clock of each series' "
        "last row. For stamps in their zone, give the data again as newer history"
    )
    last = clock[panel.offsets[1:] - 1]
    return frequency.advance(last, series, steps + 1 - panel.lengths[series]), frequency


def _frequency_of(panel: Panel, clock: pd.DatetimeIndex) -> Frequency | None:
    """The frequency that gives exactly these stamps, if there is one."""
    try:
        frequency = find_spacing(Stamps(clock, panel.series_of_row, list(panel.ids))).frequency
    except InputError:
        return None
    regular = stamp_rows(clock[panel.offsets[:-1]], panel.lengths, frequency)
    return frequency if (regular == clock).all() else None
