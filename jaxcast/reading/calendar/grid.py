"""Stamps in order, and their places on the grid of a frequency."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.reading.cycles import DAY
from jaxcast.reading.frequency import Frequency, in_zone, ticks_of


class Spacing(NamedTuple):
    """Row i is `steps[i]` steps after the start of its series. `moved` stamps were off the grid.

    If stray rows were left out, `kept` marks the others, and only those are counted.
    """

    frequency: Frequency
    starts: pd.Index
    steps: np.ndarray
    moved: int = 0
    kept: np.ndarray | None = None


class Stamps:
    """Stamps sorted by series and then by time. `series` gives each row's place in `ids`.

    `inside[i]` says that rows i and i + 1 are of one series, and `firsts` are the rows that begin one.
    `plain` is the frequency of one tick: a microsecond, or a step if the stamps are not `dated`.
    """

    def __init__(self, stamps: pd.Index, series: np.ndarray, ids: list[str]) -> None:
        self.stamps = stamps
        self.series = series
        self.ids = ids
        self.dated = isinstance(stamps, pd.DatetimeIndex)
        self.inside = series[1:] == series[:-1]
        self.firsts = np.flatnonzero(np.append(True, ~self.inside))
        self.plain = Frequency("elapsed" if self.dated else "steps")

    def gaps(self, unit: Frequency) -> np.ndarray:
        """The distances from each stamp to the next different one of its series."""
        gaps = np.diff(unit.ticks(self.stamps))
        return gaps[self.inside & (gaps > 0)]

    def between(self, row: int) -> str:
        """A row and the next, for a message."""
        return f'series "{self.ids[self.series[row]]}" goes from {self.stamps[row]} to {self.stamps[row + 1]}'

    @property
    def one_time_of_day(self) -> bool:
        """Whether all the stamps of each series show the same time."""
        return not (np.diff(ticks_of(self.stamps, "clock")) % DAY)[self.inside].any()

    def only(self, kept: np.ndarray | None) -> "Stamps":
        """Without the stray rows."""
        return self if kept is None else Stamps(self.stamps[kept], self.series[kept], self.ids)

    def from_ticks(self, ticks: np.ndarray, unit: str) -> pd.Index:
        """Microseconds of the unit "elapsed" or "clock", as stamps in the zone of these."""
        zone = self.stamps.tz
        clock = ticks.view("datetime64[us]")
        if zone and unit == "elapsed":
            return in_zone(clock, "UTC").tz_convert(zone)
        return in_zone(clock, zone)

    def place(
        self, frequency: Frequency, stamps: pd.Index | None = None, kept: np.ndarray | None = None
    ) -> Spacing | None:
        """The places of the stamps, or of moved ones, if all that are `kept` are on the grid."""
        if stamps is not None and kept is not None and not kept.all():
            spacing = self.only(kept).place(frequency, stamps[kept])
            return spacing._replace(kept=kept) if spacing else None
        moved = 0
        if stamps is None:
            stamps = self.stamps
        else:
            moved = int((stamps != self.stamps).sum())
        starts = stamps[self.firsts]
        ticks = frequency.ticks(stamps)
        since_start = ticks - ticks[self.firsts][self.series]
        steps = since_start // frequency.size
        if frequency.unit == "month" or frequency.closes:  # a tick is then a stretch of time, not an instant
            fits = (frequency.advance(starts, self.series, steps) == stamps).all()
        else:
            fits = (steps * frequency.size == since_start).all()
        return Spacing(frequency, starts, steps, moved) if fits else None

    def lengths(self, spacing: Spacing) -> np.ndarray:
        """The rows of each series once gaps are filled."""
        return np.maximum.reduceat(spacing.steps, self.only(spacing.kept).firsts) + 1

    def fullness(self, spacing: Spacing) -> float:
        """The share of steps that have a row."""
        repeats = (self.only(spacing.kept).inside & (np.diff(spacing.steps) == 0)).sum()
        return float((len(spacing.steps) - repeats) / self.lengths(spacing).sum(dtype=np.float64))
