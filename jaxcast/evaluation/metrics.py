"""Forecast errors in float64, overall and by horizon step.

Each metric is computed for each series and target channel over the values that are not missing, then
averaged over those for which it is defined. The exception is a protocol with "scaled" units, whose MAE,
MSE and RMSE pool all values in the scaler's units. A forecast that is not finite gives NaN.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError

METRICS = ("mae", "mse", "rmse", "wape", "smape", "mape", "mase")
# A forecast may have tens of millions of values. So many at a time need little memory, and stay in the cache.
_VALUES_AT_A_TIME = 2**17
_KINDS_OF_TERM = 7  # that `_terms` gives


class _Facts(NamedTuple):
    """What a part's scores need and no forecast changes. All but `starts` are (series, 1, targets)."""

    starts: np.ndarray  # the first window of each scored series
    spread: np.ndarray  # of the scaler
    naive_error: np.ndarray  # what MASE divides by
    constant: np.ndarray  # whether the scored values are several and all equal


_FACTS: WeakKeyDictionary[Problem, dict[str, _Facts]] = WeakKeyDictionary()


def score(
    problem: Problem, part: str, forecast: np.ndarray, *, keep_constant: bool = False
) -> dict[str, float]:
    """Compute the errors of a forecast of one part of a data set.

    Each metric is computed for each series and target, leaving missing values out, and then averaged. MAPE
    leaves out zeros of the truth. MASE divides by the mean error of the seasonal naive forecast on the rows
    before the part. Under a protocol with scaled units, MAE, MSE and RMSE are in the scaler's units.

    Args:
        problem: The data set with its split, as `Run.problem` gives it.
        part: Which rows were forecast: "validation" or "test".
        forecast: The forecast (windows, horizon, targets) in original units, for `problem.origins(part)`.
        keep_constant: Whether WAPE keeps the series whose values in the part are several and all equal.
            Those whose values are all zero are always left out.

    Returns:
        A number for each of "mae", "mse", "rmse", "wape", "smape", "mape" (these three in percent) and
        "mase". All are NaN if the forecast is not finite. "n_undefined" counts the series that WAPE left out.

    Raises:
        InputError: If the forecast has another shape.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> config_id = run.results.query("model == 'linear'")["config_id"].iloc[0]
        >>> problem = run.problem("simulated", config_id)
        >>> forecast = run.forecast("simulated", config_id)
        >>> errors = jaxcast.evaluation.score(problem, "test", forecast)
        >>> errors["mase"] < 1
        True
    """
    values, counts = _score(problem, part, forecast, keep_constant, by_step=False)
    return {name: float(values[name][0]) for name in METRICS} | {"n_undefined": int(counts["wape"][0])}


def score_by_step(
    problem: Problem, part: str, forecast: np.ndarray, *, keep_constant: bool = False
) -> dict[str, np.ndarray]:
    """Compute the errors of `score` for each step of the horizon.

    Args:
        problem: The data set with its split, as `Run.problem` gives it.
        part: Which rows were forecast: "validation" or "test".
        forecast: The forecast (windows, horizon, targets) in original units, for `problem.origins(part)`.
        keep_constant: Whether WAPE keeps the series whose values in the part are several and all equal.

    Returns:
        An array (horizon,) under each of the names that `score` gives.

    Raises:
        InputError: If the forecast has another shape.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> config_id = run.results.query("model == 'linear'")["config_id"].iloc[0]
        >>> problem = run.problem("simulated", config_id)
        >>> forecast = run.forecast("simulated", config_id)
        >>> jaxcast.evaluation.score_by_step(problem, "test", forecast)["mae"].shape
        (24,)
    """
    values, counts = _score(problem, part, forecast, keep_constant, by_step=True)
    return values | {"n_undefined": counts["wape"]}


def score_by_series(problem: Problem, part: str, forecast: np.ndarray) -> dict[str, np.ndarray]:
    """As `score`, with a (series that have a window in the part, targets) array, NaN where undefined."""
    values, _ = _by_series(problem, part, _checked(problem, part, forecast), False, by_step=False)
    return {name: value[:, 0] for name, value in values.items()}


