import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcast.ops.convolution import convolve, lead_in, moving_average
from jaxcast.ops.padding import Bounded


def causal(x, kernel):
    return convolve(lead_in(x, len(kernel) - 1), kernel, jnp.zeros(kernel.shape[2]))


def plain(x, kernel):
    steps = [
        sum(kernel[tap].T @ x[:, max(t - (len(kernel) - 1 - tap), 0)] for tap in range(len(kernel)))
        for t in range(x.shape[1])
    ]
    return jnp.stack(steps, axis=1)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("taps", "inputs", "outputs", "steps"), [(3, 2, 5, 6), (4, 5, 2, 6), (1, 3, 3, 2), (5, 2, 1, 2)]
)
def test_values_and_gradients_equal_a_plain_loop(taps, inputs, outputs, steps):
    rng = np.random.default_rng(taps)
    x, kernel = rng.normal(size=(inputs, steps, 3)), rng.normal(size=(taps, inputs, outputs))

    def both(function):
        gradients = jax.grad(lambda x, kernel: jnp.sin(function(x, kernel)).sum(), (0, 1))
        return jax.jit(lambda x, kernel: (function(x, kernel), *gradients(x, kernel)))(x, kernel)

    for ours, theirs in zip(both(causal), both(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-5)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_moving_average_and_its_gradient_are_those_of_a_matrix(width):
    x, cotangent = np.random.default_rng(0).normal(size=(2, 2, 7, 3)).astype(np.float32)
    matrix = np.zeros((7, 7))
    for t, lag in np.ndindex(7, width):
        matrix[t, max(t - lag, 0)] += 1 / width

    @jax.jit
    def both(own):
        y, back = jax.vjp(lambda x: moving_average(x, width if own is None else Bounded(5, own)), x)
        return y, back(cotangent)[0]

    for y, gradient in (both(None), both(jnp.int32(width))):
        np.testing.assert_allclose(y, matrix @ x, atol=1e-6)
        np.testing.assert_allclose(gradient, matrix.T @ cotangent, atol=1e-6)


@pytest.mark.parametrize("outputs", [1, 4])
def test_no_step_sees_a_later_one(outputs):
    rng = np.random.default_rng(1)
    x, kernel = rng.normal(size=(2, 9, 3)), rng.normal(size=(3, 2, outputs))
    function = jax.jit(lambda x: moving_average(causal(x, kernel), 3))
    for cut in range(1, 9):
        changed = function(x + (np.arange(9) >= cut)[:, None])
        np.testing.assert_array_equal(changed[:, :cut], function(x)[:, :cut])
        assert (changed[:, cut] != function(x)[:, cut]).all()
