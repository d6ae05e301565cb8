"""Exponential smoothing and Theta: two sets of forms of one recursion, fitted for all series at once."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from jaxcast import limits
from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods.base import Fit, Method, rows_learned
from jaxcast.methods.decomposition import KINDS, MULTIPLICATIVE, NONE, Columns, Decomposition, chunks

if TYPE_CHECKING:
    from jaxcast.methods.recursion import SmoothingLanes

_FEWEST_VALUES = 4  # a series with fewer is taken for a random walk
_SOFTNESS = 16  # of the weights. Akaike's 2 trusts the errors of one step too far for a whole horizon
_LEAST_WEIGHT = 0.05  # a form with less, beside the best, is dropped
_CHUNK_VALUES = 2**20

# The least, first and greatest value in the search. Beta and gamma are roots of shares of their limits.
# A trend starts as a plain drift, a corner that short steps would seldom reach.
_ALPHA = (0.1, 0.4, 1.0)
_BETA = (0.0, 0.0, 1.0)
_GAMMA = (0.0, 0.3, 1.0)
_PHI = (0.85, 1.0, 1.0)
_DRIFT = (0.0, 1.0, 2.0)
# Ranges that hold a parameter at one value.
_OFF = (0.0, 0.0, 0.0)
_HALF = (0.5, 0.5, 0.5)
_ONE = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class _Smoothing(Method):
    """A fit holds no state, only gains. So it serves any history of its series, wherever that begins.

    `forecast` finds the states anew from the rows before the first origin that it is given in a series, and
    carries them from there to the others. It starts afresh where the values before an origin have doubled.
    """

    season: int = 0

    local = True
    takes_effects = True
    compiles = True
    _kinds: ClassVar[np.ndarray]  # of each form's season
    _trends: ClassVar[np.ndarray]  # whether each form's trend is estimated

    def check(self, window: int) -> None:
        if not 0 <= self.season <= limits.MAX_WINDOW:
            raise InputError(
                f"season is {self.season}. Use 0 (the data's own), or 1 (none) to {limits.MAX_WINDOW}."
            )

    def memory(self, season: int) -> int:
        """How many of a series' last rows decide a fit or a forecast, if the data has this season."""
        return max(1024, 8 * (self.season or season))

    def rows_read(self, window: int, season: int) -> int:
        return self.memory(season)

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        from jaxcast.methods import recursion

        self.check(problem.window)
        panel = problem.panel
        columns = Columns(panel)
        most = self.memory(panel.season)
        rows = np.repeat(rows_learned(problem, part), panel.targets)
        starts, ends = columns.trim(columns.starts, columns.starts + rows, most)
        gains = np.full((len(starts), len(self._kinds), 5), np.nan, np.float32)
        weights = np.zeros(gains.shape[:2], np.float32)
        for chunk in chunks(ends - starts):
            parts = Decomposition(columns.table(starts[chunk], ends[chunk]), self.season or panel.season)
            column, form = np.nonzero(self._allowed(parts))
            box = self._boxes(parts.season)[form]
            box[parts.count[column] < _FEWEST_VALUES] = [_ONE, _OFF, _OFF, _ONE, _OFF]
            lanes = self._lanes(parts, column, form)
            found, least_squares = recursion.search(lanes, box.T, parts.values[:, column], most)
            squares = np.full(weights[chunk].shape, np.inf)
            squares[column, form] = least_squares
            gains[chunk[column], form] = found.T
            weights[chunk] = self._weigh(self._aicc(squares, parts))
        gains[weights == 0] = np.nan
        shape = (len(panel.ids), panel.targets, len(self._kinds))
        return {"gains": gains.reshape(*shape, 5), "weights": weights.reshape(shape)}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        panel = problem.panel
        targets = panel.targets
        columns = Columns(panel)
        season = self.season or panel.season
        most = self.memory(panel.season)

        # A query is one target of one window.
        column = (problem.series(origins)[:, None].astype(np.int64) * targets + np.arange(targets)).ravel()
        row = (origins[:, None] + len(panel.values) * np.arange(targets)).ravel()
        seen = np.minimum(columns.count(columns.starts[column], row), most)
        centre, spread, mean = (array[:, :targets].ravel()[column, None] for array in problem.scaler)
        forecast = np.repeat(mean, problem.horizon, axis=1)  # stands where no value precedes the origin
        queries = np.lexsort((row, column))
        queries = queries[seen[queries] > 0]

        # A run serves queries of one column from one start.
        begins = _begins_run(column[queries], seen[queries])
        run = np.cumsum(begins) - 1
        first = queries[begins]
        last = queries[np.roll(begins, -1)]
        starts, ends = columns.trim(columns.starts[column[first]], row[first], most)
        for chunk in chunks(row[last] - starts):
            parts = Decomposition(columns.table(starts[chunk], ends[chunk]), season)
            values = (columns.table(starts[chunk], row[last[chunk]]) - parts.centre) / parts.spread
            series_and_target = np.divmod(column[first[chunk]], targets)
            own = {name: array[series_and_target] for name, array in fit.items()}
            place = np.full(len(first), -1)
            place[chunk] = np.arange(len(chunk))
            taken = place[run] >= 0
            query_columns = place[run[taken]]
            query_rows = row[queries[taken]] - starts[run[taken]]
            forecast[queries[taken]] = self._run(
                parts, own, values, query_columns, query_rows, problem.horizon
            )
        scaled = (forecast - centre) / spread
        return scaled.reshape(-1, targets, problem.horizon).transpose(0, 2, 1)

    def _run(
        self,
        parts: Decomposition,
        fit: Fit,
        values: np.ndarray,
        columns: np.ndarray,
        rows: np.ndarray,
        horizon: int,
    ) -> np.ndarray:
        """(queries, horizon) in original units, from each query's column and row of `values`."""
        from jaxcast.methods import recursion

        weights = fit["weights"]
        column, form = np.nonzero(weights)
        gains = recursion.Gains(*fit["gains"][column, form].T)
        lanes = self._lanes(parts, column, form)
        states = recursion.trace(gains, lanes, values[:, column])
        lane_of = np.zeros(weights.shape, np.int64)
        lane_of[column, form] = np.arange(len(column))
        # How many of today's trends a damped trend has added up to, at each step.
        reach = np.cumsum(gains.phi.astype(float)[:, None] ** np.arange(1, horizon + 1), axis=1)

        total = np.zeros((len(rows), horizon))
        for weight, lanes_of_form in zip(weights.T, lane_of.T, strict=True):
            taken = np.flatnonzero(weight[columns])
            for some in np.array_split(taken, len(taken) * horizon // _CHUNK_VALUES + 1):
                lane = lanes_of_form[columns[some], None]
                row = rows[some, None]
                base = states[row, 0, lane] + states[row, 1, lane] * reach[lane[:, 0]]
                # The seasons that the next cycle meets were all set before the origin.
                season = states[row + np.arange(horizon) % parts.season, 2, lane]
                forecast = base + season * (1 + lanes.coupling[lane] * base)
                total[some] += weight[columns[some], None] * forecast
        return total * parts.spread[columns, None] + parts.centre[columns, None]

    def _lanes(self, parts: Decomposition, column: np.ndarray, form: np.ndarray) -> "SmoothingLanes":
        from jaxcast.methods.recursion import SmoothingLanes

        by_kind = (parts.seasons, parts.head, parts.slope, parts.coupling)
        return SmoothingLanes(*(array[..., self._kinds[form], column] for array in by_kind))

    def _sizes(self, season: int) -> np.ndarray:
        """(forms,) how many numbers are estimated: gains, first states and the variance."""
        return 3 + np.where(self._trends, 3, 0) + np.where(self._kinds != NONE, season, 0)

    def _aicc(self, squares: np.ndarray, parts: Decomposition) -> np.ndarray:
        sizes = self._sizes(parts.season)
        count = np.maximum(parts.count[:, None], 1)
        penalty = 2 * sizes + 2 * sizes * (sizes + 1) / np.maximum(count - sizes - 1, 1)
        return count * np.log(squares / count + 1e-10) + penalty

    def _allowed(self, parts: Decomposition) -> np.ndarray:
        """(columns, forms) which are fitted; at least one for each column."""
        raise NotImplementedError

    def _boxes(self, season: int) -> np.ndarray:
        """(forms, 5, 3) the bounds of the search."""
        raise NotImplementedError

    def _weigh(self, aicc: np.ndarray) -> np.ndarray:
        """(columns, forms) the shares in the forecast."""
        raise NotImplementedError


def _begins_run(column: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Which of the sorted queries are the first of their column, or the first with twice as many values."""
    _, first, owner = np.unique(column, return_index=True, return_inverse=True)
    doublings = np.log2(seen / seen[first[owner]]).astype(int)
    return (np.diff(column, prepend=-1) != 0) | (np.diff(doublings, prepend=0) != 0)


@dataclass(frozen=True)
class ETS(_Smoothing):
    """Exponential smoothing in six forms for each series and target (Hyndman and others, 2008).

    The trend is absent or damped; the season, of `season` steps (0: the data's own), is absent, additive or
    multiplicative. A season needs two cycles of values, and a multiplicative one needs them all positive.
    The gains of each form minimize its squared errors of one step; the first states are from the classical
    decomposition. The forecasts are averaged with weights that fall with AICc, or without `combine` the
    form with the least stands alone.
    """

    combine: bool = True

    fit_seconds = 1e-4
    _kinds = np.repeat(KINDS, 2)
    _trends = np.tile([False, True], 3)

    def _allowed(self, parts: Decomposition) -> np.ndarray:
        positive = parts.coupling[MULTIPLICATIVE] > 0
        by_kind = np.stack([np.ones_like(positive), parts.has_cycles, parts.has_cycles & positive], axis=1)
        allowed = by_kind[:, self._kinds] & (parts.count[:, None] > self._sizes(parts.season) + 1)
        allowed[:, 0] = True
        return allowed

    def _boxes(self, season: int) -> np.ndarray:
        boxes = np.array([[_ALPHA, _BETA, _GAMMA, _PHI, _DRIFT]] * len(self._kinds))
        boxes[~self._trends, 1] = _OFF
        boxes[~self._trends, 4] = _OFF
        boxes[self._kinds == NONE, 2] = _OFF
        # A trend quick enough to follow the season would feed it, and the states would grow without bound.
        boxes[self._kinds != NONE, 1] *= min(np.sqrt(2) * np.sin(np.pi / max(season, 2)), 1)
        return boxes

    def _weigh(self, aicc: np.ndarray) -> np.ndarray:
        if not self.combine:
            return np.eye(len(self._kinds))[aicc.argmin(axis=1)]
        weights = np.exp((aicc.min(axis=1, keepdims=True) - aicc) / _SOFTNESS)
        weights[weights < _LEAST_WEIGHT] = 0
        return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Theta(_Smoothing):
    """The Theta method (Assimakopoulos and Nikolopoulos, 2000) for each series and target.

    That is simple smoothing with a drift of half the least-squares slope (Hyndman and Billah, 2003). Fixed
    indices take out a season of `season` steps (0: the data's own) and put it back: factors if all values are
    positive, and otherwise terms. They are used where the autocorrelation shows the season, or AICc does,
    since in three or four cycles the usual test misses even a pure wave.
    """

    fit_seconds = 2e-5
    _kinds = np.array(KINDS)
    _trends = np.zeros(len(KINDS), bool)  # the drift is not searched for

    def _allowed(self, parts: Decomposition) -> np.ndarray:
        positive = parts.coupling[MULTIPLICATIVE] > 0
        return np.c_[~parts.is_seasonal(), parts.has_cycles & ~positive, parts.has_cycles & positive]

    def _boxes(self, season: int) -> np.ndarray:
        return np.array([[_ALPHA, _OFF, _OFF, _ONE, _HALF]] * len(self._kinds))

    def _weigh(self, aicc: np.ndarray) -> np.ndarray:
        return np.eye(len(self._kinds))[aicc.argmin(axis=1)]
