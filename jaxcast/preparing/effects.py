"""What known things add to a series: holidays, future covariates, longer seasons and the time of year.

A model that cannot read them forecasts the series without their effects, which are then put back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcast.preparing import changes, holiday_effects, profiles
from jaxcast.preparing.view import View

# "shared" (targets, terms) and "own" (series, targets, terms); and the arrays of `holiday_effects`.
Effects = dict[str, np.ndarray]
Terms = Sequence[str | int]  # "holidays", "future", "year", or the rows of a longer season

_SHARED_SIZE = 1.0  # expected of a scaled coefficient
_OWN_SIZE = 0.2  # expected of a series' departure from the shared coefficient
_MOST_OWN_PRODUCTS = 2**27  # rows times terms squared; beyond that, series get no coefficients of their own


def memory(terms: Terms, week: int, horizon: int) -> int:
    """The rows before a window that these terms read."""
    rows = 0
    for term in terms:
        if term == "year":
            rows = max(rows, profiles.yearly_memory(week, horizon))
        elif isinstance(term, int):
            rows = max(rows, profiles.cycle_memory(term, horizon))
    return rows


def fit(view: View, terms: Terms, part: str) -> Effects:
    """The effects that the rows of "train" or "refit" show.

    Holidays are taken out first, or last year's Easter would be part of this year's pattern.
    """
    ends = view.ends if part == "refit" else view.held
    effects: Effects = {}
    if "holidays" in terms:
        effects |= holiday_effects.fit(view, ends)
        view = view.without(holiday_effects.total(effects, view))
    if _regressed(terms):
        effects |= _regress(view, _regressed(terms), ends)
    return effects


def _regressed(terms: Terms) -> Terms:
    """The terms that share one regression."""
    return [term for term in terms if term != "holidays"]


def _regress(view: View, terms: Terms, ends: np.ndarray) -> Effects:
    """Ridge regression of changes on changes, which leaves level and season to the model.

    Each series' coefficients are drawn toward those of all.
    """
    panel = view.panel
    series = panel.series_of_row
    lag = _lag(view, ends)

    shared = []
    own = []
    for target in range(panel.targets):
        used, root, y = changes.of_target(view, target, lag, ends)
        columns = _columns(view, terms, target)
        x = (columns[used] - columns[used - lag]) * root[:, None]
        coefficients, noise = _shared_coefficients(x, y)
        departures = _departures(x, y - x @ coefficients, series[used], len(ends), noise)
        shared.append(coefficients)
        own.append(coefficients + departures)
    return {"shared": np.stack(shared), "own": np.stack(own, axis=1)}


def _lag(view: View, ends: np.ndarray) -> int:
    """The rows over which changes are taken: whole seasons, about half a horizon. 1 for short series."""
    season = view.panel.season
    lag = season * max(round(view.horizon / 2 / season), 1)
    if np.median(ends) > 3 * lag:
        return lag
    return 1


def _shared_coefficients(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients of all series, and the noise. Each is estimated from the other, in turn."""
    size = x.shape[1]
    coefficients = np.zeros(size)
    for _ in range(3):
        noise = changes.noise(y - x @ coefficients)
        coefficients = np.linalg.solve(x.T @ x + noise / _SHARED_SIZE**2 * np.eye(size), x.T @ y)
    return coefficients, noise


def _departures(x: np.ndarray, left: np.ndarray, series: np.ndarray, count: int, noise: float) -> np.ndarray:
    """(series, terms) how each series departs from the shared coefficients, which leave `left`."""
    size = x.shape[1]
    if count == 1 or len(x) * size**2 > _MOST_OWN_PRODUCTS:
        return np.zeros((count, size))
    gram = np.empty((count, size, size))
    moments = np.empty((count, size, 1))
    for i in range(size):
        moments[:, i, 0] = np.bincount(series, left * x[:, i], count)
        for j in range(size):
            gram[:, i, j] = np.bincount(series, x[:, i] * x[:, j], count)
    # The first noise holds the departures themselves, and so would draw them in too far.
    for _ in range(2):
        departures = np.linalg.solve(gram + noise / _OWN_SIZE**2 * np.eye(size), moments)[..., 0]
        noise = changes.noise(left - np.einsum("rt,rt->r", x, departures[series]))
    return departures


def for_series(effects: Effects, places: np.ndarray) -> Effects:
    """The effects for other series, given the place of each among those fitted; -1 for a new one."""
    moved = dict(effects)
    if "holidays" in effects:
        moved |= holiday_effects.for_series(effects, places)
    if "own" in effects:
        is_new = places[:, None, None] < 0
        moved["own"] = np.where(is_new, effects["shared"], effects["own"][places])
    return moved


def total(effects: Effects, view: View, terms: Terms) -> np.ndarray:
    """(rows, targets) the sum of the effects, in original units."""
    if "holidays" not in terms:
        return _regressed_total(effects, view, terms)
    holidays = holiday_effects.total(effects, view)
    if not _regressed(terms):
        return holidays
    return holidays + _regressed_total(effects, view.without(holidays), _regressed(terms))


def _regressed_total(effects: Effects, view: View, terms: Terms) -> np.ndarray:
    series = view.panel.series_of_row
    targets = view.panel.targets
    scaled = []
    for target in range(targets):
        coefficients = effects["own"][series, target]
        scaled.append(np.einsum("rt,rt->r", _columns(view, terms, target), coefficients))
    return np.stack(scaled, axis=1) * view.scaler.spread[series, :targets]


def _columns(view: View, terms: Terms, target: int) -> np.ndarray:
    """(rows, terms) scaled."""
    spread = view.scaler.spread[view.panel.series_of_row, target, None]
    columns: list[Any] = []
    for term in terms:
        if term == "future":
            columns.append(view.scaled_future)
        else:
            columns.append(view.profile(term)[:, target] / spread)
    return np.hstack(columns)
