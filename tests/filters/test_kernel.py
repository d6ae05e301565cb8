import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast.filters.kernel import _exp2


def test_the_short_exponential_is_as_exact_as_float32():
    x = np.linspace(-120, 0, 100_001, dtype=np.float32)
    assert_allclose(jax.jit(_exp2)(x), np.exp2(x.astype(float)), rtol=4e-7)
    assert_array_equal(jax.jit(_exp2)(np.float32([0, -200, -np.inf, np.nan])), [1, 0, 0, np.nan])
