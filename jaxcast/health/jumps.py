"""Series that have jumped out of their recent range, and have not come back.

A probe that falls out of the oil reads the air. The oil may have been as cold last winter, so the range of
all fitted rows does not tell. What tells is that it got there at once. The constants were chosen on the
months of `benchmarks/forecast_doubt.py --develop`.
"""

import numpy as np

from jaxcast.health.known import LEVEL_ROWS, Ranges
from jaxcast.uncertainty import movement
from jaxcast.uncertainty.past import Past

# A change is sudden if it is so many times as large as all but this share of the recent ones. For a random
# walk that is 3.3 standard deviations.
_SUDDEN = 2.0
_LARGE_CHANGES = 0.1
# The recent range leaves out this share of the values at each end, so that a spike does not stretch it.
_SPIKES = 0.02
# A jump leads further out of that range than the first share of its width. It is over within the second.
_AWAY_MARGIN = 0.25
_BACK_MARGIN = 0.2
# Fewer rows than this would show that range and those changes too roughly.
_FEWEST_ROWS = 96
# A longer season is usually a day, whose swing can hide a jump. So its means are searched as well.
_LONGEST_SHORT_SEASON = 12


def rows_since(past: Past, searched: np.ndarray) -> np.ndarray:
    """(windows, targets) how many rows ago a series jumped, if it is still away; otherwise 0.

    `past` has the values as they were given. A jump counts only within the last `searched[window]` rows.
    """
    rows = np.zeros((len(past.origins), past.targets), int)
    _, lasting_rows = movement.memory(past.season)
    context = lasting_rows + 3 * past.season + 2 * LEVEL_ROWS  # the rows that a jump is judged by
    in_order = np.argsort(past.heads, kind="stable")
    for windows in np.split(in_order, np.flatnonzero(np.diff(past.heads[in_order])) + 1):
        first = max(past.heads[windows[0]], (past.origins[windows] - searched[windows]).min() - context)
        origins = past.origins[windows] - first
        for target in range(past.targets):
            values = past.values[first : first + origins.max(), target]
            # The earliest jump comes last, so that it is the one that is told of.
            for start, end in sorted(_jumps(values, past.season), reverse=True):
                ago = origins - start
                is_away = (ago >= LEVEL_ROWS) & (ago <= searched[windows]) & (origins <= end)
                rows[windows[is_away], target] = ago[is_away]
    return rows


def _jumps(values: np.ndarray, season: int) -> list[tuple[int, int]]:
    """For each jump of one series, its row, and the first row at which the series is back."""
    recent_rows, lasting_rows = movement.memory(season)
    changes = values - _earlier(values, LEVEL_ROWS)
    if season > 1:
        changes = changes - _earlier(changes, season)
    found = _excursions(values, changes, LEVEL_ROWS, max(recent_rows, _FEWEST_ROWS))
    if season > _LONGEST_SHORT_SEASON:
        counts = _sums(np.isfinite(values), season)
        means = _sums(values, season) / np.where(counts == season, season, np.nan)
        found += _excursions(means, means - _earlier(means, season), season, lasting_rows)
    return found


def _excursions(values: np.ndarray, changes: np.ndarray, span: int, memory: int) -> list[tuple[int, int]]:
    """The jumps that take `span` rows, given the `changes` over so many, beside the `memory` rows before."""

    def high_before(series: np.ndarray, share_over: float) -> np.ndarray:
        return _earlier(_high(series, memory, share_over), span)

    is_sudden = np.abs(changes) > _SUDDEN * high_before(np.abs(changes), _LARGE_CHANGES)
    if not is_sudden.any():
        return []
    recent = Ranges(-high_before(-values, _SPIKES), high_before(values, _SPIKES))
    away = recent.widened(_AWAY_MARGIN)
    near = recent.widened(_BACK_MARGIN)

    found: list[tuple[int, int]] = []
    for row in np.flatnonzero(is_sudden & ((values > away.high) | (values < away.low))).tolist():
        if found and row < min(found[-1][0] + 2 * span, found[-1][1]):
            continue  # the jump before is still under way
        later = values[row:]
        if values[row] > away.high[row]:
            back = np.flatnonzero(later <= near.high[row])
        else:
            back = np.flatnonzero(later >= near.low[row])
        found.append((row, row + int(back.min(initial=len(later)))))
    return found


def _earlier(values: np.ndarray, rows: int) -> np.ndarray:
    """For each row, the value so many rows before it, or NaN."""
    return np.concatenate([np.full(rows, np.nan), values])[: len(values)]


def _sums(values: np.ndarray, rows: int) -> np.ndarray:
    """For each row, the sum of the known values among the last so many."""
    so_far = np.nancumsum(values)
    return so_far - np.nan_to_num(_earlier(so_far, rows))


def _high(values: np.ndarray, memory: int, share_over: float) -> np.ndarray:
    """For each row, the value that this share of the last `memory` rows exceed.

    It is NaN if over half of those are missing, since the rest may lack a part of the season.
    """
    from scipy.ndimage import rank_filter

    padded = np.concatenate([np.full(memory - 1, -np.inf), np.fmax(values, -np.inf)])
    rank = memory - 1 - int(share_over * memory)
    # The filter is centred on its row, so what it gives for the first whole stretch stands in the middle.
    high = rank_filter(padded, rank, size=memory)[memory // 2 :][: len(values)]
    return np.where(2 * _sums(np.isfinite(values), memory) >= memory, high, np.nan)
