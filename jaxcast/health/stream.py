"""A live filter's check of its own predictions, a sample at a time, so that pieces change no bit of it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# No verdict is given before so many predictions have shown how large the errors usually are.
_FEWEST_ERRORS = 30
# The running means forget over about so many samples.
_MEMORY = 100
# In mean absolute errors: the bound that holds 95% of normal errors, and one that is 4.9 deviations out.
_USUAL = 2.5
_FAR = 6.25
# So many errors in a row beyond the usual bound, all on one side, are a break even if none is far out.
_STREAK = 4
# A filter that has been exact is allowed errors of this share of the series' usual change.
_LEAST_ERROR = 0.05
# A run of equal samples is suspect if it has so many, chance would give it less often than this, and it is
# so many times as long as any lately seen. The longest run is half forgotten after 700 samples.
_FEWEST_REPEATS = 3
_CHANCE = 1e-4
_LONGER = 1.5
_FADING = 0.999


@dataclass
class Watch:
    """What the check remembers of one series. Every field is a float, so that it is stored as one row."""

    errors: float = 0.0  # how many predictions have been checked
    mean_error: float = 0.0
    mean_change: float = 0.0
    streak: float = 0.0  # errors in a row beyond the usual bound; negative if the samples were too low
    broken: float = 0.0  # 1 while the streak counts as a break
    shift: float = 0.0  # what was added to the pending prediction
    last: float = math.nan
    run: float = 0.0  # equal samples in a row, up to the last
    longest_run: float = 0.0
    repeat_rate: float = 0.5
    stuck: float = 0.0  # 1 while the run counts as a stuck sensor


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
    watch = replace(watch)
    shifts = [watch.shift]
    alarms = []
    samples = zip(values.tolist(), prediction.tolist(), forecast[:, 0].tolist(), strict=True)
    for row, (value, predicted, following) in enumerate(samples):
        if not math.isnan(value):
            if _breaks(watch, value, value - predicted):
                alarms.append(Alarm(row, int(abs(watch.streak)), is_stuck=False))
            if _sticks(watch, value):
                alarms.append(Alarm(row, int(watch.run), is_stuck=True))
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
    is_ready = watch.errors >= _FEWEST_ERRORS
    if is_ready and abs(error) > _USUAL * size:
        side = math.copysign(1.0, error)
        if side * watch.streak < 0:
            watch.streak = 0.0
        watch.streak += side
    else:
        watch.streak = 0.0
        watch.broken = 0.0
    is_far = abs(error) > _FAR * size or abs(watch.streak) >= _STREAK
    begins = bool(watch.streak) and is_far and not watch.broken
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


def _sticks(watch: Watch, value: float) -> bool:
    """Take in a sample, and say whether the sensor counts as stuck from it on."""
    watch.longest_run *= _FADING
    if value != watch.last:
        # A run enters the rate only when it is over, so that it cannot excuse itself.
        kept = (1 - 1 / _MEMORY) ** watch.run
        share_of_repeats = max(watch.run - 1, 0) / max(watch.run, 1)
        watch.repeat_rate = kept * watch.repeat_rate + (1 - kept) * share_of_repeats
        watch.longest_run = max(watch.longest_run, watch.run)
        watch.run = 1.0
        watch.stuck = 0.0
        return False
    watch.run += 1
    is_long = watch.run >= max(_FEWEST_REPEATS, _LONGER * watch.longest_run)
    is_unlikely = max(watch.repeat_rate, 1 / _MEMORY) ** (watch.run - 1) < _CHANCE
    begins = is_long and is_unlikely and watch.errors >= _FEWEST_ERRORS and not watch.stuck
    if begins:
        watch.stuck = 1.0
    return begins


def _leaning(watch: Watch, gap: float) -> float:
    """What to add to a forecast that begins `gap` under the sample. One sample alone may be a mistake."""
    if not watch.broken or abs(watch.streak) < 2:
        return 0.0
    is_behind = math.copysign(1.0, watch.streak) * gap > _USUAL * _error_size(watch)
    return gap if is_behind else 0.0
