"""Least squares from the window to the horizon."""

from dataclasses import dataclass

import numpy as np

from jaxcast.baselines.base import Baseline, Fit
from jaxcast.data.problem import Problem
from jaxcast.errors import InputError

_ANCHORS = ("none", "last", "mean", "standard")
_CHUNK_VALUES = 2**22  # windows are visited in chunks, so memory does not grow with the rows


@dataclass(frozen=True)
class Linear(Baseline):
    """One map with an intercept for all series and target channels, solved in float64.

    With `anchor="standard"` the window's deviation takes the intercept's place: a linear map of a
    standardized window, scaled back, comes to just that. `ridge` adds a penalty to the mean squared error.
    """

    anchor: str = "last"
    ridge: float = 0.0

    windowed = True

    def check(self, window: int) -> None:
        if self.anchor not in _ANCHORS:
            raise InputError(f"anchor {self.anchor!r} is unknown. Use one of {', '.join(_ANCHORS)}.")

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        panel, size = problem.panel, problem.window + 1
        # Where rows weigh differently, or are missing, each step of the horizon has its own equations.
        even = panel.weights is None and not np.isnan(panel.values[:, : panel.targets]).any()
        grams, moments = (
            np.zeros((1 if even else problem.horizon, size, size)),
            np.zeros((problem.horizon, size)),
        )
        totals = np.zeros(problem.horizon)
        for origins in _chunks(problem, problem.origins(part)):
            features, level = self._features(problem, origins)
            rows = origins[:, None] + np.arange(problem.horizon)
            weight = _by_channel(~np.isnan(problem.truth(origins))).astype(float)
            if panel.weights is not None:
                weight *= np.repeat(panel.weights[rows], panel.targets, axis=0)
            moments += (weight * (_by_channel(problem.scaled[rows, : panel.targets]) - level)).T @ features
            totals += weight.sum(axis=0)
            for step, gram in enumerate(grams):
                gram += features.T @ (features if even else features * weight[:, step, None])
        grams += self.ridge * totals[: len(grams), None, None] * np.eye(size)
        # An anchor makes one direction redundant, so the equations are singular by design.
        inverse = np.linalg.pinv(grams, rcond=1e-12, hermitian=True)
        return {"kernel": (inverse @ moments[..., None])[..., 0].T}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        parts = (self._features(problem, chunk) for chunk in _chunks(problem, origins))
        flat = np.concatenate([features @ fit["kernel"] + level for features, level in parts])
        return flat.reshape(len(origins), problem.panel.targets, problem.horizon).transpose(0, 2, 1)

    def _features(self, problem: Problem, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = _by_channel(problem.inputs(origins)[..., : problem.panel.targets])
        if self.anchor in ("mean", "standard"):
            level = x.mean(axis=1, keepdims=True)
        else:
            level = x[:, -1:] * (self.anchor == "last")
        extra = x.std(axis=1, keepdims=True) if self.anchor == "standard" else np.ones_like(level)
        return np.hstack([x - level, extra]), level


def _by_channel(windows: np.ndarray) -> np.ndarray:
    """(windows, steps, targets) to (windows x targets, steps)."""
    return windows.transpose(0, 2, 1).reshape(-1, windows.shape[1])


def _chunks(problem: Problem, origins: np.ndarray) -> list[np.ndarray]:
    values = len(origins) * (problem.window + problem.horizon) * problem.panel.values.shape[1]
    return np.array_split(origins, values // _CHUNK_VALUES + 1)
