"""Whether a series still moves as much as it used to, and in the way that it used to.

A dead sensor need not repeat one value: its electronics add noise, and a loose probe follows the air. So the
latest rows are compared with the same phases of the rows that the model was fitted on. Two things are
measured: how far the values swing, and how smoothly they do it. Noise swings little, and not at all smoothly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.past import Past, chunks

# The shortest stretch that is judged. Fewer readings are often alike by chance.
_SHORTEST = 6
# Stretches double in length until they are this long, and hold a whole season.
_LONG_ENOUGH = 24
# So many earlier stretches show what is usual: four weeks of an hourly series.
_SAMPLES = 28
_FEWEST_SAMPLES = 4
# Without a season, those stretches begin at least so many rows apart.
_LEAST_STRIDE = 4
# This share of them counts as quiet. It is under a seventh, so a day of rest in each week is no fault.
_QUIET_SHARE = 0.1
# The rest were chosen on the months of `benchmarks/forecast_doubt.py --develop`.
# A series is dead if its swing is under this share of a quiet stretch's.
_SWING_SHARE = 0.25
# It is also dead if it is no smoother than noise can be, and has under this share of its usual smoothness.
_NOISE = 0.7
_SMOOTHNESS_SHARE = 0.5
# A shorter stretch may look like noise because it holds the turn of a wave.
_SHORTEST_NOISE = 12


class Lifeless(NamedTuple):
    """Arrays are (windows, targets), and 0 for a series that is alive.

    Attributes:
        rows: The longest of the latest stretches that is unlike the series.
        swing: Its greatest value minus its least.
        usual_swing: That of a quiet stretch among those fitted.
        is_noise: Whether it swings far enough, and only fails to do so smoothly.
    """

    rows: np.ndarray
    swing: np.ndarray
    usual_swing: np.ndarray
    is_noise: np.ndarray


def find(past: Past, fitted: Past) -> Lifeless:
    """Judge the rows before each origin. `fitted` has the same windows, at the same phase of the season."""
    shape = (len(past.origins), past.targets)
    found = Lifeless(np.zeros(shape, int), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
    stride = past.season * -(-_LEAST_STRIDE // past.season)

    # A backtest has many windows for each phase, and they share what is usual.
    _, firsts, places = np.unique(
        np.stack([fitted.heads, fitted.origins]), axis=1, return_index=True, return_inverse=True
    )
    distinct = fitted.some(firsts)
    for length in _lengths(past.season):
        usual_swing, usual_smoothness = (each[places.ravel()] for each in _usual(distinct, length, stride))
        swing, smoothness = _measure(past, length)
        is_still = swing < _SWING_SHARE * usual_swing
        is_rough = smoothness < np.minimum(_NOISE, _SMOOTHNESS_SHARE * usual_smoothness)
        is_dead = is_still | (is_rough & (length >= _SHORTEST_NOISE))
        found.rows[is_dead] = length
        found.swing[is_dead] = swing[is_dead]
        found.usual_swing[is_dead] = usual_swing[is_dead]
        found.is_noise[is_dead] = ~is_still[is_dead]
    return found


def rows_within(values: np.ndarray, swing: float) -> int:
    """For how many of its latest rows one series has stayed within a band that is `swing` wide."""
    newest_first = values[::-1]
    swings = np.fmax.accumulate(newest_first) - np.fmin.accumulate(newest_first)
    return len(values) - int(np.count_nonzero(swings > swing))


def _lengths(season: int) -> list[int]:
    lengths = [_SHORTEST]
    while lengths[-1] < max(season, _LONG_ENOUGH):
        lengths.append(2 * lengths[-1])
    return lengths


def _measure(past: Past, length: int) -> tuple[np.ndarray, np.ndarray]:
    """(windows, targets) the swing and the smoothness of the latest rows; NaN if over a third are missing.

    Smoothness is the variance over the mean squared step. It is 0.5 for noise, and 7 for a day of hours
    that follow a sine.
    """
    swing = np.empty((len(past.origins), past.targets))
    smoothness = np.empty(swing.shape)
    for chunk in chunks(len(past.origins), length * past.targets):
        values = past.some(chunk).before(np.arange(1, length + 1))
        lowest = np.fmin.reduce(values, axis=1)
        has_enough = 3 * np.isfinite(values).sum(axis=1) >= 2 * length
        swing[chunk] = np.where(has_enough, np.fmax.reduce(values, axis=1) - lowest, np.nan)
        # As shares of the swing, values of any size can be squared.
        shares = (values - lowest[:, None]) / np.where(swing[chunk] > 0, swing[chunk], np.nan)[:, None]
        variance = _mean((shares - _mean(shares)[:, None]) ** 2)
        squared_step = _mean(np.diff(shares, axis=1) ** 2)
        smoothness[chunk] = variance / np.where(squared_step > 0, squared_step, np.nan)
    return swing, smoothness


def _usual(fitted: Past, length: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """(windows, targets) the swing and the smoothness of a quiet stretch among those fitted."""
    swings = []
    smoothnesses = []
    for sample in range(_SAMPLES):
        swing, smoothness = _measure(replace(fitted, origins=fitted.origins - sample * stride), length)
        swings.append(swing)
        smoothnesses.append(smoothness)
    return _quiet(np.stack(swings, axis=1)), _quiet(np.stack(smoothnesses, axis=1))


def _quiet(samples: np.ndarray) -> np.ndarray:
    """(windows, targets) a low quantile of (windows, samples, targets), whose newest sample is the first.

    A sensor may have died before the model was fitted. So the older half counts alone, if it was livelier.
    """
    seen = np.cumsum(np.isfinite(samples), axis=1)
    is_older = seen > seen[:, -1:] // 2
    return np.fmax(_low_quantile(samples), _low_quantile(np.where(is_older, samples, np.nan)))


def _low_quantile(samples: np.ndarray) -> np.ndarray:
    count = np.isfinite(samples).sum(axis=1, keepdims=True)
    rank = (_QUIET_SHARE * count).astype(int)
    quantile = np.take_along_axis(np.sort(samples, axis=1), rank, axis=1)
    return np.where(count >= _FEWEST_SAMPLES, quantile, np.nan)[:, 0]


def _mean(values: np.ndarray) -> np.ndarray:
    """The mean of the known values along axis 1; NaN if there is none."""
    count = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)
