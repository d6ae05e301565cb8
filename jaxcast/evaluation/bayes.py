"""Bayesian tests of paired errors (Benavoli et al., JMLR 2017), through baycomp. Lower is better."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcast.errors import InputError

SIGNED_RANK = "signed-rank"
CORRELATED_T = "correlated t"
FEWEST_PAIRS = {SIGNED_RANK: 5, CORRELATED_T: 3}
_DRAWS = 2500  # a probability's standard error is then 0.01 at most
# A draw costs pairs² operations, so past 400 pairs there are fewer draws, to stay within this many in all.
_DRAW_BUDGET = 4e8
_FEWEST_DRAWS = 400  # a probability's standard error is then 0.025 at most


@dataclass(frozen=True, eq=False)
class Comparison:
    """A test's probabilities that `first` is better than, equivalent to, or worse than `second`.

    The tests make these, so you need not build one yourself. The three probabilities are None where the data
    allow no test, and `reason` then says why.

    Args:
        first: The name of the first model.
        second: The name of the second model.
        test: "signed-rank", "correlated t" or "block t".
        pairs: How many pairs of errors, or how many blocks, were compared.
        rope: The region of practical equivalence: the largest difference that counts as none.
        relative: Whether the rope is a share of the errors rather than in their units.
        threshold: The probability that an outcome needs to be the verdict.
        better: The probability that the first model's errors are lower by more than the rope.
        equivalent: The probability that the difference is within the rope.
        worse: The probability that the first model's errors are higher by more than the rope.
        reason: Why there is no test, or "" if there is one.
        posterior: For the signed-rank test, the sampled shares (draws, 3) of better, equivalent and worse.

    Examples:
        >>> from jaxcast.evaluation import correlated_t
        >>> result = correlated_t([15.1, 19.4], [17.4, 21.9], rope=1.0)
        >>> result.outcome
        'untested'
        >>> result.verdict
        'no test: too few pairs (2; 3 needed)'
    """

    first: str
    second: str
    test: str
    pairs: int
    rope: float
    relative: bool
    threshold: float
    better: float | None = None
    equivalent: float | None = None
    worse: float | None = None
    reason: str = ""
    posterior: np.ndarray | None = field(default=None, repr=False)

    @property
    def outcome(self) -> str:
        """One of "better", "equivalent", "worse", "undecided" and "untested"."""
        if self.better is None:
            return "untested"
        likeliest = max(("better", "equivalent", "worse"), key=lambda name: getattr(self, name))
        if getattr(self, likeliest) >= self.threshold:
            return likeliest
        return "undecided"

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        return {
            "better": f"{self.first} is better",
            "equivalent": "practically equivalent",
            "worse": f"{self.second} is better",
            "undecided": "undecided",
            "untested": f"no test: {self.reason}",
        }[self.outcome]


def signed_rank(
    first: ArrayLike,
    second: ArrayLike,
    rope: float,
    *,
    relative: bool = False,
    names: tuple[str, str] = ("first", "second"),
    threshold: float = 0.95,
) -> Comparison:
    """Compare two models' errors by the Bayesian signed-rank test.

    The probabilities are sampled with a fixed seed, so the same errors always give the same result.

    Args:
        first: The first model's errors, one for each data set or configuration. Lower is better.
        second: The second model's errors, in the same order.
        rope: The region of practical equivalence: the largest difference that counts as none.
        relative: Whether the rope is a share of the errors. Then 0.1 means a ratio within 1.1.
        names: The two models' names, for the verdict.
        threshold: The probability that an outcome needs to be the verdict.

    Returns:
        A `Comparison`. With fewer than five pairs, or an error that is not finite, it has no probabilities.

    Raises:
        InputError: If the two lists differ in length, or the rope or the threshold is out of range.

    Examples:
        >>> from jaxcast.evaluation import signed_rank
        >>> ours = [15.1, 19.4, 18.2, 16.0, 12.3, 21.7]
        >>> theirs = [17.4, 21.9, 23.1, 18.5, 14.9, 24.0]
        >>> signed_rank(ours, theirs, rope=1.0, names=("ours", "theirs")).verdict
        'ours is better'
    """
    return paired_test(SIGNED_RANK, first, second, rope, relative, names, threshold)


def correlated_t(
    first: ArrayLike,
    second: ArrayLike,
    rope: float,
    *,
    relative: bool = False,
    names: tuple[str, str] = ("first", "second"),
    threshold: float = 0.95,
) -> Comparison:
    """Compare two models' errors by the Bayesian correlated t-test.

    It takes the pairs to be correlated as folds of one cross-validation are, which makes it cautious
    (about √2 wider) on independent ones.

    Args:
        first: The first model's errors, one for each fold or seed. Lower is better.
        second: The second model's errors, in the same order.
        rope: The region of practical equivalence: the largest difference that counts as none.
        relative: Whether the rope is a share of the errors. Then 0.1 means a ratio within 1.1.
        names: The two models' names, for the verdict.
        threshold: The probability that an outcome needs to be the verdict.

    Returns:
        A `Comparison`. With fewer than three pairs, or an error that is not finite, it has no probabilities.

    Raises:
        InputError: If the two lists differ in length, or the rope or the threshold is out of range.

    Examples:
        >>> from jaxcast.evaluation import correlated_t
        >>> ours = [15.1, 19.4, 18.2, 16.0]
        >>> theirs = [15.2, 19.3, 18.4, 15.9]
        >>> correlated_t(ours, theirs, rope=1.0).verdict
        'practically equivalent'
    """
    return paired_test(CORRELATED_T, first, second, rope, relative, names, threshold)


def paired_test(
    test: str,
    first: ArrayLike,
    second: ArrayLike,
    rope: float,
    relative: bool,
    names: tuple[str, str],
    threshold: float,
    refusal: str = "",
) -> Comparison:
    """Run either test, unless the data or the caller give a reason not to."""
    x = np.asarray(first, np.float64)
    y = np.asarray(second, np.float64)
    # Given two dimensions, baycomp would start Stan and unpickle a file from the working directory.
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(f"the errors have shapes {x.shape} and {y.shape}. Give two lists of equal length.")
    check_terms(rope, threshold)
    result = Comparison(*names, test, len(x), rope, relative, threshold)
    reason = refusal or _obstacle(test, x, y, relative)
    if reason:
        return replace(result, reason=reason)
    if relative:
        x = np.log(x)
        y = np.log(y)
        rope = math.log1p(rope)
    # baycomp takes higher as better, and its first probability is that its first argument is higher.
    return replace(result, **_probabilities(test, -x, -y, rope))


def check_terms(rope: float, threshold: float) -> None:
    """Raise `InputError` unless a test can be made on these terms."""
    if not 0 <= rope < math.inf:
        raise InputError(f"the rope is {rope}. Use a width of 0 or more.")
    if not 0.5 < threshold <= 1:
        raise InputError(f"the threshold is {threshold}. Use a probability above 0.5, up to 1.")


def _obstacle(test: str, x: np.ndarray, y: np.ndarray, relative: bool) -> str:
    """Why these errors cannot be tested, or "" if they can."""
    broken = int((~np.isfinite(x) | ~np.isfinite(y)).sum())
    if broken:
        return f"{broken} of {len(x)} pairs hold a diverged or undefined result"
    if len(x) < FEWEST_PAIRS[test]:
        return f"too few pairs ({len(x)}; {FEWEST_PAIRS[test]} needed)"
    if relative and min(x.min(), y.min()) <= 0:
        return "a relative rope needs values above zero"
    return ""


def _probabilities(test: str, x: np.ndarray, y: np.ndarray, rope: float) -> dict[str, Any]:
    import baycomp

    if test == SIGNED_RANK:
        draws = int(np.clip(_DRAW_BUDGET / len(x) ** 2, _FEWEST_DRAWS, _DRAWS))
        posterior = baycomp.SignedRankTest(x, y, rope, nsamples=draws, random_state=0)
        sample = posterior.sample
    else:
        posterior = baycomp.CorrelatedTTest(x, y, rope)
        sample = None
    # At rope 0 the t-test gives two probabilities instead of three.
    better, *_, worse = map(float, posterior.probs())
    if rope == 0 and np.array_equal(x, y):  # baycomp would break the tie, in favour of the first
        better = worse = 0.0
    return {"better": better, "equivalent": max(1 - better - worse, 0.0), "worse": worse, "posterior": sample}
