"""What known things do to a series: future covariates, holidays, longer seasons and the time of year.

A model that cannot read them forecasts the series without their effects, which are then put back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcast.preparing import changes, covariate_columns, covariate_effects, holiday_effects, profiles
from jaxcast.preparing.covariate_effects import Effect
from jaxcast.preparing.view import View

# "shared" (targets, terms) and "own" (series, targets, terms); and the arrays of covariates and holidays.
Effects = dict[str, np.ndarray]
# A term is "covariates", "holidays", "year", or the rows of a longer season. With the term "future",
# covariates act in a straight line. Models of formats 2 and 3 have that one, and so has `mlp`.
Terms = Sequence[str | int]

_SHARED_SIZE = 1.0  # expected of a scaled coefficient


def memory(terms: Terms, week: int, horizon: int) -> int:
    """The rows before a window that these terms read."""
    rows = 0
    for term in terms:
        if term == "year":
            rows = max(rows, profiles.yearly_memory(week, horizon))
        elif isinstance(term, int):
            rows = max(rows, profiles.cycle_memory(term, horizon))
    if "covariates" in terms:
        rows += covariate_columns.MEMORY
    return rows


def fit(view: View, terms: Terms, part: str) -> Effects:
    """The effects that the rows of "train" or "refit" show.

    Covariates and holidays are taken out first, or last year's Easter would be part of this year's pattern.
    """
    ends = view.ends if part == "refit" else view.held
    effects: Effects = {}
    if "covariates" in terms:
        effects |= covariate_effects.fit(view, ends)
        factor, added = covariate_effects.total(effects, view)
        view = view.without(added, factor)
    if "holidays" in terms:
        effects |= holiday_effects.fit(view, ends)
        view = view.without(holiday_effects.total(effects, view))
    if _regressed(terms):
        effects |= _regress(view, _regressed(terms), ends)
    return effects


def _regressed(terms: Terms) -> Terms:
    """The terms that share one regression."""
    return [term for term in terms if term not in ("covariates", "holidays")]


def _regress(view: View, terms: Terms, ends: np.ndarray) -> Effects:
    """Ridge regression of changes on changes, which leaves level and season to the model.

    Each series' coefficients are drawn toward those of all.
    """
    panel = view.panel
    series = panel.series_of_row
    lag = changes.lag_for(view, ends)

    shared = []
    own = []
    for target in range(panel.targets):
        used, root, y = changes.of_target(view, target, lag, ends)
        columns = _columns(view, terms, target)
        x = (columns[used] - columns[used - lag]) * root[:, None]
        coefficients, noise = _shared_coefficients(x, y)
        departures = changes.departures(x, y - x @ coefficients, series[used], len(ends), noise)
        shared.append(coefficients)
        own.append(coefficients + departures)
    return {"shared": np.stack(shared), "own": np.stack(own, axis=1)}


def _shared_coefficients(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients of all series, and the noise. Each is estimated from the other, in turn."""
    size = x.shape[1]
    coefficients = np.zeros(size)
    for _ in range(3):
        noise = changes.noise(y - x @ coefficients)
        coefficients = np.linalg.solve(x.T @ x + noise / _SHARED_SIZE**2 * np.eye(size), x.T @ y)
    return coefficients, noise


def for_series(effects: Effects, places: np.ndarray) -> Effects:
    """The effects for other series, given the place of each among those fitted; -1 for a new one."""
    moved = dict(effects)
    if "curves" in effects:
        moved |= covariate_effects.for_series(effects, places)
    if "holidays" in effects:
        moved |= holiday_effects.for_series(effects, places)
    if "own" in effects:
        is_new = places[:, None, None] < 0
        moved["own"] = np.where(is_new, effects["shared"], effects["own"][places])
    return moved


def total(effects: Effects, view: View, terms: Terms) -> Effect:
    """All the effects together."""
    shape = (len(view.panel.values), view.panel.targets)
    factor = np.ones(shape)
    added = np.zeros(shape)
    rest = view
    if "covariates" in terms:
        factor, added = covariate_effects.total(effects, view)
        rest = view.without(added, factor)
    if "holidays" in terms:
        added = added + factor * holiday_effects.total(effects, rest)
        rest = view.without(added, factor)
    if _regressed(terms):
        added = added + factor * _regressed_total(effects, rest, _regressed(terms))
    return Effect(factor, added)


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
