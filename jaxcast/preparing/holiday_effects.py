"""What each public holiday adds to a series.

A holiday's effect is the one that all holidays have in common, plus a departure of its own that is shrunk
toward 0. So a holiday that was seen once, or never, is much like the others. The steps before and after a
holiday have effects of the same form.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from jaxcast.preparing import changes
from jaxcast.preparing.covariate_columns import split_future
from jaxcast.preparing.holidays import LEADS, Hits
from jaxcast.preparing.view import View

Arrays = dict[str, np.ndarray]

_HOURS = 24
_ROUNDS = 12  # of estimating the coefficients from their variances, and the variances from them
_FEWEST_LAGS = 3  # in a series, for changes over a whole week to be used
_LONGEST_WEEKS = 28  # days in a step that is no month yet
_FIRST_VARIANCE = 4  # times the noise's: a holiday may be many deviations from an ordinary day
_MOST_OWN = 2**17  # series times columns; beyond that, series get no effects of their own


class _HolidayDesign(NamedTuple):
    """A column for each effect. Columns of one group are expected to have effects of a like size."""

    matrix: sparse.csr_array  # (rows, columns)
    groups: np.ndarray  # (columns,)


class _Solution(NamedTuple):
    coefficients: np.ndarray  # (columns,)
    left: np.ndarray  # (changes,) what they do not explain


def fit(view: View, ends: np.ndarray) -> Arrays:
    """The effects that the first `ends[i]` rows of each series show, in scaled units.

    Where a row stands for several days, its stamp may be the first of them or the last. Both are tried, and
    the one that explains more is kept.
    """
    assert view.calendar is not None
    fits = [_fit_stamped(view, ends, stamped_at_end) for stamped_at_end in view.calendar.stampings]
    return min(fits, key=lambda fit: fit[1])[0]


def for_series(effects: Arrays, places: np.ndarray) -> Arrays:
    """The effects for other series, given the place of each among those fitted; -1 for a new one."""
    departures = effects["holidays_own"]
    if len(departures) == 1 and not departures.any():
        return {"holidays_own": departures}
    return {"holidays_own": np.where(places[:, None, None] < 0, 0.0, departures[places])}


def total(effects: Arrays, view: View) -> np.ndarray:
    """(rows, targets) the holidays' effects in original units."""
    panel = view.panel
    cells = _design(view, bool(effects["stamped_at_end"][0])).matrix.tocoo()
    shape = (len(panel.ids), *effects["holidays"].shape)
    departures = np.broadcast_to(effects["holidays_own"], shape)
    series = panel.series_of_row[cells.row]
    scaled = np.zeros((len(panel.values), panel.targets))
    for target in range(panel.targets):
        coefficients = effects["holidays"][target, cells.col] + departures[series, target, cells.col]
        scaled[:, target] = np.bincount(cells.row, cells.data * coefficients, len(scaled))
    if view.is_ordinary is not None:
        scaled[view.is_ordinary] = 0.0
    return scaled * view.scaler.spread[panel.series_of_row, : panel.targets]


def _fit_stamped(view: View, ends: np.ndarray, stamped_at_end: bool) -> tuple[Arrays, float]:
    """A regression of changes on changes, which leaves level and season to the model; and its error."""
    panel = view.panel
    series = panel.series_of_row
    lag = _lag(view, ends)
    design = _design(view, stamped_at_end)
    size = len(design.groups)
    wider = _with_covariates(design, view)

    shared = []
    own = []
    squares = 0.0
    for target in range(panel.targets):
        used, root, y = changes.of_target(view, target, lag, ends)
        x = sparse.diags_array(root) @ (wider.matrix[used] - wider.matrix[used - lag])
        solution = _shrunk(x, y, wider.groups)
        shared.append(solution.coefficients[:size])
        own.append(_departures(x[:, :size], solution.left, design.groups, series[used], len(ends)))
        squares += float(np.square(solution.left).sum())
    effects = {
        "holidays": np.stack(shared),  # (targets, columns)
        "holidays_own": np.stack(own, axis=1),  # (series, targets, columns); one row of 0 if there are none
        "stamped_at_end": np.array([stamped_at_end]),
    }
    return effects, squares


def _lag(view: View, ends: np.ndarray) -> int:
    """The rows over which changes are taken: a holiday is compared with the same day of the week before.

    Months are compared with those of the year before, since a month has nearly the same holidays each year.
    """
    assert view.calendar is not None
    lags = [view.week, view.panel.season]
    if 1 < view.calendar.days_in_step <= _LONGEST_WEEKS:
        lags = []
    for lag in lags:
        if lag and np.median(ends) > _FEWEST_LAGS * lag:
            return lag
    return 1


