"""Rows in any order, sorted and placed by the reading of their stamps that is regular."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.imposed import impose
from jaxcast.reading.calendar.inferred import find_spacing
from jaxcast.reading.calendar.pace import check_pace
from jaxcast.reading.calendar.spacing import even_spacing
from jaxcast.reading.cells.readings import Reading
from jaxcast.reading.cells.written import ORDER_OF_LABEL
from jaxcast.reading.cycles import WEEK
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.refusals import Refusal, spelled
from jaxcast.text import flag

_LONG_GAP = 50  # times the shortest: a gap under this is no sign of a mistyped date, however few the rows
# Scores of a reading of day and month. A good one wins if no other is even fair.
_GOOD = 0.8
_FAIR = 0.5
_WORTH_IF_MOVED = 0.4  # so that a reading whose stamps had to be moved is never fair


class ExpectedFrequency(NamedTuple):
    """The frequency that the source declares, and that of a model which the rows are for."""

    declared: Frequency | None = None
    fitted: Frequency | None = None


class Placed(NamedTuple):
    """Rows, taken in `order`, on a grid. `strays` are those left out, and `stray_rows` their places."""

    label: str
    order: np.ndarray | slice
    stamps: Stamps
    spacing: Spacing
    strays: Stamps | None = None
    stray_rows: np.ndarray | None = None

    @property
    def score(self) -> float:
        """How regular the rows are, up to 1. Stamps that had to be moved count for less."""
        fullness = self.stamps.fullness(self.spacing)
        return _WORTH_IF_MOVED * fullness if self.spacing.moved else fullness


def by_series(series: np.ndarray) -> np.ndarray | slice:
    """The order that brings the rows of each series together, and otherwise keeps theirs."""
    if (series[1:] >= series[:-1]).all():
        return slice(None)
    return np.argsort(series.astype(np.min_scalar_type(series.max())), kind="stable")  # a radix sort


def _sorting(stamps: pd.Index, series: np.ndarray) -> np.ndarray | slice:
    """The order of rows by series and time. The slow sort is done only if some series goes back in time."""
    ticks = stamps.asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()
    order = by_series(series)
    backward = (np.diff(ticks[order]) < 0) & (np.diff(series[order]) == 0)
    return np.lexsort((ticks, series)) if backward.any() else order


def _check_outlier(stamps: Stamps, frequency: Frequency | None) -> None:
    """One gap much longer than all the rest of the data is a mistyped date more often than not."""
    ticks = stamps.plain.ticks(stamps.stamps)
    gaps = np.where(stamps.inside, np.diff(ticks), 0)
    longest = int(gaps.max(initial=0))
    if frequency and frequency.closes and longest < WEEK:  # a few rows on either side of a weekend
        return
    shortest = int(gaps[gaps > 0].min(initial=longest))
    rest = int(np.ptp(ticks)) - longest
    if longest <= 2 * rest or longest <= _LONG_GAP * shortest:
        return
    row = int(gaps.argmax())
    steps = longest // shortest
    if frequency and stamps.dated == (frequency.unit != "steps"):
        steps = int(np.ptp(frequency.ticks(stamps.stamps[row : row + 2]))) // frequency.size + 1
    remedy = f", or allow the gap with {spelled(max_gap=steps)}" if steps < limits.MAX_VALUES else ""
    raise InputError(
        f"{stamps.between(row)}, a gap over twice as long as all the rest of the data. "
        f"Mend the stamp if it is mistyped{remedy}."
    )


def _place(
    reading: Reading,
    series: np.ndarray,
    ids: list[str],
    options: ReadOptions,
    expected: ExpectedFrequency,
    calendars: bool = True,
) -> Placed:
    """Place the rows by one reading. Without `calendars`, only even steps are looked for."""
    order = _sorting(reading.stamps, series)
    stamps = Stamps(reading.stamps[order], series[order], ids)
    chosen = None if options.frequency is None else Frequency.parse(options.frequency)
    ignores_dates = chosen == Frequency("steps") and stamps.dated
    if options.max_gap is None and not ignores_dates:
        _check_outlier(stamps, chosen or expected.fitted)
    if chosen is None and any(expected) and not len(stamps.gaps(stamps.plain)):
        chosen = expected.fitted or expected.declared  # one stamp a series shows no frequency

    if chosen:
        spacing = impose(stamps, chosen)
    elif calendars:
        spacing = find_spacing(stamps, expected.fitted)
    else:
        spacing = even_spacing(stamps)
    kept = spacing.kept
    if kept is None:
        return Placed(reading.label, order, stamps, spacing)
    strays = Stamps(stamps.stamps[~kept], stamps.series[~kept], ids)
    rows = np.arange(len(series))[order]
    spacing = spacing._replace(kept=None)
    return Placed(reading.label, rows[kept], stamps.only(kept), spacing, strays, rows[~kept])


def place_rows(
    readings: list[Reading],
    series: np.ndarray,
    ids: list[str],
    options: ReadOptions,
    expected: ExpectedFrequency,
) -> Placed:
    """Place the rows by the one reading of their stamps that is regular."""
    place = partial(_place, series=series, ids=ids, options=options, expected=expected)
    if len({reading.label for reading in readings}) > 1:
        # Even steps decide if they can: the firsts of months, read the other way round, are a pattern too.
        with suppress(InputError):
            label = _most_regular(readings, partial(place, calendars=False)).label
            readings = [reading for reading in readings if reading.label == label]
    placed = place(readings[0]) if len(readings) == 1 else _most_regular(readings, place)
    if placed.stamps.dated and not (options.frequency or options.gaps or any(expected)):
        stamps = next(each.stamps for each in readings if each.label == placed.label)
        order = _sorting(stamps, series)
        check_pace(Stamps(stamps[order], series[order], ids), placed.stamps.fullness(placed.spacing))
    return placed


def _most_regular(readings: list[Reading], place: Callable[[Reading], Placed]) -> Placed:
    """The placing by the one reading that is clearly the most regular. Fallbacks are tried last."""
    placed: dict[int, Placed] = {}
    errors: dict[int, InputError] = {}
    for which, reading in enumerate(readings):
        try:
            placed[which] = place(reading)
        except InputError as error:
            errors[which] = error
    scores = {which: each.score for which, each in placed.items()}

    usual = [which for which, reading in enumerate(readings) if not reading.fallback]
    if len(usual) == 1 and usual[0] in placed:
        # The order of day and month is not in doubt. Its offsets may still be read in two ways.
        alike = [which for which in placed if readings[which].label == readings[usual[0]].label]
        return placed[max(alike, key=scores.__getitem__)]

    for group in (usual, range(len(readings))):
        perfect = [which for which in group if scores.get(which) == 1]
        fair = [which for which in group if scores.get(which, 0) >= _FAIR]
        if len(perfect) == 1:
            return placed[perfect[0]]
        if len(fair) == 1 and scores[fair[0]] >= _GOOD:
            return placed[fair[0]]
        if fair:
            break
    if len(usual) == 1:
        raise errors[usual[0]]
    raise _either_way_round(readings, "both readings give" if fair else "neither reading gives")


def _either_way_round(readings: list[Reading], verdict: str) -> Refusal:
    row = int(np.argmax(readings[0].stamps != readings[1].stamps))
    ways = " or ".join(f"{reading.stamps[row]:%d %B %Y} ({reading.label})" for reading in readings[:2])
    orders = [ORDER_OF_LABEL[reading.label] for reading in readings if reading.label in ORDER_OF_LABEL]
    orders = list(dict.fromkeys(orders)) or ["dmy"]
    choices = " or ".join(flag("date_order", order) for order in orders)
    return Refusal(
        f"a date could be {ways}, and {verdict} evenly spaced stamps. Give {choices}.",
        [{"date_order": order} for order in orders],
    )
