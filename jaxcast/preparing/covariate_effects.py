"""What future covariates do to a series: they add to it, or they multiply it.

There is one regression, of the target's changes on the changes of `covariate_columns`. For a factor it is
of the target's logarithm. Each block of columns is shrunk by as much as the data leave it in doubt, which is
often to nothing. A freer form, or a factor, is taken only if it does better on rows that are held out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.preparing import changes, covariate_columns
from jaxcast.preparing.covariate_columns import BLOCKS, STARTS, Form
from jaxcast.preparing.view import View

Arrays = dict[str, np.ndarray]

# More changes than this hardly move the coefficients, and more columns would take too long to choose among.
_MOST_CHANGES = 30_000
_MOST_COLUMNS = 256
# With fewer changes, rows that are held out cannot tell one form from another.
_FEWEST_CHANGES = 40
# Each series is cut into so many stretches. A quarter of them, which lie together, is held out at a time.
_STRETCHES = 32
_FOLDS = 4
# A form has to gain so many standard errors, over the stretches, on the best of the simpler ones.
_CLEAR_GAIN = 1.5
# Rounds of estimating the coefficients from their variances, and the variances from them.
_ROUNDS = 10
# A 0 has no logarithm, so it is read as this share of its series' mean ...
_NEARLY_NOTHING = 1e-4
# ... and a factor under this one is read as 0.
_CLOSED = 2e-3
# An effect is shown if its squares sum to so many times the noise. Chance does that about once in a hundred.
_SHOWN = 4.0


class Effect(NamedTuple):
    """A series is `rest * factor + added`. Both are (rows, targets), and `added` is in original units."""

    factor: np.ndarray
    added: np.ndarray


class _Design(NamedTuple):
    """The changes of all columns that these data have. The arrays but `x` have an entry for each column."""

    x: np.ndarray  # (changes, columns), multiplied by the root of each change's weight
    covariate: np.ndarray  # -1 for the columns of holidays, which are there to take what is theirs
    place: np.ndarray  # among the covariate's coefficients
    form: np.ndarray
    group: np.ndarray  # columns of one block of one covariate have the same number


class _Choice(NamedTuple):
    is_factor: bool
    form: Form


def fit(view: View, ends: np.ndarray) -> Arrays:
    """The effects that the first `ends[i]` rows of each series show. A view fits them once for all models."""
    key = ("covariates", ends.tobytes())
    if key not in view.memo:
        panel = view.panel
        is_fitted = np.arange(len(panel.values)) < (panel.offsets[:-1] + ends)[panel.series_of_row]
        future, _ = covariate_columns.split_future(view)
        bends = np.stack([covariate_columns.find_bends(values[is_fitted]) for values in future.T])
        each = [_fit_target(view, ends, is_fitted, bends, target) for target in range(panel.targets)]
        view.memo[key] = {"bends": bends} | {name: np.stack([one[name] for one in each]) for name in each[0]}
    return view.memo[key]


def for_series(effects: Arrays, places: np.ndarray) -> Arrays:
    """The effects for other series, given the place of each among those fitted; -1 for a new one."""
    is_new = places < 0
    moved = {"slopes": np.where(is_new[:, None], 0.0, effects["slopes"][:, places])}
    for name in ("usual", "highest"):
        typical = np.median(effects[name], axis=1, keepdims=True)
        moved[name] = np.where(is_new, typical, effects[name][:, places])
    return moved


def total(effects: Arrays, view: View) -> Effect:
    """The effect of all future covariates, beside what they usually do."""
    panel = view.panel
    series = panel.series_of_row
    factor = np.ones((len(series), panel.targets))
    added = np.zeros((len(series), panel.targets))
    for target in range(panel.targets):
        summed = _sum(view, effects["bends"], effects["curves"][target], effects["slopes"][target])
        summed -= effects["usual"][target, series]
        if not effects["is_factor"][target]:
            added[:, target] = summed * view.scaler.spread[series, target]
            continue
        # Above the greatest factor that was fitted, it goes on in a straight line.
        within = np.minimum(summed, effects["highest"][target, series])
        found = np.exp(within) * (1 + summed - within)
        factor[:, target] = np.where(found < _CLOSED, 0.0, found)
    return Effect(factor, added)


def _sum(view: View, bends: np.ndarray, curves: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(rows,) of one target, from the shared `curves` and each series' own further `slopes`."""
    future, _ = covariate_columns.split_future(view)
    rows = np.arange(len(future))
    summed = np.einsum("rc,rc->r", future, slopes[view.panel.series_of_row])
    for covariate, values in enumerate(future.T):
        for block, coefficients in zip(BLOCKS, np.split(curves[covariate], STARTS[1:-1]), strict=True):
            if coefficients.any():
                summed += (
                    covariate_columns.columns(block, view, values, bends[covariate], rows) @ coefficients
                )
    return summed


