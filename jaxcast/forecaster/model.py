"""A fitted forecaster: its models and calibration, and how they are applied to a history."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.scalers import Scaler
from jaxcast.forecaster.history.cleaning import clean, since_launch
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.history.newer import read_newer
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.predict import forecast, notices, reconcile
from jaxcast.forecaster.predict.forecast import Rules, Windows
from jaxcast.forecaster.predict.frames import Prediction, subjects_of
from jaxcast.forecaster.predict.result import Outlook
from jaxcast.forecaster.request import Asked, ForecastRequest
from jaxcast.preparing import effects
from jaxcast.preparing.view import Scales, View
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.text import flag, listed
from jaxcast.uncertainty import movement
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.past import Past

logger = logging.getLogger(__name__)

_DRIFT = 4.0  # spreads that a series may move, and times that its spread may change, under its saved scale


def rows_needed(members: Sequence[Member], history: History, horizon: int) -> int:
    """How many of a series' last rows decide its forecast and intervals."""
    season = history.season
    rows = 0
    for member in members:
        read = member.method.rows_read(member.window, season)
        if read is None:
            return np.iinfo(np.int32).max
        for_intervals = member.window + movement.memory(season)[1] + season
        for_effects = effects.memory(member.terms, history.week, horizon)
        rows = max(rows, max(read, for_intervals) + for_effects)
    return rows


