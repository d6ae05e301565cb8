"""Forecasts from past origins by a model that has seen nothing after the first."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.forecaster.blend import past_of
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.fit.candidates import references
from jaxcast.forecaster.history import cleaning
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict import notices, reconcile
from jaxcast.forecaster.predict.forecast import predict_windows
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.subjects import Columns, Subjects, as_frame, subjects_of
from jaxcast.forecaster.predict.windows import Windows
from jaxcast.forecaster.request import Asked, ForecastRequest, whole
from jaxcast.forecaster.series_limits import SIGNS, check_covered, limits_of
from jaxcast.forecaster.warn import events, fresh, trust
from jaxcast.forecaster.warn.doubts import failed_conditions, first_of
from jaxcast.health.check import Condition
from jaxcast.preparing.view import View
from jaxcast.text import flag, listed, quoted

logger = logging.getLogger(__name__)

_ORIGINS = 10  # by default, if they fit in the last quarter of the series
# The risks at which events are counted by default: from a cautious one to that which `risks` has by default.
RISKS = (0.05, 0.1, 0.2, 0.5)


class Replay(NamedTuple):
    """What was said at every origin of a backtest.

    Attributes:
        columns: The forecast, with what was asked for.
        condition: The state of the series there.
        failed: By side, (windows, targets) the condition of an all-clear that failed, or "".
    """

    columns: Columns
    condition: Condition
    failed: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Backtest:
    """A model fitted before the first origin, and the rows after it as the "validation" part of `view`."""

    fitted: FittedModel
    history: History
    view: View

    @classmethod
    def of(
        cls, request: ForecastRequest, history: History, origins: int | None, step: int | None
    ) -> "Backtest":
        """The last origin is a horizon before the end of each series, and the others `step` apart."""
        horizon = request.horizon
        step = horizon if step is None else whole("step", step, 1, limits.MAX_VALUES)
        if origins is None:
            origins = int(np.clip((np.median(history.ends) // 4 - horizon) // step + 1, 1, _ORIGINS))
        span = horizon + (whole("origins", origins, 1, limits.MAX_VALUES) - 1) * step
        short = history.ends < span + 2  # two values are the least that any model is fitted on
        if short.all():
            raise InputError(
                f"series {quoted(history.ids[history.ends.argmax()])} has {history.ends.max()} values; "
                f"{origins} origins {step} apart with horizon {horizon} need {span}, and more to fit on. "
                f"Use fewer {flag('origins')} or a shorter horizon."
            )
        if short.any():
            logger.warning(
                "left out for having under %d values: series %s", span + 2, listed(history.names(short))
            )
            history = history.cut(np.zeros_like(history.ends), np.where(short, 0, history.ends))
        history.check_size(origins * horizon)
        first = history.ends - span
        logger.info(
            "backtest from %d origins: fitting without the last %d rows of each series", origins, span
        )
        fitted = procedure.fit(request, history.cut(np.zeros_like(first), first))
        history = replace(history, follows_clock=fitted.history.follows_clock)
        view = history.view(horizon, horizon, held=first, stride=step, given=fitted.scales)
        return cls(fitted, history, view)

    @cached_property
    def subjects(self) -> Subjects:
        """The names and stamps of all its windows."""
        return subjects_of(self.history, self.view, self.view.origins("validation"))

    def replay(self, asked: Asked) -> Replay:
        """Forecast from every origin, and judge each as it would have been judged then."""
        check_covered(asked.limits, self.history.ids)
        windows = self._windows()
        count = len(windows.origins)
        targets = self.view.panel.targets
        places = np.arange(count).reshape(len(self.history.ids), -1)

        columns: Columns = {}
        conditions = []
        order = []
        failed = {side: np.full((count, targets), "", object) for side in asked.limits}
        sums = reconcile.Sums.none(count, targets)
        for turns, view in self._as_known(places.shape[1]):
            some = places[:, turns].ravel()
            prediction = predict_windows(self.fitted, windows.some(some)._replace(view=view), asked)
            for name, values in prediction.columns.items():
                columns.setdefault(name, np.empty((count, *values.shape[1:])))[some] = values
            conditions.append(prediction.condition)
            order.append(some)
            sums.of_targets[some], sums.of_series[some] = prediction.sums
            if not asked.limits:
                continue
            silent = fresh.silent(prediction.readings, empty_rows=np.zeros(len(some), int))
            for side, doubts in trust.doubts_by_side(self.fitted, prediction).items():
                failed[side][some] = failed_conditions(first_of(silent, doubts), (len(some), targets))
        notices.announce_sums(sums, self.subjects)
        notices.announce_unresolved(asked, prediction.outcomes.least_tail)  # the same for every origin
        back_in_order = np.argsort(np.concatenate(order))
        condition = Condition(*(array[back_in_order] for array in Condition.joined(conditions)))
        return Replay(columns, condition, failed)

    def _windows(self) -> Windows:
        """All its windows, with nothing cleaned."""
        origins = self.view.origins("validation")
        given = past_of(self.view, origins)
        negatives_before = np.vstack([np.zeros(given.targets), given.values < 0]).cumsum(axis=0)
        return Windows(
            members=self.fitted.members,
            view=self.view,
            origins=origins,
            readings=Readings(self.history, self.view.series(origins), given.ages),
            ranges=self.fitted.ranges,
            idle=self.fitted.idle,
            signed=negatives_before[origins] > negatives_before[given.heads],
            ceiling=self.history.ceiling,
            subjects=self.subjects,
        )

    def _as_known(self, count: int) -> Iterator[tuple[slice, View]]:
        """Runs of origins, each with the history cleaned from the rows before it: hindsight would flatter."""
        history = self.history
        view = self.view
        if not self.fitted.request.outliers:
            yield slice(None), view
            return
        rows, reach = cleaning.surprises(history)
        since = np.unique(history.steps[rows] - view.held[history.whole.series_of_row[rows]])

        def view_of(cleaned: History) -> View:
            if cleaned is history:
                return view
            return replace(view, panel=cleaned.panel(view.horizon))

        first = 0
        cleaned = cleaning.clean(history, view.held)
        for turn in range(1, count):
            ahead = turn * view.stride
            # Cleaning can give another result only while a surprising row is within its reach.
            if not ((since < ahead) & (since >= ahead - view.stride - reach)).any():
                continue
            newer = cleaning.clean(history, view.held + ahead)
            if newer.frame.equals(cleaned.frame):
                continue
            yield slice(first, turn), view_of(cleaned)
            first = turn
            cleaned = newer
        yield slice(first, count), view_of(cleaned)

    def run(self, asked: Asked, risks: Sequence[float] = RISKS) -> pd.DataFrame:
        """The forecasts beside what happened, with `attrs["scores"]`, and for a limit `attrs["events"]`."""
        from jaxcast.evaluation.metrics import score

        view = self.view
        origins = self.view.origins("validation")
        actual = view.truth(origins)
        columns, condition, failed = self.replay(asked)
        notices.announce_condition(condition, self.subjects)
        scores: dict[str, Any] = score(view, "validation", columns["forecast"])
        for member in reversed(references(self.history)):
            scores[f"{member.model}_mae"] = score(view, "validation", member.forecast(view, origins))["mae"]
        known = np.isfinite(actual)
        for level in asked.levels:
            inside = (columns[f"lo-{level:g}"] <= actual) & (actual <= columns[f"hi-{level:g}"])
            scores[f"coverage-{level:g}"] = 100 * _share(inside, known)
        counts = []
        for side, limit in asked.limits.items():
            by_window = limits_of(limit, self.subjects.ids)
            probability = columns[f"p-{side}-by"][:, -1]
            passed = np.asarray((SIGNS[side] * (actual - by_window[:, None, None]) > 0).any(axis=1))
            seen = known.any(axis=1)
            found = warning_scores(probability[seen], passed[seen])
            scores |= {f"{name}-{side}": value for name, value in found.items()}
            said = events.Origins(condition.latest, probability, failed[side], actual)
            counts.append(events.count_events(said, self.subjects, side, by_window, risks))
        frame = as_frame(self.subjects, {"actual": actual, **columns}, cutoffs=True)
        frame.attrs["scores"] = scores
        if counts:
            # pandas compares `attrs` when it joins frames, and cannot do so if they hold a frame.
            frame.attrs["events"] = pd.concat(counts).to_dict("list")
        return frame


def warning_scores(probability: np.ndarray, passed: np.ndarray) -> dict[str, float]:
    """Precision and recall of a warning at a probability of one half or more, and the Brier score."""
    warned = probability >= 0.5
    return {
        "precision": _share(passed, warned),
        "recall": _share(warned, passed),
        "brier": float(np.mean((probability - passed) ** 2)) if len(passed) else np.nan,
    }


def _share(hits: np.ndarray, among: np.ndarray) -> float:
    return float(hits[among].mean()) if among.any() else np.nan