def _fit_target(
    view: View, ends: np.ndarray, is_fitted: np.ndarray, bends: np.ndarray, target: int
) -> Arrays:
    panel = view.panel
    lag = _lag(view, ends)
    by_kind = {False: changes.of_target(view, target, lag, ends)}
    logarithms = _logarithms(view, target, is_fitted)
    if logarithms is not None:
        by_kind[True] = changes.of_target(view, target, lag, ends, logarithms)
    rows, root, _ = by_kind[False]

    some = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_CHANGES])
    design = _design(view, bends, rows[some], lag, root[some])
    sampled = {kind: changes.Changes(*(array[some] for array in found)) for kind, found in by_kind.items()}
    choice = _choose(view, target, ends, lag, design, sampled)

    y = sampled[choice.is_factor].sizes
    used = design.form <= choice.form
    x = design.x[:, used]
    coefficients = np.zeros(len(used))
    coefficients[used] = _shrunk(x.T @ x, x.T @ y, y @ y, len(y), design.group[used])
    noise = changes.noise(y - design.x @ coefficients)
    curves = np.zeros((len(bends), STARTS[-1]))
    is_own = design.covariate >= 0
    curves[design.covariate[is_own], design.place[is_own]] = coefficients[is_own]

    # What the shared curves leave over gives each series a further slope of its own.
    future, holidays = covariate_columns.split_future(view)
    no_slopes = np.zeros((len(ends), len(bends)))
    shared = _sum(view, bends, curves, no_slopes)
    with_holidays = shared + holidays @ coefficients[~is_own]
    left = by_kind[choice.is_factor].sizes - (with_holidays[rows] - with_holidays[rows - lag]) * root
    straight = (future[rows] - future[rows - lag]) * root[:, None]
    series = panel.series_of_row[rows]
    slopes = changes.departures(straight, left, series, len(ends), noise)

    # Chance alone gives each series' own slope about one noise's worth of squares.
    evidence = np.maximum(np.square(straight * slopes[series]).sum(axis=0) / noise - len(ends), 0.0)
    for covariate in range(len(bends)):
        own = design.covariate == covariate
        evidence[covariate] += np.square(design.x[:, own] @ coefficients[own]).sum() / noise

    summed = shared + np.einsum("rc,rc->r", future, slopes[panel.series_of_row])
    # A shop that is mostly closed has its usual level on the days when it is open.
    counts = is_fitted & (np.nan_to_num(panel.values[:, target]) != 0)
    by_series = pd.Series(summed[counts]).groupby(panel.series_of_row[counts]).agg(["median", "max"])
    usual, highest = by_series.reindex(range(len(ends)), fill_value=0.0).to_numpy().T
    return {
        "is_factor": np.array(choice.is_factor),
        "curves": curves,
        "slopes": slopes,
        "usual": usual,
        "highest": highest - usual,
        "is_shown": evidence > _SHOWN,
    }


def _lag(view: View, ends: np.ndarray) -> int:
    """The rows over which changes are taken. A week, where there are many, holds no weekly pattern."""
    if view.week and np.median(ends) > 8 * view.week:
        return view.week
    return changes.lag_for(view, ends)


def _logarithms(view: View, target: int, is_fitted: np.ndarray) -> np.ndarray | None:
    """(rows,) of a target, or None if it has been negative."""
    values = view.panel.values[:, target]
    if (values[is_fitted] < 0).any():
        return None
    mean = np.abs(view.scaler.centre[view.panel.series_of_row, target])
    least = np.maximum(_NEARLY_NOTHING * mean, np.finfo(float).tiny)
    return np.log(np.maximum(values, least))


def _design(view: View, bends: np.ndarray, rows: np.ndarray, lag: int, root: np.ndarray) -> _Design:
    future, holidays = covariate_columns.split_future(view)
    parts = [holidays[rows] - holidays[rows - lag]]
    described = [(-1, 0, Form.STRAIGHT, group) for group in range(holidays.shape[1])]
    for form in Form:
        possible = [
            (covariate, index)
            for covariate in range(len(bends))
            for index, block in enumerate(BLOCKS)
            if block.form == form and covariate_columns.is_possible(block, view, bends[covariate])
        ]
        width = len(described) + sum(BLOCKS[index].width for _, index in possible)
        if form != Form.STRAIGHT and (width > _MOST_COLUMNS or len(rows) < _FEWEST_CHANGES):
            break
        for covariate, index in possible:
            given = (BLOCKS[index], view, future[:, covariate], bends[covariate])
            parts.append(
                covariate_columns.columns(*given, rows) - covariate_columns.columns(*given, rows - lag)
            )
            group = len(described)
            described += [(covariate, place, form, group) for place in range(*STARTS[index : index + 2])]
    return _Design(np.hstack(parts) * root[:, None], *np.array(described).T)


