"""Demand that is mostly 0. Its median is 0 and sums to 0, so its mean and totals come from its own values."""

import numpy as np

from jaxcast.uncertainty.movement import memory
from jaxcast.uncertainty.past import Past, chunks

# The most values that are read, and the paths that are drawn from them for the bounds of a total.
_MOST_ROWS = 512
_DRAWS = 400
# Zeros follow the season if more than this share of the values above 0 are so again a season later.
_SEASONAL_SHARE = 0.75
# A model that only averages stays under half of the usual demand. From this share on, it foresees one.
_FORESEEN_SHARE = 0.75


def is_intermittent(past: Past) -> np.ndarray:
    """(windows, targets) whether values are mostly 0, with no season that says when they are not."""
    found = np.zeros((len(past.origins), past.targets), bool)
    if not (past.values == 0).any():
        return found
    back = _rows_back(past)
    season = past.season
    for chunk in chunks(len(past.origins), len(back) * past.targets):
        values = past.some(chunk).before(back)
        is_some = values > 0
        is_none = values == 0
        mostly_none = is_none.sum(axis=1) >= is_some.sum(axis=1)
        is_demand = is_some.any(axis=1) & ~(values < 0).any(axis=1)
        pairs = (is_some[:, season:] & (is_some | is_none)[:, :-season]).sum(axis=1)
        again = (is_some[:, season:] & is_some[:, :-season]).sum(axis=1)
        found[chunk] = mostly_none & is_demand & (again <= _SEASONAL_SHARE * pairs)
    return found


def is_its_own_forecast(past: Past, forecast: np.ndarray) -> np.ndarray:
    """(windows, targets) whether a series is intermittent, and the model sees no demand coming at any step.

    A model may well see one, as on the day of a promotion, and then its forecast stands.
    """
    found = is_intermittent(past)
    windows = np.flatnonzero(found.any(axis=1))
    back = _rows_back(past)
    for chunk in chunks(len(windows), len(back) * past.targets):
        some = windows[chunk]
        values = past.some(some).before(back)
        usual_demand = np.nansum(values, axis=1) / np.maximum((values > 0).sum(axis=1), 1)
        found[some] &= forecast[some].max(axis=1) < _FORESEEN_SHARE * usual_demand
    return found


class Demand:
    """The recent values of some intermittent series, each with a weight that fades with its age.

    Args:
        past: The windows.
        targets: (windows,) the one target of each that is meant.
        low: (windows,) the least possible value.
        high: (windows,) the greatest.
    """

    def __init__(self, past: Past, targets: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        values = past.before(_rows_back(past))[np.arange(len(targets)), :, targets]
        values = np.clip(values, low[:, None], high[:, None])
        half_life = memory(past.season)[0] / 2
        weights = np.where(np.isfinite(values), 0.5 ** (np.arange(values.shape[1]) / half_life), 0.0)
        self._values = np.nan_to_num(values)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._effective_rows = 1 / np.square(self._weights).sum(axis=1, keepdims=True)

    def mean(self) -> np.ndarray:
        """(windows,) the expected value at any step."""
        return (self._values * self._weights).sum(axis=1)

    def quantiles(self, shares: list[float]) -> list[np.ndarray]:
        """For each share, (windows,) the least value that so much of the weight does not exceed."""
        order = np.argsort(self._values, axis=1)
        values = np.take_along_axis(self._values, order, axis=1)
        weight_so_far = np.take_along_axis(self._weights, order, axis=1).cumsum(axis=1)
        windows = np.arange(len(values))
        return [values[windows, (weight_so_far >= share - 1e-12).argmax(axis=1)] for share in shares]

    def passing(self, limit: float | np.ndarray, sign: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """(windows, horizon) the probabilities that `draw` is past a limit at each step, and by each step."""
        is_past = sign * self._values > sign * limit
        chance = np.where(is_past, self._weights, 0.0).sum(axis=1, keepdims=True)
        # Each draw that has stayed within the limit joins the urn, and makes the next a little safer.
        rows = self._effective_rows
        staying = 1 - chance * rows / (rows + np.arange(horizon))
        return np.repeat(chance, horizon, axis=1), 1 - staying.cumprod(axis=1)

    def total_intervals(self, levels: list[float], horizon: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each level, the two ends (windows, horizon) of the interval of the sum up to each step."""
        # Every window takes the same random numbers, so that its result does not depend on the others.
        chances = np.random.default_rng(0).random((3, horizon, 1, _DRAWS))
        totals = self.draw(chances).cumsum(axis=0)
        found = []
        for level in levels:
            shares = [0.5 - level / 200, 0.5 + level / 200]
            lower, upper = np.quantile(totals, shares, axis=-1, method="inverted_cdf")
            found.append((lower.T, upper.T))
        return found

    def draw(self, chances: np.ndarray) -> np.ndarray:
        """(horizon, windows, draws) paths, given uniform random numbers (3, horizon, windows or 1, draws).

        Each value that is drawn joins those to draw from, as in Pólya's urn, because the rate is unsure.
        """
        which_value, whether_repeated, which_repeated = chances
        horizon, _, count = which_value.shape
        windows = np.arange(len(self._values))[:, None]
        # Each window's edges are moved up by twice its place, so that one search serves all windows.
        edges = (self._weights.cumsum(axis=1) + 2 * windows).ravel()
        draws = np.zeros((horizon, len(windows), count))
        for step in range(horizon):
            places = np.searchsorted(edges, which_value[step] * (1 - 1e-9) + 2 * windows)
            fresh = self._values.ravel()[places]
            repeated = draws[(which_repeated[step] * step).astype(int), windows, np.arange(count)]
            is_repeat = whether_repeated[step] < step / (self._effective_rows + step)
            draws[step] = np.where(is_repeat, repeated, fresh)
        return draws


def slices(count: int, horizon: int, targets: int) -> list[slice]:
    """Slices of `count` series for which a `Demand` needs a bounded amount of memory."""
    return chunks(count, _DRAWS * horizon + _MOST_ROWS * targets)


def _rows_back(past: Past) -> np.ndarray:
    rows = min(memory(past.season)[1], past.ages.max(initial=1), _MOST_ROWS)
    return np.arange(1, rows + 1)
