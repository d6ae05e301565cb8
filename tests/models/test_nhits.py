import math

import jax
import numpy as np
import pytest

from jaxcast.models import NHiTS
from tests.models.plain import close, dense, draw, random_variables


def pooled(series, width):
    ends = range(len(series), 0, -width)
    return np.array([series[max(end - width, 0) : end].max() for end in ends][::-1])


def curve(params, hidden, steps, spacing):
    knots = dense(params["knots"], hidden)
    assert len(knots) == math.ceil(steps / spacing)
    return np.interp(np.arange(steps), np.linspace(0, steps - 1, len(knots)), knots)


def plain(params, series, horizon, blocks):
    forecast = np.zeros(horizon)
    for n, (width, spacing) in enumerate(blocks):
        hidden = pooled(series, width)
        for depth in range(2):
            hidden = np.maximum(dense(params[f"hidden_{n}_{depth}"], hidden), 0)
        forecast += curve(params[f"forecast_{n}"], hidden, horizon, spacing)
        if n < len(blocks) - 1:
            series = series - curve(params[f"backcast_{n}"], hidden, len(series), spacing)
    return forecast


@pytest.mark.parametrize(
    ("settings", "blocks"),
    [
        ({"pool": 2, "spacing": 3}, [(4, 9), (2, 3), (1, 1)]),
        ({"stacks": 2, "layers": 2, "pool": 30, "spacing": 20}, [(30, 20), (30, 20), (1, 1), (1, 1)]),
    ],
)
def test_blocks_read_pooled_residuals_and_draw_lines_between_few_knots(settings, blocks):
    model = NHiTS(horizon=11, targets=2, anchor="none", units=6, **settings)
    x = draw(2, 22, 3)
    variables = random_variables(model, x)
    expected = [[plain(variables["params"], series, 11, blocks) for series in window.T[:2]] for window in x]
    close(jax.jit(model.apply)(variables, x), np.swapaxes(expected, 1, 2))
