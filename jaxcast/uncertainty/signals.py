"""Signs of how large a forecast's error will be, from what is known at its origin.

Most signals are the logarithm of some size over the series' movement, so they mean the same for series of any
scale, and in kelvin as in degrees Celsius. A signal that cannot be had is NaN, and then says nothing.
"""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.movement import memory
from jaxcast.uncertainty.past import Past, chunks, fading_mean
from jaxcast.uncertainty.record import TrackRecord

# Each signal's name, with the power to which the width follows it before any evidence. The powers are
# rounded from those that backtests of the public sets had in common. The order is part of a saved model.
PRIOR_POWERS = {
    "changes": 0.0,  # the latest changes over one step
    "wandering": 0.1,  # how much changes over as many rows as this step looks ahead have varied
    "level": 0.2,  # the forecast's height above the lasting minimum, over that of the latest mean
    "departure": 0.1,  # how far the forecast is from the last value at its phase
    "swing": 0.0,  # how far the forecast is from the latest mean
    "high": 0.2,  # how far the forecast is above the lasting median
    "low": 0.0,  # how far the forecast is below it
    "phase": 0.15,  # how irregular this phase of the season has been, beside the others
    "disagreement": 0.1,  # among the models of a blend
    "last error": 0.05,
    "latest errors": 0.1,
    "errors at phase": 0.5,
    "own below": 0.0,  # from a method's own 10% quantile up to its median; `widths` sets this power
    "own above": 0.0,  # from its median up to its 90% quantile
}
NAMES = list(PRIOR_POWERS)

# The latest rows that describe a series' present temper, and the earlier seasons that describe a phase.
_ROWS = 48
_SEASONS = 14
# So many values, evenly spread, stand for the lasting memory; and so many lags, for all steps ahead.
_LASTING_SAMPLES = 96
_LAGS = 6
# A run of zeros at one phase is believed to be the series' way if chance would give it less often than this.
_CHANCE_OF_ZEROS = 1e-3
# A week of days is the least that can show a closed phase.
_FEWEST_ZEROS = 7


class Forecasts(NamedTuple):
    """A set of forecasts, with all that says how far to trust them. Arrays are (windows, horizon, targets).

    Attributes:
        past: The series before each origin.
        forecast: The point forecast.
        unit: (windows, targets) the series' movement.
        record: The model's forecasts from earlier origins.
        disagreement: The standard deviation among the forecasts of a blend's models; None for one model.
        own: The distances from a method's own median to its 10% and its 90% quantile, if it has any.
    """

    past: Past
    forecast: np.ndarray
    unit: np.ndarray
    record: TrackRecord
    disagreement: np.ndarray | None = None
    own: tuple[np.ndarray, np.ndarray] | None = None


def measure(forecasts: Forecasts, windows: slice) -> np.ndarray:
    """(windows, horizon, targets, signals) in the order of `NAMES`, for a slice of the windows."""
    past = forecasts.past.some(windows)
    forecast = forecasts.forecast[windows]
    unit = forecasts.unit[windows, None]
    unit = np.where(unit > 0, unit, np.nan)
    record = TrackRecord(forecasts.record.latest[windows], forecasts.record.seasonal[windows])

    found = _of_the_history(past, forecast, unit) | _of_the_record(past, record, unit)
    if past.season > 1:
        found["phase"] = _of_the_phase(past, forecast.shape[1], unit)
    if forecasts.disagreement is not None:
        found["disagreement"] = _log_ratio(forecasts.disagreement[windows], unit, 0.05)
    if forecasts.own is not None:
        found["own below"] = _log_ratio(forecasts.own[0][windows], unit, 0.01)
        found["own above"] = _log_ratio(forecasts.own[1][windows], unit, 0.01)

    signals = np.full((*forecast.shape, len(NAMES)), np.nan, np.float32)
    for name, values in found.items():
        signals[..., NAMES.index(name)] = values
    return signals


def slices(forecasts: Forecasts) -> list[slice]:
    """Slices of the windows for which `measure` needs a bounded amount of memory."""
    windows, horizon, targets = forecasts.forecast.shape
    return chunks(windows, (horizon * len(NAMES) + _LASTING_SAMPLES) * targets)


def closed_phases(past: Past, horizon: int) -> np.ndarray:
    """(windows, horizon, targets) the steps whose phase is always 0, as solar power is at night."""
    closed = np.zeros((len(past.origins), horizon, past.targets), bool)
    is_zero = past.values == 0
    if past.season == 1 or not is_zero.any():
        return closed
    zeros_before = np.vstack([np.zeros(past.targets), is_zero.cumsum(axis=0)])
    first = np.maximum(past.origins - _SEASONS * past.season, past.heads)
    share_of_zeros = (zeros_before[past.origins] - zeros_before[first]) / (past.origins - first)[:, None]
    back = _same_phase(past.season, horizon)
    for chunk in chunks(len(past.origins), back.size * past.targets):
        values = past.some(chunk).before(back)
        zeros = (values == 0).sum(axis=1)
        always = (zeros == np.isfinite(values).sum(axis=1)) & (zeros >= _FEWEST_ZEROS)
        unlikely = share_of_zeros[chunk, None] ** zeros < _CHANCE_OF_ZEROS
        closed[chunk] = _repeated(always & unlikely, horizon)
    return closed