def _choose(
    view: View, target: int, ends: np.ndarray, lag: int, design: _Design, by_kind: dict[bool, changes.Changes]
) -> _Choice:
    """The simplest form that no other clearly beats, on stretches that are held out in turn."""
    best = _Choice(is_factor=False, form=Form.STRAIGHT)
    rows, root, sizes = by_kind[False]
    if len(rows) < _FEWEST_CHANGES:
        return best
    panel = view.panel
    series = panel.series_of_row[rows]
    stretch = (rows - panel.offsets[series] - lag) * _STRETCHES // (ends[series] - lag)
    fold = stretch * _FOLDS // _STRETCHES
    parts = [design.x[fold == number] for number in range(_FOLDS)]
    grams = np.stack([part.T @ part for part in parts])
    earlier = panel.values[rows - lag, target] / view.scaler.spread[series, target] * root

    least_errors = None
    for form in np.unique(design.form):
        used = design.form <= form
        for is_factor, (_, _, y) in by_kind.items():
            foreseen = np.zeros(len(rows))
            for number, part in enumerate(parts):
                others = np.where(fold == number, 0.0, y)
                gram = (grams.sum(axis=0) - grams[number])[np.ix_(used, used)]
                moments = (others @ design.x)[used]
                coefficients = np.zeros(len(used))
                count = len(rows) - len(part)
                squares = float(others @ others)
                coefficients[used] = _shrunk(gram, moments, squares, count, design.group[used])
                foreseen[fold == number] = part @ coefficients
            if is_factor:
                misses = _misses_of_a_factor(sizes, earlier, foreseen, root)
            else:
                misses = sizes - foreseen
            errors = np.bincount(stretch, np.abs(misses) * root, _STRETCHES)
            if least_errors is None or _is_clearly_less(errors, least_errors):
                best = _Choice(is_factor, Form(form))
                least_errors = errors
    return best


def _misses_of_a_factor(
    sizes: np.ndarray, earlier: np.ndarray, foreseen: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """In the units of the changes. Both rows are brought to the mean of their factors, and then compared."""
    change_of_logarithm = np.divide(foreseen, root, out=np.zeros(len(root)), where=root > 0)
    # This is the later factor less the earlier, over their sum.
    lean = np.tanh(change_of_logarithm / 2)
    return sizes - lean * (2 * earlier + sizes)


def _is_clearly_less(errors: np.ndarray, others: np.ndarray) -> bool:
    gains = others - errors
    standard_error = gains.std() / np.sqrt(len(gains))
    # Where both are exact, they differ by rounding alone.
    return bool(gains.mean() > _CLEAR_GAIN * standard_error + 1e-6)


def _shrunk(
    gram: np.ndarray, moments: np.ndarray, squares: float, count: int, groups: np.ndarray
) -> np.ndarray:
    """Ridge regression in which each group of columns has the penalty that makes the data likeliest.

    The updates are MacKay's. `gram`, `moments` and `squares` are x'x, x'y and y'y of `count` changes.
    """
    _, group = np.unique(groups, return_inverse=True)
    sizes = np.ones(len(group))  # expected of the coefficients
    coefficients = np.zeros(len(group))
    for _ in range(_ROUNDS):
        left = max(squares - 2 * coefficients @ moments + coefficients @ gram @ coefficients, 0.0)
        noise = changes.noise_of_squares(left, count)
        # In units of the expected sizes, the prior is the identity, and a size of 0 does no harm.
        spread = np.linalg.inv(gram * np.outer(sizes, sizes) / noise + np.eye(len(sizes)))
        coefficients = sizes * (spread @ (sizes * moments)) / noise
        determined = np.bincount(group, 1 - spread.diagonal())
        variances = np.bincount(group, np.square(coefficients)) / np.maximum(determined, 1e-9)
        # A group that the data determine by under a twentieth of a coefficient is on its way to 0.
        sizes = np.where(determined > 0.05, np.sqrt(variances), 0.0)[group]
    return np.where(sizes > 0, coefficients, 0.0)
