"""The even step that stamps keep: a duration, business days or months."""

import numpy as np

from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.cycles import DAY, HOUR, SECOND
from jaxcast.reading.frequency import Frequency, day_in_month, in_zone, local_clock
from jaxcast.reading.options import flag
from jaxcast.reading.refusals import Refusal, Remedy, spelled

_JITTER = 0.1  # of a step: how far a logger's clock may stray before stamps count as irregular
_ROUND_STEPS = np.array(
    [size * unit for unit in (1000, SECOND, 60 * SECOND) for size in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [size * 1000 for size in (50, 100, 200, 250, 500)]
    + [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


def _mode(gaps: np.ndarray) -> tuple[int, float]:
    sizes, counts = np.unique(gaps[:: max(len(gaps) // 100_003, 1)], return_counts=True)
    return int(sizes[counts.argmax()]), float(counts.max() / counts.sum())


def _common_step(gaps: np.ndarray, day: int) -> int | None:
    """The step that divides all gaps, unless only a few stray stamps call for it."""
    mode, share = _mode(gaps)
    odd = gaps[gaps != mode]
    step = int(np.gcd.reduce(np.append(odd, mode)))
    sparse = share < 0.6 and step % day == 0
    return step if step == mode or sparse or (gaps == step).mean() >= 0.2 else None


def _duration(size: int, unit: str = "elapsed") -> Frequency:
    return Frequency("clock" if size % DAY == 0 else unit, size)


def days_of_month(clock: np.ndarray) -> np.ndarray:
    """From 1."""
    return (clock.astype("datetime64[D]") - clock.astype("datetime64[M]")).astype(np.int64) + 1


def anchored(stamps: Stamps, months: int) -> Spacing | None:
    """Steps of some months, if the stamps keep to one day of the month."""
    latest = days_of_month(local_clock(stamps.stamps)).max()
    anchors = ("S", "E", "BS", "BE", str(latest), "")
    return next(filter(None, (stamps.place(Frequency("month", months, day)) for day in anchors)), None)


def _monthly(stamps: Stamps, gaps: np.ndarray) -> Spacing | None:
    months = stamps.gaps(Frequency("month"))
    if len(months) < len(gaps):
        return None
    if not (size := _common_step(months, 1)):
        return anchored(stamps, int(np.gcd.reduce(months)))
    if spacing := anchored(stamps, size):
        return spacing
    days = days_of_month(local_clock(stamps.stamps))
    if np.ptp(days) > 6 or np.ptp(gaps) == 0:
        return None
    # Such as each month's last trading day.
    day = "E" if days.min() >= 24 else "S" if days.min() == 1 else str(int(np.median(days)))
    frequency = Frequency("month", size, day)
    moved = day_in_month(frequency.ticks(stamps.stamps).view("datetime64[M]"), day)
    return stamps.place(frequency, in_zone(moved, stamps.stamps.tz))


def _by_duration(stamps: Stamps, elapsed: np.ndarray) -> Spacing | None:
    zoned = stamps.stamps.tz is not None
    clock = stamps.gaps(Frequency("clock")) if zoned else elapsed
    on_clock = _common_step(clock, DAY) if len(clock) else None
    if on_clock == DAY and (business := stamps.place(Frequency("business"))):
        weekends = int((clock == 3 * DAY).sum())
        if weekends >= 2 or (clock.max() > DAY and np.diff(business.steps).max() == 1):
            return business
    if on_clock and (not zoned or on_clock % DAY == 0):
        return stamps.place(_duration(on_clock))
    absolute = _common_step(elapsed, DAY) if zoned else None
    if absolute and absolute >= (on_clock or 0):
        return stamps.place(Frequency("elapsed", absolute))
    return stamps.place(Frequency("clock", on_clock)) if on_clock else None


def rounded(ticks: np.ndarray, size: int) -> np.ndarray | None:
    """Ticks on the nearest grid, if none is far from it."""
    strays = (ticks - ticks[0] + size // 2) % size - size // 2
    phase = int(ticks[0] + np.median(strays))
    grains = [grain for grain in (size, DAY, HOUR, 60 * SECOND, SECOND, 1) if grain <= size]
    phases = ((phase + grain // 2) // grain * grain for grain in grains)
    phase = next(near for near in phases if abs(near - phase) <= np.ptp(strays))
    nearest = (ticks - phase + size // 2) // size * size + phase
    return nearest if np.abs(nearest - ticks).max() <= _JITTER * size else None


def _jittered(stamps: Stamps, frequency: Frequency) -> Spacing | None:
    ticks = rounded(frequency.ticks(stamps.stamps), frequency.size)
    return None if ticks is None else stamps.place(frequency, stamps.from_ticks(ticks, frequency.unit))


def even_spacing(stamps: Stamps) -> Spacing:
    """The step that all stamps keep, with or without gaps."""
    gaps = stamps.gaps(stamps.plain)
    if not len(gaps):
        if not stamps.dated:
            return Spacing(Frequency(), stamps.stamps[stamps.firsts], np.zeros(len(stamps.series), np.int64))
        raise Refusal(
            f"no series has two stamps to show a frequency. Give {flag('frequency')} or {flag('id')}.",
            [{"frequency": "D"}],
        )
    usual = _mode(gaps)[0]
    if stamps.dated:
        median = np.median(gaps[:: max(len(gaps) // 100_003, 1)])
        near = _round_duration(median)
        spacing = (
            (_monthly(stamps, gaps) if gaps.min() >= 22 * DAY else None)
            or _by_duration(stamps, gaps)
            or _jittered(stamps, near)
        )
        hint = _grid_to_suggest(gaps, median)
    else:
        step = _common_step(gaps, 1)
        spacing, hint = stamps.place(Frequency("steps", step)) if step else None, "steps"
    if spacing:
        return spacing
    row = int(np.argmax(stamps.inside & (np.diff(stamps.plain.ticks(stamps.stamps)) % usual != 0)))
    raise _uneven(stamps, row, hint)


def _grid_to_suggest(gaps: np.ndarray, median: float) -> str:
    """A round step near the usual gap, but not so fine that nine in ten steps would have no row."""
    size = max(median, gaps.mean() / 10)
    return "MS" if size > 20 * DAY else str(_round_duration(size))


def _round_duration(size: float) -> Frequency:
    """The round step that is nearest to `size` by ratio."""
    return _duration(int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / size)).argmin()]))


def _uneven(stamps: Stamps, row: int, grid: str) -> Refusal:
    """Each remedy is whole: a frequency alone would only lead to an error about rows that share a step."""
    remedies: dict[str, Remedy] = {
        "values that are written when they change": {"frequency": grid, "gaps": "hold"},
        "readings taken at odd times": {"frequency": grid, "duplicates": "mean"},
        "a log of events": {"frequency": grid, "duplicates": "sum"},
    }
    if stamps.dated:
        remedies["rows that are equal steps"] = {"frequency": "steps"}
    choices = "; ".join(f"for {kind}, {spelled(**remedy)}" for kind, remedy in remedies.items())
    return Refusal(
        f"the stamps are not evenly spaced: {stamps.between(row)}. Mend them, or put them on a grid of this "
        f"or any other frequency: {choices}.",
        list(remedies.values()),
    )
