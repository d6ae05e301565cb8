"""A Bayesian test over blocks of a test period, which weighs the luck of that period and of the seeds.

The differences of the two models' errors are averaged in consecutive blocks, which are taken to be

    d[b] - mu = rho * (d[b - 1] - mu) + noise,    p(mu, sigma, rho) ∝ (1 - rho) / sigma,  0 <= rho < 1.

Given rho, the posterior of mu is Student's t. The seeds' variance is added to it with Satterthwaite's
degrees of freedom, and rho is summed out.
"""

import math
import numbers
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxcast.errors import InputError
from jaxcast.evaluation.bayes import Comparison, check_terms

BLOCK_T = "block t"
FEWEST_BLOCKS = 5
_MOST_BLOCKS = 30  # more would be shorter, and miss dependence that fades more slowly than the model's
_RHO = (np.arange(200) + 0.5) / 200  # rho is summed over the middles of 200 equal parts of [0, 1)


def block_t(
    first: ArrayLike,
    second: ArrayLike,
    rope: float,
    *,
    overlap: int = 1,
    relative: bool = False,
    names: tuple[str, str] = ("first", "second"),
    threshold: float = 0.95,
) -> Comparison:
    """Test whether one model's mean error would be lower on other periods like this one.

    The differences of the errors are averaged in 5 to 30 consecutive blocks, which may be correlated with
    their neighbours. The variance between seeds is added to the uncertainty.

    Args:
        first: The first model's error on each window, in order of time: (windows,), or (seeds, windows) to
            weigh the seeds too. Lower is better.
        second: The second model's errors on the same windows. It may have another number of seeds.
        rope: The region of practical equivalence: the largest difference that counts as none.
        overlap: How many windows forecast one row, which is the horizon if a window starts at every row. No
            block is shorter than that.
        relative: Whether the rope is a share of the errors. Then 0.1 means a ratio within 1.1.
        names: The two models' names, for the verdict.
        threshold: The probability that an outcome needs to be the verdict.

    Returns:
        A `Comparison`, whose `pairs` counts the blocks. With fewer than five blocks, or an error that is not
        finite, it has no probabilities.

    Raises:
        InputError: If the shapes do not agree, or the rope, the overlap or the threshold is out of range.

    Examples:
        >>> import numpy as np
        >>> from jaxcast.evaluation import block_t
        >>> hours = np.arange(600)
        >>> block_t(1 + np.sin(hours) / 2, 2 + np.cos(hours) / 2, rope=0.1, overlap=24).verdict
        'first is better'
    """
    x = np.atleast_2d(np.asarray(first, np.float64))
    y = np.atleast_2d(np.asarray(second, np.float64))
    if x.ndim != 2 or x.shape[1:] != y.shape[1:] or not (len(x) and len(y)):
        raise InputError(
            f"the errors have shapes {np.shape(first)} and {np.shape(second)}. "
            "Give (windows,) or (seeds, windows), for the same windows."
        )
    if not isinstance(overlap, numbers.Integral) or overlap < 1:
        raise InputError(f"overlap is {overlap!r}. Use a whole number of windows, 1 or more.")
    check_terms(rope, threshold)
    count = min(x.shape[1] // int(overlap), _MOST_BLOCKS)
    result = Comparison(*names, BLOCK_T, count, rope, relative, threshold)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return replace(result, reason="some errors are diverged or undefined")
    if count < FEWEST_BLOCKS:
        return replace(result, reason=f"too few blocks ({count}; {FEWEST_BLOCKS} needed)")
    if relative:
        if min(x.mean(), y.mean()) <= 0:
            return replace(result, reason="a relative rope needs values above zero")
        # The logarithm of the mean error, to first order: a block with next to no error has no undue say.
        x = np.log(x.mean()) + x / x.mean()
        y = np.log(y.mean()) + y / y.mean()
        rope = math.log1p(rope)
    seed_variances = []
    for errors in (x, y):
        seeds = len(errors)
        if seeds > 1:
            variance_of_mean = errors.mean(axis=1).var(ddof=1) / seeds
            seed_variances.append((variance_of_mean, seeds - 1))
    blocks = _block_means(x.mean(axis=0) - y.mean(axis=0), count)
    better, worse = _tails(blocks, seed_variances, rope)
    return replace(result, better=better, equivalent=max(1 - better - worse, 0.0), worse=worse)


def _block_means(values: np.ndarray, count: int) -> np.ndarray:
    """The means of `count` consecutive blocks.

    A value on a border is split, so that the blocks are equally long and have the mean of the values.
    """
    sums = np.interp(
        np.linspace(0, len(values), count + 1), np.arange(len(values) + 1), [0, *values.cumsum()]
    )
    return np.diff(sums) * count / len(values)


def _tails(blocks: np.ndarray, seeds: list[tuple[float, int]], rope: float) -> tuple[float, float]:
    """P(mu < -rope) and P(mu > rope). `seeds` holds further variances with their degrees of freedom."""
    from scipy.special import stdtr

    unit = max(np.abs(blocks).max(), *(math.sqrt(variance) for variance, _ in seeds), 0.0)
    if unit == 0:
        return 0.0, 0.0
    rho = _RHO[:, None]
    freedom = len(blocks) - 1

    def whitened(values: np.ndarray) -> np.ndarray:
        return np.hstack([np.sqrt(1 - rho**2) * values[0], values[1:] - rho * values[:-1]])

    # From here on, each array has a row or an entry for each value of rho.
    data = whitened(blocks / unit)
    ones = whitened(np.ones_like(blocks))
    precision = (ones**2).sum(axis=1)
    centre = (ones * data).sum(axis=1) / precision
    squares = ((data - centre[:, None] * ones) ** 2).sum(axis=1) + 1e-30  # equal blocks leave none
    weight = (1 - _RHO) * np.sqrt((1 - _RHO**2) / precision) * (squares / squares.min()) ** (-freedom / 2)
    parts = [(squares / freedom / precision, freedom), *((v / unit**2, n) for v, n in seeds)]
    variance = sum(v for v, _ in parts)
    pooled_freedom = variance**2 / sum(v**2 / n for v, n in parts)
    below = stdtr(pooled_freedom, (-centre - rope / unit) / np.sqrt(variance))
    above = stdtr(pooled_freedom, (centre - rope / unit) / np.sqrt(variance))
    return float(np.average(below, weights=weight)), float(np.average(above, weights=weight))
