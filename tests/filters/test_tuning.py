import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcast import InputError
from jaxcast.filters import KLMS, LMS, RLS, cross_validate, tune
from tests.filters.loops import loop, wave


def by_hand(filter, series, blocks):
    """Move the held-out block to the end, behind samples that fill the window and teach nothing."""
    order, length, errors = filter.order, len(series) // blocks, []
    for start in range(0, blocks * length, length):
        before, held, after = np.split(series, [start, start + length])
        adapt = np.concatenate([np.ones(start, bool), np.arange(len(after)) >= order, np.zeros(length, bool)])
        predictions = loop(filter, np.concatenate([before, after, held]), adapt)[0]
        errors.append((held - predictions[-length:])[order:])
    return np.mean(np.square(errors))


@pytest.mark.parametrize(
    ("filter", "other", "values"),
    [
        (LMS(3), "order", [2, 3]),
        pytest.param(KLMS(3, capacity=130), "width", [0.7, 1.5], marks=pytest.mark.slow),
    ],
    ids=["lms", "klms"],
)
def test_scores_equal_training_on_the_other_blocks_alone(filter, other, values):
    series, steps = wave(122), [0.02, 0.1, 0.2]
    scores = cross_validate(filter, series, {"step": steps, other: values}, blocks=4)
    expected = [[by_hand(filter.replace(step=s, **{other: v}), series, 4) for v in values] for s in steps]
    assert_allclose(scores, expected, rtol=1e-4)


def test_a_gap_carries_no_held_out_value_into_learning():
    series = np.array([1, 2, 3, 4, np.nan, np.nan, 5, 7])
    # Held out first: only 5 -> 7 is learned, not 4 -> 5 across the gap. Then only 5 -> 7 is scored.
    first, second = 0.01 * 7 * 5, 0.0
    for u, y in [(1, 2), (2, 3), (3, 4)]:
        second += 0.01 * (y - second * u) * u
    errors = [2 - first, 3 - 2 * first, 4 - 3 * first, 7 - 5 * second]
    assert_allclose(cross_validate(LMS(1, 0.01), series, {}, blocks=2), np.mean(np.square(errors)), rtol=1e-5)


def test_adapting_scores_one_pass_after_the_first_block():
    series = wave(122)
    scores = cross_validate(LMS(3), series, {"step": [0.05, 99.0]}, blocks=4, adapt=True)
    assert_allclose(scores, [np.mean((series - loop(LMS(3, 0.05), series)[0])[30:] ** 2), np.inf], rtol=1e-4)


def test_the_fine_sweep_improves_on_the_coarse_one():
    series = wave(122)
    tuned = tune(LMS(3), series, {"step": [1e-3, 1e-2, 0.1, 1, 10]}, blocks=4, refine=2)
    coarse, fine, finer = (sweep.scores.min() for sweep in tuned.sweeps)
    assert coarse > fine >= finer == tuned.score
    assert_allclose(tuned.score, by_hand(tuned.filter, series, 4), rtol=1e-4)


def test_refining_stays_within_the_grid():
    tuned = tune(RLS(2), wave(122), {"forgetting": [0.9, 0.99, 1.0]}, blocks=2, adapt=True)
    fine = tuned.sweeps[1].grid["forgetting"]
    assert 0.9 <= fine.min() < fine.max() <= 1


@pytest.mark.parametrize(
    ("grid", "blocks", "message"),
    [
        ({"step": [50, 60, 70, 80, 90.0]}, 4, "each diverged"),
        ({"width": [1]}, 4, "no setting 'width'"),
        ({"step": []}, 4, "one value or more"),
        ({"step": [0.1]}, 50, "fewer blocks"),
    ],
)
def test_mistakes_are_named(grid, blocks, message):
    with pytest.raises(InputError, match=message):
        tune(LMS(3), wave(122), grid, blocks=blocks)
