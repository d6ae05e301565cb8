"""A column that is the sum of the others, and forecasts that add up as its values do."""

import numpy as np

_FEWEST_ROWS = 6  # that are whole and not all 0; fewer small counts could add up by chance
_MOST_DECIMALS = 6  # a table with more is taken as not rounded
_FLOAT32 = 2e-7  # the relative error of a value that was once stored in single precision
_MOST_GAP = 0.1  # of the columns' largest deviation; rounding that is coarser than this shows nothing


def find(tables: np.ndarray) -> np.ndarray:
    """(tables,) the column that is the sum of the others in every whole row, to rounding; -1 for none.

    `tables` is (tables, rows, columns), with NaN where a value is missing.

    >>> north, south = np.arange(8.0), np.arange(8.0) ** 2
    >>> find(np.stack([north, north + south, south], axis=1)[None]).tolist()
    [1]
    """
    counts = np.isfinite(tables).all(axis=2, keepdims=True) & (tables != 0).any(axis=2, keepdims=True)
    rows = counts.sum(axis=1)
    values = np.where(counts, tables, 0.0)
    # A column less the sum of the others is twice the column less the sum of all.
    gaps = np.abs(2 * values - values.sum(axis=2, keepdims=True))
    best = gaps.sum(axis=1).argmin(axis=1)
    gap = gaps[np.arange(len(tables)), :, best]

    # Each column may be off by half of the last digit that it shows.
    rounding = _last_digit(values)[:, None] * tables.shape[2] / 2
    adds_up = (gap <= rounding + _FLOAT32 * np.abs(values).sum(axis=2)).all(axis=1)

    mean = values.sum(axis=1) / np.maximum(rows, 1)
    deviations = (counts * np.abs(values - mean[:, None])).sum(axis=1)
    is_no_accident = gap.sum(axis=1) < _MOST_GAP * deviations.max(axis=1)
    # Two equal columns are no total and part, whatever empty ones stand beside them.
    has_parts = (values != 0).any(axis=1).sum(axis=1) >= 3
    return np.where(adds_up & is_no_accident & has_parts & (rows[:, 0] >= _FEWEST_ROWS), best, -1)


def reconcile(
    forecast: np.ndarray, total: np.ndarray, doubt: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Forecasts (tables, horizon, columns), moved so that column `total[i]` is the sum of the others.

    The gap is shared in proportion to the square of `doubt`, which gives the least weighted squares: a sure
    forecast hardly moves. The parts stay within `low` and `high`. These three broadcast to the forecasts.

    >>> forecast = np.array([[[10.0, 20.0, 36.0]]])
    >>> reconcile(forecast, np.array([2]), np.ones(3), np.zeros(3), np.full(3, np.inf)).tolist()
    [[[12.0, 22.0, 34.0]]]
    """
    is_total = np.arange(forecast.shape[2]) == total[:, None, None]
    gap = np.where(is_total, forecast, -forecast).sum(axis=2, keepdims=True)
    variance = np.square(np.broadcast_to(doubt, forecast.shape))
    whole = variance.sum(axis=2, keepdims=True)
    share = variance / np.where(whole > 0, whole, 1.0)
    parts = np.where(is_total, 0.0, np.clip(forecast + share * gap, low, high))
    return np.where(is_total, parts.sum(axis=2, keepdims=True), parts)


def _last_digit(values: np.ndarray) -> np.ndarray:
    """(tables,) 1 for whole numbers, 0.1 for those with one decimal, and so on; 0 if they are not rounded."""
    digit = np.zeros(len(values))
    for decimals in range(_MOST_DECIMALS, -1, -1):
        is_rounded = np.abs(values - values.round(decimals)) <= 1e-12 * np.abs(values)
        digit[is_rounded.all(axis=(1, 2))] = 10.0**-decimals
    return digit
