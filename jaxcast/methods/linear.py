"""Least squares from the window to the horizon."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods import linear_covariates as covariates
from jaxcast.methods.base import Fit, Method
from jaxcast.methods.least_squares import RegressionRows, likeliest_penalty, solve_shared, solve_weighted
from jaxcast.methods.situation import LONGEST_WINDOW, Candidate, Situation

_ANCHORS = ("none", "last", "mean", "standard", "auto")
_CHUNK_VALUES = 2**22  # windows are visited in chunks, so memory does not grow with the rows
_GRAM_VALUES = 2**23  # with weights, least squares has horizon x window² values to find
_SHRINKAGE = 0.1  # the penalty of a candidate, in windows' worth for each coefficient
_FEW_WINDOWS = 200  # with fewer, held-out rows are too few to tell an overfitted map from a good one
_WINDOWS_FOR_EACH = 4  # coefficient; fewer are few, however long the series
_STRETCHES = (1.0, 3.0, 10.0, 100.0)  # how much larger than the others the level's coefficients may be
_HALVINGS = 6  # after which a window is left out
_LEAST_CHANGE = 0.1  # in scaled units; without it, flat windows would count the most


@dataclass(frozen=True)
class Linear(Method):
    """One map with an intercept for all series and target channels, solved in float64.

    With `anchor="standard"` the window's deviation takes the intercept's place: a linear map of a
    standardized window, scaled back, comes to just that. `ridge` adds a penalty to the mean squared error.

    `anchor="auto"` is for few rows. The map is shrunk toward the window's mean, or toward a point between
    that and its last value with a drift, by the penalty under which the training rows are most likely.
    `ridge` is then the least penalty.

    With `exogenous`, past, future and static covariates are inputs too, and each target has its own map.
    `squash` takes values to asinh(squash * distance from the window's mean) / squash, which tames spikes such
    as those of prices. `relative` divides each window's errors by its mean change, so that the wildest
    windows do not decide for a whole panel. A window's weight halves with every `half_life` steps of its age.
    """

    anchor: str = "last"
    ridge: float = 0.0
    exogenous: bool = False
    squash: float = 0.0
    relative: bool = False
    half_life: int = 0

    windowed = True
    covariates = ("past", "future", "static")
    takes_weights = True

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        windows = _windows_to_try(situation)
        if _has_few_rows(situation, windows[0]):
            return [_candidate(situation, window, "auto", 0.0) for window in windows]
        candidates = []
        for window in windows:
            for anchor in ("last", "standard"):
                candidates.append(_candidate(situation, window, anchor, _SHRINKAGE))
        # With two windows for each coefficient, it can also do without a penalty.
        if situation.count_windows(windows[0]) >= 2 * windows[0]:
            candidates.append(_candidate(situation, windows[0], "last", 0.0))
        return candidates

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        if situation.past or situation.future:
            return [_for_prices(situation)]
        if situation.targets > 1:
            # This has one map for all targets, where `robust` has one for each.
            return cls.candidates(situation)[:1]
        return []

    @property
    def covariates_read(self) -> tuple[str, ...]:
        return self.covariates if self.exogenous else ()

    def rows_read(self, window: int, season: int) -> int:
        return window

    def check(self, window: int) -> None:
        if self.anchor not in _ANCHORS:
            raise InputError(f"anchor {self.anchor!r} is unknown. Use one of {', '.join(_ANCHORS)}.")
        if not 0 <= self.squash <= 100:
            raise InputError(f"squash is {self.squash}. Use 0 for none, or up to 100; 1 suits prices.")
        if self.half_life < 0:
            raise InputError(
                f"half_life is {self.half_life}. Use a number of steps, or 0 to weigh all alike."
            )

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        origins = problem.origins(part)
        targets = range(problem.panel.targets)
        if not (self.exogenous and (covariates.count(problem) or problem.panel.static is not None)):
            return {"kernel": _Design(self, problem, {}).solve(origins)}
        fit = covariates.fit_components(problem, origins)
        fit["effect"] = np.stack([covariates.fit_effect(problem, part, t) for t in targets], 1)
        return {**fit, "kernel": np.stack([_Design(self, problem, fit, t).solve(origins) for t in targets])}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        if "effect" not in fit:
            return _Design(self, problem, {}).forecast(fit["kernel"], origins)
        kernels = enumerate(fit["kernel"])
        return np.dstack([_Design(self, problem, fit, t).forecast(kernel, origins) for t, kernel in kernels])


def _windows_to_try(situation: Situation) -> list[int]:
    """The usual window, a longer one and a shorter one."""
    if situation.window_is_given:
        return [situation.window]
    longest = min(situation.room, LONGEST_WINDOW)
    if situation.weighted:
        longest = min(longest, math.isqrt(_GRAM_VALUES // situation.horizon))
    # A season of over 12 steps is taken for a day, and the longer window for a week.
    longer = 7 * situation.season if situation.season > 12 else 2 * situation.window
    shorter = max(situation.season + 1, 4)
    return [min(window, longest) for window in (situation.window, longer, shorter)]


def _has_few_rows(situation: Situation, window: int) -> bool:
    """Whether the training rows should set the penalty. A user who sets it, or the anchor, has the say."""
    if "ridge" in situation.settings or "anchor" in situation.settings:
        return False
    return situation.count_windows(window) < max(_FEW_WINDOWS, _WINDOWS_FOR_EACH * window)


def _candidate(situation: Situation, window: int, anchor: str, shrinkage: float) -> Candidate:
    ridge = shrinkage * window / situation.count_windows(window)
    has_covariates = bool(situation.past or situation.future or situation.static)
    settings = {"anchor": anchor, "ridge": _one_digit(ridge), "exogenous": has_covariates}
    return Candidate(window, settings, situation.holiday_terms)


def _for_prices(situation: Situation) -> Candidate:
    """Least squares on covariates as it suits prices: spikes are tamed, and old rows fade."""
    window = situation.window
    if not situation.window_is_given:
        window = min(situation.long_window(window), situation.room)
    ridge = max(_SHRINKAGE * window / situation.count_windows(window), 0.003)
    settings = {
        "anchor": "mean",
        "ridge": _one_digit(ridge),
        "exogenous": True,
        "squash": 1.0,
        "half_life": max(situation.longest // 10, 20 * window),
    }
    return Candidate(window, settings, situation.holiday_terms)


def _one_digit(value: float) -> float:
    return float(f"{value:.1g}")


class _Rows(NamedTuple):
    features: np.ndarray  # (rows, size)
    level: np.ndarray  # (rows, 1) from which features and targets are measured
    factor: np.ndarray  # (rows, 1) of the errors
    middle: np.ndarray  # (rows, 1) of the window, around which values are squashed


@dataclass(frozen=True, eq=False)
class _Design:
    """The regression of one map. It has a row for each window and each target that the map serves."""

    model: Linear
    problem: Problem
    given: Fit  # the arrays of the covariates, if they are used
    target: int | None = None  # by default, all

    @cached_property
    def channels(self) -> slice:
        if self.target is None:
            return slice(self.problem.panel.targets)
        return slice(self.target, self.target + 1)

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.problem.panel.values[:, self.channels])

    @cached_property
    def effect(self) -> np.ndarray | None:
        """(rows, targets) what the future covariates add to their own row, if they are used."""
        if not self.given or self.problem.scaled_future is None:
            return None
        return self.problem.scaled_future @ self.given["effect"][:, self.channels]

    @cached_property
    def values(self) -> np.ndarray:
        """(rows, targets) what is mapped: scaled, and without the future covariates' effect."""
        values = self.problem.scaled[:, self.channels]
        if self.effect is None:
            return values
        # A gap holds the last value before it, and with it that row's effect.
        source = np.where(self.missing[:, 0], 0, np.arange(len(values)))
        source[self.problem.panel.offsets[:-1]] = self.problem.panel.offsets[:-1]
        return values - self.effect[np.maximum.accumulate(source)]

    def solve(self, origins: np.ndarray) -> np.ndarray:
        """(features, horizon) the kernel."""
        problem = self.problem
        ridge = self.model.ridge
        origins, recency = self._recency(origins)
        size = self._rows(origins[:0]).features.shape[1]
        if self.model.anchor == "auto":
            return self._solve_shrunk(origins, recency, size)
        if problem.panel.weights is not None:
            return solve_weighted(lambda: self._batches(origins, recency), size, problem.horizon, ridge)
        gaps = np.asarray(self.missing.any(axis=1))

        def lacking(step: int) -> Iterator[np.ndarray]:
            for chunk in self._chunks(origins[gaps[origins + step]]):
                rows = self._rows(chunk, recency)
                yield (rows.features * rows.factor)[self.missing[chunk + step].ravel()]

        return solve_shared(self._batches(origins, recency), lacking, size, ridge)

    def _solve_shrunk(self, origins: np.ndarray, recency: np.ndarray | None, size: int) -> np.ndarray:
        """The kernel with the likeliest penalty. A feature that is stretched is penalized less."""
        window = self.problem.window
        stretches = np.ones((len(_STRETCHES), size))
        # The last value, the intercept and the covariates say most about the level to come.
        stretches[:, window - 1 :] = np.array(_STRETCHES)[:, None]
        stretch, ridge = likeliest_penalty(self._batches(origins, recency), stretches)

        def stretched() -> Iterator[RegressionRows]:
            for batch in self._batches(origins, recency):
                yield batch._replace(features=batch.features * stretch)

        ridge = max(ridge, self.model.ridge)
        return stretch[:, None] * solve_weighted(stretched, size, self.problem.horizon, ridge)

    def forecast(self, kernel: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) in scaled units."""
        horizon = self.problem.horizon
        parts = []
        for chunk in self._chunks(origins):
            rows = self._rows(chunk)
            parts.append(self._unsquash(rows.features @ kernel + rows.level, rows.middle))
        forecast = (
            np.concatenate(parts).reshape(len(origins), self.values.shape[1], horizon).transpose(0, 2, 1)
        )
        if self.effect is None:
            return forecast
        return forecast + self.effect[origins[:, None] + np.arange(horizon)]

    def _recency(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The origins that still count, and by row the root of their weight, whose mean is 1."""
        if not (self.model.half_life and len(origins)):
            return origins, None
        series = self.problem.series(origins)
        halvings = (origins[np.searchsorted(series, series, "right") - 1] - origins) / self.model.half_life
        counts = halvings < _HALVINGS
        origins = origins[counts]
        weights = 0.5 ** halvings[counts]
        recency = np.zeros(len(self.values))
        recency[origins] = np.sqrt(weights / weights.mean())
        return origins, recency

    def _batches(self, origins: np.ndarray, recency: np.ndarray | None) -> Iterator[RegressionRows]:
        weights = self.problem.panel.weights
        for chunk in self._chunks(origins):
            rows = self._rows(chunk, recency)
            ahead = chunk[:, None] + np.arange(self.problem.horizon)
            weight = _by_channel(~self.missing[ahead]).astype(float)
            if weights is not None:
                weight *= np.repeat(weights[ahead], self.values.shape[1], axis=0)
            targets = self._squash(_by_channel(self.values[ahead]), rows.middle) - rows.level
            yield RegressionRows(rows.features * rows.factor, targets * rows.factor, weight)

    def _rows(self, origins: np.ndarray, recency: np.ndarray | None = None) -> _Rows:
        problem = self.problem
        model = self.model
        rows = origins[:, None] + np.arange(-problem.window, 0)
        x = _by_channel(self.values[np.maximum(rows, problem.panel.offsets[problem.series(origins), None])])
        middle = x.mean(axis=1, keepdims=True)
        x = self._squash(x, middle)
        if model.anchor in ("mean", "standard", "auto"):
            level = x.mean(axis=1, keepdims=True)
        elif model.anchor == "last":
            level = x[:, -1:]
        else:
            level = np.zeros((len(x), 1))
        extra = x.std(axis=1, keepdims=True) if model.anchor == "standard" else np.ones_like(level)
        others = covariates.columns(self.given, problem, origins) if self.given else []
        if recency is None:
            factor = np.ones_like(level)
        else:
            factor = np.repeat(recency[origins], self.values.shape[1])[:, None]
        if model.relative and problem.window > 1:
            factor /= np.abs(np.diff(x)).mean(axis=1, keepdims=True) + _LEAST_CHANGE
        return _Rows(np.hstack([x - level, extra, *others]), level, factor, middle)

    def _squash(self, values: np.ndarray, middle: np.ndarray) -> np.ndarray:
        strength = self.model.squash
        if not strength:
            return values
        return middle + np.arcsinh(strength * (values - middle)) / strength

    def _unsquash(self, values: np.ndarray, middle: np.ndarray) -> np.ndarray:
        strength = self.model.squash
        if not strength:
            return values
        # The limit keeps a wild forecast from overflowing.
        return middle + np.sinh(np.clip(strength * (values - middle), -20, 20)) / strength

    def _chunks(self, origins: np.ndarray) -> list[np.ndarray]:
        panel = self.problem.panel
        width = self.problem.window + self.problem.horizon
        if self.given:
            width += len(self.given["source"])
            if panel.static is not None:
                width += panel.static.shape[1]
        values = len(origins) * width * panel.values.shape[1]
        return np.array_split(origins, values // _CHUNK_VALUES + 1)


def _by_channel(windows: np.ndarray) -> np.ndarray:
    """(windows, steps, targets) to (windows x targets, steps)."""
    return windows.transpose(0, 2, 1).reshape(-1, windows.shape[1])
