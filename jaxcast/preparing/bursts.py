"""Bursts: brief values far from the usual ones, which come often and at no time that can be foreseen.

They belong to the series, so its intervals must allow for them. But a model that is fitted by least squares,
or that averages its inputs, is dragged far from the median. So models see each burst as a missing value,
while their errors are measured against the values as they were.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from jaxcast.data.scalers import Scaler, fit_scaler
from jaxcast.preparing.covariate_columns import DELAYS
from jaxcast.preparing.outliers import LASTING, Column
from jaxcast.preparing.view import View

# "longest" (series, targets) is the most rows that a burst has lasted, and 0 for a series without bursts.
# Each field of `Scaler` (series, targets) is that of the values between the bursts.
Bursts = dict[str, np.ndarray]

_FENCE = 8  # interquartile ranges from the median; normal noise never gets so far
_NEIGHBOURS = (48, 600)  # the fewest and most earlier values that give that median and range
_FEWEST_BURSTS = 6  # with fewer, nothing shows whether they keep to a timetable
_LEAST_SHARE = 0.01  # of the values; rarer ones are outliers
_MOST_SHARE = 0.25  # of the values; more would reach into the interquartile range
_MOST_MEAN_ROWS = 4  # in a burst; longer ones are states of the series, which a model should follow
_LEAST_DRAG = 0.5  # interquartile ranges by which the bursts, all taken upward, move the mean
_ROUGH = 2.0  # times the median jump that the mean jump is at least, in a series with such bursts
_FORESEEN = 0.25  # of the bursts; if this many more than by chance come a fixed time apart, a model has a use
_CHANCE = 0.01  # below this, a pattern is taken for real
_EXPLAINED = 0.3  # the correlation with a future covariate from which that may be their cause
_APART = 10  # times the next smaller burst, as when a digit is doubled
_FARTHEST_LAG = 20_000  # rows; two years of hours


def fit(view: View) -> Bursts:
    """Which series have bursts, and their scales without them. It is empty if none has."""
    panel = view.panel
    # What a past covariate announces is the model's to learn.
    if panel.values.shape[1] > panel.targets:
        return {}
    longest = np.zeros((len(panel.ids), panel.targets), np.int64)
    for target in range(panel.targets):
        column = Column(panel.values[:, target], panel.offsets, panel.season)
        for series in _rough_series(column):
            rows = slice(panel.offsets[series], panel.offsets[series + 1])
            future = None if panel.future is None else panel.future[rows]
            longest[series, target] = _longest_burst(column.values[rows], panel.season, future)
    if not longest.any():
        return {}
    scaler = fit_scaler(_masked(view, longest), panel.offsets, view.ends, "zscore")
    return {"longest": longest, **scaler._asdict()}


def for_series(bursts: Bursts, view: View, places: np.ndarray) -> Bursts:
    """For the series of `view`, given the place of each among those fitted; -1 for a new one."""
    moved = {name: array[places] for name, array in bursts.items()}
    is_new = places < 0
    if is_new.any():
        moved["longest"][is_new] = 0
        for name, array in fit(view).items():
            moved[name][is_new] = array[is_new]
    return moved


def without_bursts(bursts: Bursts, view: View) -> View:
    """The view with each burst missing, and with scales that suit the values that are left."""
    has_bursts = bursts["longest"] > 0
    arrays = {}
    for name, array in view.scales.rows._asdict().items():
        arrays[name] = array.copy()
        own = arrays[name][:, : view.panel.targets]
        own[has_bursts] = bursts[name][has_bursts]
    panel = replace(view.panel, values=_masked(view, bursts["longest"]))
    return replace(view, panel=panel, given=view.scales._replace(rows=Scaler(**arrays)))


def are_bursts(column: Column, rows: np.ndarray) -> np.ndarray:
    """Which of these outliers are only the largest bursts of their series, and as real as the others.

    Bursts come in all sizes, each near the next smaller one. A typing error stands apart from them all.
    """
    found = np.zeros(len(rows), bool)
    series_of_rows = np.searchsorted(column.offsets, rows, "right") - 1
    for series in np.intersect1d(series_of_rows, _rough_series(column)):
        values = column.values[column.offsets[series] : column.offsets[series + 1]]
        if not _longest_burst(values, column.season, None):
            continue
        known = values[~np.isnan(values)]
        median = np.median(known)
        sizes = np.sort(np.abs(known - median)[_distance(known, column.season) > _FENCE])
        larger_half = sizes[len(sizes) // 2 :]
        is_apart = np.append(larger_half[1:] > _APART * larger_half[:-1], True)
        largest = larger_half[is_apart.argmax()]
        own = series_of_rows == series
        found[own] = np.abs(column.values[rows[own]] - median) <= largest
    return found


def _masked(view: View, longest: np.ndarray) -> np.ndarray:
    """(rows, channels) with NaN for each burst. One that outlasts all that were fitted is a new level."""
    panel = view.panel
    values = panel.values.copy()
    for series, target in np.argwhere(longest):
        own = values[panel.offsets[series] : panel.offsets[series + 1], target]
        rows = np.flatnonzero(~np.isnan(own))
        lasted = _lasted(_distance(own[rows], panel.season) > _FENCE)
        is_burst = (lasted > 0) & (lasted <= max(longest[series, target], LASTING - 1))
        own[rows[is_burst]] = np.nan
    return values


def _rough_series(column: Column) -> np.ndarray:
    """The series that are worth a closer look. This is quick, and passes few ordinary ones."""
    count = len(column.counts)
    mean_jump = np.bincount(column.series, column.jumps, count) / np.maximum(column.counts, 1)
    small = np.bincount(column.series, column.jumps < mean_jump[column.series] / _ROUGH, count)
    return np.flatnonzero((small > column.counts / 2) & (column.counts >= _NEIGHBOURS[0]))


def _distance(known: np.ndarray, season: int) -> np.ndarray:
    """How far each value is from the median of those before it, in their interquartile ranges.

    The first values have too few before them, and share the median and range of the first that has enough.
    Where that range is 0, as in demand that is mostly 0, no value is far.
    """
    fewest = min(_NEIGHBOURS[0], len(known))
    earlier = pd.Series(known).rolling(int(np.clip(2 * season, *_NEIGHBOURS)), min_periods=fewest)
    low, median, high = (earlier.quantile(share).bfill().to_numpy() for share in (0.25, 0.5, 0.75))
    return np.abs(known - median) / np.where(high > low, high - low, np.inf)


def _lasted(is_far: np.ndarray) -> np.ndarray:
    """For each value, how many in a row up to it are far."""
    places = np.arange(len(is_far))
    last_ordinary = np.maximum.accumulate(np.where(is_far, -1, places))
    return places - last_ordinary


def _longest_burst(values: np.ndarray, season: int, future: np.ndarray | None) -> int:
    """The rows in one series' longest burst; 0 if its far values are not bursts, or drag nothing."""
    rows = np.flatnonzero(~np.isnan(values))
    if np.count_nonzero(values[rows]) <= len(rows) / 2:
        return 0
    distance = _distance(values[rows], season)
    is_far = distance > _FENCE
    lasted = _lasted(is_far)
    begins = rows[lasted == 1]
    if len(begins) < _FEWEST_BURSTS or not _LEAST_SHARE <= is_far.mean() <= _MOST_SHARE:
        return 0
    if is_far.sum() > _MOST_MEAN_ROWS * len(begins) or distance[is_far].sum() < _LEAST_DRAG * len(rows):
        return 0
    if _follow_the_season(begins, season) or _keep_a_timetable(begins, len(values)):
        return 0
    if future is not None and _go_with(is_far, future[rows]):
        return 0
    # A run that is still going on may be a new level, and must not teach that bursts last so long.
    is_end = is_far[:-1] & ~is_far[1:]
    return int(lasted[:-1][is_end].max())