def _design(view: View, stamped_at_end: bool) -> _HolidayDesign:
    calendar = view.calendar
    times = view.panel.times
    assert calendar is not None and calendar.names is not None and times is not None
    kinds = len(calendar.names)
    blocks = []
    for lead in LEADS:
        hits = calendar.hits(times, lead, stamped_at_end)
        blocks.append(_indicators(hits.rows, np.zeros_like(hits.kinds), (len(times), 1)))
        blocks.append(_indicators(hits.rows, hits.kinds, (len(times), kinds)))
        if lead == 0 and calendar.days_in_step == 1:
            blocks += _at_weekends(hits, len(times), kinds)
        if lead == 0 and view.week > 7:
            blocks += _by_hour(hits, times, kinds)
    widths = [block.shape[1] for block in blocks]
    return _HolidayDesign(sparse.hstack(blocks, format="csr"), np.repeat(np.arange(len(blocks)), widths))


def _at_weekends(hits: Hits, rows: int, kinds: int) -> list[sparse.csr_array]:
    """How a holiday differs at a weekend, when a shop may be shut anyway: in common, and by name."""
    return [
        _indicators(hits.rows, np.where(hits.at_weekend, 0, -1), (rows, 1)),
        _indicators(hits.rows, np.where(hits.at_weekend, hits.kinds, -1), (rows, kinds)),
    ]


def _by_hour(hits: Hits, times: np.ndarray, kinds: int) -> list[sparse.csr_array]:
    """How a holiday differs by the hour of the day: in common, at a weekend, and by name."""
    hours = times[hits.rows].astype("datetime64[h]").astype(np.int64) % _HOURS
    return [
        _indicators(hits.rows, hours, (len(times), _HOURS)),
        _indicators(hits.rows, np.where(hits.at_weekend, hours, -1), (len(times), _HOURS)),
        _indicators(hits.rows, hits.kinds * _HOURS + hours, (len(times), kinds * _HOURS)),
    ]


def _indicators(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """1 in each of these cells, however often it is named. A negative column stands for none."""
    kept = columns >= 0
    counts = sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=shape)
    return counts.minimum(1)


def _with_covariates(design: _HolidayDesign, view: View) -> _HolidayDesign:
    """With the user's future covariates, or an offer that ran at Easter would pass for Easter's effect."""
    covariates, _ = split_future(view)
    groups = design.groups.max() + 1 + np.arange(covariates.shape[1])
    matrix = sparse.hstack([design.matrix, sparse.csr_array(covariates)], format="csr")
    return _HolidayDesign(matrix, np.append(design.groups, groups))


def _shrunk(x: sparse.csr_array, y: np.ndarray, groups: np.ndarray) -> _Solution:
    """Ridge regression whose penalties are learned, by expectation and maximization.

    The coefficients of a group have a Cauchy prior with one scale. Its heavy tails let one holiday be far
    from the others, while those that differ only by chance are drawn in.
    """
    coefficients = np.zeros(len(groups))
    seen = np.flatnonzero(abs(x).sum(axis=0))
    if not len(seen):
        return _Solution(coefficients, y)
    x = x[:, seen]
    gram = (x.T @ x).tocsc()
    moments = x.T @ y
    _, group, group_sizes = np.unique(groups[seen], return_inverse=True, return_counts=True)

    noise = changes.noise(y)
    variances = np.full(len(seen), _FIRST_VARIANCE * noise)
    for _ in range(_ROUNDS):
        penalized = (gram + sparse.diags_array(noise / variances)).tocsc()
        found = spsolve(penalized, moments)
        left = y - x @ found
        # A coefficient's variance, were the others known, stands in for the true one, which needs an inverse.
        squares = np.square(found) + noise / penalized.diagonal()
        scales = group_sizes / np.bincount(group, 1 / variances)
        variances = (scales[group] + squares) / 2
        noise = changes.noise(left)
    coefficients[seen] = found
    return _Solution(coefficients, left)


def _departures(
    x: sparse.csr_array, left: np.ndarray, groups: np.ndarray, series: np.ndarray, count: int
) -> np.ndarray:
    """(series, columns) how each series departs from the shared coefficients, which leave `left`."""
    size = len(groups)
    if count == 1 or count * size > _MOST_OWN:
        return np.zeros((1, size))
    # Each series gets columns of its own, so that one sparse system holds all the regressions.
    cells = x.tocoo()
    columns = series[cells.row].astype(np.int64) * size + cells.col
    apart = sparse.csr_array((cells.data, (cells.row, columns)), shape=(len(left), count * size))
    return _shrunk(apart, left, np.tile(groups, count)).coefficients.reshape(count, size)
