import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast import InputError
from jaxcast.filters import KLMS, LMS, RLS, direct, forecast, init, run, steps_within, windows
from tests.filters.loops import wave


def test_windows_end_before_their_sample_and_fill_from_the_past():
    nan = np.nan
    assert_array_equal(windows([nan, 1, nan, 3, 4], 2), [[nan, nan], [nan, nan], [nan, 1], [1, 1], [1, 3]])


@pytest.mark.parametrize("filter", [LMS(3), KLMS(3, width=1.3, capacity=10)], ids=["lms", "klms"])
def test_recursive_forecasts_equal_a_loop(filter):
    rng = np.random.default_rng(0)
    state = init(filter)
    state = state._replace(weights=np.float32(0.4 * rng.normal(size=len(state.weights))))
    if filter.name == "klms":
        state = state._replace(centres=np.float32(rng.normal(size=(3, 10))), size=np.int32(10))
    paths = given = rng.normal(size=(2, 35, 5))
    given[1, 7, -2] = np.nan
    for _ in range(4):
        features = paths[..., -3:]
        if filter.name == "klms":
            features = np.exp(-np.square(features[..., None] - state.centres).sum(axis=-2) / 1.3**2)
        paths = np.concatenate([paths, (features @ state.weights)[..., None]], axis=-1)
    assert_allclose(forecast(filter, state, 4, given), paths[..., 5:], atol=1e-5)
    assert np.isnan(forecast(filter, state._replace(diverged=np.True_), 4, given)).all()


def test_a_sinusoid_is_continued_from_the_states_own_window():
    series, filter = np.sin(np.arange(320) / 3), RLS(2)
    assert_allclose(forecast(filter, run(filter, series[:300])[0], 20), series[300:], atol=5e-3)


def test_direct_forecasts_with_rls_are_ridge_regression():
    series, ahead = wave(200), 6
    inputs = np.lib.stride_tricks.sliding_window_view(series, 4)
    x, y = inputs[:-ahead], series[3 + ahead :]
    weights = np.linalg.solve(x.T @ x + 0.001 * np.eye(4), x.T @ y)
    assert_allclose(direct(RLS(4, 1.0), series, ahead, inputs), inputs @ weights, atol=1e-4)


def test_steps_within_stops_at_the_first_large_error():
    errors = np.array([[0.1, -0.3, 0.0], [0.5, 0, 0], [0, 0.1, -0.1], [0, 0, np.nan]])
    assert_array_equal(steps_within(errors, 0.2), [1, 0, 3, 2])


def test_mistakes_are_named():
    with pytest.raises(InputError, match="horizon is 0"):
        forecast(LMS(), init(LMS()), 0)
    with pytest.raises(InputError, match="8 values or more"):
        forecast(LMS(), init(LMS()), 1, np.zeros((2, 5)))
