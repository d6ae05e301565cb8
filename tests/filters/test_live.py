import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast.filters import QKLMS, RLS
from jaxcast.filters.live import Live
from tests.filters.loops import loop, wave


def predictions(live, *pieces):
    stream, made = live.stream("new"), []
    for piece in pieces:
        stream, output = live.advance(stream, piece, 1)
        made.append(output.prediction)
    return np.concatenate(made)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("filter", [RLS(), QKLMS(3, 0.5, capacity=20)], ids=["rls", "qklms"])
def test_a_fixed_scale_equals_the_loop_and_pieces_change_no_bit(filter):
    series = wave(200)
    series[[0, 50, 51]] = np.nan
    assert_allclose(
        predictions(Live(filter, (7.0, 3.0)), 7 + 3 * series), 7 + 3 * loop(filter, series)[0], atol=1e-3
    )
    whole, rng = predictions(Live(filter), series), np.random.default_rng(0)
    for _ in range(5):
        cuts = np.sort(rng.choice(np.arange(1, 200), 30, replace=False))
        assert_array_equal(predictions(Live(filter), *np.split(series, cuts)), whole)


@pytest.mark.parametrize(("level", "unit"), [(1e9, 1), (0, 1e-9), (0, 1e-200), (0, 1e200)])
def test_no_precision_is_lost_at_any_scale(level, unit):
    far = predictions(Live(RLS()), level + unit * wave(200))
    assert_allclose((far - level) / unit, predictions(Live(RLS()), wave(200)), atol=1e-4)


def test_the_scale_is_that_of_the_samples_so_far():
    live, series = Live(RLS()), wave(200)
    stream, _ = live.advance(live.stream("new"), series, 1)
    assert_allclose([stream.centre, stream.spread], [series.mean(), series.std()])
    changed = np.append(series[:100], 1e6 + series[100:])
    assert_array_equal(predictions(live, changed)[:101], predictions(live, series)[:101])


def test_a_constant_stays_constant_and_a_jump_after_it_is_learned():
    series = np.append(np.full(50, 5.5), 1e4 + 100 * wave(200))
    made = predictions(Live(RLS()), series)
    assert_array_equal(made[8:51], 5.5)
    assert np.abs(made - series)[-50:].mean() < 50
