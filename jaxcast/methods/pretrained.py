"""Chronos-2 as a method. It learns nothing from the series, and reads their last rows when it forecasts."""

import hashlib
import logging
import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods.base import Fit, Method
from jaxcast.methods.network_quantiles import interpolated
from jaxcast.methods.pretrained_batches import forecast_windows, most_columns
from jaxcast.methods.pretrained_groups import LARGEST_GROUP, groups_of, side_by_side
from jaxcast.methods.pretrained_weights import FoundWeights, find_weights
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.models.chronos2.network import Chronos2

logger = logging.getLogger(__name__)

# All of the network's quantiles are held for this many values at a time, which is 16 MB.
_VALUES_AT_A_TIME = 2**21
# Callers ask for the median and then for other quantiles of the same windows, and the network should run
# once for both. So its last few results are kept, by a hash of all that went into them.
_RESULTS_KEPT = 4
_results: dict[bytes, np.ndarray] = {}
_results_lock = threading.Lock()

# Before any held-out row is seen, it weighs as much as all of auto's other candidates together. On backtests
# of four public sets, weights from 2 to 16 were within 1% of each other in MASE and 3% in quantile loss.
_PRIOR_WEIGHT = 6.0
# It is told no dates, so it knows a season only by seeing it repeat. Where its context is too short for that,
# as for a week of five-minute steps, it errs twice as much as the others, and starts as one among them.
_WEIGHT_WITHOUT_THE_SEASON = 1.0
# The held-out windows may have so many rows in all their columns, which take about 30 s of one CPU core ...
_HELD_ROWS = 500_000
# ... but intervals need at least this many windows.
_FEWEST_HELD_WINDOWS = 128


