"""The model of an error's size, and the arrays that feed it."""

import numpy as np
import pytest
import statsmodels.api as sm

from jaxcast.health import sensors
from jaxcast.uncertainty import intermittent, record, widths
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.signals import NAMES


def past_of(values, origins=None, season=1):
    values = np.asarray(values, float)[:, None]
    origins = np.array([len(values)] if origins is None else origins)
    return Past(values, np.zeros_like(origins), origins, season)


def test_with_much_evidence_the_powers_are_those_of_a_gamma_regression():
    rng = np.random.default_rng(0)
    signals = np.full((8000, 1, 1, len(NAMES)), np.nan, np.float32)
    signals[..., :2] = 0.5 * rng.normal(size=(8000, 1, 1, 2))
    x = signals[:, 0, 0, :2].astype(float)
    normal = rng.normal(size=8000)
    errors = normal * np.exp(np.where(normal < 0, x @ [0.8, 0], x @ [0.2, -0.6]))
    learned = widths.learn(signals, errors[:, None, None], np.array([1e9]))
    for powers, side in ((learned.below, errors < 0), (learned.above, errors > 0)):
        family = sm.families.Gamma(sm.families.links.Log())
        expected = sm.GLM(np.abs(errors[side]), sm.add_constant(x[side]), family).fit().params[1:]
        np.testing.assert_allclose(powers[0, :2], expected, atol=0.005)


def test_without_evidence_a_methods_own_quantiles_are_followed_on_each_side():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(50, 2, 1, len(NAMES))).astype(np.float32)
    learned = widths.learn(signals, rng.normal(size=(50, 2, 1)), np.array([1.0]), own_share=1.0)
    own = np.eye(len(NAMES))
    np.testing.assert_allclose(learned.below[0], own[NAMES.index("own below")], atol=0.06)
    np.testing.assert_allclose(learned.above[0], own[NAMES.index("own above")], atol=0.06)


def test_a_track_record_holds_the_errors_that_a_loop_finds():
    values = np.random.default_rng(0).normal(size=500)
    horizon = 30

    def forecasting(origins):
        return (values[origins - 1, None] + 0.01 * np.arange(horizon))[..., None]

    past = past_of(values, [450], season=24)
    earlier = record.EarlierOrigins(past, record.lags_of(past))
    found = record.TrackRecord.of(past, earlier.by_window(forecasting(earlier.distinct)))
    for origin, row in zip(*np.tril_indices(8), strict=True):
        assert found.latest[0, origin, row, 0] == values[448 - origin] + 0.01 * (origin - row)
    for step in (0, 23, 29):
        # A forecast of a row at or after the origin has no error yet.
        days = np.array([day for day in range(1, 15) if step < 24 * day])
        errors = np.abs(values[450 - 24 * days + step] - values[449 - 24 * days] - 0.01 * step)
        assert found.seasonal[0, step, 0] == pytest.approx(np.average(errors, weights=0.5 ** (days / 7)))


def noisy(rows, digits):
    return (50 + np.random.default_rng(0).normal(size=rows)).round(digits)


NIGHTS = np.tile(np.r_[np.arange(1.0, 13), np.zeros(12)], 20)


@pytest.mark.parametrize(
    ("values", "stuck"),
    [
        (np.r_[noisy(500, 3), [49.5] * 4], 4),
        (np.r_[noisy(500, 0), [50] * 4], 0),
        (np.r_[noisy(500, 0), 48, [50] * 20], 20),
        (np.r_[noisy(500, 3), 0, 0, np.nan, 0, 0], 4),
        (np.r_[noisy(200, 3), np.zeros(30), noisy(200, 3), np.zeros(5)], 5),
        (NIGHTS, 0),
        (np.r_[NIGHTS, 0, 0], 0),
        (np.r_[NIGHTS, np.zeros(12)], 24),
        (np.r_[np.random.default_rng(0).poisson(0.2, 300), 1, np.zeros(20)], 0),
        (np.full(40, 7.0), 40),
    ],
    ids=[
        "fine",
        "coarse",
        "coarse, long",
        "gap",
        "again",
        "night",
        "longer night",
        "no day",
        "sparse",
        "constant",
    ],
)
def test_a_run_is_stuck_only_if_it_is_unlike_the_series(values, stuck):
    assert sensors.stuck_runs(past_of(values))[0].item() == stuck


def test_the_chances_of_sparse_demand_are_those_of_its_draws():
    values = np.random.default_rng(0).poisson(0.4, 30) * 3.0
    demand = intermittent.Demand(past_of(values), np.array([0]), np.array([0.0]), np.array([np.inf]))
    draws = demand.draw(np.random.default_rng(1).random((3, 10, 1, 40_000)))[:, 0]
    at, by = demand.passing(4, 1, 10)
    np.testing.assert_allclose(at[0], (draws > 4).mean(axis=1), atol=0.007)
    np.testing.assert_allclose(by[0], np.logical_or.accumulate(draws > 4).mean(axis=1), atol=0.007)
    assert demand.quantiles([0.9])[0].item() == np.quantile(draws[0], 0.9)
