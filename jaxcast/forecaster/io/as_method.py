"""A whole forecaster as one fit of a method, which is how "auto" takes part in a grid.

It is given the rows that any other method may learn from, and holds out its own among those. It limits no
outliers, since its rivals get the values as they are.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel, ranges
from jaxcast.data.problem import Problem
from jaxcast.data.scalers import Scaler
from jaxcast.errors import InputError
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods.base import Fit, rows_learned
from jaxcast.preparing.view import Scales, View

_DESCRIBING = ("model", "window", "settings", "weight", "terms")  # the fields of a member that are JSON


def fit(model: str, problem: Problem, part: str, **arguments: Any) -> Fit:
    """Fit `Forecaster(model, **arguments)` on the rows of "train" or "refit"."""
    history = _history(problem.panel, rows_learned(problem, part))
    fitted = procedure.fit(ForecastRequest(model, problem.horizon, outliers=False, **arguments), history)
    record = {
        "ids": [problem.panel.ids[int(place)] for place in history.ids],
        "week": history.week,
        "members": [{name: getattr(member, name) for name in _DESCRIBING} for member in fitted.members],
    }
    return {
        # A fit is arrays alone, so the record is kept as the bytes of its JSON.
        "record": np.frombuffer(json.dumps(record).encode(), np.uint8),
        "scales": {name: scaler._asdict() for name, scaler in fitted.scales._asdict().items()},
        "signed": history.was_negative,
        "members": {str(index): member.arrays for index, member in enumerate(fitted.members)},
        "coefficients": {
            str(index): member.coefficients or {} for index, member in enumerate(fitted.members)
        },
    }


def forecast(fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
    """The blend's forecast in the problem's scaled units."""
    panel = problem.panel
    record = json.loads(bytes(fit["record"]))
    places = pd.Index(record["ids"]).get_indexer(panel.ids)
    is_new = places[:, None] < 0

    # A series that was not fitted is scaled, and fitted if need be, on the rows before its first origin.
    known = panel.lengths.copy()
    series = problem.series(origins)
    np.minimum.at(known, series, origins - panel.offsets[series])
    view = View(panel=panel, horizon=problem.horizon, held=known, ends=known, week=record["week"])
    saved = Scales(**{name: Scaler(**scaler) for name, scaler in fit["scales"].items()})
    rows = [np.where(is_new, own, old[places]) for own, old in zip(view.scales.rows, saved.rows, strict=True)]
    view = replace(view, given=Scales(Scaler(*rows), saved.static))

    total: Any = 0
    for index, described in enumerate(record["members"]):
        member = Member(
            **described,
            arrays=fit.get("members", {}).get(str(index), {}),
            coefficients=fit.get("coefficients", {}).get(str(index)),
        )
        total += member.weight * member.for_series(view, places).forecast(view, origins)
    # As in a forecaster, a series that was never negative is not forecast to be.
    floor = np.where(fit["signed"][places] | is_new, -np.inf, 0.0)
    return problem.scale(np.maximum(total, floor[series, None]), origins)


def _history(panel: Panel, counts: np.ndarray) -> History:
    """The first `counts[i]` rows of each series. A series is named by its place in the panel."""
    rows = ranges(panel.offsets[:-1], counts)
    series = panel.series_of_row[rows]
    tables = {
        "target": panel.values[rows, : panel.targets],
        "past": panel.values[rows, panel.targets :],
        "future": None if panel.future is None else panel.future[rows],
        "static": None if panel.static is None else panel.static[series],
        "weight": None if panel.weights is None else panel.weights[rows, None],
    }
    columns: dict[str, Any] = {"unique_id": series.astype(str)}
    roles: dict[str, Any] = {}
    for role, table in tables.items():
        if table is not None and table.shape[1]:
            roles[role] = [f"{role} {number}" for number in range(table.shape[1])]
            columns |= dict(zip(roles[role], table.T, strict=True))
    target = roles.pop("target")

    def read(stamps: np.ndarray) -> History:
        frame = pd.DataFrame({**columns, "ds": stamps})
        return History.read(frame, target, roles, panel.season, None, time="ds", id="unique_id")

    steps = rows - panel.offsets[series]
    if panel.times is None:
        return read(steps)
    try:
        return read(panel.times[rows])
    except InputError:
        # A local clock that is put back repeats its stamps. The rows are regular all the same.
        return read(steps)
