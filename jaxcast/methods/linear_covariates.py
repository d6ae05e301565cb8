"""Covariates as inputs of a linear map: their effect on their own row, and their windows in few columns."""

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.methods.base import Fit, rows_learned

_MOST_COLUMNS = 384
_SAMPLE = 2048  # windows from which the components are found
_LEAST_VARIANCE = 1e-4  # of a component, in those of a scaled value
_EFFECT_VARIANCE = 0.1  # of the prior of an effect, in scaled units
_CHUNK_VALUES = 2**21


def count(problem: Problem) -> int:
    """How many covariates vary by row."""
    panel = problem.panel
    past = panel.values.shape[1] - panel.targets
    future = 0 if panel.future is None else panel.future.shape[1]
    return past + future


def fit_effect(problem: Problem, part: str, target: int) -> np.ndarray:
    """(future covariates,) what each adds to the target in its own row.

    One number serves all steps of the horizon, so a few holidays or promotions are enough to learn it. The
    errors are taken for AR(1), by Hildreth and Lu's search, or a trend would pass for an effect.
    """
    panel = problem.panel
    future = problem.scaled_future
    values = problem.scaled[:, target]
    if future is None:
        return np.zeros(0)
    ends = panel.offsets[:-1] + rows_learned(problem, part)
    known = ~np.isnan(panel.values[:, target]) & (np.arange(len(values)) < ends[panel.series_of_row])
    rows = 1 + np.flatnonzero(known[1:] & known[:-1] & (np.diff(panel.series_of_row) == 0))
    size = future.shape[1] + 2
    gram = np.zeros((2 * size, 2 * size))
    for chunk in np.array_split(rows, len(rows) * size // _CHUNK_VALUES + 1):
        pair = np.hstack([np.c_[future[at], np.ones(len(at)), values[at]] for at in (chunk, chunk - 1)])
        weighted = pair if panel.weights is None else pair * panel.weights[chunk, None]
        gram += pair.T @ weighted

    def regress(rho: float, penalty: float) -> tuple[float, np.ndarray]:
        difference = np.vstack([np.eye(size), -rho * np.eye(size)])
        sums = difference.T @ gram @ difference
        effect = np.linalg.lstsq(sums[:-1, :-1] + penalty * np.eye(size - 1), sums[:-1, -1])[0]
        return sums[-1, -1] - effect @ sums[:-1, -1], effect[:-1]

    squares, rho = min((regress(rho, 0.0)[0], rho) for rho in np.linspace(0, 1, 21))
    noise = max(squares, 0.0) / max(len(rows) - size, 1)
    _, effect = regress(rho, noise / _EFFECT_VARIANCE)
    return effect


def fit_components(problem: Problem, origins: np.ndarray) -> Fit:
    """The principal components of each covariate's windows; of them all, those with the most variance.

    A wave of the calendar needs two, however long the window. "basis" is (window + horizon, components),
    and "source" says which covariate each is of.
    """
    most = int(np.clip(len(origins) // 4, 16, _MOST_COLUMNS))
    sample = np.random.default_rng(0).permutation(origins)[:_SAMPLE]
    # Older rows weigh less, so that they are the first to be dropped, and are shrunk more.
    age = np.maximum(np.arange(problem.window - 1, -problem.horizon - 1, -1), 0)
    weight = (1 + age / max(problem.horizon, problem.panel.season)) ** -0.5
    variance = np.zeros(0)
    basis = np.zeros((len(weight), 0))
    source = np.zeros(0, np.int64)
    if not len(sample):
        return {"basis": basis, "source": source}
    for index in range(count(problem)):
        windows = _windows(problem, sample, index)
        steps = windows.shape[1]
        found, axes = _principal((windows - windows.mean(axis=0)) * weight[:steps])
        axes = np.pad(axes * weight[:steps, None], [(0, len(weight) - steps), (0, 0)])
        variance = np.r_[variance, found]
        basis = np.c_[basis, axes]
        source = np.r_[source, np.full(len(found), index)]
        kept = np.sort(np.argsort(-variance, kind="stable")[:most])
        variance = variance[kept]
        basis = basis[:, kept]
        source = source[kept]
    return {"basis": basis, "source": source}


def columns(fit: Fit, problem: Problem, origins: np.ndarray) -> list[np.ndarray]:
    """Blocks (windows, n) of the components, and of the static covariates."""
    blocks = []
    for index in np.unique(fit["source"]):
        windows = _windows(problem, origins, index)
        blocks.append(windows @ fit["basis"][: windows.shape[1], fit["source"] == index])
    if problem.scaled_static is not None:
        blocks.append(problem.scaled_static[problem.series(origins)])
    return blocks


def _windows(problem: Problem, origins: np.ndarray, index: int) -> np.ndarray:
    """One covariate over the window, and a future one over the horizon too. The past ones come first."""
    past = problem.scaled[:, problem.panel.targets :]
    future = problem.scaled_future
    if future is None or index < past.shape[1]:
        values = past[:, index]
        ahead = 0
    else:
        values = future[:, index - past.shape[1]]
        ahead = problem.horizon
    rows = origins[:, None] + np.arange(-problem.window, ahead)
    return values[np.maximum(rows, problem.panel.offsets[problem.series(origins), None])]


def _principal(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variance, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    return variance[variance > _LEAST_VARIANCE], axes[:, variance > _LEAST_VARIANCE]
