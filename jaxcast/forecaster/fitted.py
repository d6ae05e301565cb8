"""A fitted forecaster, and its forecasts as frames."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.scalers import Scaler
from jaxcast.errors import InputError
from jaxcast.forecaster import demand, intervals, movement
from jaxcast.forecaster.cleaning import clean
from jaxcast.forecaster.history import History
from jaxcast.forecaster.members import Member
from jaxcast.forecaster.newer import read_newer
from jaxcast.forecaster.request import Asked, Request
from jaxcast.preparing import effects
from jaxcast.preparing.view import Scales, View
from jaxcast.reading.options import flag, listed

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
class Fitted:
    """All that a saved model holds."""

    request: Request
    history: History  # the recent rows
    scales: Scales
    members: list[Member]
    paths: np.ndarray  # see `intervals.calibrate`
    scores: list[dict[str, Any]]
    reading: dict[str, Any] = field(default_factory=dict)  # the reader's options, for later files
    cleaned: History | None = None  # the recent rows as the models see them, if that differs
    # (series, targets) whether a series was ever negative. Format 1 has none, and keeps its own rules:
    # no floor, and symmetric intervals in units of the plain movement.
    signed: np.ndarray | None = None

    @property
    def window(self) -> int:
        """The fewest rows from which all of its models forecast soundly."""
        season = self.history.season
        return max(member.method.fewest_rows(member.window, season) for member in self.members)

    def read(self, source: Any, **options: Any) -> History:
        """Newer history, or other series."""
        few = max(self.window, movement.memory(self.history.season)[0])
        useful = (
            rows_needed(self.members, self.history, self.request.horizon) if self.signed is not None else 0
        )
        return read_newer(source, self.history, (few, useful), **options)

    def predict(self, history: History | None, asked: Asked) -> pd.DataFrame:
        """The forecast after the end of each series."""
        signed = self._signed(history)
        history, view, members = self.adapt(history)
        if any("future" in member.roles for member in members):
            history.check_future(view.horizon)
        needed = max(self.window, 2)  # one value shows no movement
        if (short := history.ends < needed).any():
            logger.warning(
                "series %s: fewer than the %d values needed, so the forecast is less sure than it says",
                listed(history.names(short), 3),
                needed,
            )
        origins = view.panel.offsets[:-1] + history.ends
        if (
            not (asked.mean or asked.total)
            and (sparse := demand.is_intermittent(view, origins).any(axis=1)).any()
        ):
            logger.info(
                "series %s: mostly 0, so the forecast, a median, will fall short. To plan, ask for %s or %s",
                listed(history.names(np.asarray(sparse)), 3),
                flag("mean"),
                flag("total"),
            )
        return as_frame(history, view, origins, self.columns(members, view, origins, asked, signed))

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
        history = clean(history) if self.request.outliers else history
        recent = history.tail(rows_needed(self.members, history, horizon))
        places = self._places(recent)
        whole = history.view(horizon)
        rows = (
            np.where(places[:, None] < 0, own, saved[places])
            for own, saved in zip(whole.scales.rows, self.scales.rows, strict=True)
        )
        scales = Scales(Scaler(*rows), self.scales.static)
        view = recent.view(horizon, horizon, given=scales)
        return recent, view, [member.for_series(whole, places) for member in self.members]

    def _places(self, recent: History) -> np.ndarray:
        """Each series' place among those fitted; -1 if it is new, or no longer of the size that it was."""
        places = pd.Index(self.history.ids).get_indexer(recent.ids)
        now, then = (
            Scales.fit(each.panel(), each.ends).rows for each in (recent, self.cleaned or self.history)
        )
        spreads = (then.spread[places], self.scales.rows.spread[places])
        fits = (
            (np.abs(now.centre - then.centre[places]) <= _DRIFT * np.maximum(*spreads))
            & (now.spread <= _DRIFT * np.maximum(*spreads))
            & (now.spread * _DRIFT >= np.minimum(*spreads))
        )[:, : len(recent.inputs.target + recent.inputs.past)].all(axis=1)
        if (moved := (places >= 0) & ~fits).any():
            logger.info("series %s: unlike the values fitted, so scaled anew", listed(recent.names(moved), 3))
        return np.where(fits, places, -1)

    def columns(
        self, members: Sequence[Member], view: View, origins: np.ndarray, asked: Asked, signed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The forecast and what was asked for with it, each (windows, horizon, targets).

        `signed` (windows, targets) says whether the series has been negative.
        """
        forecast, first_format = (
            sum(member.weight * member.forecast(view, origins) for member in members),
            self.signed is None,
        )
        unit = (movement.plain_movement if first_format else movement.movement)(view, origins)
        last = view.unscale(view.inputs(origins, 1)[..., : view.panel.targets], origins)
        forecast = np.where(unit[:, None] > 0, forecast, last)  # a constant stays constant
        if not np.isfinite(forecast).all():
            raise InputError(
                f"{members[0].model} gave forecasts that are not finite. Look for extreme values in the "
                f"history, or use another {flag('model')}."
            )
        if not first_format:
            unit = np.where(unit > 0, unit, movement.assumed(view, origins))
        high = np.full(unit.shape, np.inf if asked.max is None else asked.max, float)[:, None]
        low = np.minimum(np.where(signed, -np.inf, 0.0)[:, None] if asked.min is None else asked.min, high)
        outlook = intervals.Outlook(forecast, unit[:, None], self.paths, low, high)
        # Errors were measured from forecasts that had their floor.
        if not first_format and asked.min is None:
            outlook = outlook._replace(forecast=np.maximum(forecast, low))
        columns = intervals.uncertainty(outlook, asked, symmetric=first_format)
        if asked.mean or asked.total:
            columns |= demand.expectations(view, origins, outlook, asked)
        return {"forecast": np.clip(forecast, low, high), **columns}


def as_frame(
    history: History,
    view: View,
    origins: np.ndarray,
    columns: dict[str, np.ndarray],
    *,
    cutoffs: bool = False,
) -> pd.DataFrame:
    """A row for each window, target and step. `view` is of `history.panel(horizon)`."""
    targets, stamps = history.roles.target, history.stamps(view.horizon)
    window, target, step = np.indices((len(origins), len(targets), view.horizon)).reshape(3, -1)
    labels = {"unique_id": pd.Index(history.ids)[view.series(origins)[window]]}
    if cutoffs:
        labels["cutoff"] = stamps[origins[window] - 1]
    labels["ds"] = stamps[origins[window] + step]
    if len(targets) > 1:
        labels["target"] = pd.Index(targets)[target]
    return pd.DataFrame(labels | {name: values[window, step, target] for name, values in columns.items()})
