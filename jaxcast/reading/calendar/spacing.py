"""The even step that stamps keep: a duration, business days or months."""

from typing import Any

import numpy as np

from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.cycles import DAY, HOUR, SECOND
from jaxcast.reading.frequency import Frequency, local_clock
from jaxcast.reading.refusals import Refusal, Remedy, spelled
from jaxcast.text import flag

_JITTER = 0.1  # of a step: how far a logger's clock may stray before stamps count as irregular
# The steps that loggers are set to, in microseconds.
_ROUND_STEPS = np.array(
    [size * unit for unit in (1000, SECOND, 60 * SECOND) for size in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [size * 1000 for size in (50, 100, 200, 250, 500)]
    + [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_SAMPLE = 100_003  # gaps that show the usual one
# The steps that loggers are set to, in microseconds.
_ROUND_STEPS = np.array(
    [size * unit for unit in (1000, SECOND, 60 * SECOND) for size in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [size * 1000 for size in (50, 100, 200, 250, 500)]
    + [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_SAMPLE = 100_003  # gaps that show the usual one
_WANDERING = 0.25  # the same for a week or a month, whose readings are taken by people
SHORTEST_MONTH = 22 * DAY  # a gap from which stamps may be monthly: February, less the days that they wander
LATE_IN_MONTH = 24  # the day from which a stamp marks its month's end


def even_spacing(stamps: Stamps) -> Spacing:
    """The step that all stamps keep, with or without gaps. Raises `InputError` if there is none."""
    gaps = stamps.gaps(stamps.plain)
    if not len(gaps) and stamps.dated:
        raise Refusal(
            f"no series has two stamps to show a frequency. Give {flag('frequency')} or {flag('id')}.",
            [{"frequency": "D"}],
        )
    if not len(gaps):
        return Spacing(Frequency(), stamps.stamps[stamps.firsts], np.zeros(len(stamps.series), np.int64))

    spacing = _dated_spacing(stamps, gaps) if stamps.dated else _undated_spacing(stamps, gaps)
    if spacing:
        return spacing
    usual, _ = _mode(gaps)
    is_odd = stamps.inside & (np.diff(stamps.plain.ticks(stamps.stamps)) % usual != 0)
    raise ask_for_grid(stamps, f"the stamps are not evenly spaced: {stamps.between(int(is_odd.argmax()))}")


def _undated_spacing(stamps: Stamps, gaps: np.ndarray) -> Spacing | None:
    step = _common_step(gaps, 1)
    return stamps.place(Frequency("steps", step)) if step else None


def _dated_spacing(stamps: Stamps, gaps: np.ndarray) -> Spacing | None:
    if gaps.min() >= SHORTEST_MONTH:
        months = stamps.gaps(Frequency("month"))
        spacing = anchored(stamps, int(np.gcd.reduce(months))) if len(months) == len(gaps) else None
        if spacing:
            return spacing
    return _by_duration(stamps, gaps) or _jittered(stamps, _round_duration(np.median(_sampled(gaps))))


def _sampled(gaps: np.ndarray) -> np.ndarray:
    return gaps[:: max(len(gaps) // _SAMPLE, 1)]


def _mode(gaps: np.ndarray) -> tuple[int, float]:
    """The commonest gap, and its share of all."""
    sizes, counts = np.unique(_sampled(gaps), return_counts=True)
    return int(sizes[counts.argmax()]), float(counts.max() / counts.sum())


def _common_step(gaps: np.ndarray, day: int) -> int | None:
    """The step that divides all gaps, unless only a few stray stamps call for it. `day` is in ticks."""
    mode, share = _mode(gaps)
    step = int(np.gcd.reduce(np.append(gaps[gaps != mode], mode)))
    if step == mode:
        return step
    is_sparse = share < 0.6 and step % day == 0  # such as days with a sale, which keep no one distance
    if is_sparse or (gaps == step).mean() >= 0.2:
        return step
    return None


def _duration(size: int) -> Frequency:
    """Whole days follow the local clock, and shorter steps are elapsed time."""
    return Frequency("clock" if size % DAY == 0 else "elapsed", size)


def days_of_month(clock: np.ndarray) -> np.ndarray:
    """The day of the month of each time, from 1."""
    return (clock.astype("datetime64[D]") - clock.astype("datetime64[M]")).astype(np.int64) + 1


def anchored(stamps: Stamps, months: int) -> Spacing | None:
    """Steps of some months, if the stamps keep to one day of the month."""
    latest = days_of_month(local_clock(stamps.stamps)).max()
    for day in ("S", "E", "BS", "BE", str(latest), ""):
        spacing = stamps.place(Frequency("month", months, day))
        if spacing:
            return spacing
    return None


def _by_duration(stamps: Stamps, elapsed: np.ndarray) -> Spacing | None:
    """Business days, or a step on the local clock or in `elapsed` time. Those differ only in a zone."""
    has_zone = stamps.stamps.tz is not None
    on_clock = stamps.gaps(Frequency("clock")) if has_zone else elapsed
    clock_step = _common_step(on_clock, DAY) if len(on_clock) else None
    if clock_step == DAY:
        business = _business_days(stamps, on_clock)
        if business:
            return business
    if clock_step and (not has_zone or clock_step % DAY == 0):
        return stamps.place(_duration(clock_step))
    if not has_zone:
        return None
    elapsed_step = _common_step(elapsed, DAY)
    if elapsed_step and elapsed_step >= (clock_step or 0):
        return stamps.place(Frequency("elapsed", elapsed_step))
    return stamps.place(Frequency("clock", clock_step)) if clock_step else None


def _business_days(stamps: Stamps, gaps: np.ndarray) -> Spacing | None:
    """Days with no weekend among them, if two weekends are skipped, or one is and nothing else."""
    spacing = stamps.place(Frequency("business"))
    if spacing is None:
        return None
    weekends = int((gaps == 3 * DAY).sum())
    skips_only_weekends = gaps.max() > DAY and np.diff(spacing.steps).max() == 1
    return spacing if weekends >= 2 or skips_only_weekends else None


def _nearest_multiple(ticks: Any, size: int) -> Any:
    return (ticks + size // 2) // size * size


def rounded(ticks: np.ndarray, size: int, reach: float | None = None) -> np.ndarray | None:
    """Ticks on the nearest grid of steps of this size, if none is further from it than `reach` or jitter."""
    since_first = ticks - ticks[0]
    errors = since_first - _nearest_multiple(since_first, size)
    middle = int(ticks[0] + np.median(errors))
    # The grid goes through the roundest time that is within the scatter of the ticks.
    grains = [grain for grain in (min(size, DAY), HOUR, 60 * SECOND, SECOND, 1) if grain <= size]
    round_times = (_nearest_multiple(middle, grain) for grain in grains)
    phase = next(time for time in round_times if abs(time - middle) <= np.ptp(errors))
    nearest = _nearest_multiple(ticks - phase, size) + phase
    return nearest if np.abs(nearest - ticks).max() <= (reach or _JITTER * size) else None


def _jittered(stamps: Stamps, frequency: Frequency) -> Spacing | None:
    ticks = rounded(frequency.ticks(stamps.stamps), frequency.size)
    if ticks is None:
        return None
    return stamps.place(frequency, stamps.from_ticks(ticks, frequency.unit))


def _round_duration(size: float) -> Frequency:
    """The round step that is nearest to `size` by ratio."""
    return _duration(int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / size)).argmin()]))


def ask_for_grid(stamps: Stamps, finding: str, longest_step: float = 0) -> Refusal:
    """Each remedy is whole: a frequency alone would only lead to an error about rows that share a step."""
    gaps = stamps.gaps(stamps.plain)
    # A round step near the usual gap, but not so fine that nine in ten steps would have no row.
    size = max(np.median(_sampled(gaps)), gaps.mean() / 10, longest_step)
    grid = "steps"
    if stamps.dated:
        grid = "MS" if size > 20 * DAY else str(_round_duration(size))
    remedies: dict[str, Remedy] = {
        "values that are written when they change": {"frequency": grid, "gaps": "hold"},
        "readings taken at odd times": {"frequency": grid, "duplicates": "mean"},
        "amounts, or a log of events": {"frequency": grid, "duplicates": "sum"},
    }
    if stamps.dated:
        remedies["rows that are equal steps"] = {"frequency": "steps"}
    choices = "; ".join(f"for {kind}, {spelled(**remedy)}" for kind, remedy in remedies.items())
    return Refusal(
        f"{finding}. Mend the stamps, or put them on a grid of this or any other frequency: {choices}.",
        list(remedies.values()),
    )
