"""The first step of a prediction: from a fitted model and a history to the windows that it forecasts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.forecaster.history.cleaning import clean, since_launch
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.history.newer import read_newer
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel, rows_needed
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.subjects import Subjects, subjects_of
from jaxcast.health.known import Ranges
from jaxcast.preparing.view import Scales, View
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.text import listed
from jaxcast.uncertainty import movement

logger = logging.getLogger(__name__)

_DRIFT = 4.0  # spreads that a series may move, and times that its spread may change, under its saved scale


class Windows(NamedTuple):
    """The forecasts to make.

    Attributes:
        members: The model's own, or those that were adapted to other series.
        view: The series as the members see them, with a horizon of rows to come after each.
        origins: (windows,) rows of the view.
        readings: The same windows, with the values as they were given.
        ranges: By series, the values that the members know.
        idle: The future covariates that have shown no effect.
        signed: (windows, targets) whether the series has ever been negative.
        ceiling: (targets,) the greatest possible value, unless the user names another.
        subjects: Their names and stamps.
    """

    members: list[Member]
    view: View
    origins: np.ndarray
    readings: Readings
    ranges: Ranges
    idle: list[str]
    signed: np.ndarray
    ceiling: np.ndarray
    subjects: Subjects

    @property
    def reads_future(self) -> bool:
        """Whether a member needs the future covariates."""
        return any("future" in member.roles for member in self.members)

    def some(self, windows: np.ndarray) -> "Windows":
        """Only these windows."""
        return self._replace(
            origins=self.origins[windows],
            readings=self.readings.some(windows),
            signed=self.signed[windows],
            subjects=self.subjects.some(windows),
        )


def read_history(model: FittedModel, source: Any, limit_names: Sequence[str] = (), **options: Any) -> History:
    """Newer history, or other series, joined to the model's own rows where they continue those.

    `limit_names` are further columns, which hold each series' limit.
    """
    saved = model.history
    few = max(model.window, movement.memory(saved.season)[0])
    useful = 0
    if model.rules.joins_to_fill:
        useful = rows_needed(model.members, saved, model.request.horizon)
    # A public data set names its one series, and a file of its newer rows does not.
    unnamed = DEFAULT_ID
    if model.run_scaling and len(saved.ids) == 1:
        unnamed = saved.ids[0]
    return read_newer(source, saved, (few, useful), unnamed, limit_names, **options)


def windows_after(model: FittedModel, history: History | None, *, needs_every_series: bool = True) -> Windows:
    """A window after the last value of each series. Without a history, those are the series fitted.

    Unless it `needs_every_series`, future covariates may be lacking, as long as one series has them.
    """
    given = history or model.history
    seen, view, members, ranges = adapt(model, history)
    needed = max(model.window, 2)  # one value shows no movement
    is_short = seen.ends < needed
    if is_short.any():
        logger.warning(
            "series %s: fewer than the %d values needed, so the forecast is less sure than it says",
            listed(seen.names(is_short), 3),
            needed,
        )

    origins = view.panel.offsets[:-1] + seen.ends
    windows = Windows(
        members=members,
        view=view,
        origins=origins,
        readings=Readings.at_the_end(given),
        ranges=ranges,
        idle=model.idle,
        signed=_signed(model, history),
        ceiling=given.ceiling,
        subjects=subjects_of(seen, view, origins),
    )
    if windows.reads_future:
        given.check_future(view.horizon, of_every_series=needs_every_series)
    return windows


def adapt(model: FittedModel, history: History | None) -> tuple[History, View, list[Member], Ranges]:
    """The rows that the forecast needs, with scales, models and ranges that fit them."""
    horizon = model.request.horizon
    if history is None:
        recent = model.cleaned or model.history
        return recent, recent.view(horizon, horizon, given=model.scales), model.members, model.ranges
    history.check_size(horizon)
    if model.request.outliers:
        history = clean(since_launch(history))
    recent = history.tail(rows_needed(model.members, history, horizon))
    places = _places(model, recent)
    whole = history.view(horizon)
    if model.run_scaling:
        whole = replace(whole, given=Scales.fit(whole.panel, whole.fitted_rows, model.run_scaling))
    scales = model.scales.for_series(places, whole.scales)
    view = recent.view(horizon, horizon, given=scales)
    members = [member.for_series(whole, places) for member in model.members]
    return recent, view, members, model.ranges.for_series(places, history.ranges())


def _signed(model: FittedModel, history: History | None) -> np.ndarray:
    """(series, targets) whether a series may be negative: it has been, in these rows or in those fitted."""
    if history is None:
        return model.signed
    if not model.rules.infers_floor:
        return np.ones_like(history.was_negative)
    places = pd.Index(model.history.ids).get_indexer(history.ids)
    return history.was_negative | (model.signed[places] & (places >= 0)[:, None])


def _places(model: FittedModel, recent: History) -> np.ndarray:
    """Each series' place among those fitted; -1 if it is new, or has to be scaled anew."""
    places = pd.Index(model.history.ids).get_indexer(recent.ids)
    fitted = model.cleaned or model.history
    now = Scales.fit(recent.panel(), recent.ends).rows
    then = Scales.fit(fitted.panel(), fitted.ends).rows
    # A series' spread is known from its last fitted rows and from all its training rows.
    spreads = (then.spread[places], model.scales.rows.spread[places])
    is_near = np.abs(now.centre - then.centre[places]) <= _DRIFT * np.maximum(*spreads)
    is_not_rougher = now.spread <= _DRIFT * np.maximum(*spreads)
    is_not_calmer = now.spread * _DRIFT >= np.minimum(*spreads)
    channels = len(recent.inputs.target + recent.inputs.past)
    fits = (is_near & is_not_rougher & is_not_calmer)[:, :channels].all(axis=1)
    moved = (places >= 0) & ~fits
    if not moved.any():
        return places
    names = listed(recent.names(moved), 3)
    if model.rules.as_scored:
        logger.warning(
            "series %s: unlike the run's last values, but scaled as in the run. Another series needs "
            "another id, to get a scale of its own",
            names,
        )
        return places
    logger.info("series %s: unlike the values fitted, so scaled anew", names)
    return np.where(fits, places, -1)
