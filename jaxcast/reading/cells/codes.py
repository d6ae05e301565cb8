"""Numbers such as -999 that instruments and offices write where they have no value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.reading.logs import get_logger
from jaxcast.text import flag, listed

logger = get_logger(__name__)
_SAMPLE = 20_000  # values in which codes are looked for; the lowest and the highest always are
_FEWEST = 8  # other values, without which nothing is far from the rest
_ROUND_CODES = (-200, -300, -500, -1000, -10_000)  # only if the column has no other negative hundreds
_APART = 0.8  # of a column's range: the empty stretch beside an extreme value that makes it a suspect


def _usual_codes() -> list[float]:
    """Rows of nines from 99.9 on, the limits of 16-bit numbers, and the fill values of scientific formats."""
    nines = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 10) for decimals in range(4)]
    nines.remove(99)  # too usual as a true value
    with_either_sign = [*nines, 32767, 1e20, 1e30, 1e36]
    negatives = [-value for value in with_either_sign]
    return [*with_either_sign, *negatives, -99, -777, -888, -7777, -8888, -32768, 65535]


_CODES = _usual_codes()


class _Spread(NamedTuple):
    """The lowest and the highest of some values in each series, and how many they are."""

    low: np.ndarray
    high: np.ndarray
    size: np.ndarray


def without_codes(columns: dict[str, np.ndarray], series: np.ndarray) -> dict[str, np.ndarray]:
    """Those columns that hold such a code, with NaN in its place.

    A repeated value far from the rest of its series is a code if it is spelled like one, or is the only
    negative. Any other may be a fixed price or a yearly peak, so it is only pointed out. 0 is never a code.
    """
    cleaned: dict[str, np.ndarray] = {}
    found: dict[tuple[float, bool], dict[str, int]] = {}
    for name, values in columns.items():
        codes, others = _suspects(values)
        for value in codes + others:
            is_usual = value in codes
            rest = _spread(values, series, without=[value, *codes])
            rows = np.flatnonzero(values == value)
            rows = rows[_is_far(value, is_usual, rest)[series[rows]]]
            if len(rows) < 2 or np.bincount(series[rows]).max() < 2:
                continue
            is_only_negative = bool(value < 0 <= rest.low[series[rows]].min())
            is_code = is_usual or is_only_negative
            found.setdefault((value, is_code), {})[name] = len(rows)
            if is_code:
                cleaned.setdefault(name, values.copy())[rows] = np.nan
    for (value, is_code), counts in found.items():
        _tell(value, is_code, counts)
    return cleaned


def _tell(value: float, is_code: bool, counts: dict[str, int]) -> None:
    seen = f"{value:.15g} occurs {sum(counts.values()):,} times in {listed(list(counts), 3)}"
    option = f'missing="{value:.15g}" (--missing={value:.15g})'
    if is_code:
        verdict = f"so it is read as no value, as by {option}. To keep it, give {flag('missing', 'none')}"
    else:
        verdict = f"but is kept. If it is a code for no value, give {option}"
    logger.warning("%s, far from the other values, %s", seen, verdict)


def _suspects(values: np.ndarray) -> tuple[list[float], list[float]]:
    """Repeated values that are spelled like a code, and others that stand apart at an end of the column."""
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    seen = np.unique(np.append(values[:: len(values) // _SAMPLE + 1], extremes))
    seen = seen[~np.isnan(seen)]
    if len(seen) < 2:
        return [], []
    codes = seen[np.isin(seen, _CODES)].tolist()
    others = []
    if len(seen) > _FEWEST:
        hundreds = seen[(seen < -100) & (seen % 100 == 0)].tolist()
        if len(hundreds) == 1 and hundreds[0] in _ROUND_CODES:  # several are amounts
            codes += hundreds
        for extreme, neighbour in ((seen[0], seen[1]), (seen[-1], seen[-2])):
            stands_apart = abs(extreme - neighbour) > _APART * (seen[-1] - seen[0])
            if stands_apart and extreme != 0 and extreme not in codes:
                others.append(float(extreme))

    def repeated(candidates: list[float]) -> list[float]:
        return [value for value in candidates if np.count_nonzero(values == value) > 1]

    return repeated(codes), repeated(others)


def _spread(values: np.ndarray, series: np.ndarray, without: list[float]) -> _Spread:
    rest = pd.Series(np.where(np.isin(values, without), np.nan, values)).groupby(series)
    return _Spread(rest.min().to_numpy(), rest.max().to_numpy(), rest.count().to_numpy())


def _is_far(value: float, is_usual: bool, rest: _Spread) -> np.ndarray:
    """For each series. The less a value looks like a code, the further from the rest it must be."""
    span = rest.high - rest.low
    if is_usual and value < 0:  # a true value is seldom a negative code
        is_far = (rest.low >= 0) | (rest.low - value > span)
    elif is_usual:
        is_far = (value - rest.high > 3 * span) & (value > 2 * rest.high) & (span > 0)
    else:
        is_far = (np.maximum(rest.low - value, value - rest.high) > 5 * span) & (span > 0)
    return is_far & (rest.size >= _FEWEST)
