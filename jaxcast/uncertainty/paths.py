"""Held-out errors as whole paths (paths, horizon, targets), in which steps that err together stay so."""

import math

import numpy as np

# Errors needed at each step. A 95% bound needs 19, and would then be the largest of them.
FEWEST_ERRORS = 40
# Horizons of held-out rows that are needed, since the errors within one are far from independent.
_FEWEST_HORIZONS = 8
# With so many horizons held out, half of the skew that the errors show is believed.
_SKEW_HORIZONS = 50
# Paths drawn where Student's t stands in, and the most values that they may hold together.
_DRAWS = 2000
_DRAWN_VALUES = 2**23
# Multiples of the golden ratio spread evenly between 0 and 1, and follow no season.
_GOLDEN_RATIO = 0.6180339887
# Before any evidence, errors grow as this power of the step: a little less than a random walk's 0.5.
_USUAL_GROWTH = 0.4
# Errors under this share of the movement are those of rounding in float32.
_LEAST_SPREAD = 1e-6


def from_errors(errors: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, bool]:
    """The paths to keep, and whether they are the errors themselves.

    `errors` has NaN where one is unknown, and `rows` (targets,) counts the held-out values. Too few errors
    give no quantile at each step, so then paths from a t distribution of their size stand in.
    """
    horizon, targets = errors.shape[1:]
    few_errors = np.isfinite(errors).sum(axis=0).min(axis=0) < FEWEST_ERRORS
    too_few = few_errors | (rows < _FEWEST_HORIZONS * horizon)
    errors = _without_drift(errors, rows / horizon)
    if not too_few.any():
        return errors.astype(np.float32), True
    draws = int(np.clip(_DRAWN_VALUES // (horizon * targets), 100, _DRAWS))
    paths = np.full((max(len(errors), draws), horizon, targets), np.nan, np.float32)
    paths[: len(errors)] = errors
    for target in np.flatnonzero(too_few):
        paths[..., target] = _student_paths(errors[..., target], int(rows[target]), len(paths))
    return paths, False


def order_statistic(values: np.ndarray, percent: float) -> np.ndarray:
    """The ⌈(n + 1) · percent / 100⌉-th smallest of the n known values along axis 0, or else the largest.

    A further value that is exchangeable with them stays within it with a probability of `percent` or more.
    """
    counts = np.isfinite(values).sum(axis=0)
    # The 1e-9 keeps a product that is a whole number, but for rounding, from going up to the next.
    rank = np.ceil((counts + 1) * percent / 100 - 1e-9).astype(int)
    rank = np.minimum(rank, counts)
    return np.take_along_axis(np.sort(values, axis=0), rank[None] - 1, axis=0)[0]


def half_widths(paths: np.ndarray, level: float) -> np.ndarray:
    """(horizon, targets) the half widths of symmetric intervals that hold `level` percent."""
    return order_statistic(np.abs(paths), level)


def bounds(paths: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """(horizon, targets) the errors at the two ends of an interval, which always holds the forecast."""
    percent = 50 + level / 2
    lower = -np.maximum(order_statistic(-paths, percent), 0)
    upper = np.maximum(order_statistic(paths, percent), 0)
    return lower, upper


def with_spread(paths: np.ndarray) -> np.ndarray:
    """The paths, with some spread at any step where a model was exact on all but a few held-out rows.

    No width could open an interval around errors of 0, and a series that breaks its pattern needs one. The
    spread is so small beside the movement that it changes no other interval by more than rounding does.
    """
    is_exact = half_widths(paths, 95) < _LEAST_SPREAD
    if not is_exact.any():
        return paths
    normal = np.random.default_rng(0).normal(size=(len(paths), 1, 1))
    return np.where(is_exact, _LEAST_SPREAD * normal, paths).astype(paths.dtype)


def completed(paths: np.ndarray) -> np.ndarray:
    """The paths without gaps. In a gap, a path keeps the rank among the others that it had beside the gap."""
    is_known = np.isfinite(paths)
    if is_known.all():
        return paths
    counts = is_known.sum(axis=0)
    order = np.argsort(paths, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0, kind="stable")
    shares = np.where(is_known, (ranks + 0.5) / np.maximum(counts, 1), np.nan)
    for step in range(1, paths.shape[1]):
        shares[:, step] = np.where(is_known[:, step], shares[:, step], shares[:, step - 1])
    for step in reversed(range(paths.shape[1] - 1)):
        shares[:, step] = np.where(np.isnan(shares[:, step]), shares[:, step + 1], shares[:, step])

    whole = np.zeros_like(paths)
    for target in range(paths.shape[2]):
        # A path with no error of this target at all takes the place of one that has some.
        is_usable = is_known[:, :, target].any(axis=1)
        if not is_usable.any():
            continue
        stand_ins = np.resize(np.flatnonzero(is_usable), len(paths))
        chosen = np.where(is_usable, np.arange(len(paths)), stand_ins)
        places = (shares[chosen, :, target] * counts[:, target]).astype(int)
        whole[:, :, target] = np.take_along_axis(np.sort(paths[:, :, target], axis=0), places, axis=0)
    return np.nan_to_num(whole)


def _without_drift(errors: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """Take out what a short stretch of errors shows only by chance.

    The median error of a step is how the series happened to drift while it was held out. Every other path has
    that drift reversed, so it widens the intervals and shifts nothing. The skew stays as far as the number of
    errors bears it out: of few, up to half are mirrored.
    """
    if not len(errors):
        return errors
    counts = np.isfinite(errors).sum(axis=0)
    drift = np.take_along_axis(np.sort(errors, axis=0), counts[None] // 2, axis=0)
    order = np.arange(len(errors))[:, None, None]
    errors = np.where(order % 2 == 1, errors - 2 * drift, errors)
    share_mirrored = 0.5 * _SKEW_HORIZONS / (_SKEW_HORIZONS + horizons)
    is_mirrored = order * _GOLDEN_RATIO % 1 < share_mirrored
    return np.where(is_mirrored, -errors, errors)


def _student_paths(errors: np.ndarray, rows: int, count: int) -> np.ndarray:
    """Paths whose size grows as a power of the step, and whose steps are as alike as those of `errors`."""
    horizon = errors.shape[1]
    is_known = np.isfinite(errors)
    steps = np.arange(1.0, horizon + 1)
    growth = steps ** _growth_power(errors, rows)

    levelled = np.where(is_known, errors, 0.0) / growth
    size = 1.0
    if is_known.any():
        size = math.sqrt((levelled**2).sum() / is_known.sum())
    pairs = is_known[:, 1:] & is_known[:, :-1]
    later = levelled[:, 1:][pairs]
    earlier = levelled[:, :-1][pairs]
    norms = math.sqrt((later @ later) * (earlier @ earlier)) or 1
    correlation = np.clip(later @ earlier / norms, 0, 0.99)

    rng = np.random.default_rng(0)
    paths = rng.normal(size=(count, horizon))
    for step in range(1, horizon):
        paths[:, step] = correlation * paths[:, step - 1] + math.sqrt(1 - correlation**2) * paths[:, step]
    freedom = max(rows / math.sqrt(horizon), 2.0)
    paths *= size * growth / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    # The second half mirrors the first, so that the draws are exactly symmetric.
    half = count // 2
    paths[half : 2 * half] = -paths[:half]
    return paths


def _growth_power(errors: np.ndarray, rows: int) -> float:
    """The power of the step by which the errors grow: the usual one, moved toward theirs."""
    horizon = errors.shape[1]
    counts = np.isfinite(errors).sum(axis=0)
    sizes = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(counts, 1))
    used = sizes > 0
    if used.sum() < 2:
        return _USUAL_GROWTH
    steps = np.arange(1.0, horizon + 1)
    slope = np.polyfit(np.log(steps[used]), np.log(sizes[used]), 1, w=np.sqrt(counts[used]))[0]
    trust = rows / (rows + horizon)
    return float(_USUAL_GROWTH + trust * (np.clip(slope, 0, 1) - _USUAL_GROWTH))
