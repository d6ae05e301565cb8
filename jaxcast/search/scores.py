"""The scores of a lane beyond the usual metrics: a user's own, and the quantile loss."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.evaluation.metrics import METRICS

Metric = Callable[[np.ndarray, np.ndarray], Any]  # of (forecast, truth)
Metrics = Mapping[str, Metric]
# From origins and levels to scaled quantiles (windows, horizon, targets, levels), or to None.
Quantiles = Callable[[np.ndarray, Sequence[float]], np.ndarray | None]

QUANTILE_LOSS = "wql"
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # the deciles, over which papers average this loss
_VALUES_AT_A_TIME = 2**21  # of the truth; their quantiles then take 150 MB
# With "val_" or "test_" before it, each of these is already a column of the results or of a choice.
_TAKEN = (*METRICS, QUANTILE_LOSS, "loss")


def check_metrics(metrics: Any, problem: Problem) -> None:
    """Refuse a mistaken name or function now, and not when the first lane has been trained."""
    if not isinstance(metrics, Mapping):
        raise InputError('metrics maps names to functions, as in metrics={"worst": worst_error}.')
    origins = problem.origins("validation")
    last_values = problem.inputs(origins, 1)[..., : problem.panel.targets]
    naive = problem.unscale(last_values.repeat(problem.horizon, axis=1), origins)
    for name, metric in metrics.items():
        is_a_word = isinstance(name, str) and re.fullmatch(r"\w+", name)
        if not is_a_word or name in _TAKEN or name.endswith("_std"):
            raise InputError(
                f"{name!r} cannot name a metric. Use a word that does not end in _std, and is none of "
                f"{', '.join(_TAKEN)}."
            )
        own_score(name, metric, naive, problem.truth(origins))


def own_score(name: str, metric: Metric, forecast: np.ndarray, truth: np.ndarray) -> float:
    """A user's metric of a forecast in original units. One that gives a number for each value is averaged."""
    try:
        # It gets copies, so that it cannot change what the next metric sees.
        value = np.asarray(metric(forecast.copy(), truth.copy()), np.float64)
    except Exception as error:  # a user's function may raise anything
        raise InputError(
            f"the metric {name} failed ({type(error).__name__}: {error}). Make it a function of (forecast, "
            "truth), two arrays (windows, horizon, targets), that returns a number."
        ) from error
    if value.ndim == 0:
        return float(value)
    if value.shape != truth.shape:
        raise InputError(
            f"the metric {name} returned shape {value.shape}. Return one number, or one for each value."
        )
    known = value[~np.isnan(truth)]
    return float(known.mean()) if known.size else np.nan


def quantile_loss(problem: Problem, part: str, quantiles: Quantiles) -> float | None:
    """The weighted quantile loss of a part, or None for a model that gives no quantiles.

    It is twice the pinball loss, averaged over the deciles and summed over all values, over the sum of their
    sizes. Missing values are left out.
    """
    origins = problem.origins(part)
    if not len(origins):
        return None
    step = max(_VALUES_AT_A_TIME // (problem.horizon * problem.panel.targets), 1)
    loss = 0.0
    size = 0.0
    for start in range(0, len(origins), step):
        some = origins[start : start + step]
        scaled = quantiles(some, LEVELS)
        if scaled is None:
            return None
        truth = problem.truth(some)
        known = ~np.isnan(truth)
        size += np.abs(truth[known]).sum()
        for index, level in enumerate(LEVELS):
            error = (truth - problem.unscale(scaled[..., index], some))[known]
            loss += np.maximum(level * error, (level - 1) * error).sum()
    if size == 0:
        return np.nan
    return float(2 * loss / len(LEVELS) / size)
