"""Series that have left the pattern that their model knows, and what to forecast for them.

The rule is the same for forecasts and streams. An error is usual if it is within the half width of the 95%
interval, and far out at `FAR_BEYOND_95` times that. `joins_streak` and `is_break` say when errors make a
break, and `is_behind` says when a forecast must lean toward the latest value. `find` and `leaning` apply this
to a forecaster's windows, and `stream` applies it to one sample at a time.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxcast.uncertainty.fences import FAR_BEYOND_95, Fences
from jaxcast.uncertainty.past import Past, fading_mean

# So many one-step errors in a row on one side, each so many half widths out, are a break as well.
_STREAK = 4
_STREAK_BEYOND_95 = 1.25
# A break is expected to hold at first, and to have half passed after so many times as long as it has lasted.
_HALF_LIFE = 2
# A slope that the latest rows show goes on, shrinking by this factor at each step.
_DAMPING = 0.7
# The earlier seasons that say how a series usually moves into the next phase.
_SEASONS = 7

# An array from a forecaster, or a plain number from a stream, which NumPy would slow down at every sample.
_NumberOrArray: TypeAlias = Any


class Breaks(NamedTuple):
    """What the check of the latest rows found. Arrays are (windows, targets), and 0 where all is well.

    Attributes:
        rows: For how many of the latest rows the series has been outside the model's intervals.
        size: The latest value minus the forecast of it that was farthest out.
        jump: The largest change from one row to the next that it made on the way.
        slope: By how much the distance has been growing with each row, if it has been steadily.
        is_sudden: Whether only the latest value is far out, so that it may yet be a mistake.
    """

    rows: np.ndarray
    size: np.ndarray
    jump: np.ndarray
    slope: np.ndarray
    is_sudden: np.ndarray

    def without(self, cells: np.ndarray) -> "Breaks":
        """The same, with all well where `cells` (windows, targets) is true."""
        return Breaks(*(np.where(cells, np.zeros_like(array), array) for array in self))


def joins_streak(error: _NumberOrArray, usual_error: _NumberOrArray) -> _NumberOrArray:
    """Whether a one-step error, taken as positive on the side of the streak, is large enough to extend it."""
    return error > _STREAK_BEYOND_95 * usual_error


def is_break(is_far: _NumberOrArray, streak: _NumberOrArray) -> _NumberOrArray:
    """Whether a series has broken, given whether its latest error is far out, and its streak's length."""
    return is_far | (streak >= _STREAK)


def is_behind(rows: _NumberOrArray, gap: _NumberOrArray, usual_error: _NumberOrArray) -> _NumberOrArray:
    """Whether a forecast must lean, if it falls short by `gap` of a break that has lasted for `rows`."""
    # One value alone is more often a passing event than a new level: leaning on it lost on backtests.
    return (rows > 1) & (gap > usual_error)


def find(past: Past, latest: np.ndarray, unit: np.ndarray, fences: Fences) -> Breaks:
    """Compare the latest values with the model's own forecasts of them.

    Args:
        past: The values as they were given, with no outlier limited.
        latest: The forecasts, laid out as `TrackRecord.latest`.
        unit: (windows, targets) the series' movement.
        fences: From the model's calibration.
    """
    each = np.arange(latest.shape[1])
    errors = past.before(each + 1)[:, None] - latest
    # The forecast from j + 1 rows back of the value i + 1 rows back was for step j - i.
    steps = np.clip(each[:, None] - each, 0, len(fences.usual) - 1)
    scale = np.where(unit > 0, unit, np.nan)[:, None, None]
    in_usual = np.nan_to_num(errors / (scale * fences.usual[steps]))
    in_far = np.nan_to_num(errors / (scale * fences.far[steps]))

    worst_origin = np.abs(in_far[:, :, 0]).argmax(axis=1, keepdims=True)
    size = np.nan_to_num(np.take_along_axis(errors[:, :, 0], worst_origin, axis=1)[:, 0])
    side = np.sign(size)[:, None, None]
    is_far = (side * in_far > 1).any(axis=1)
    is_unusual = (side * in_usual > 1).any(axis=1)
    one_step = (side * in_usual)[:, each, each]
    streak = np.logical_and.accumulate(joins_streak(one_step, usual_error=1.0), axis=1).sum(axis=1)
    is_broken = is_break(is_far[:, 0], streak)
    is_broken_by_earlier_rows = is_break(is_far[:, 1], streak)

    rows = np.logical_and.accumulate(is_unusual, axis=1).sum(axis=1)
    changes = np.nan_to_num(np.abs(past.before(each + 1) - past.before(each + 2)))
    jump = np.maximum(changes.max(axis=1), np.abs(size) / np.maximum(rows, 1))
    return Breaks(
        rows=np.where(is_broken, rows, 0),
        size=np.where(is_broken, size, 0.0),
        jump=np.where(is_broken, jump, 0.0),
        slope=np.where(is_broken & (rows >= 2), _steady_slope(past, side[:, 0, 0]), 0.0),
        is_sudden=is_broken & ~is_broken_by_earlier_rows,
    )