def _follow_the_season(begins: np.ndarray, season: int) -> bool:
    """Whether so many bursts begin at one phase of the season that chance is no explanation."""
    most = np.bincount(begins % season).max()
    # The chance that a given phase has so many, times the number of phases.
    chance = season * special.bdtrc(most - 1, len(begins), 1 / season)
    return bool(most >= _FORESEEN * len(begins) and chance < _CHANCE)


def _keep_a_timetable(begins: np.ndarray, rows: int) -> bool:
    """Whether bursts come some fixed number of rows apart far more often than chance would have it."""
    marks = np.zeros(rows)
    marks[begins] = 1
    lags = np.arange(1, min(rows // 2, _FARTHEST_LAG) + 1)
    power = np.abs(np.fft.rfft(marks, 2 * rows)) ** 2
    pairs = np.fft.irfft(power)[lags]
    possible = len(begins) * (1 - lags / rows)
    by_chance = possible * len(begins) / rows
    # Among thousands of lags, some count is several deviations above its mean.
    is_no_accident = pairs > by_chance + 5 * np.sqrt(by_chance) + 2.5
    return bool((is_no_accident & (pairs > by_chance + _FORESEEN * possible)).any())


def _go_with(is_far: np.ndarray, future: np.ndarray) -> bool:
    """Whether the bursts are correlated with any of the future covariates, at once or after a delay."""
    columns = pd.DataFrame(future)
    marks = pd.Series(is_far, dtype=float)
    for delay in (0, *DELAYS):
        earlier = columns.iloc[: len(marks) - delay]
        earlier = earlier.loc[:, earlier.std() > 0]
        if (earlier.corrwith(marks.shift(-delay)).abs() > _EXPLAINED).any():
            return True
    return False
