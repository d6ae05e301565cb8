"""A live filter's check of its samples and its own predictions. Pieces change no bit of it.

The rules are those of `breaks` and `sensors`. What a stream cannot share with a forecast is the evidence.

- A filter has no held-out errors, so its usual error comes from a running mean of its own.
- It keeps no forecasts from earlier origins, so a break is taken to last while the one-step errors are
  unusual. It knows no season either, so it leans by the plain gap, and follows no slope.
- It gives a verdict at every sample, even before the series has had the time to show its habits. So a young
  stream lets a run pass that looks like the second or third night of a solar panel.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxcast.health import breaks, sensors
from jaxcast.uncertainty.fences import FAR_BEYOND_95

# No verdict is given before so many samples have shown what is usual.
_FEWEST_SAMPLES = 30
# The running means forget over about so many samples.
_MEMORY = 100
# In mean absolute errors: the bound that holds 95% of normal errors, and the one that is far out.
_USUAL = 2.5
_FAR = FAR_BEYOND_95 * _USUAL
# A filter that has been exact is allowed errors of this share of the series' usual change.
_LEAST_ERROR = 0.05
# A value may be a habit if it has held this share of a young stream: a night of six hours between two days.
_SHARE_OF_A_NIGHT = 1 / 7


@dataclass(eq=False)
class Watch:
    """What the check remembers of one series. All but `recent` are floats, which are stored as one row."""

    errors: float = 0.0  # how many predictions have been checked
    mean_error: float = 0.0
    mean_change: float = 0.0
    unusual: float = 0.0  # errors in a row beyond the usual bound; negative if the samples were too low
    streak: float = 0.0  # how many of the latest of those make a streak
    broken: float = 0.0  # 1 while the unusual errors count as a break
    shift: float = 0.0  # what was added to the pending prediction
    last: float = math.nan
    stuck: float = 0.0  # 1 while the run of `last` counts as a stuck sensor
    recent: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the samples that `sensors` reads


class Alarm(NamedTuple):
    """Something that the check found, at the sample in `row`, and that has lasted for `samples` of them."""

    row: int
    samples: int
    is_stuck: bool


class Watched(NamedTuple):
    """The check's result for some samples: the watch after them, what to print for each, and the alarms."""

    watch: Watch
    prediction: np.ndarray
    forecast: np.ndarray
    alarms: list[Alarm]


def check(watch: Watch, values: np.ndarray, prediction: np.ndarray, forecast: np.ndarray) -> Watched:
    """Compare samples with the filter's predictions. In a break, a forecast that lags is moved to the sample.

    Args:
        watch: The state before these samples. It is left as it is.
        values: (samples,) with NaN for a missing one.
        prediction: (samples,) the filter's own prediction of each.
        forecast: (samples, horizon) its own forecast after each.
    """
    series = np.concatenate([watch.recent, values])
    stuck_lengths = _stuck_lengths(series, len(watch.recent)).tolist()
    watch = replace(watch, recent=series[-sensors.MEMORY :])
    shifts = [watch.shift]
    alarms = []
    samples = zip(values.tolist(), prediction.tolist(), forecast[:, 0].tolist(), strict=True)
    for row, (value, predicted, following) in enumerate(samples):
        if not math.isnan(value):
            if _breaks(watch, value, value - predicted):
                alarms.append(Alarm(row, int(abs(watch.unusual)), is_stuck=False))
            if value != watch.last:
                watch.stuck = 0.0
            elif stuck_lengths[row] and not watch.stuck:
                watch.stuck = 1.0
                alarms.append(Alarm(row, stuck_lengths[row], is_stuck=True))
            watch.last = value
            watch.shift = _leaning(watch, value - following)
        shifts.append(watch.shift)
    added = np.array(shifts)
    return Watched(watch, prediction + added[:-1], forecast + added[1:, None], alarms)


def _error_size(watch: Watch) -> float:
    return max(watch.mean_error, _LEAST_ERROR * watch.mean_change)


def _breaks(watch: Watch, value: float, error: float) -> bool:
    """Take in an error, and say whether a break begins with it."""
    if not math.isfinite(error) or math.isnan(watch.last):
        return False
    size = _error_size(watch)
    usual_error = _USUAL * size
    is_ready = watch.errors >= _FEWEST_SAMPLES
    begins = False
    if is_ready and abs(error) > usual_error:
        side = math.copysign(1.0, error)
        if side * watch.unusual < 0:
            watch.unusual = 0.0
            watch.streak = 0.0
        watch.unusual += side
        if breaks.joins_streak(abs(error), usual_error):
            watch.streak += 1
        else:
            watch.streak = 0.0
        is_far = abs(error) > _FAR * size
        begins = breaks.is_break(is_far, watch.streak) and not watch.broken
    else:
        watch.unusual = 0.0
        watch.streak = 0.0
        watch.broken = 0.0
    if begins:
        watch.broken = 1.0

    # An error counts only up to the far bound, or a break would soon pass for the usual.
    counted = abs(error)
    if is_ready and size > 0:
        counted = min(counted, _FAR * size)
    watch.errors += 1
    rate = 1 / min(watch.errors, _MEMORY)
    watch.mean_error += rate * (counted - watch.mean_error)
    watch.mean_change += rate * (abs(value - watch.last) - watch.mean_change)
    return begins


def _stuck_lengths(series: np.ndarray, first: int) -> np.ndarray:
    """For each row from `first` on, the readings for which the sensor has been stuck by then, or 0."""
    lengths = np.zeros(len(series), int)
    known = np.flatnonzero(np.isfinite(series))
    is_repeat = series[known[1:]] == series[known[:-1]]
    rows = known[1:][is_repeat]
    rows = rows[rows >= max(first, _FEWEST_SAMPLES)]
    if len(rows):
        run = sensors.summarize_runs(series, rows + 1)
        is_young = rows < sensors.MEMORY
        is_common = run.same_value_rows >= _SHARE_OF_A_NIGHT * run.other_rows
        may_become_habit = is_young & is_common & (run.precedents > 0)
        lengths[rows] = np.where(sensors.is_stuck(run) & ~may_become_habit, run.length, 0)
    return lengths[first:]


def _leaning(watch: Watch, gap: float) -> float:
    """What to add to a forecast that begins `gap` under the sample."""
    if not watch.broken:
        return 0.0
    side = math.copysign(1.0, watch.unusual)
    if breaks.is_behind(abs(watch.unusual), side * gap, _USUAL * _error_size(watch)):
        return gap
    return 0.0