@dataclass(frozen=True)
class Pretrained(Method):
    """The median and the quantiles of Chronos-2, with its trained weights.

    Args:
        context: How many of the rows before an origin it reads. Time grows in proportion.
        weights: A folder of weights, or "amazon/chronos-2". By default, the folder that `JAXCAST_WEIGHTS`
            names, or else "amazon/chronos-2".
        fingerprint: The hash that the weights must have. A saved model records it.
        related: Whether the series of a panel that are forecast from the same moment inform each other.
    """

    context: int = 2048
    weights: str = ""
    fingerprint: str = ""
    related: bool = False

    covariates = ("past", "future")
    learns = False
    expensive = True
    most_windows = 512
    fit_seconds = 0.03
    compiles = True

    def check(self, window: int) -> None:
        longest = self._found({}).identity.sizes["max_window"]
        if not 1 <= self.context <= longest:
            raise InputError(f"context is {self.context}. Chronos-2 reads from 1 to {longest} rows.")

    def rows_read(self, window: int, season: int) -> int:
        return self.context

    @property
    def relates_series(self) -> bool:
        return self.related

    def windows_to_hold_out(self, panel: Panel, horizon: int) -> int:
        columns = panel.values.shape[1] + _count_future(panel)
        rows = np.minimum(panel.lengths, self.context).mean() + horizon
        return int(np.clip(_HELD_ROWS / (rows * columns), _FEWEST_HELD_WINDOWS, self.most_windows))

    @property
    def settings(self) -> dict[str, Any]:
        found = self._found({})
        return {**super().settings, "weights": found.files.name, "fingerprint": found.identity.fingerprint}

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        given = dict(settings)
        if isinstance(given.get("weights"), os.PathLike):
            given["weights"] = os.fspath(given["weights"])
        return super().checked(name, given)

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        if situation.longest > cls.context and "context" not in situation.settings:
            logger.info(
                "chronos2 reads the last %d rows of a series: that is its setting context", cls.context
            )
        return [Candidate(window=1, settings={}, weight=_PRIOR_WEIGHT)]

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        # The user has asked for these weights, so their absence is an error and no reason to go on without.
        longest_horizon = find_weights("").identity.sizes["max_horizon"]
        if situation.horizon > longest_horizon:
            logger.warning("chronos2 is left out: it forecasts at most %d steps", longest_horizon)
            return []
        (alone,) = cls.candidates(situation)
        two_seasons = 2 * max((situation.season, *situation.seasons))
        if cls.context < two_seasons <= situation.longest:
            alone = alone._replace(weight=_WEIGHT_WITHOUT_THE_SEASON)
        if len(situation.lengths) == 1:
            return [alone]
        alone = alone._replace(weight=alone.weight / 2)
        return [alone, alone._replace(settings={**alone.settings, "related": True})]

    @classmethod
    def suits_an_accelerator(cls, settings: Mapping[str, Any]) -> bool:
        return True

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        found = self._found({})
        _network(found, problem).check(self.context)
        if self.fingerprint:
            return {}
        # A grid's lane keeps its settings as the user gave them, so the hash goes with its arrays.
        return {"fingerprint": np.frombuffer(bytes.fromhex(found.identity.fingerprint), np.uint8)}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return self.quantiles(fit, problem, origins, (0.5,))[..., 0]

    def quantiles(
        self, fit: Fit, problem: Problem, origins: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray:
        found = self._found(fit)
        network = _network(found, problem)
        targets = problem.panel.targets
        distinct, places = np.unique(origins, return_inverse=True)
        lengths = np.minimum(distinct - problem.panel.offsets[problem.series(distinct)], self.context)

        result = np.empty((len(distinct), problem.horizon, targets, len(levels)))
        for groups in self._groups(network, problem, distinct, lengths):
            # Groups of like length go together, so that little is padded.
            groups = groups[np.argsort(-lengths[groups].max(axis=1), kind="stable")]
            values_each = problem.horizon * targets * groups.shape[1] * len(network.probabilities)
            step = max(_VALUES_AT_A_TIME // values_each, 1)
            for start in range(0, len(groups), step):
                some = groups[start : start + step]
                every = _all_quantiles(found, problem, distinct[some], lengths[some])
                result[some.ravel()] = interpolated(every, network.probabilities, levels)
        result = result[places]

        # Where a target has no value in the whole context, its last value before that stands.
        last = problem.inputs(origins, 1)[..., :targets, None]
        return np.where(np.isnan(result), last, result)

    def _groups(
        self, network: Chronos2, problem: Problem, origins: np.ndarray, lengths: np.ndarray
    ) -> list[np.ndarray]:
        """For each size of group, an array (groups, size) of places among the origins."""
        if not self.related or not len(origins):
            return [np.arange(len(origins))[:, None]]
        columns = problem.panel.values.shape[1] + _count_future(problem.panel)
        fitting = max(most_columns(network, int(lengths.max())) // columns, 1)
        by_size: dict[int, list[np.ndarray]] = {}
        for group in groups_of(problem, origins, min(fitting, LARGEST_GROUP)):
            by_size.setdefault(len(group), []).append(group)
        return [np.stack(groups) for groups in by_size.values()]

    def _found(self, fit: Fit) -> FoundWeights:
        fingerprint = self.fingerprint
        if fit and "fingerprint" in fit:
            fingerprint = np.asarray(fit["fingerprint"], np.uint8).tobytes().hex()
        return find_weights(self.weights, fingerprint)


def _network(found: FoundWeights, problem: Problem, series: int = 1) -> Chronos2:
    """The network for groups of so many series."""
    return Chronos2(horizon=problem.horizon, targets=series * problem.panel.targets, **found.identity.sizes)


def _count_future(panel: Panel) -> int:
    return 0 if panel.future is None else panel.future.shape[1]


def _window(problem: Problem, origin: int, length: int) -> np.ndarray:
    """(length + horizon, columns) in scaled units. Gaps stay NaN, since the network was trained on gaps."""
    panel = problem.panel
    before = slice(origin - length, origin)
    past = np.where(np.isnan(panel.values[before]), np.nan, problem.scaled[before])
    window = np.pad(past, ((0, problem.horizon), (0, 0)), constant_values=np.nan)
    if panel.future is None or problem.scaled_future is None:
        return window

    end_of_series = panel.offsets[panel.series_of_row[origin - 1] + 1]
    rows = slice(origin - length, min(origin + problem.horizon, end_of_series))
    known = np.where(np.isnan(panel.future[rows]), np.nan, problem.scaled_future[rows])
    known = np.pad(known, ((0, len(window) - len(known)), (0, 0)), constant_values=np.nan)
    return np.hstack([window, known])


def _all_quantiles(
    found: FoundWeights, problem: Problem, origins: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """(windows, horizon, targets, probabilities) from the network, unless it has just given them.

    `origins` and `lengths` are (groups, series), and the windows of the result are in that order.
    """
    panel = problem.panel
    series = origins.shape[1]
    network = _network(found, problem, series)
    channels = series * panel.values.shape[1]
    future = series * _count_future(panel)

    def read_window(number: int) -> np.ndarray:
        group = zip(origins[number].tolist(), lengths[number].tolist(), strict=True)
        windows = [_window(problem, origin, length) for origin, length in group]
        return side_by_side(windows, panel.targets, panel.values.shape[1])

    shape = (len(origins), problem.horizon, series, panel.targets, len(network.probabilities))
    digest = hashlib.sha256(repr((found.identity.fingerprint, shape, channels, future)).encode())
    digest.update(lengths.tobytes())
    for number in range(len(origins)):
        digest.update(read_window(number).tobytes())
    key = digest.digest()

    with _results_lock:
        result = _results.get(key)
    if result is not None:
        return result

    result = np.empty(shape)
    batches = forecast_windows(
        network, found.variables(), lengths.max(axis=1), read_window, channels=channels, future=future
    )
    for numbers, quantiles in batches:
        result[numbers] = np.moveaxis(quantiles, 1, -1).reshape(-1, *shape[1:])
    result = np.moveaxis(result, 2, 1).reshape(origins.size, problem.horizon, *shape[3:])
    with _results_lock:
        _results[key] = result
        if len(_results) > _RESULTS_KEPT:
            del _results[next(iter(_results))]
    return result
