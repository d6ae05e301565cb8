from functools import partial

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.ops import CausalConv, causal_conv, moving_average
from jaxcast.ops.platform import tuned_for


def by_loop(x, kernel, bias=0, dilation=1, padding="edge"):
    y = np.zeros((*x.shape[:2], kernel.shape[2])) + bias
    for t, tap in np.ndindex(x.shape[1], len(kernel)):
        source = t - (len(kernel) - 1 - tap) * dilation
        if source >= 0 or padding == "edge":
            y[:, t] += x[:, max(source, 0)] @ kernel[tap]
    return y


def draw(*shapes, seed=0, dtype=np.float32):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=shape).astype(dtype) for shape in shapes]


class TestWithAndWithoutJit(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_convolution_equals_a_loop(self):
        x, kernel, bias = draw((2, 5, 3), (3, 3, 2), (2,))
        for options in ({}, {"dilation": 3, "padding": "zeros"}):
            got = self.variant(partial(causal_conv, **options))(x, kernel, bias)
            chex.assert_trees_all_close(got, by_loop(x, kernel, bias, **options), atol=1e-5)

    @chex.variants(with_jit=True, without_jit=True)
    def test_the_average_equals_a_loop(self):
        (x,) = draw((2, 5, 3))
        got = self.variant(partial(moving_average, width=3))(x)
        chex.assert_trees_all_close(got, by_loop(x, np.stack([np.eye(3) / 3] * 3)), atol=1e-6)


@pytest.mark.parametrize(
    ("seed", "platform", "inputs", "outputs"),
    [(0, "cpu", 2, 3), (1, "cpu", 3, 1), (2, "cpu", 3, 2), (3, "gpu", 2, 2), (4, "gpu", 3, 2)],
)
def test_both_modes_of_differentiation_under_vmap_in_float64(seed, platform, inputs, outputs):
    batch, time, taps, dilation = np.random.default_rng(seed).integers(1, 5, 4)
    options = {"dilation": dilation, "padding": ("edge", "zeros")[seed % 2]}
    shapes = [(2, batch, time, inputs), (2, taps, inputs, outputs)] * 2 + [(2, batch, time, outputs)]
    x, kernel, dx, d_kernel, cotangent = draw(*shapes, seed=seed, dtype=np.float64)
    function = jax.vmap(partial(causal_conv, **options))

    @jax.jit
    def derivatives(*primals):
        return *jax.jvp(function, primals, (dx, d_kernel)), jax.vjp(function, *primals)[1](cotangent)

    def loop(xs, kernels):
        return np.stack([by_loop(*pair, **options) for pair in zip(xs, kernels, strict=True)])

    with jax.enable_x64(), tuned_for(platform):
        y, tangent, gradients = jax.device_get(derivatives(x, kernel))
    np.testing.assert_allclose(y, loop(x, kernel), atol=1e-12)
    np.testing.assert_allclose(tangent, loop(dx, kernel) + loop(x, d_kernel), atol=1e-12)
    np.testing.assert_allclose(np.vdot(gradients[0], dx), np.vdot(cotangent, loop(dx, kernel)))
    np.testing.assert_allclose(np.vdot(gradients[1], d_kernel), np.vdot(cotangent, loop(x, d_kernel)))


def test_an_average_in_float64_has_all_its_digits():
    with jax.enable_x64():
        y = jax.jit(partial(moving_average, width=7))(np.ones((1, 3, 1)))
    np.testing.assert_allclose(y, 1, rtol=1e-14)


def test_whole_numbers_are_averaged_as_floats():
    y = jax.jit(partial(moving_average, width=2))(np.arange(3).reshape(1, 3, 1))
    assert y.ravel().tolist() == [0, 0.5, 1.5]


@pytest.mark.parametrize("use_bias", [True, False])
def test_the_module_stands_in_for_that_of_flax(use_bias):
    (x,) = draw((2, 6, 3))
    ours = CausalConv(4, 3, dilation=2, padding="zeros", use_bias=use_bias, bias_init=nn.initializers.ones)
    theirs = nn.Conv(4, 3, padding="CAUSAL", kernel_dilation=2, use_bias=use_bias, bias_init=ours.bias_init)
    both = jax.jit(lambda key: [layer.init_with_output(key, x) for layer in (ours, theirs)])
    chex.assert_trees_all_close(*both(jax.random.key(0)), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, k: causal_conv(x[0], k), r"expected \(batch, time, channels\)\. For one channel"),
        (lambda x, k: causal_conv(x, k.mT), r"shape \(3, 4, 2\); expected \(taps, inputs=2, outputs\)"),
        (lambda x, k: causal_conv(x, k, jnp.ones(1)), r"bias has shape \(1,\); expected \(outputs=4\)"),
        (lambda x, k: causal_conv(x, k[:0]), "at least one tap"),
        (lambda x, k: causal_conv(x[:, :0], k), "at least one series, step"),
        (lambda x, k: causal_conv(x, k, dilation=0), "dilation is 0"),
        (lambda x, k: causal_conv(x, k, padding="same"), "Use 'edge' or 'zeros'"),
        (lambda x, k: moving_average(x, 2.5), "width is 2.5"),
        (lambda x, k: jax.jit(moving_average)(x, 2), "static_argnames"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(*draw((1, 5, 2), (3, 2, 4)))