def _log_ratio(size: np.ndarray, unit: np.ndarray, least: float) -> np.ndarray:
    """`least`, in units, keeps a size that is near 0 by chance from counting as a very small one."""
    return np.log(size / unit + least)


def _of_the_history(past: Past, forecast: np.ndarray, unit: np.ndarray) -> dict[str, np.ndarray]:
    horizon = forecast.shape[1]
    half_life = max(past.season, 6)
    back = np.arange(1, max(_ROWS, min(2 * past.season, _LASTING_SAMPLES)) + 1)
    latest = past.before(back)
    changes = fading_mean(np.abs(latest - past.before(back + 1)), half_life)[:, None]
    mean = fading_mean(latest, half_life)[:, None]
    last_at_phase = _repeated(past.before(_same_phase(past.season, horizon)[0]), horizon)

    lasting_back = np.linspace(1, memory(past.season)[1], _LASTING_SAMPLES).round().astype(int)
    lasting = past.before(lasting_back)
    median = _median(lasting)
    minimum = np.fmin.reduce(lasting, axis=1)[:, None]
    height = np.maximum(forecast - minimum, 0)
    usual_height = np.maximum(mean - minimum, 0)
    # A tenth of the movement keeps the ratios finite for a series that hardly leaves its median.
    deviation = fading_mean(np.abs(lasting - median), np.inf)[:, None] + 0.1 * unit
    return {
        "changes": _log_ratio(changes, unit, 0.02),
        "wandering": _log_ratio(_wandering(past, back, latest, horizon), unit, 0.05),
        "level": _log_ratio(height, unit, 1) - _log_ratio(usual_height, unit, 1),
        "departure": _log_ratio(np.abs(forecast - last_at_phase), unit, 0.3),
        "swing": _log_ratio(np.abs(forecast - mean), unit, 1),
        "high": _log_ratio(np.maximum(forecast - median, 0), deviation, 1),
        "low": _log_ratio(np.maximum(median - forecast, 0), deviation, 1),
    }


def _wandering(past: Past, back: np.ndarray, latest: np.ndarray, horizon: int) -> np.ndarray:
    """The standard deviation of the changes over as many whole seasons as each step looks ahead.

    It tells a series that wanders like a random walk from one that keeps returning to its mean.
    """
    seasons_ahead = np.arange(horizon) // past.season + 1
    measured = np.unique(np.geomspace(1, seasons_ahead[-1], _LAGS).round().astype(int))
    wandering = np.full((len(latest), horizon, past.targets), np.nan)
    for seasons in measured:
        changes = latest - past.before(back + seasons * past.season)
        mean = fading_mean(changes, len(back))[:, None]
        deviation = np.sqrt(fading_mean((changes - mean) ** 2, len(back)))[:, None]
        # A series too short for this lag keeps the figure of the last lag that it had.
        further = seasons_ahead >= seasons
        wandering[:, further] = np.where(np.isnan(deviation), wandering[:, further], deviation)
    return wandering


def _of_the_phase(past: Past, horizon: int, unit: np.ndarray) -> np.ndarray:
    back = _same_phase(past.season, horizon)
    values = past.before(back)

    # How much the step into this phase has differed from one season to the next.
    steps = values - past.before(back + 1)
    irregularity = np.abs(steps[:, :-1] - steps[:, 1:])
    counts = np.isfinite(irregularity).sum(axis=1)
    at_phase = np.nan_to_num(fading_mean(irregularity, _SEASONS))
    # The movement counts as one more season, so that one or two seasons cannot single a phase out.
    steadied = (counts * at_phase / unit + 1) / (counts + 1)
    return _repeated(np.log(steadied), horizon)


def _of_the_record(past: Past, record: TrackRecord, unit: np.ndarray) -> dict[str, np.ndarray]:
    rows = np.arange(record.latest.shape[1])
    one_step_errors = np.abs(past.before(rows + 1) - record.latest[:, rows, rows])
    return {
        "last error": _log_ratio(one_step_errors[:, :1], unit, 0.1),
        "latest errors": _log_ratio(fading_mean(one_step_errors, len(rows) / 2)[:, None], unit, 0.02),
        "errors at phase": _log_ratio(record.seasonal, unit, 0.02),
    }


def _same_phase(season: int, horizon: int) -> np.ndarray:
    """(seasons, steps) how far back the phase of each step of the first season came round, latest first."""
    steps = np.arange(min(horizon, season))
    return season * np.arange(1, _SEASONS + 1)[:, None] - steps


def _repeated(first_season: np.ndarray, horizon: int) -> np.ndarray:
    """(windows, horizon, targets) from the steps of the first season."""
    return first_season[:, np.arange(horizon) % first_season.shape[1]]


def _median(values: np.ndarray) -> np.ndarray:
    """(windows, 1, targets) the median of the known values along axis 1. Sorting puts NaN last."""
    middle = np.isfinite(values).sum(axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)
