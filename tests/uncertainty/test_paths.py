"""Whole paths: their exact coverage, their skew, and their gaps."""

import numpy as np
import pytest
from scipy import stats

from jaxcast.uncertainty import paths
from jaxcast.uncertainty.outcomes import Outcomes


def outcomes_of(errors, below, above, low=-np.inf):
    shape = (1, *errors.shape[1:])
    widths = [np.broadcast_to(np.reshape(width, (-1, 1)), shape) for width in (below, above)]
    return Outcomes(
        np.full(shape, 10.0), *widths, errors, np.full((1, 1, 1), low), np.full((1, 1, 1), np.inf)
    )


@pytest.mark.parametrize(
    ("count", "level", "covered"), [(99, 80, 80), (199, 95, 190), (60, 80, 49), (49, 50, 26)]
)
def test_of_exchangeable_errors_exactly_the_promised_number_are_covered(count, level, covered):
    """Each of count + 1 errors is left out in turn. The bounds have the rank ⌈(count + 1)(1 + level) / 2⌉."""
    errors = np.random.default_rng(count).permutation(np.arange(count + 1) - count // 2 + 0.25) ** 3
    inside = 0
    for left_out in range(count + 1):
        lower, upper = paths.bounds(np.delete(errors, left_out)[:, None, None], level)
        inside += int(lower.item() <= errors[left_out] <= upper.item())
    assert inside == covered


@pytest.mark.parametrize("sign", [1, -1])
def test_many_errors_keep_their_skew_and_its_direction(sign):
    errors = sign * (np.random.default_rng(0).exponential(size=(20_000, 1, 1)) - np.log(2))
    lower, upper = paths.bounds(paths.from_errors(errors, np.array([20_000]))[0], 80)
    expected = np.sort(sign * (stats.expon.ppf([0.1, 0.9]) - np.log(2)))
    np.testing.assert_allclose([lower.item(), upper.item()], expected, rtol=0.04)


def test_a_drift_widens_the_interval_and_shifts_nothing():
    errors = 3 + np.random.default_rng(0).normal(size=(20_000, 1, 1))
    lower, upper = paths.bounds(paths.from_errors(errors, np.array([20_000]))[0], 80)
    # Half of the paths lie around +3, so the upper tenth of all is the upper fifth of those.
    np.testing.assert_allclose([-lower.item(), upper.item()], 3 + stats.norm.ppf(0.8), rtol=0.02)


def test_filled_gaps_keep_each_step_and_what_the_steps_share():
    rng = np.random.default_rng(0)
    whole = (rng.normal(size=(4000, 1, 1)) + 0.1 * rng.normal(size=(4000, 6, 1))) * np.arange(1, 7)[:, None]
    gappy = np.where(rng.random(whole.shape) < 0.4, np.nan, whole)
    filled = paths.completed(gappy)
    np.testing.assert_allclose(filled.std(axis=0), whole.std(axis=0), rtol=0.04)
    assert np.corrcoef(filled[:, 0, 0], filled[:, 5, 0])[0, 1] > 0.97
    has_one = np.isfinite(gappy) & np.isfinite(gappy).any(axis=1, keepdims=True)
    np.testing.assert_array_equal(filled[has_one], gappy[has_one])


@pytest.mark.parametrize("seed", range(4))
def test_every_answer_is_that_of_the_outcomes_written_out(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(999, 4, 1)).cumsum(axis=1)
    below, above = rng.uniform(0.5, 3, size=(2, 4))
    outcomes = outcomes_of(errors, below, above, low=6)
    written = np.empty((999, 4))
    for path, step in np.ndindex(written.shape):
        error = errors[path, step, 0]
        written[path, step] = max(10 + error * (below[step] if error < 0 else above[step]), 6)

    np.testing.assert_allclose(outcomes.quantile(0.9).ravel(), np.sort(written, axis=0)[899])
    np.testing.assert_allclose(outcomes.quantile(0.1).ravel(), np.sort(written, axis=0)[99])
    np.testing.assert_allclose(outcomes.mean().ravel(), written.mean(axis=0), rtol=1e-3)
    for limit, sign in ((12, 1), (9, 1), (8, -1), (11, -1)):
        is_past = sign * written > sign * limit
        at, by = outcomes.passing(limit, sign)
        np.testing.assert_allclose(at.ravel(), is_past.mean(axis=0))
        np.testing.assert_allclose(by.ravel(), np.logical_or.accumulate(is_past, axis=1).mean(axis=0))
    ((lower, upper),) = outcomes.total_intervals([80])
    totals = np.sort(written.cumsum(axis=1), axis=0)
    np.testing.assert_allclose([lower.ravel(), upper.ravel()], totals[[99, 899]])
    assert {tuple(row) for row in outcomes.sample(50, seed)[:, 0, :, 0]} <= {tuple(row) for row in written}
