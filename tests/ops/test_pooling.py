import jax
import numpy as np
import pytest

from jaxcast.ops.pooling import unpadded_average


@pytest.mark.parametrize("width", [1, 3, 7])
def test_equals_a_valid_convolution(width):
    x = np.random.default_rng(width).normal(size=(2, 7, 3)).astype(np.float32)
    expected = np.apply_along_axis(np.convolve, 1, x, np.ones(width) / width, "valid")
    np.testing.assert_allclose(jax.jit(unpadded_average, static_argnums=1)(x, width), expected, atol=1e-6)
