"""Forecasts and streams judge a break by one rule."""

import numpy as np
import pytest

from jaxcast.health import breaks, stream
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.past import Past


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("errors", "is_broken", "leans"),
    [
        ([2.4], False, False),
        ([2.6], True, False),
        ([1.2, 2.7], True, True),
        ([1.5, 1.5, 1.5], False, False),
        ([1.5, 1.5, 1.5, 1.5], True, True),
        ([1.15, 1.15, 1.15, 1.15, 1.15], False, False),
        ([1.5, 1.5, 1.15, 1.5, 1.5], False, False),
        ([1.5, 1.5, -1.5, -1.5], False, False),
    ],
)
def test_the_same_errors_are_a_break_for_a_forecast_and_a_stream(errors, is_broken, leans, side):
    # The model always forecasts 0. Earlier errors are 0.4 in size, so the stream's usual bound is 1.
    values = side * np.r_[np.tile([0.4, -0.4], 100), errors]
    rows = len(values)

    past = Past(values[:, None], np.array([0]), np.array([rows]), 1)
    fences = Fences(usual=np.ones((1, 1)), far=np.full((1, 1), 2.5))
    found = breaks.find(past, np.zeros((1, 8, 8, 1)), np.ones((1, 1)), fences)
    leaning = breaks.leaning(past, np.zeros((1, 1, 1)), found, np.ones((1, 1)))
    assert (found.rows.item() > 0, leaning.item() != 0) == (is_broken, leans)

    watched = stream.check(stream.Watch(), values, np.zeros(rows), np.zeros((rows, 1)))
    assert (watched.watch.broken, watched.forecast[-1, 0] != 0) == (is_broken, leans)
