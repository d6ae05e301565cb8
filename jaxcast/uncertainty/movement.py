"""How much a series has lately been moving: the unit in which errors of series of any size are compared."""

import numpy as np

from jaxcast.uncertainty.past import Past, chunks

# So many changes, evenly spread, stand for a longer stretch.
_SAMPLES = 256
# The recent stretch counts for three quarters, and the lasting one steadies it.
_RECENT_SHARE = 0.75
# No change counts for more than so many usual ones.
_LARGEST_CHANGE = 4
# With fewer equal values than this, the next is not 95% sure to be the same.
_SURELY_CONSTANT = 20


def memory(season: int) -> tuple[int, int]:
    """The rows over which recent and lasting movement are measured."""
    # A season of over 12 rows is usually a day, and then a whole week is needed to hold each kind of day.
    seasons = 7 if season > 12 else 3
    recent = max(seasons * season, 28)
    return recent, 4 * recent


def movement(past: Past, filled: np.ndarray) -> np.ndarray:
    """(windows, targets) the mean absolute change over a step plus that over a season, before each origin.

    `filled` is `past.values` with each gap filled from the past, in the units that the result is to have.
    No change counts for more than a few usual ones, so a shock is soon forgotten. The result is 0 only if
    nothing changed as far back as `memory` reaches.
    """
    recent_rows, lasting_rows = memory(past.season)
    oldest = past.ages.max(initial=1)
    recent_back = _spread_over(min(recent_rows, oldest))
    lasting_back = _spread_over(min(lasting_rows, oldest))
    total = np.zeros((len(past.origins), past.targets))
    for lag in {1, past.season}:
        changes = _changes(past, filled, lag)
        for chunk in chunks(len(past.origins), len(lasting_back) * past.targets):
            recent = changes.some(chunk).before(recent_back)
            lasting = changes.some(chunk).before(lasting_back)
            usual = np.maximum(_quantile_of_moves(recent, 0.5), _quantile_of_moves(lasting, 0.75))
            cap = _LARGEST_CHANGE * usual
            total[chunk] += _RECENT_SHARE * _mean(np.minimum(recent, cap))
            total[chunk] += (1 - _RECENT_SHARE) * _mean(np.minimum(lasting, cap))
    return total


def plain_movement(past: Past, filled: np.ndarray) -> np.ndarray:
    """`movement` with every change counted in full, which is the unit of models saved in format 1."""
    total = np.zeros((len(past.origins), past.targets))
    shares = (_RECENT_SHARE, 1 - _RECENT_SHARE)
    for lag in (1, past.season):
        changes = _changes(past, filled, lag)
        for rows, share in zip(memory(past.season), shares, strict=True):
            back = np.arange(1, min(rows, past.ages.max(initial=1)) + 1)
            for chunk in chunks(len(past.origins), len(back) * past.targets):
                total[chunk] += share * _mean(changes.some(chunk).before(back))
    return total


def assumed(past: Past, spread: np.ndarray) -> np.ndarray:
    """(windows, targets) the movement to assume of a series that is too short to have shown any.

    It is a share of `spread`, the series' scale, that falls as the series stays constant for longer.
    """
    ages = past.ages[:, None]
    return np.where(ages < _SURELY_CONSTANT, spread / (2 * ages), 0.0)


def _spread_over(rows: int) -> np.ndarray:
    return np.unique(np.linspace(1, rows, _SAMPLES).round().astype(int))


def _changes(past: Past, filled: np.ndarray, lag: int) -> Past:
    """The absolute changes over `lag` rows, as series that begin where the first such change is known."""
    changes = np.abs(filled - np.roll(filled, lag, axis=0))
    changes[np.isnan(past.values)] = np.nan
    return Past(changes, past.heads + lag, past.origins, past.season)


def _quantile_of_moves(changes: np.ndarray, share: float) -> np.ndarray:
    """(windows, 1, targets) a quantile of the changes that are not 0."""
    is_move = changes > 0
    last_rank = np.maximum(is_move.sum(axis=1, keepdims=True) - 1, 0)
    rank = (share * last_rank).round().astype(int)
    ordered = np.sort(np.where(is_move, changes, np.nan), axis=1)
    return np.nan_to_num(np.take_along_axis(ordered, rank, axis=1))


def _mean(changes: np.ndarray) -> np.ndarray:
    return np.nansum(changes, axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1)