@dataclass(frozen=True, eq=False)
class FittedModel:
    """All that a saved model holds."""

    request: ForecastRequest
    history: History  # the recent rows
    scales: Scales
    members: list[Member]
    calibration: Calibration
    scores: list[dict[str, Any]]
    reading: dict[str, Any] = field(default_factory=dict)  # the reader's options, for later files
    cleaned: History | None = None  # the recent rows as the models see them, if that differs
    # (series, targets) whether a series was ever negative. Format 1 has none, and keeps its own rules:
    # no floor, and symmetric intervals in units of the plain movement.
    signed: np.ndarray | None = None
    # The scaling of the run that it came from, if any. Its forecast is then the one that the run scored:
    # a series keeps its scale however it has moved, and nothing adjusts what the models give.
    run_scaling: str | None = None

    @property
    def window(self) -> int:
        """The fewest rows from which all of its models forecast soundly."""
        season = self.history.season
        return max(member.method.fewest_rows(member.window, season) for member in self.members)

    def read(self, source: Any, **options: Any) -> History:
        """Newer history, or other series."""
        few = max(self.window, movement.memory(self.history.season)[0])
        useful = 0
        if self.signed is not None:  # a model of format 1 joins only a history that is too short to use
            useful = rows_needed(self.members, self.history, self.request.horizon)
        # A public data set names its one series, and a file of its newer rows does not.
        unnamed = DEFAULT_ID
        if self.run_scaling and len(self.history.ids) == 1:
            unnamed = self.history.ids[0]
        return read_newer(source, self.history, (few, useful), unnamed, **options)

    def predict(self, history: History | None, asked: Asked) -> Prediction:
        """The forecast after the end of each series. It warns of whatever makes that less sure."""
        given = history or self.history
        seen, view, members = self.adapt(history)
        if any("future" in member.roles for member in members):
            seen.check_future(view.horizon)
        needed = max(self.window, 2)  # one value shows no movement
        is_short = seen.ends < needed
        if is_short.any():
            logger.warning(
                "series %s: fewer than the %d values needed, so the forecast is less sure than it says",
                listed(seen.names(is_short), 3),
                needed,
            )

        origins = view.panel.offsets[:-1] + seen.ends
        heads = given.offsets[:-1]
        as_given = Past(given.frame[given.roles.target].to_numpy(), heads, heads + given.ends, given.season)
        windows = Windows(view, origins, as_given, self._signed(history), given.ceiling)
        found = self.look(members, windows, asked)
        late = given.rows_overdue[:, None]
        silent = np.maximum(found.condition.silent, np.where(late >= notices.SILENT_ROWS, late, 0))
        found = replace(found, condition=found.condition._replace(silent=silent))

        subjects = subjects_of(seen, view, origins)
        notices.announce(found.condition, subjects, leans=not self.run_scaling)
        reconcile.announce(found.sums, subjects)
        _announce_limits_of_the_median(found, seen, asked)
        fitted_ids = set(given.ids)
        return Prediction(found, subjects, asked, [name for name in given.unread if name not in fitted_ids])

    def look(self, members: Sequence[Member], windows: Windows, asked: Asked) -> Outlook:
        """What these windows may bring. `members` are its own, or those that `adapt` made of them."""
        rules = Rules(
            first_format=self.signed is None,
            current=self.calibration.widths is not None,
            from_run=bool(self.run_scaling),
        )
        return forecast.look(members, self.calibration, windows, asked, rules)

    def _signed(self, history: History | None) -> np.ndarray:
        if self.signed is None:
            return np.ones((len((history or self.history).ids), len(self.history.roles.target)), bool)
        if history is None:
            return self.signed
        places = pd.Index(self.history.ids).get_indexer(history.ids)
        return history.was_negative | (self.signed[places] & (places >= 0)[:, None])

    def adapt(self, history: History | None) -> tuple[History, View, list[Member]]:
        """The rows that the forecast needs, with scales and models that fit them."""
        horizon = self.request.horizon
        if history is None:
            recent = self.cleaned or self.history
            return recent, recent.view(horizon, horizon, given=self.scales), self.members
        history.check_size(horizon)
        if self.request.outliers:
            history = clean(since_launch(history))
        recent = history.tail(rows_needed(self.members, history, horizon))
        places = self._places(recent)
        whole = history.view(horizon)
        if self.run_scaling:
            whole = replace(whole, given=Scales.fit(whole.panel, whole.fitted_rows, self.run_scaling))
        rows = (
            np.where(places[:, None] < 0, own, saved[places])
            for own, saved in zip(whole.scales.rows, self.scales.rows, strict=True)
        )
        scales = Scales(Scaler(*rows), self.scales.static)
        view = recent.view(horizon, horizon, given=scales)
        return recent, view, [member.for_series(whole, places) for member in self.members]

    def _places(self, recent: History) -> np.ndarray:
        """Each series' place among those fitted; -1 if it is new, or has to be scaled anew."""
        places = pd.Index(self.history.ids).get_indexer(recent.ids)
        fitted = self.cleaned or self.history
        now = Scales.fit(recent.panel(), recent.ends).rows
        then = Scales.fit(fitted.panel(), fitted.ends).rows
        # A series' spread is known from its last fitted rows and from all its training rows.
        spreads = (then.spread[places], self.scales.rows.spread[places])
        is_near = np.abs(now.centre - then.centre[places]) <= _DRIFT * np.maximum(*spreads)
        is_not_rougher = now.spread <= _DRIFT * np.maximum(*spreads)
        is_not_calmer = now.spread * _DRIFT >= np.minimum(*spreads)
        channels = len(recent.inputs.target + recent.inputs.past)
        fits = (is_near & is_not_rougher & is_not_calmer)[:, :channels].all(axis=1)
        moved = (places >= 0) & ~fits
        if not moved.any():
            return places
        names = listed(recent.names(moved), 3)
        if self.run_scaling:
            logger.warning(
                "series %s: unlike the run's last values, but scaled as in the run. Another series needs "
                "another id, to get a scale of its own",
                names,
            )
            return places
        logger.info("series %s: unlike the values fitted, so scaled anew", names)
        return np.where(fits, places, -1)


def _announce_limits_of_the_median(found: Outlook, history: History, asked: Asked) -> None:
    is_sparse = np.asarray(found.sparse.any(axis=1))
    if is_sparse.any() and not (asked.mean or asked.total):
        logger.info(
            "series %s: mostly 0, so the forecast, a median, will fall short. To plan, ask for %s or %s",
            listed(history.names(is_sparse), 3),
            flag("mean"),
            flag("total"),
        )
    if asked.max is None and np.isfinite(found.outcomes.high).any():
        _, upper = found.outcomes.interval(max(asked.levels, default=1))
        if (upper >= found.outcomes.high).any():
            logger.info("a percentage is held at 100 or less. To lift that, use max=math.inf (--max none)")