def is_suspect(past: Past, forecast: np.ndarray, unit: np.ndarray, usual_error: np.ndarray) -> np.ndarray:
    """(windows,) where a break is possible, judged without any earlier forecast.

    That is where the latest rows have moved unusually far, or where the forecast does not begin near them.
    """
    spans = np.array([1, 2, 4, 8])
    moves = past.before(np.array([1])) - past.before(spans + 1)
    if past.season > 1:
        a_season_ago = past.before(np.array([1 + past.season])) - past.before(spans + 1 + past.season)
        moves = moves - np.nan_to_num(a_season_ago)
    # A random walk's usual move grows as the root of the span, and twice that is rare.
    has_moved = (np.abs(moves) > 2 * np.sqrt(spans)[:, None] * unit[:, None]).any(axis=1)
    is_apart = np.abs(_gap(past, forecast)) > FAR_BEYOND_95 * usual_error
    return (has_moved | is_apart).any(axis=1)


def leaning(past: Past, forecast: np.ndarray, breaks: Breaks, usual_error: np.ndarray) -> np.ndarray:
    """(windows, horizon, targets) what to add to a forecast that has fallen behind the latest values.

    `usual_error` (windows, targets) is the largest usual one-step error. A forecast that begins within that
    of where the latest value leads, or beyond it, has already followed the break, and is left alone.
    """
    steps = np.arange(forecast.shape[1])[:, None]
    gap = _gap(past, forecast)
    must_lean = is_behind(breaks.rows, np.sign(breaks.size) * gap, usual_error)
    half_life = _HALF_LIFE * np.maximum(breaks.rows, 1)[:, None]
    going_on = np.cumsum(_DAMPING ** (steps + 1.0), axis=0)
    # Two rising values are more often the flank of a spike than a slope.
    slope = np.where(breaks.rows > 2, breaks.slope, 0.0)
    shift = gap[:, None] * 0.5 ** ((steps / half_life) ** 2) + slope[:, None] * going_on
    return np.where(must_lean[:, None], shift, 0.0)


def reaches(breaks: Breaks, leaned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(windows, horizon, targets) how far under and over the forecast a 95% interval has to reach.

    The series may go on as it came, or come back to its pattern as fast as it left. `leaned` is what
    `leaning` added to the forecast. As that fades, the forecast comes back by itself, and less is left.
    """
    steps = np.arange(1, leaned.shape[1] + 1)[:, None]
    side = np.sign(breaks.size)[:, None]
    size = np.abs(breaks.size)[:, None]
    fastest = breaks.jump[:, None] * steps
    onward = np.minimum(fastest, size) + np.abs(breaks.slope)[:, None] * steps
    faded = side * (leaned[:, :1] - leaned)
    # A forecast that follows a slope begins a step beyond the latest value, which must stay within reach.
    back = np.clip(size - faded, 0, fastest + np.abs(breaks.slope)[:, None])
    return np.where(side > 0, back, onward), np.where(side > 0, onward, back)


def _gap(past: Past, forecast: np.ndarray) -> np.ndarray:
    """(windows, targets) where the latest value leads in a usual step, minus the forecast's first step."""
    return past.before(np.array(1)) + _usual_step(past, 0) - forecast[:, 0]


def _usual_step(past: Past, back: int) -> np.ndarray:
    """(windows, targets) how earlier seasons moved into the phase of the row `back` before the origin."""
    if past.season == 1:
        return np.zeros((len(past.origins), past.targets))
    same_phase = back + past.season * np.arange(1, _SEASONS + 1)
    steps = past.before(same_phase) - past.before(same_phase + 1)
    return np.nan_to_num(fading_mean(steps, np.inf))


def _steady_slope(past: Past, side: np.ndarray) -> np.ndarray:
    """The smaller of the last two steps, less the season's, if both go toward `side`. A jump so gives 0."""
    values = past.before(np.arange(1, 4))
    last = values[:, 0] - values[:, 1] - _usual_step(past, 1)
    before_last = values[:, 1] - values[:, 2] - _usual_step(past, 2)
    smaller = np.nan_to_num(np.minimum(side * last, side * before_last))
    return side * np.maximum(smaller, 0)
