"""The quantiles of a model that has a `quantiles` method, at any levels."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from jaxcast.data.problem import Problem
from jaxcast.models.base import Model
from jaxcast.training import inference, windows

_WINDOWS_AT_A_TIME = 32  # each is repeated for every sampled path, so few fill the cache


def quantiles_of(
    model: Model, variables: Any, problem: Problem, origins: np.ndarray, levels: Sequence[float]
) -> np.ndarray | None:
    """(windows, horizon, targets, levels) in scaled units; None if the model has no quantiles.

    A model with the field `probabilities` has learned those quantiles alone. Any other is asked for the
    levels themselves, and may sample to find them.
    """
    if not hasattr(model, "quantiles"):
        return None
    if not hasattr(model, "probabilities"):
        return _sampled(model, variables, problem, origins, levels)
    learned = inference.forecast(model, variables, problem, origins, "quantiles")
    if learned.shape[1] < 2:
        return None
    return interpolated(np.moveaxis(learned, 1, -1), model.probabilities, levels)


def interpolated(quantiles: np.ndarray, known: Sequence[float], wanted: Sequence[float]) -> np.ndarray:
    """Quantiles (..., known) at other levels (..., wanted).

    They are linear in the level's normal score, between the known levels and beyond them. That is exact for
    a normal distribution, and gives each tail the spread of its own side.
    """
    known_scores = ndtri(np.asarray(known, float))
    wanted_scores = ndtri(np.asarray(wanted, float))
    upper = np.clip(np.searchsorted(known_scores, wanted_scores), 1, len(known_scores) - 1)
    lower = upper - 1
    share = (wanted_scores - known_scores[lower]) / (known_scores[upper] - known_scores[lower])
    return quantiles[..., lower] + share * (quantiles[..., upper] - quantiles[..., lower])


def _sampled(
    model: Model, variables: Any, problem: Problem, origins: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    variables, rows = jax.device_put((variables, windows.rows_of(problem, model)))
    probabilities = tuple(float(level) for level in levels)
    parts = []
    for chunk in windows.in_chunks(origins, _WINDOWS_AT_A_TIME, len(origins)):
        x, covariates = inference.gather(rows, chunk, problem.window, model.horizon)
        parts.append(_apply(model, probabilities, variables, x, covariates))
    return np.moveaxis(np.concatenate(parts)[: len(origins)], 1, -1)


@partial(jax.jit, static_argnames=("model", "probabilities"))
def _apply(model: Model, probabilities: tuple[float, ...], variables: Any, x: Any, covariates: Any) -> Any:
    # The key is fixed, so that the same history gives the same quantiles.
    rngs = {**inference.fixed_streams(), "sample": jax.random.key(0)}
    with jax.default_matmul_precision("highest"):
        return model.apply(variables, x, probabilities, method="quantiles", rngs=rngs, **covariates)
