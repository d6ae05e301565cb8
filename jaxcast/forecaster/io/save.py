"""A fitted forecaster as a checkpoint: JSON and arrays, and no code."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import timezone
from functools import partial
from typing import Any

import pandas as pd

from jaxcast import __version__
from jaxcast.data.scalers import Scaler
from jaxcast.forecaster.history.history import History, Roles
from jaxcast.forecaster.io import stored_request
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel
from jaxcast.preparing.view import Scales
from jaxcast.reading.regular import is_regular
from jaxcast.storage import checkpoint
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.widths import Widths

KIND = "model"
FORMAT = 3
_DESCRIBING = (
    "seasons",
    "labels",
    "holidays",
    "week",
    "days_in_step",
    "holiday_names",
    "units",
    "percentages",
    "unread",
)
# A member's fields, and where they lie.
_ARRAYS = {"arrays": "members", "coefficients": "coefficients", "bursts": "bursts"}


def save(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write a model folder."""
    history = fitted.history
    stamps = pd.Index(fitted.history.frame["ds"])
    calibration = fitted.calibration
    dated = isinstance(stamps, pd.DatetimeIndex)
    record = {
        "version": __version__,
        "request": stored_request.record_of(fitted.request),
        "reading": fitted.reading,
        "roles": history.roles._asdict(),
        "ids": history.ids,
        "frequency": history.frequency,
        "season": history.season,
        "history": {name: getattr(history, name) for name in _DESCRIBING},
        "dated": dated,
        "zone": _zone(stamps) if dated and stamps.tz is not None else None,
        "members": [
            {name: value for name, value in member._asdict().items() if name not in (*_ARRAYS, "own_class")}
            for member in fitted.members
        ],
        "scores": fitted.scores,
        "run_scaling": fitted.run_scaling,
    }
    arrays: dict[str, Any] = {
        "lengths": history.lengths,
        "stamps": stamps.as_unit("us").asi8 if dated else stamps.to_numpy(),
        "values": history.frame[history.roles.columns].to_numpy(),
        "scales": {name: scaler._asdict() for name, scaler in fitted.scales._asdict().items()},
        "paths": calibration.paths,
    }
    if calibration.widths is not None:
        arrays["widths"] = calibration.widths._asdict()
        arrays["fences"] = calibration.fences._asdict()
    for name, place in _ARRAYS.items():
        arrays[place] = {str(n): getattr(member, name) or {} for n, member in enumerate(fitted.members)}
    if fitted.cleaned:
        arrays["cleaned"] = fitted.cleaned.frame[history.roles.columns].to_numpy()
    if fitted.signed is not None:
        arrays["signed"] = fitted.signed
    checkpoint.save(path, KIND, FORMAT, record, arrays, partial(_restore, fitted.request.own_classes))


def _zone(stamps: pd.Index) -> str:
    """The zone's name; for one that has none, the offset of the last stamp."""
    for name in (str(stamps.tz), str(stamps.tz).rpartition("zoneinfo/")[2].removesuffix("')")):
        try:
            stamps.tz_convert(name)
        except (KeyError, ValueError):
            continue
        return name
    return str(timezone(stamps[-1].utcoffset()))


def load(path: str | os.PathLike[str], models: Mapping[str, Any] | None = None) -> FittedModel:
    """Read a model folder. `models` has the classes of the user's own models, by name."""
    record, arrays = checkpoint.load(path, KIND, FORMAT)
    own_classes = stored_request.classes_for(record.get("request") or {}, models)
    try:
        return _restore(own_classes, record, arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise checkpoint.damaged(path, KIND, error) from error


def _restore(
    own_classes: Mapping[str, Any], record: dict[str, Any], arrays: checkpoint.Arrays
) -> FittedModel:
    # Format 1 has no "history", "signed", "cleaned" or "coefficients".
    request = stored_request.request_from(record["request"], own_classes)
    roles = Roles(**record["roles"])
    stamps = pd.Index(arrays["stamps"].view("datetime64[us]") if record["dated"] else arrays["stamps"])
    frame = pd.DataFrame(arrays["values"], columns=roles.columns)
    frame.insert(0, "ds", stamps.tz_localize("UTC").tz_convert(record["zone"]) if record["zone"] else stamps)
    frame.insert(0, "unique_id", pd.Index(record["ids"]).repeat(arrays["lengths"]))
    frame.attrs["frequency"] = record["frequency"]
    if not is_regular(frame) or arrays["paths"].shape[1:] != (request.horizon, len(roles.target)):
        raise ValueError("its record does not match its arrays")
    history = History(frame, roles, int(record["season"]), **record.get("history", {}))
    cleaned = None
    if "cleaned" in arrays:
        cleaned = replace(
            history, frame=frame.assign(**dict(zip(roles.columns, arrays["cleaned"].T, strict=True)))
        )
    return FittedModel(
        request,
        history,
        Scales(**{name: Scaler(**scaler) for name, scaler in arrays["scales"].items()}),
        [
            Member(
                **member,
                own_class=own_classes.get(member["model"]),
                **{name: arrays.get(place, {}).get(str(index), {}) for name, place in _ARRAYS.items()},
            )
            for index, member in enumerate(record["members"])
        ],
        _calibration(arrays),
        record["scores"],
        record["reading"],
        cleaned,
        arrays.get("signed"),
        record.get("run_scaling"),
    )


def _calibration(arrays: checkpoint.Arrays) -> Calibration:
    """Formats 1 and 2 have only paths, from which the fences of the check follow."""
    if "widths" not in arrays:
        return Calibration.of_paths(arrays["paths"])
    return Calibration(arrays["paths"], Fences(**arrays["fences"]), Widths(**arrays["widths"]))
