"""A linear map from window to horizon that aims at the median, for series of any size and temper."""

from dataclasses import dataclass

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods.base import Fit, Method, rows_learned
from jaxcast.methods.situation import Candidate, Situation

_VALUES = 2**23  # of features and targets in one fit; a sample of the windows stands for more
_FEWEST_WINDOWS = 2000  # in that sample, for each phase and target
_MOST_WINDOWS = 30_000
_MOST_PHASES = 48  # half hours in a day
_MOST_READ = 1024  # values of covariates in one window, beyond which "auto" leaves them to other methods
_WEIGHT_IN_AUTO = 1.5  # of all its candidates together, where exponential smoothing and Theta have 1 each
_CHUNK = 4096  # windows that are forecast at a time
_ROUNDS = 2  # of weighing the windows anew
_STEPS = 3  # of Huber's method, in each round
_HALF_LIFE = 0.3  # of a window's weight, as a share of its series' length; at least four windows


@dataclass(frozen=True)
class Robust(Method):
    """Ridge regression for all series, reweighted toward the least absolute error.

    A window is read as departures from the mean of its last season, and counts in units of its own changes,
    so that neither a large series nor a rough stretch decides for the rest. Newer windows count more.

    Attributes:
        ridge: The penalty, in windows' worth of noise for each coefficient.
        phases: Fit a map for each time of day at which a forecast can begin; for days, each weekday.
        exogenous: Whether the map takes the covariates too.
    """

    ridge: float = 0.3
    phases: bool = False
    exogenous: bool = False

    windowed = True
    covariates = ("past", "future", "static")
    takes_weights = True
    takes_effects = True

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        read = _covariate_values(situation)
        candidates = []
        # Only the map itself can read these covariates, and a user who names this method wants them read.
        if not (situation.past or situation.static):
            candidates += _without_covariates(situation)
        candidates += _by_phase(situation, read)
        if read:
            candidates.append(Candidate(_short_window(situation), {"exogenous": True}, situation.terms))
        candidates.append(Candidate(_long_window(situation), {"exogenous": read > 0}, situation.terms))
        return candidates

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        read = _covariate_values(situation)
        if read > _MOST_READ:
            read = 0
        candidates = _without_covariates(situation) + _by_phase(situation, read)
        candidates.append(Candidate(_long_window(situation), {"exogenous": read > 0}, situation.terms))
        return [candidate._replace(weight=_WEIGHT_IN_AUTO / len(candidates)) for candidate in candidates]

    @property
    def covariates_read(self) -> tuple[str, ...]:
        return self.covariates if self.exogenous else ()

    def rows_read(self, window: int, season: int) -> int:
        return window

    def check(self, window: int) -> None:
        if self.ridge < 0:
            raise InputError(f"ridge is {self.ridge}. Use 0 or more.")

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        panel = problem.panel
        origins = problem.origins(part)
        rng = np.random.default_rng(0)
        if not len(origins):
            raise InputError("robust has no window to learn from. Use a shorter horizon, or more rows.")
        series = problem.series(origins)
        rows = rows_learned(problem, part)[series]
        age = panel.offsets[series] + rows - origins
        recency = 0.5 ** (age / np.maximum(_HALF_LIFE * rows, 4 * problem.window))
        phases, phase = np.unique(self._phase(problem, origins), return_inverse=True)
        size = self._features(problem, origins[:1], 0)[0].shape[1] + problem.horizon
        most = int(np.clip(_VALUES // (size * len(phases) * panel.targets), _FEWEST_WINDOWS, _MOST_WINDOWS))
        kernels = []
        for index in range(len(phases)):
            places = np.flatnonzero(phase == index)
            weight = recency[places]
            if len(places) > most:
                chance = np.minimum(weight * most / weight.sum(), 1)
                drawn = rng.random(len(places)) < chance
                places = places[drawn]
                weight = (weight / chance)[drawn]
            kernels.append([self._solve(problem, origins[places], weight, n) for n in range(panel.targets)])
        return {"kernel": np.array(kernels), "phases": phases}

    def _solve(self, problem: Problem, origins: np.ndarray, weight: np.ndarray, target: int) -> np.ndarray:
        """(features, horizon) the map of one target, from windows that have these weights."""
        panel = problem.panel
        series = problem.series(origins)
        x, level, unit = self._features(problem, origins, target)
        rows = origins[:, None] + np.arange(problem.horizon)
        row_weights = 1.0 if panel.weights is None else panel.weights[rows]
        counts = np.where(np.isnan(panel.values[rows, target]), 0.0, row_weights)

        # A window that happens to be calm must not outweigh its series.
        usual = np.bincount(series, unit[:, 0])[series] / np.bincount(series)[series]
        unit = np.where(usual > 0, unit[:, 0] + usual / 2, np.inf)[:, None]
        x = x / unit
        y = (problem.scaled[rows, target] - level) / unit

        # All steps share one set of equations, so a window takes the weight of its heaviest step.
        heaviest = counts.max(axis=1, keepdims=True)
        counts = counts / np.where(heaviest > 0, heaviest, 1)
        weight = np.where(usual > 0, weight * heaviest[:, 0], 0.0)
        if not weight.any():
            return np.zeros((x.shape[1], problem.horizon))
        return self._reweighted(x, y, counts, weight)

    def _reweighted(self, x: np.ndarray, y: np.ndarray, counts: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Ridge regression in which, round by round, windows with large errors are trusted less.

        `counts` weighs each value of `y`. A missing one takes the fit's own value, and so has no say.
        """
        size = x.shape[1]
        kernel = np.zeros((size, y.shape[1]))
        left = y * counts
        trust = weight
        for _ in range(_ROUNDS):
            weighted = x * (trust / trust.mean())[:, None]
            gram = weighted.T @ x
            for step in range(_STEPS):
                noise = np.average(np.abs(left).mean(axis=1), weights=trust)
                # The last two terms only keep the equations solvable where the fit is exact.
                penalty = self.ridge * size * noise**2 + 1e-11 * gram.trace() / size + 1e-300
                pull = np.clip(left, -2 * noise, 2 * noise) if step else left
                kernel += np.linalg.solve(gram + penalty * np.eye(size), weighted.T @ pull - penalty * kernel)
                left = (y - x @ kernel) * counts
            errors = np.abs(left).sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-9)
            # Without a floor, the few windows that happen to fit best would take all the weight.
            floor = 0.3 * np.median(errors[weight > 0]) + 1e-9
            trust = weight / np.maximum(errors, floor)
        return kernel

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        forecast = np.empty((len(origins), problem.horizon, problem.panel.targets))
        phase = np.searchsorted(fit["phases"], self._phase(problem, origins), "right") - 1
        for index in np.unique(phase):
            places = np.flatnonzero(phase == index)
            for chunk in np.array_split(places, len(places) // _CHUNK + 1):
                for target, kernel in enumerate(fit["kernel"][index]):
                    x, level, _ = self._features(problem, origins[chunk], target)
                    forecast[chunk, :, target] = x @ kernel + level
        return forecast

    def _phase(self, problem: Problem, origins: np.ndarray) -> np.ndarray:
        """The seconds into the day, or into the week, of each window's last row."""
        if not self.phases or problem.panel.times is None:
            return np.zeros(len(origins), np.int64)
        days = 7 if problem.panel.season <= 7 else 1
        return problem.panel.times[origins - 1].view(np.int64) % (days * 86_400)

    def _features(self, problem: Problem, origins: np.ndarray, target: int) -> tuple[np.ndarray, ...]:
        """(windows, features), and each window's level and unit (windows, 1)."""
        panel = problem.panel
        window = problem.window
        season = min(panel.season, window)
        series = problem.series(origins)
        rows = np.maximum(origins[:, None] + np.arange(-window, problem.horizon), panel.offsets[series, None])
        x = problem.scaled[rows[:, :window], target]
        level = x[:, -season:].mean(axis=1, keepdims=True)
        if window > 1:
            lag = season if season < window else 1
            unit = np.abs(x[:, lag:] - x[:, :-lag]).mean(axis=1, keepdims=True)
        else:
            unit = np.ones_like(x)
        parts = [x - level, unit]
        if not self.exogenous:
            return np.hstack(parts), level, unit

        # Covariates are read over the last season only, as departures from their mean over it.
        first = max(window - max(season, 4), 0)
        covariates = [problem.scaled[:, panel.targets :][rows[:, first:window]]]
        if problem.scaled_future is not None:
            covariates.append(problem.scaled_future[rows[:, first:]])
        for values in covariates:
            usual = values[:, : window - first][:, -season:].mean(axis=1, keepdims=True)
            parts.append((values - usual).reshape(len(origins), -1))
        if problem.scaled_static is not None:
            parts.append(problem.scaled_static[series] * unit)
        return np.hstack(parts), level, unit


def _short_window(situation: Situation) -> int:
    if situation.window_is_given:
        return situation.window
    return min(max(situation.season + 1, 4), situation.window)


def _long_window(situation: Situation) -> int:
    if situation.window_is_given:
        return situation.window
    return min(situation.long_window(situation.window), situation.room)


def _covariate_values(situation: Situation) -> int:
    """How many values of covariates the map would read in one window."""
    steps = max(situation.season, 4)
    future = situation.future + situation.holidays
    return situation.past * steps + future * (steps + situation.horizon) + situation.static


def _without_covariates(situation: Situation) -> list[Candidate]:
    return [Candidate(window, {}, situation.terms) for window in (situation.window, _short_window(situation))]


def _by_phase(situation: Situation, read: int) -> list[Candidate]:
    """A map for each phase, if there are rows enough. It reads `read` values of covariates.

    Effects are alike at every step, which needs few rows. With many, a map can learn each step's own.
    """
    window = _long_window(situation)
    phases = situation.week if situation.season <= 7 else round(situation.week / 7)
    coefficients = phases * (window + read)
    if not 1 < phases <= _MOST_PHASES or situation.count_windows(window) < 2 * coefficients:
        return []
    return [Candidate(window, {"exogenous": read > 0, "phases": True}, situation.holiday_terms)]
