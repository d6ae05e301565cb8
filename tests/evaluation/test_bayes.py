import numpy as np
import pytest
from scipy import stats

from jaxcast import InputError
from jaxcast.evaluation import correlated_t, signed_rank

both_tests = pytest.mark.parametrize("test", [signed_rank, correlated_t])
LOW = np.array([10.0, 12.0, 11.0, 14.0, 13.0, 9.0, 10.5, 12.5])
HIGH = LOW + np.array([3.0, 3.2, 2.9, 3.1, 2.8, 3.0, 3.3, 2.7])


@both_tests
@pytest.mark.parametrize("rope", [0, 1])
def test_the_lower_error_wins(test, rope):
    forward, backward = (
        test(LOW, HIGH, rope, names=("low", "high")),
        test(HIGH, LOW, rope, names=("high", "low")),
    )
    assert forward.better > 0.99 and backward.worse > 0.99
    assert (forward.outcome, backward.outcome) == ("better", "worse")
    assert forward.verdict == backward.verdict == "low is better"


@both_tests
def test_a_difference_within_the_rope_is_none(test):
    assert test(LOW, HIGH, 5).verdict == "practically equivalent"
    assert test(LOW, LOW, 0).verdict == "practically equivalent"


@both_tests
def test_a_relative_rope_is_a_ratio(test):
    sizes = 10.0 ** np.arange(8)
    assert test(sizes, 1.05 * sizes, 0.1, relative=True).outcome == "equivalent"
    assert test(sizes, 1.3 * sizes, 0.1, relative=True).outcome == "better"
    assert test(0 * sizes, sizes, 0.1, relative=True).outcome == "untested"


def test_the_t_test_is_students_with_the_correction_for_overlap():
    first, second = np.random.default_rng(0).normal(5, 1, (2, 6))
    gain = second - first
    posterior = stats.t(5, gain.mean(), np.sqrt(gain.var(ddof=1) * (1 / 6 + 1 / 5)))
    result = correlated_t(first, second, 0.3)
    assert (result.better, result.worse) == pytest.approx((posterior.sf(0.3), posterior.cdf(-0.3)))
    assert result.better + result.equivalent + result.worse == pytest.approx(1)
    assert result.verdict == "undecided"


def test_the_signed_rank_test_repeats_exactly():
    first, second = np.random.default_rng(1).normal(5, 1, (2, 9))
    assert 0 < signed_rank(first, second, 0.1).better == signed_rank(first, second, 0.1).better < 1


@both_tests
@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [([], [], "too few"), (LOW[:2], HIGH[:2], "too few"), ([np.nan, *LOW[1:]], HIGH, "1 of 8 pairs")],
)
def test_what_cannot_be_tested_has_no_probability(test, first, second, reason):
    result = test(first, second, 0.1)
    assert result.better is result.equivalent is result.worse is None
    assert reason in result.verdict


@both_tests
@pytest.mark.parametrize(
    "arguments",
    [(np.ones((6, 6)), np.ones((6, 6)), 1), (LOW, HIGH[1:], 1), (LOW, HIGH, -1), (LOW, HIGH, np.nan)],
)
def test_bad_arguments_are_refused(test, arguments):
    with pytest.raises(InputError):
        test(*arguments)
