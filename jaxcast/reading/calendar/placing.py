"""Rows in any order, sorted and placed by the reading of their stamps that is regular."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.calendar.finding import find_spacing
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.imposing import impose
from jaxcast.reading.calendar.spacing import even_spacing
from jaxcast.reading.cells.readings import Reading
from jaxcast.reading.cells.written import ORDER_OF_LABEL
from jaxcast.reading.cycles import WEEK
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.options import ReadOptions, flag
from jaxcast.reading.refusals import Refusal, spelled

_LONG_GAP = 50  # times the shortest: a gap under this is no sign of a mistyped date, however few the rows


class Expected(NamedTuple):
    """The frequency that the source declares, and that of a model which the rows are for."""

    declared: Frequency | None = None
    fitted: Frequency | None = None


class Placed(NamedTuple):
    """Rows, taken in `order`, on a grid. `strays` are those left out."""

    label: str
    order: np.ndarray | slice
    stamps: Stamps
    spacing: Spacing
    strays: Stamps | None = None

    @property
    def score(self) -> float:
        """How regular the rows are, up to 1. Stamps that had to be moved count for less."""
        return self.stamps.fullness(self.spacing) * (0.4 if self.spacing.moved else 1)


def by_series(series: np.ndarray) -> np.ndarray | slice:
    """The order that brings the rows of each series together, and otherwise keeps theirs."""
    if (series[1:] >= series[:-1]).all():
        return slice(None)
    return np.argsort(series.astype(np.min_scalar_type(series.max())), kind="stable")  # a radix sort


def _sorting(stamps: pd.Index, series: np.ndarray) -> np.ndarray | slice:
    ticks = stamps.asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()
    order = by_series(series)
    backward = (np.diff(ticks[order]) < 0) & (np.diff(series[order]) == 0)
    return np.lexsort((ticks, series)) if backward.any() else order


def _check_outlier(stamps: Stamps, frequency: Frequency | None) -> None:
    """One gap much longer than all the rest of the data is a mistyped date more often than not."""
    ticks = stamps.plain.ticks(stamps.stamps)
    gaps = np.diff(ticks) * stamps.inside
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
    expected: Expected,
    calendars: bool = True,
) -> Placed:
    order = _sorting(reading.stamps, series)
    stamps = Stamps(reading.stamps[order], series[order], ids)
    chosen = None if options.frequency is None else Frequency.parse(options.frequency)
    if options.max_gap is None and not (chosen == Frequency() and stamps.dated):
        _check_outlier(stamps, chosen or expected.fitted)
    if chosen is None and any(expected) and not len(stamps.gaps(stamps.plain)):
        chosen = expected.fitted or expected.declared
    if chosen:
        spacing = impose(stamps, chosen)
    else:
        spacing = find_spacing(stamps, expected.fitted) if calendars else even_spacing(stamps)
    if (kept := spacing.kept) is None:
        return Placed(reading.label, order, stamps, spacing)
    strays = Stamps(stamps.stamps[~kept], stamps.series[~kept], ids)
    order = np.arange(len(series))[order][kept]
    return Placed(reading.label, order, stamps.only(kept), spacing._replace(kept=None), strays)


def place_rows(
    readings: list[Reading], series: np.ndarray, ids: list[str], options: ReadOptions, expected: Expected
) -> Placed:
    """Place the rows by the one reading of their stamps that is regular."""
    place = partial(_place, series=series, ids=ids, options=options, expected=expected)
    if len({reading.label for reading in readings}) > 1:
        # Even steps decide if they can: the firsts of months, read the other way round, are a pattern too.
        with suppress(InputError):
            label = _most_regular(readings, partial(place, calendars=False)).label
            readings = [reading for reading in readings if reading.label == label]
    return place(readings[0]) if len(readings) == 1 else _most_regular(readings, place)


def _most_regular(readings: list[Reading], place: Callable[[Reading], Placed]) -> Placed:
    placed: dict[int, Placed] = {}
    errors: dict[int, InputError] = {}
    for i, reading in enumerate(readings):
        try:
            placed[i] = place(reading)
        except InputError as error:
            errors[i] = error
    score = {i: each.score for i, each in placed.items()}
    usual = [i for i, reading in enumerate(readings) if not reading.fallback]
    if len(usual) == 1 and usual[0] in placed:
        alike = [i for i in placed if readings[i].label == readings[usual[0]].label]
        return placed[max(alike, key=lambda i: score[i])]
    for group in (usual, range(len(readings))):
        scores = {i: score.get(i, 0.0) for i in group}
        whole = [i for i in group if scores[i] == 1]
        fair = [i for i in group if scores[i] >= 0.5]
        if len(whole) == 1 or (len(fair) == 1 and scores[fair[0]] >= 0.8):
            return placed[(whole or fair)[0]]
        if fair:
            break
    if len(usual) == 1:
        raise errors[usual[0]]
    row = int(np.argmax(readings[0].stamps != readings[1].stamps))
    ways = " or ".join(f"{each.stamps[row]:%d %B %Y} ({each.label})" for each in readings[:2])
    orders = [ORDER_OF_LABEL[reading.label] for reading in readings if reading.label in ORDER_OF_LABEL]
    orders = list(dict.fromkeys(orders)) or ["dmy"]
    raise Refusal(
        f"a date could be {ways}, and {'both readings give' if fair else 'neither reading gives'} evenly "
        f"spaced stamps. Give {' or '.join(flag('date_order', order) for order in orders)}.",
        [{"date_order": order} for order in orders],
    )