def error_shares(problem: Problem, forecast: np.ndarray, metric: str) -> np.ndarray:
    """Each test window's share (windows,) of a metric. The shares sum to what `score` gives.

    A series keeps the denominator of its whole test, so a stretch of values near zero inflates no WAPE.
    """
    forecast = _checked(problem, "test", forecast)
    origins = problem.origins("test")
    if not np.isfinite(forecast).all():
        return np.full(len(origins), np.nan)
    each, count = _by_series(problem, "test", forecast, False, by_step=False)
    pooled = problem.protocol.units == "scaled" and metric in ("mae", "mse", "rmse")
    values = each["mse" if pooled and metric == "rmse" else metric][:, 0]
    weights = count[:, 0] if pooled else ~np.isnan(values)
    if not weights.any():
        return np.full(len(origins), np.nan)
    starts = _facts(problem, "test").starts
    series = np.searchsorted(starts, np.arange(len(origins)), side="right") - 1

    def spread(terms: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Divide each series' total among its windows, in proportion to their terms."""
        sums = np.asarray(np.nansum(terms, axis=1, dtype=np.float64))
        return (sums * _ratio(totals, np.add.reduceat(sums, starts), 0.0)[series]).sum(axis=1)

    truth = problem.truth(origins)
    terms = np.abs(forecast - truth)
    if metric in ("mse", "rmse"):
        terms = terms**2
    elif metric == "mape":
        terms = _ratio(terms, np.abs(truth), 0.0)
    elif metric == "smape":
        terms = _ratio(terms, np.abs(truth) + np.abs(forecast), 0.0)
    parts = np.where(weights > 0, values, 0.0) * weights / weights.sum()
    shares = spread(terms, parts)
    if metric != "rmse" or not shares.any():
        return shares
    # A root moves half as much as its square, so half of it is spread evenly.
    seen = ~np.isnan(truth)
    if not pooled:
        return (shares + spread(seen, parts)) / 2
    # So far these are shares of the pooled MSE, whose root is wanted.
    shares = (shares + spread(seen, weights * shares.sum() / weights.sum())) / 2
    return shares / np.sqrt(shares.sum())


def _checked(problem: Problem, part: str, forecast: np.ndarray) -> np.ndarray:
    expected = (len(problem.origins(part)), problem.horizon, problem.panel.targets)
    if np.shape(forecast) != expected:
        raise InputError(
            f"the forecast has shape {np.shape(forecast)}; the {part} part needs (windows, horizon, "
            f"targets) = {expected}. Forecast each of problem.origins({part!r})."
        )
    return np.asarray(forecast, np.float64)


def _score(
    problem: Problem, part: str, forecast: np.ndarray, keep_constant: bool, by_step: bool
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    forecast = _checked(problem, part, forecast)
    steps = problem.horizon if by_step else 1
    if not forecast.size or not np.isfinite(forecast).all():
        return {name: np.full(steps, np.nan) for name in METRICS}, {"wape": np.zeros(steps, int)}
    each, count = _by_series(problem, part, forecast, keep_constant, by_step)
    values = {name: _average(value, ~np.isnan(value)) for name, value in each.items()}
    if problem.protocol.units == "scaled":
        values |= {name: _average(each[name], count) for name in ("mae", "mse")}
        values["rmse"] = np.sqrt(values["mse"])
    return values, {"wape": np.isnan(each["wape"]).sum(axis=(0, 2))}


def _by_series(
    problem: Problem, part: str, forecast: np.ndarray, keep_constant: bool, by_step: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each metric, and the count of values behind it, as (scored series, steps or 1, targets)."""
    facts = _facts(problem, part)
    count, absolute, squared, size, symmetric, relative, nonzero = _sums(problem, part, forecast, by_step)
    spread = facts.spread if problem.protocol.units == "scaled" else 1.0
    mse = _ratio(squared, count) / spread**2
    wape = 100 * _ratio(absolute, size)
    if not keep_constant:
        wape = np.where(facts.constant, np.nan, wape)
    return {
        "mae": _ratio(absolute, count) / spread,
        "mse": mse,
        "rmse": np.sqrt(mse),
        "wape": wape,
        "smape": 200 * _ratio(symmetric, count),
        "mape": 100 * _ratio(relative, nonzero),
        "mase": _ratio(_ratio(absolute, count), facts.naive_error),
    }, count


def _sums(problem: Problem, part: str, forecast: np.ndarray, by_step: bool) -> np.ndarray:
    """(kinds of term, scored series, steps or 1, targets) each of `_terms`, summed over a series' windows."""
    origins = problem.origins(part)
    starts = _facts(problem, part).starts
    series_of_window = np.searchsorted(starts, np.arange(len(origins)), side="right") - 1
    _, horizon, targets = forecast.shape
    sums = np.zeros((_KINDS_OF_TERM, len(starts), horizon if by_step else 1, targets))
    step = max(_VALUES_AT_A_TIME // (horizon * targets), 1)
    for first in range(0, len(origins), step):
        some = slice(first, first + step)
        series, own_starts = np.unique(series_of_window[some], return_index=True)
        for kind, terms in enumerate(_terms(forecast[some], problem.truth(origins[some]))):
            if not by_step:
                # einsum sums a middle axis several times faster than `sum` does.
                terms = np.einsum("wht->wt", terms, dtype=np.float64)[:, None]
            with np.errstate(over="ignore"):
                sums[kind, series] += np.add.reduceat(terms, own_starts, dtype=np.float64)
    return sums


def _terms(forecast: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    """What the metrics sum, for each value. A value that is missing adds nothing."""
    seen = ~np.isnan(truth)
    if not seen.all():
        truth = np.where(seen, truth, 0.0)
        forecast = np.where(seen, forecast, 0.0)
    with np.errstate(over="ignore"):
        error = np.abs(forecast - truth)
        squared = error * error
    size = np.abs(truth)
    symmetric = _ratio(error, size + np.abs(forecast), 0.0)
    relative = _ratio(error, size, 0.0)
    return [seen, error, squared, size, symmetric, relative, size > 0]


def _ratio(top: np.ndarray, bottom: np.ndarray, undefined: float = np.nan) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, undefined), where=bottom > 0)


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    terms = np.where(weights > 0, values, 0.0) * weights
    return _ratio(terms.sum(axis=(0, 2)), weights.sum(axis=(0, 2)))


def _facts(problem: Problem, part: str) -> _Facts:
    known = _FACTS.setdefault(problem, {})
    if part not in known:
        known[part] = _find_facts(problem, part)
    return known[part]


def _find_facts(problem: Problem, part: str) -> _Facts:
    panel = problem.panel
    origins = problem.origins(part)
    values = panel.values[:, : panel.targets]
    heads = panel.offsets[:-1]  # the first row of each series
    row = np.arange(len(values))
    owner = panel.series_of_row

    # The scored rows of each series run from `first` to just before `end`. A series with no window has none.
    series, starts, windows = np.unique(problem.series(origins), return_index=True, return_counts=True)
    first = heads.copy()
    first[series] = origins[starts]
    end = heads.copy()
    end[series] = origins[starts + windows - 1] + problem.horizon

    def count(mask: np.ndarray) -> np.ndarray:
        return np.add.reduceat(mask, heads, dtype=np.int64)

    scored = np.where(((row >= first[owner]) & (row < end[owner]))[:, None], values, np.nan)
    level = np.fmin.reduceat(scored, heads) == np.fmax.reduceat(scored, heads)
    constant = level & (count(~np.isnan(scored)) > 1)

    before = first if part in ("validation", "test") else end
    # The naive forecast looks back one season, or one step if the series has no more than a season before.
    lag = np.where(before - heads > panel.season, panel.season, 1)
    earlier = row - lag[owner]
    change = np.abs(values - values[np.maximum(earlier, 0)])
    used = ((earlier >= heads[owner]) & (row < before[owner]))[:, None] & ~np.isnan(change)
    naive_error = _ratio(np.add.reduceat(np.where(used, change, 0.0), heads), count(used))
    spread = problem.scaler.spread[:, : panel.targets]
    return _Facts(starts, *(array[series, None] for array in (spread, naive_error, constant)))
