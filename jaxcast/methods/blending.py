"""The candidates' shares in a blend."""

from collections.abc import Sequence

import numpy as np

_DOUBT = 1.5  # from 1 to 4 did about as well on backtests of the public sets
_LEAST_SHARE = 0.04  # a candidate with less is not worth its refit
_EXACT = 1e-6  # a candidate whose error is this small, beside the largest, makes no error but rounding
_STEPS = 200
# A blend's error may be so many times a reference's. On few held-out rows, a lesser gap is mostly luck.
_FAR_WORSE = 1.2
# The shares that are tried for a reference which a blend is further behind.
_SHARES_OF_A_REFERENCE = np.linspace(0.05, 1, 20)


def weigh(misses: Sequence[np.ndarray], prior: Sequence[float], evidence: float) -> dict[int, float]:
    """Shares by candidate, largest first, from each one's errors on the same values.

    They minimize log(mean |error of the blend|) + doubt · KL(shares ‖ prior), and doubt falls with the
    evidence. So a few held-out rows leave an even blend, which is hard to beat, but an exact model wins.
    """
    errors = np.stack(misses)
    sizes = np.abs(errors).mean(axis=1)
    is_exact = sizes <= _EXACT * sizes.max()
    if is_exact.any():
        return {int(np.argmax(is_exact)): 1.0}

    log_prior = np.log(np.asarray(prior) / np.sum(prior))
    doubt = _DOUBT / np.sqrt(evidence + 1)
    logs = log_prior
    # This is mirror descent: steps are taken in the logarithms, so shares stay positive.
    for step in range(_STEPS):
        shares = np.exp(logs - logs.max())
        shares /= shares.sum()
        blend = shares @ errors
        slope = errors @ np.sign(blend) / max(np.abs(blend).sum(), 1e-300)
        slope = np.clip(slope - shares @ slope, -1, 1)
        rate = 4 / np.sqrt(step + 1)
        logs = (logs - rate * slope + rate * doubt * log_prior) / (1 + rate * doubt)

    return _largest_first(shares)


def not_far_worse(shares: dict[int, float], misses: Sequence[np.ndarray], reference: int) -> dict[int, float]:
    """The shares, moved toward the candidate `reference` until the blend's error is near its own.

    A prior can keep a blend from a plain forecast that is far better, since that starts with almost no share.
    """
    errors = np.stack(misses)
    allowed = _FAR_WORSE * np.abs(errors[reference]).sum()
    first = np.zeros(len(errors))
    first[list(shares)] = list(shares.values())
    if np.abs(first @ errors).sum() <= allowed:
        return shares
    for share in _SHARES_OF_A_REFERENCE:
        mixed = (1 - share) * first
        mixed[reference] += share
        moved = _largest_first(mixed)
        if np.abs(np.array(list(moved.values())) @ errors[list(moved)]).sum() <= allowed:
            return moved
    return {reference: 1.0}


def _largest_first(shares: np.ndarray) -> dict[int, float]:
    """By candidate, without those whose share is too small."""
    kept = [index for index in np.argsort(-shares, kind="stable") if shares[index] >= _LEAST_SHARE]
    return {int(index): float(shares[index] / shares[kept].sum()) for index in kept}
