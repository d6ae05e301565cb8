"""Ridge regression for every step of a horizon, where the steps share their inputs but not all their rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_RCOND = 1e-12  # an anchor makes one direction redundant, so the equations are singular by design
_LEAST_PIVOT = 1e-6  # below this, the rows that a step lacks were all that decided some direction
_GRAM_VALUES = 2**23  # held at a time, where each step has a matrix of its own
_PENALTIES = np.logspace(-9, 6, 61)  # tried for each row: from none that matters, to one that leaves nothing
_AS_LIKELY = 1.0  # in twice the logarithm of the likelihood; this is one standard error from the best


class RegressionRows(NamedTuple):
    """Some rows of the regression."""

    features: np.ndarray  # (rows, size)
    targets: np.ndarray  # (rows, steps)
    weights: np.ndarray  # (rows, steps)


def likeliest_penalty(batches: Iterator[RegressionRows], stretches: np.ndarray) -> tuple[np.ndarray, float]:
    """The row of `stretches` (choices, size) and the ridge with the greatest marginal likelihood.

    The features are to be multiplied by that row. Coefficients are taken as normal around 0, with a variance
    of the noise's over the penalty, and each step has a noise of its own. Of the choices that are about as
    likely as the best, that with the fewest degrees of freedom is taken.
    """
    size = stretches.shape[1]
    gram = np.zeros((size, size))
    moments = np.zeros(())
    squares = np.zeros(())
    total = 0.0
    rows = 0
    for features, targets, weights in batches:
        # All steps share one matrix here, so a row counts as its lightest step. If none is whole, none does.
        weight = weights.min(axis=1, keepdims=True)
        gram += features.T @ (weight * features)
        moments = moments + features.T @ (weight * targets)
        squares = squares + (weight * np.square(targets)).sum(axis=0)
        total += float(weight.sum())
        rows += int(np.count_nonzero(weight))
    if rows < 2 or not squares.any():
        return stretches[0], 1.0

    costs = np.empty((len(stretches), len(_PENALTIES)))
    freedoms = np.empty(costs.shape)
    penalties = total * _PENALTIES[:, None]
    for index, stretch in enumerate(stretches):
        spectrum, basis = np.linalg.eigh(gram * np.outer(stretch, stretch))
        spectrum = np.maximum(spectrum, 0)
        along = basis.T @ (stretch[:, None] * moments)
        explained = (1 / (spectrum + penalties)) @ np.square(along)
        left = np.maximum(squares - explained, _RCOND * squares.max())
        costs[index] = rows * np.log(left).mean(axis=1) + np.log1p(spectrum / penalties).sum(axis=1)
        freedoms[index] = (spectrum / (spectrum + penalties)).sum(axis=1)
    is_as_likely = costs <= costs.min() + _AS_LIKELY
    simplest = np.where(is_as_likely, freedoms, np.inf).argmin()
    best_stretch, best_penalty = np.unravel_index(simplest, costs.shape)
    return stretches[best_stretch], float(_PENALTIES[best_penalty])


def solve_weighted(
    batches: Callable[[], Iterator[RegressionRows]], size: int, steps: int, ridge: float
) -> np.ndarray:
    """(size, steps) for any weights, in a pass over the rows for each group of steps."""
    kernels = []
    for group in np.array_split(np.arange(steps), min(steps * size**2 // _GRAM_VALUES + 1, steps)):
        grams = np.zeros((len(group), size, size))
        moments = np.zeros((len(group), size))
        totals = np.zeros(len(group))
        for features, targets, weights in batches():
            moments += (weights * targets)[:, group].T @ features
            totals += weights.sum(axis=0)[group]
            for step, gram in zip(group, grams, strict=True):
                gram += features.T @ (features * weights[:, step, None])
        grams += ridge * totals[:, None, None] * np.eye(size)
        kernels.append(np.einsum("hij,hj->ih", _inverse(grams), moments))
    return np.hstack(kernels)


def solve_shared(
    batches: Iterator[RegressionRows], lacking: Callable[[int], Iterator[np.ndarray]], size: int, ridge: float
) -> np.ndarray:
    """(size, steps) for weights of 0 and 1. `lacking(step)` gives the features of the rows with 0.

    One matrix is summed and decomposed. A step that lacks rows takes them out of it again.
    """
    gram = np.zeros((size, size))
    moments = np.zeros(())
    totals = np.zeros(())
    rows = 0
    for features, targets, weights in batches:
        gram += features.T @ features
        moments = moments + (weights * targets).T @ features
        totals = totals + weights.sum(axis=0)
        rows += len(features)
    if (totals == rows).all():
        return (_inverse(gram + ridge * rows * np.eye(size)) @ moments[..., None])[..., 0].T
    spectrum, basis = np.linalg.eigh(gram)
    kernel = np.zeros((size, len(totals)))
    for step in np.flatnonzero(totals).tolist():
        own = spectrum + ridge * totals[step]
        kept = own > _RCOND * own.max()
        root = basis[:, kept] / np.sqrt(own[kept])  # in these coordinates the matrix of all rows is 1
        try:
            parts = (features @ root for features in lacking(step))
            kernel[:, step] = root @ _without(parts, int(rows - totals[step]), moments[step] @ root)
        except np.linalg.LinAlgError:
            left = gram - sum(features.T @ features for features in lacking(step))
            kernel[:, step] = _inverse(left + ridge * totals[step] * np.eye(size)) @ moments[step]
    return kernel


def _without(parts: Iterator[np.ndarray], rows: int, moment: np.ndarray) -> np.ndarray:
    """Solve (1 - Z'Z) x = moment, for Z in parts. With few rows, Woodbury's identity makes it small."""
    if not rows:
        return moment
    if rows >= len(moment):
        return _solve(np.eye(len(moment)) - sum(part.T @ part for part in parts), moment)
    lacked = np.vstack(list(parts))
    return moment + _solve(np.eye(rows) - lacked @ lacked.T, lacked @ moment) @ lacked


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    if (np.linalg.cholesky(matrix).diagonal() ** 2 < _LEAST_PIVOT).any():
        raise np.linalg.LinAlgError
    return np.linalg.solve(matrix, vector)


def _inverse(grams: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(grams, rcond=_RCOND, hermitian=True)
