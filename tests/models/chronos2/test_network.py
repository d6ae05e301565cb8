"""The network, on a tiny model with random weights."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.models import Chronos2, load_chronos2
from jaxcast.models.chronos2.blocks import fold
from tests import made_weights
from tests.models.chronos2 import plain
from tests.training.test_lowering import ON_THE_HOST


@pytest.fixture(scope="module")
def tiny(tiny_weights):
    return load_chronos2(horizon=5, weights=tiny_weights)


def walks(*shape, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=shape).cumsum(axis=-2)


@functools.partial(jax.jit, static_argnums=(0, 3))
def quantiles(model, variables, x, probabilities=None, **covariates):
    return model.apply(variables, x, probabilities, method="quantiles", **covariates)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "horizon", "targets", "past", "future"),
    [(70, 3, 1, 0, 0), (70, 20, 2, 1, 2)],
)
def test_it_matches_a_plain_loop(tiny, window, horizon, targets, past, future):
    model, variables = tiny
    channels = targets + past
    rows = walks(window + horizon, channels + future)
    rows[np.random.default_rng(1).random(rows.shape) < 0.1] = np.nan
    rows[20:56, 0] = np.nan  # two whole patches of the longer windows
    rows[window:, :channels] = np.nan
    expected = plain.quantiles(made_weights.tensors(), rows, window)[..., :targets]

    model = model.clone(horizon=horizon, targets=targets)
    found = quantiles(model, variables, rows[None, :window, :channels], future=rows[None, :, channels:])
    np.testing.assert_allclose(found[0], expected, atol=5e-4, equal_nan=False)


@pytest.mark.slow
def test_folding_changes_nothing_and_is_used(tiny):
    model, variables = tiny
    x = walks(2, 40, 1)
    folded = fold(variables)
    expected = quantiles(model, variables, x)
    np.testing.assert_allclose(quantiles(model, folded, x), expected, atol=1e-4)
    folded["folded"] = jax.tree.map(jnp.zeros_like, folded["folded"])
    assert np.abs(quantiles(model, folded, x) - expected).max() > 0.1


@pytest.mark.slow
def test_a_call_is_the_median_and_other_quantiles_are_interpolated(tiny):
    model, variables = tiny
    x = walks(2, 40, 1)
    every = quantiles(model, variables, x)
    np.testing.assert_allclose(jax.jit(model.apply)(variables, x), every[:, 10], atol=1e-4)
    between = quantiles(model, variables, x, (0.125,))
    np.testing.assert_allclose(between[:, 0], (every[:, 2] + every[:, 3]) / 2, atol=1e-4)


@pytest.mark.slow
def test_vmap_over_single_windows_gives_the_batchs_forecasts(tiny):
    model, variables = tiny
    x = walks(3, 40, 2) * np.array([1, 1e6, 1e-6]).reshape(3, 1, 1)
    apart = jax.jit(jax.vmap(model.apply, in_axes=(None, 0)))(variables, x[:, None])
    np.testing.assert_allclose(apart[:, 0], jax.jit(model.apply)(variables, x), rtol=1e-5)


def test_the_loss_is_the_pinball_loss_of_squashed_values(tiny):
    model, variables = tiny
    rows = walks(2, 45, 1)
    x = rows[:, :40]
    y = rows[:, 40:]

    def squash(values):
        return np.arcsinh((values - x.mean(1)[:, None, None]) / x.std(1)[:, None, None])

    errors = squash(y[:, None]) - squash(np.asarray(quantiles(model, variables, x)))
    probabilities = np.reshape(model.probabilities, (1, -1, 1, 1))
    expected = 2 * np.mean(np.abs(errors) * np.where(errors > 0, probabilities, 1 - probabilities))
    found = jax.jit(functools.partial(model.apply, method="loss"))(variables, x, y)
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_gradients_are_finite_with_gaps_and_flat_series_and_match_differences(tiny):
    model, variables = tiny
    x = walks(3, 40, 2)
    x[0, :30, 0] = np.nan
    x[1, :, 0] = 7.1
    x[2, :, 1] = np.nan

    def total(variables, x):
        return model.apply(variables, x).sum()

    with jax.enable_x64():
        function = jax.jit(jax.value_and_grad(total, argnums=(0, 1)))
        value, gradients = function(variables, x)
        moved = x.copy()
        moved[0, 35, 0] += 1e-6
        slope = float(function(variables, moved)[0] - value) / 1e-6
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    assert np.asarray(gradients[1])[0, 35, 0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 3])
def test_the_full_size_lowers_for_cuda_and_tpu(channels):
    model = Chronos2(horizon=24)
    x = jax.ShapeDtypeStruct((4, 512, channels), jnp.float32)
    y = jax.ShapeDtypeStruct((4, 24, channels), jnp.float32)
    variables = jax.eval_shape(model.init, jax.random.key(0), x)
    # The published file has 119,477,664 numbers, of which a padding token's 768 are never read.
    assert sum(leaf.size for leaf in jax.tree.leaves(variables)) == 119_477_664 - 768

    forecast = jax.jit(model.apply).trace(variables, x)
    training = jax.jit(jax.grad(functools.partial(model.apply, method="loss"))).trace(variables, x, y)
    for traced in (forecast, training):
        text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
        assert not re.findall(ON_THE_HOST, text)
        assert not re.findall("[<x]f64>", text)


def test_what_it_cannot_do_is_refused_with_the_limit(tiny):
    model, variables = tiny
    with pytest.raises(InputError, match=r"horizon is 1025.*at most 1024"):
        quantiles(model.clone(horizon=1025), variables, walks(1, 20, 1))
    with pytest.raises(InputError, match=r"8193 rows.*last 8192"):
        quantiles(model, variables, walks(1, 8193, 1))
    with pytest.raises(InputError, match="steps=25"):
        quantiles(model, variables, walks(1, 20, 1), future=walks(1, 5, 1))
    with pytest.raises(InputError, match=r"no quantile at 0\.999"):
        quantiles(model, variables, walks(1, 20, 1), (0.999,))
