import jax
import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from jaxcast.models.dlinear import DLinear
from tests.models.plain import close, dense, draw, random_variables


@pytest.mark.parametrize("smooth", [1, 4, 5, 25])
def test_maps_the_trend_and_the_rest_of_each_target_apart(smooth):
    model, x = DLinear(horizon=3, targets=2, smooth=smooth), draw(2, 12, 3)
    variables = random_variables(model, x)
    params, series = variables["params"], x[..., :2].mT
    trend = uniform_filter1d(series, smooth, mode="nearest", origin=smooth % 2 - 1)
    expected = dense(params["trend"], trend) + dense(params["rest"], series - trend)
    close(jax.jit(model.apply)(variables, x), np.swapaxes(expected, 1, 2))
