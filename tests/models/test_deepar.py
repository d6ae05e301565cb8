from functools import partial

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from jaxcast.errors import InputError
from jaxcast.models.deepar import DeepAR
from tests.models.plain import close, dense, draw, lstm, random_variables

MODEL = DeepAR(horizon=3, targets=1, units=4, anchor="standard")
X, Y = 3 * draw(2, 5, 2) + 10, 3 * draw(2, 3, 1) + 10
COVARIATES = {"future": draw(2, 8, 2), "static": draw(2, 1)}
RNGS = {"sample": jax.random.key(1)}


@pytest.fixture(scope="module")
def variables():
    return random_variables(MODEL, X, **COVARIATES)


def gaussians(variables, n, path=None):
    """The means and deviations of window `n` in the data's units, given a path or else the means."""
    params = variables["params"]["decoder"]
    level, scale = X[n, :, 0].mean(), np.sqrt(X[n, :, 0].var() + 1e-5)
    values, found = [level, *X[n, :, 0]], []
    for t in range(3):
        known = zip(values, COVARIATES["future"][n], strict=False)
        rows = np.array([[(value - level) / scale, *row, *COVARIATES["static"][n]] for value, row in known])
        mean, spread = dense(params["head"], lstm(params["stack"], rows)[0][-1])
        found.append((mean * scale + level, (np.logaddexp(0, spread) + 1e-3) * scale))
        values.append(found[-1][0] if path is None else path[t])
    return np.transpose(found)


def test_the_forecast_feeds_back_means(variables):
    forecast = jax.jit(MODEL.apply)(variables, X, **COVARIATES)
    close(forecast[..., 0], [gaussians(variables, n)[0] for n in range(2)])


def test_the_loss_is_the_likelihood_given_earlier_targets_only(variables):
    loss = jax.jit(partial(MODEL.apply, method="loss"))
    terms = np.array([-norm.logpdf(y, *gaussians(variables, n, y)) for n, y in enumerate(Y[..., 0])])
    close(loss(variables, X, Y, np.ones((3, 1), np.float32), **COVARIATES), terms.mean())
    later = Y + np.float32([[0], [0], [50]])
    close(loss(variables, X, later, np.float32([[0.5], [0.5], [0]]), **COVARIATES), terms[:, :2].mean())


def test_the_other_loss_is_the_integral_that_defines_the_ranked_probability_score(variables):
    def score(y, mean, deviation):
        below, _ = quad(lambda v: norm.cdf(v, mean, deviation) ** 2, -np.inf, y)
        above, _ = quad(lambda v: norm.sf(v, mean, deviation) ** 2, y, np.inf)
        return below + above

    scores = [list(map(score, y, *gaussians(variables, n, y))) for n, y in enumerate(Y[..., 0])]
    close(MODEL.clone(crps=True).apply(variables, X, Y, method="loss", **COVARIATES), np.mean(scores))


def test_a_jump_after_a_flat_window_rules_the_likelihood_and_not_the_loss_that_a_forecaster_takes(variables):
    def steepness(model, window):
        loss = partial(model.apply, x=window, y=Y, method="loss", **COVARIATES)
        return max(np.abs(leaf).max() for leaf in jax.tree.leaves(jax.grad(loss)(variables)))

    flat = np.full_like(X, 10)
    assert steepness(MODEL, flat) > 1000 * steepness(MODEL, X)
    suggested = MODEL.clone(**DeepAR.suggested)
    assert steepness(suggested, flat) < steepness(suggested, X)


def test_each_draw_is_normal_given_the_draws_before_it(variables):
    paths = jax.jit(partial(MODEL.apply, method="sample", samples=150))(variables, X, rngs=RNGS, **COVARIATES)
    noise = np.empty((2, 150, 3))
    for n, s in np.ndindex(2, 150):
        path = np.asarray(paths)[n, s, :, 0]
        mean, deviation = gaussians(variables, n, path)
        noise[n, s] = (path - mean) / deviation
    np.testing.assert_allclose(noise.mean(axis=1), 0, atol=0.3)
    np.testing.assert_allclose(np.cov(np.hstack(noise).T), np.eye(6), atol=0.35)


def test_quantiles_are_the_gaussians_at_first_and_ignore_the_place_in_the_batch(variables):
    quantiles = jax.jit(partial(MODEL.apply, variables, method="quantiles", samples=4000, rngs=RNGS))
    found = quantiles(X, **COVARIATES)
    mean, deviation = gaussians(variables, 1)[:, 0]
    np.testing.assert_allclose((found[1, :, 0, 0] - mean) / deviation, norm.ppf([0.1, 0.5, 0.9]), atol=0.1)
    close(quantiles(X[::-1], **{name: a[::-1] for name, a in COVARIATES.items()})[::-1], found)


@pytest.mark.parametrize("settings", [{"probabilities": (80, 95)}, {"samples": 0}])
def test_impossible_requests_are_refused(variables, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        MODEL.apply(variables, X, method="quantiles", rngs=RNGS, **settings)
