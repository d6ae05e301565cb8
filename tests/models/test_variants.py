"""The settings that are off by default: the papers' next steps, and the ways of their authors' programs."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.models import TFT, Informer, NBeats, PHILNet, SRCNet
from jaxcast.models.nbeats import curves
from tests.models.plain import close, dense, draw, lstm, random_variables, sigmoid
from tests.models.test_contract import compiled

X, Y = draw(2, 6, 2), draw(2, 4, 1)


def run(model, variables, *arguments, **options):
    return compiled(partial(model.apply, **options), variables, X, *arguments)(variables, X, *arguments)


def test_srcnet_weighs_each_block():
    model = SRCNet(4, embed=2, units=2, layers=1, kernel=2, weighted=True)
    variables = random_variables(model, X)
    weights = 2 * sigmoid(variables["params"]["importance"])[:, None, None]
    plain = np.asarray(run(model.clone(weighted=False), variables, method="partials"))
    close(run(model, variables), (weights * plain).sum(axis=1))


def test_philnets_levels_and_their_weighted_loss_under_the_exponential_smoother():
    model = PHILNet(4, 1, "last", units=2, widths=(3, 2, 1), smoother="exponential", level_weight=0.5)
    variables = random_variables(model, X)
    params, hidden, loss = variables["params"], np.zeros((2, 0)), 0
    levels = run(model, variables, method="levels")
    for n, (taps, weight) in enumerate([([1 / 7, 2 / 7, 4 / 7], 0.25), ([1 / 4, 3 / 4], 0.5), ([1], 1)]):
        x, y = (np.apply_along_axis(np.correlate, 1, a, taps, "valid") for a in (X - X[:, -1:], Y))
        hidden = np.hstack([hidden, [lstm(params[f"stack_{n}"], rows)[0][-1] for rows in x]])
        close(levels[n], dense(params[f"head_{n}"], hidden)[..., None] + X[:, -1:, :1])
        loss += weight * np.mean(np.square(levels[n] - y))
    close(run(model, variables, Y, method="loss"), loss)


@pytest.mark.parametrize("settings", [{"smoother": "median"}, {"level_weight": -1.0}])
def test_philnet_names_a_bad_variant(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        PHILNet(4, **settings).check(8)


def test_tied_nbeats_draws_backcast_and_forecast_from_the_same_coefficients():
    model = NBeats(4, 1, units=8, layers=1, tied=True)
    variables = random_variables(model, X)
    residual, expected = X.mT, 0
    for kind, block in zip(("trend", "seasonality"), variables["params"].values(), strict=True):
        hidden = residual.reshape(2, -1)
        for n in range(4):
            hidden = np.maximum(dense(block[f"layer_{n}"], hidden), 0)
        theta = dense(block["coefficients"], hidden).reshape(2, -1, 4)
        assert theta.any()
        residual = residual - theta @ curves(kind, np.arange(-6, 0), 4)
        expected += theta[:, :1] @ curves(kind, np.arange(4), 4)
    close(run(model, variables), expected.mT)


@pytest.mark.slow
def test_a_point_tft_learns_by_the_configured_loss():
    model = TFT(4, 1, units=2, heads=1, point=True)
    variables = random_variables(model, X)
    assert variables["params"]["head"]["bias"].shape == (1,)
    both = compiled(lambda v: (model.apply(v, X), model.apply(v, X, Y, method="loss")), variables)
    forecast, loss = both(variables)
    close(loss, np.mean(np.square(forecast - Y)))
    with pytest.raises(InputError, match="point=False"):
        model.apply(variables, X, (0.1,), method="quantiles")


@pytest.mark.parametrize("dropped", [False, True])
def test_informer_drops_cross_attention_weights_on_request(dropped):
    model = Informer(4, units=2, layers=1, heads=1, cross_dropout=dropped)
    keys = dict.fromkeys(("params", "dropout"), jax.random.key(0))
    seen = jax.eval_shape(lambda: model.init(keys, X, train=True, capture_intermediates=True, mutable=True))
    assert ("drop" in seen["intermediates"]["decoder_0"]["cross"]) == dropped
