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
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.history.from_panel import has_regular_clock, history_of
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods.base import Fit, rows_learned
from jaxcast.preparing.view import Scales, View

_DESCRIBING = ("model", "window", "settings", "weight", "terms")  # the fields of a member that are JSON


def fit(model: str, problem: Problem, part: str, **arguments: Any) -> Fit:
    """Fit `Forecaster(model, **arguments)` on the rows of "train" or "refit"."""
    history = history_of(_first_rows(problem.panel, rows_learned(problem, part)))
    fitted = procedure.fit(ForecastRequest(model, problem.horizon, outliers=False, **arguments), history)
    record = {
        "ids": history.ids,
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
    view = replace(view, given=saved.for_series(places, view.scales))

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


def _first_rows(panel: Panel, counts: np.ndarray) -> Panel:
    """The first `counts[i]` rows of each series. Series with none are left out."""
    rows = ranges(panel.offsets[:-1], counts)
    kept = np.flatnonzero(counts)
    arrays = {}
    for name in ("values", "times", "future", "weights"):
        if getattr(panel, name) is not None:
            arrays[name] = getattr(panel, name)[rows]
    if panel.static is not None:
        arrays["static"] = panel.static[kept]
    ids = tuple(panel.ids[series] for series in kept)
    first = replace(panel, ids=ids, offsets=np.append(0, np.cumsum(counts[kept])), **arrays)
    if has_regular_clock(first):
        return first
    # A local clock that is put back repeats its stamps. The rows are regular all the same.
    return replace(first, times=None)
