"""Numbers such as -999 that instruments and offices write where they have no value."""

import numpy as np
import pandas as pd

from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import flag, listed

logger = get_logger(__name__)
_SAMPLE = 20_000
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(4)][1:]
_CODES = [
    *(sign * value for sign in (1, -1) for value in (*_NINES, 32767, 1e20, 1e30, 1e36)),
    *(-99, -777, -888, -7777, -8888, -32768, 65535),
]
_ROUND_CODES = (-200, -300, -500, -1000, -10_000)
_FEWEST = 8  # other values, without which nothing is far from the rest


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
            usual, rows = value in codes, np.flatnonzero(values == value)
            rest = _spread(values, series, [value, *codes])
            rows = rows[_is_far(value, usual, *rest)[series[rows]]]
            if len(rows) < 2 or np.bincount(series[rows]).max() < 2:
                continue
            is_code = usual or bool(value < 0 <= rest[0][series[rows]].min())
            found.setdefault((value, is_code), {})[name] = len(rows)
            if is_code:
                cleaned.setdefault(name, values.copy())[rows] = np.nan
    for (value, is_code), counts in found.items():
        seen = f"{value:.15g} occurs {sum(counts.values()):,} times in {listed(list(counts), 3)}"
        option = f'missing="{value:.15g}" (--missing={value:.15g})'
        if is_code:
            said = f"so it is read as no value, as by {option}. To keep it, give {flag('missing', 'none')}"
        else:
            said = f"but is kept. If it is a code for no value, give {option}"
        logger.warning("%s, far from the other values, %s", seen, said)
    return cleaned


def _suspects(values: np.ndarray) -> tuple[list[float], list[float]]:
    """Repeated values that are spelled like a code, and others that stand apart at an end of the column."""
    ends = [np.fmin.reduce(values), np.fmax.reduce(values)]
    seen = np.unique(np.append(values[:: len(values) // _SAMPLE + 1], ends))
    seen = seen[~np.isnan(seen)]
    if len(seen) < 2:
        return [], []
    codes = seen[np.isin(seen, _CODES)].tolist()
    hundreds = seen[(seen < -100) & (seen % 100 == 0)].tolist()
    varied = len(seen) > _FEWEST
    if varied and len(hundreds) == 1 and hundreds[0] in _ROUND_CODES:  # several are amounts
        codes += hundreds
    far = [end for end, near in (seen[:2], seen[:-3:-1]) if abs(end - near) > 0.8 * (seen[-1] - seen[0])]
    others = [float(end) for end in far if end and varied and end not in codes]
    repeated = [value for value in codes + others if np.count_nonzero(values == value) > 1]
    return [value for value in codes if value in repeated], [value for value in others if value in repeated]


def _spread(values: np.ndarray, series: np.ndarray, without: list[float]) -> tuple[np.ndarray, ...]:
    """The lowest and the highest of the other values in each series, and how many they are."""
    rest = pd.Series(np.where(np.isin(values, without), np.nan, values)).groupby(series)
    return rest.min().to_numpy(), rest.max().to_numpy(), rest.count().to_numpy()


def _is_far(value: float, usual: bool, low: np.ndarray, high: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For each series. A negative code needs less distance, since a true value is seldom one."""
    span = high - low
    if usual and value < 0:
        far = (low >= 0) | (low - value > span)
    elif usual:
        far = (value - high > 3 * span) & (value > 2 * high) & (span > 0)
    else:
        far = (np.maximum(low - value, value - high) > 5 * span) & (span > 0)
    return far & (count >= _FEWEST)
