"""How large an error to expect in a situation, learned from held-out errors.

A width is the series' movement times a product of powers of the signals. The powers are those of a gamma
regression of the absolute errors, drawn toward `PRIOR_POWERS`. Errors below and above the forecast have
powers of their own, drawn toward those of all errors.
"""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty.signals import NAMES, PRIOR_POWERS

# The prior weighs as much as so many independent forecasts. From 10 to 100 did alike on the public backtests.
_PRIOR_FORECASTS = 20
# So much does the pull of each side's powers toward the common ones.
_COMMON_FORECASTS = 30
# More errors than this change the powers too little to be worth their time.
_MOST_ERRORS = 20_000
# An error counts as at most so many expected ones, so that a few wild ones do not set the powers.
_LARGEST_ERROR = 6.0
# The steps of Fisher scoring, each a little short of a whole one, which can overshoot when errors are capped.
_ROUNDS = 12
_STEP = 0.8
# A signal may go this far, as a logarithm, beyond what was held out. Further out its power is guesswork.
_REACH = 0.5


class Widths(NamedTuple):
    """What has been learned, for each target.

    Attributes:
        centres: (horizon, targets, signals) each signal's mean on the held-out rows, where it has no effect.
        least: (targets, signals) the lowest value that counts, as a distance from the centre.
        most: (targets, signals) the highest.
        below: (targets, signals) the powers for errors below the forecast.
        above: (targets, signals) those for errors above it.
    """

    centres: np.ndarray
    least: np.ndarray
    most: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def factors(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(windows, horizon, targets) what multiplies the movement below the forecast, and above it."""
        departures = np.nan_to_num(np.clip(signals - self.centres, self.least, self.most))
        below = np.exp(np.einsum("whts,ts->wht", departures, self.below))
        above = np.exp(np.einsum("whts,ts->wht", departures, self.above))
        return below, above


def learn(signals: np.ndarray, errors: np.ndarray, evidence: np.ndarray, own_share: float = 0.0) -> Widths:
    """Fit the powers.

    Args:
        signals: (windows, horizon, targets, signals), as `signals.measure` gives them.
        errors: (windows, horizon, targets) in units of the movement, with NaN for those that do not count.
        evidence: (targets,) about how many independent forecasts the errors come from.
        own_share: The share of the forecast that comes from methods with quantiles of their own.
    """
    counted = np.isfinite(signals) & np.isfinite(errors)[..., None]
    counts = counted.sum(axis=0)
    totals = np.where(counted, signals, 0).sum(axis=0, dtype=float)
    # A signal that was never had gets the centre NaN, so it will say nothing later either.
    centres = np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0).astype(
        np.float32
    )
    departures = np.where(counted, signals - centres, np.float32(0))
    least = departures.min(axis=(0, 1), initial=0) - _REACH
    most = departures.max(axis=(0, 1), initial=0) + _REACH

    prior, lean = _prior(own_share)
    below = np.tile(prior - lean, (errors.shape[2], 1))
    above = np.tile(prior + lean, (errors.shape[2], 1))
    for target in range(errors.shape[2]):
        x, signed = _sample(departures[:, :, target], errors[:, :, target])
        if not len(x):
            continue
        forecasts = max(float(evidence[target]), 1.0)
        # The constant takes up the scale that the centring leaves over. It is hardly drawn anywhere.
        with_constant = np.column_stack([x, np.full(len(x), 10.0)])
        common = _regress(with_constant, np.abs(signed), np.append(prior, 0), _PRIOR_FORECASTS / forecasts)[
            :-1
        ]
        for powers, sign in ((below, -1), (above, 1)):
            start = common + sign * lean
            on_side = sign * signed > 0
            powers[target] = start
            if on_side.any():
                pull = _COMMON_FORECASTS / forecasts
                found = _regress(with_constant[on_side], np.abs(signed[on_side]), np.append(start, 0), pull)
                powers[target] = found[:-1]
    return Widths(centres, least, most, below, above)


def _prior(own_share: float) -> tuple[np.ndarray, np.ndarray]:
    """The powers before any evidence, and what is added to them above the forecast and taken off below it.

    A method that is alone has its own quantiles followed in full, and nothing else. In a blend they still say
    more than the method's share of the forecast, hence the square root.
    """
    trust = np.sqrt(own_share)
    prior = (1 - trust) * np.array(list(PRIOR_POWERS.values()))
    lean = np.zeros(len(NAMES))
    prior[NAMES.index("own below")] = trust / 2
    prior[NAMES.index("own above")] = trust / 2
    lean[NAMES.index("own below")] = -trust / 2
    lean[NAMES.index("own above")] = trust / 2
    return prior, lean


def _sample(departures: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some of one target's errors, each over the mean size at its step, with their signals."""
    is_known = np.isfinite(errors)
    mean_sizes = np.nansum(np.abs(errors), axis=0) / np.maximum(is_known.sum(axis=0), 1)
    windows, steps = np.nonzero(is_known & (mean_sizes > 0))
    if len(windows) > _MOST_ERRORS:
        drawn = np.random.default_rng(0).choice(len(windows), _MOST_ERRORS, replace=False)
        windows = windows[drawn]
        steps = steps[drawn]
    return departures[windows, steps].astype(float), errors[windows, steps] / mean_sizes[steps]


def _regress(x: np.ndarray, sizes: np.ndarray, prior: np.ndarray, pull: float) -> np.ndarray:
    """The powers for which exp(x · powers) best predicts the sizes, with a ridge of `pull` around `prior`."""
    curvature = x.T @ x / len(x) + pull * np.eye(len(prior))
    powers = prior.copy()
    for _ in range(_ROUNDS):
        relative = np.minimum(sizes * np.exp(-(x @ powers)), _LARGEST_ERROR)
        slope = x.T @ (relative - 1) / len(x) - pull * (powers - prior)
        powers += _STEP * np.linalg.solve(curvature, slope)
    return powers
