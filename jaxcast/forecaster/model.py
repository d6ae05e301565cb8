"""A fitted forecaster: all that a saved model holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.forecaster.rules import Rules
from jaxcast.health.known import Ranges
from jaxcast.preparing import effects
from jaxcast.preparing.view import Scales
from jaxcast.uncertainty import movement
from jaxcast.uncertainty.calibration import Calibration


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What `fit` makes, `predict` takes and a folder keeps.

    Attributes:
        request: What was asked for.
        history: The recent rows.
        scales: Those of the training rows.
        members: The chosen models, with their weights.
        calibration: What their held-out errors showed.
        scores: The rows of `Forecaster.candidates`.
        signed: (series, targets) whether a series was ever negative.
        ranges: Those of `history.roles.varying`, in all the rows that it was fitted on.
        rules: What may be done to its forecast.
        reading: The reader's options, for later files.
        cleaned: The recent rows as the models see them, if that differs.
        run_scaling: The scaling of the run that it came from, if it came from one.
        idle: The future covariates that have shown no effect. None is assumed beyond their range either.
    """

    request: ForecastRequest
    history: History
    scales: Scales
    members: list[Member]
    calibration: Calibration
    scores: list[dict[str, Any]]
    signed: np.ndarray
    ranges: Ranges
    rules: Rules
    reading: dict[str, Any] = field(default_factory=dict)
    cleaned: History | None = None
    run_scaling: str | None = None
    idle: list[str] = field(default_factory=list)

    @property
    def window(self) -> int:
        """The fewest rows from which all of its models forecast soundly."""
        season = self.history.season
        return max(member.method.fewest_rows(member.window, season) for member in self.members)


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


def kept_rows(history: History, rows: int) -> History:
    """The last rows of each series as a fitted model holds them. Their weights matter only if one is 0."""
    recent = history.tail(rows)
    weights = recent.panel().weights
    if weights is not None and not weights.all():
        return recent
    return replace(
        recent, frame=recent.frame.drop(columns=recent.roles.weight), roles=recent.roles._replace(weight=[])
    )
