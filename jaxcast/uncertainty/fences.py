"""What held-out errors say of breaks: which errors are usual or far out, and which belong to a rare break."""

from typing import NamedTuple

import numpy as np

from jaxcast.uncertainty import paths
from jaxcast.uncertainty.past import Past

# An error is far out at so many half widths of the 95% interval, which for normal errors is 4.9 deviations.
FAR_BEYOND_95 = 2.5
# Where errors have heavy tails, it must also be so many half widths of the 99% interval.
_FAR_BEYOND_99 = 1.5
# Whatever the held-out errors were, no error under this share of the series' movement is unusual.
_LEAST_USUAL = 0.1
# On held-out rows, an error is part of a break at so many upper quartiles: 14 deviations of normal errors.
# At 7, real hourly series lost their bad days, and their 80% intervals covered 2 points too few.
_HELD_OUT_QUARTILES = 12
# More breaks than one in so many held-out windows are the series' own way, and stay in the calibration.
_WINDOWS_FOR_A_BREAK = 2000


class Fences(NamedTuple):
    """(horizon, targets) errors in units of the movement: the largest usual one, and the least far out."""

    usual: np.ndarray
    far: np.ndarray

    @classmethod
    def of(cls, plain_paths: np.ndarray) -> "Fences":
        """From held-out errors in units of the movement."""
        usual = np.maximum(paths.half_widths(plain_paths, 95), _LEAST_USUAL)
        far = np.maximum(FAR_BEYOND_95 * usual, _FAR_BEYOND_99 * paths.half_widths(plain_paths, 99))
        return cls(usual, far)


def in_rare_break(past: Past, errors: np.ndarray, aftermath: int) -> np.ndarray:
    """(windows, horizon, targets) which held-out errors belong to a rare break, or to the rows after it.

    Such errors say nothing of ordinary days, and would widen every interval for good. `errors` is in units of
    the movement, and the windows are in the order of their origins.
    """
    horizon = errors.shape[1]
    forecast_rows = past.origins[:, None] + np.arange(horizon)
    belongs = np.zeros(errors.shape, bool)
    for target in range(past.targets):
        one_step = np.abs(errors[:, 0, target])
        if not np.isfinite(one_step).any():
            continue
        quartile = max(np.nanquantile(one_step, 0.75), _LEAST_USUAL / 2)
        great = np.flatnonzero(one_step > _HELD_OUT_QUARTILES * quartile)
        if not len(great):
            continue
        is_apart = (np.diff(past.origins[great]) > aftermath) | (np.diff(past.heads[great]) != 0)
        episodes = np.split(great, np.flatnonzero(is_apart) + 1)
        if len(episodes) > max(len(errors) // _WINDOWS_FOR_A_BREAK, 1):
            continue
        for episode in episodes:
            # A ramp has been under way for a row or two before its errors are great.
            has_begun = forecast_rows >= past.origins[episode[0]] - 2
            is_not_over = past.origins <= past.origins[episode[-1]] + aftermath
            is_same_series = past.heads == past.heads[episode[0]]
            belongs[:, :, target] |= has_begun & (is_not_over & is_same_series)[:, None]
    return belongs
