"""A fitted forecaster as a checkpoint: JSON and arrays, and no code.

A user's own classes are kept by name alone, so loading needs them given again.
"""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import timezone
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import __version__
from jaxcast.data.scalers import Scaler
from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History, Roles
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.forecaster.rules import FORMAT_1, FORMAT_2, FORMAT_3, Rules, rules_for
from jaxcast.health.known import Ranges
from jaxcast.methods import registry
from jaxcast.methods.base import Method
from jaxcast.preparing.view import Scales
from jaxcast.reading.regular import is_regular
from jaxcast.storage import checkpoint
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.widths import Widths

KIND = "model"
FORMAT = 4
_DESCRIBING = (
    "seasons",
    "labels",
    "holidays",
    "week",
    "days_in_step",
    "holiday_names",
    "units",
    "percentages",
    "events",
    "follows_clock",
    "unread",
)
# A sine reaches so many standard deviations from its mean, and nearly any other series reaches further.
_DEVIATIONS = 1.4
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
        "request": _record_of(fitted.request),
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
        "idle": fitted.idle,
    }
    if history.aside is not None:
        record["aside"] = history.aside.assign(ds=_ticks(pd.Index(history.aside["ds"]))).to_dict("list")
    arrays: dict[str, Any] = {
        "lengths": history.lengths,
        "stamps": _ticks(stamps),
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
    if fitted.rules.infers_floor:
        arrays["signed"] = fitted.signed
    if fitted.rules.knows_ranges:
        arrays["ranges"] = fitted.ranges._asdict()
    checkpoint.save(path, KIND, FORMAT, record, arrays, partial(_restore, fitted.request.own_classes))


def _ticks(stamps: pd.Index) -> np.ndarray:
    """Dated stamps as microseconds since 1970, and undated ones as they are."""
    if isinstance(stamps, pd.DatetimeIndex):
        return stamps.as_unit("us").asi8
    return stamps.to_numpy()


def _stamps(ticks: np.ndarray, record: dict[str, Any]) -> pd.Index:
    """The inverse of `_ticks`."""
    if not record["dated"]:
        return pd.Index(ticks)
    stamps = pd.DatetimeIndex(ticks.view("datetime64[us]"))
    if not record["zone"]:
        return stamps
    return stamps.tz_localize("UTC").tz_convert(record["zone"])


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
    own_classes = _classes_for(record.get("request") or {}, models)
    try:
        return _restore(own_classes, record, arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise checkpoint.damaged(path, KIND, error) from error


def _restore(
    own_classes: Mapping[str, Any], record: dict[str, Any], arrays: checkpoint.Arrays
) -> FittedModel:
    # Format 1 has no "history", "signed", "cleaned" or "coefficients". It limited no outliers, and does not
    # say so.
    request = ForecastRequest(**{"outliers": False, **record["request"], "own_classes": dict(own_classes)})
    roles = Roles(**record["roles"])
    frame = pd.DataFrame(arrays["values"], columns=roles.columns)
    frame.insert(0, "ds", _stamps(arrays["stamps"], record))
    frame.insert(0, "unique_id", pd.Index(record["ids"]).repeat(arrays["lengths"]))
    frame.attrs["frequency"] = record["frequency"]
    if not is_regular(frame) or arrays["paths"].shape[1:] != (request.horizon, len(roles.target)):
        raise ValueError("its record does not match its arrays")
    aside = None
    if "aside" in record:
        aside = pd.DataFrame(record["aside"])
        aside["ds"] = _stamps(aside["ds"].to_numpy(np.int64), record)
    history = History(frame, roles, int(record["season"]), aside=aside, **record.get("history", {}))
    cleaned = None
    if "cleaned" in arrays:
        cleaned = replace(
            history, frame=frame.assign(**dict(zip(roles.columns, arrays["cleaned"].T, strict=True)))
        )
    members = []
    for index, described in enumerate(record["members"]):
        learned = {name: arrays.get(place, {}).get(str(index), {}) for name, place in _ARRAYS.items()}
        members.append(Member(**described, **learned, own_class=own_classes.get(described["model"])))
    calibration = _calibration(arrays)
    may_all_be_negative = np.ones((len(history.ids), len(roles.target)), bool)
    scales = Scales(**{name: Scaler(**scaler) for name, scaler in arrays["scales"].items()})
    if "ranges" in arrays:
        ranges = Ranges(**arrays["ranges"])
    else:
        ranges = _estimated_ranges(cleaned or history, scales, record.get("run_scaling"))
    return FittedModel(
        request=request,
        history=history,
        scales=scales,
        members=members,
        calibration=calibration,
        scores=record["scores"],
        signed=arrays.get("signed", may_all_be_negative),
        ranges=ranges,
        rules=_rules(record, arrays, calibration),
        reading=record["reading"],
        cleaned=cleaned,
        run_scaling=record.get("run_scaling"),
        idle=record.get("idle", []),
    )


def _estimated_ranges(recent: History, scales: Scales, run_scaling: str | None) -> Ranges:
    """Formats 1 to 3 have no ranges. They have the last rows, and the mean and deviation of the others."""
    low, high = recent.ranges()
    if run_scaling not in (None, "zscore"):
        return Ranges(low, high)
    scaled = recent.inputs.varying
    for column, name in enumerate(recent.roles.varying):
        if name in recent.labels:
            continue
        centre = scales.rows.centre[:, scaled.index(name)]
        reach = _DEVIATIONS * scales.rows.spread[:, scaled.index(name)]
        # The scale of a column that never changed is its size, which says nothing of its range.
        reach = np.where(high[:, column] > low[:, column], reach, 0.0)
        low[:, column] = np.fmin(low[:, column], centre - reach)
        high[:, column] = np.fmax(high[:, column], centre + reach)
    return Ranges(low, high)


def _rules(record: dict[str, Any], arrays: checkpoint.Arrays, calibration: Calibration) -> Rules:
    """The rules of the format that first saved a model.

    What it holds tells which that was. Its number does not, since saving it again gives it the newest.
    """
    if "signed" not in arrays:
        return FORMAT_1
    if "ranges" in arrays:
        rules = rules_for(calibration)
    elif "widths" in arrays:
        rules = FORMAT_3
    else:
        rules = FORMAT_2
    if record.get("run_scaling"):
        return rules.for_a_run()
    return rules


def _calibration(arrays: checkpoint.Arrays) -> Calibration:
    """Formats 1 and 2 have only paths, from which the fences of the check follow."""
    if "widths" not in arrays:
        return Calibration.of_paths(arrays["paths"])
    return Calibration(arrays["paths"], Fences(**arrays["fences"]), Widths(**arrays["widths"]))


def _record_of(request: ForecastRequest) -> dict[str, Any]:
    """The request as a folder keeps it."""
    _check_no_code(request)
    record = {field.name: getattr(request, field.name) for field in dataclasses.fields(request)}
    record["own_classes"] = list(request.own_classes)
    record["settings"] = {name: _stored(value) for name, value in request.settings.items()}
    record["axes"] = {name: [_stored(value) for value in values] for name, values in request.axes.items()}
    return record


def _check_no_code(request: ForecastRequest) -> None:
    """A network finds a function again by its name. No other method can, so it would not load."""
    for name, method in request.own_classes.items():
        if method.trains:
            continue
        for setting, default in method.defaults().items():
            values = [default, request.settings.get(setting), *request.axes.get(setting, [])]
            if any(callable(value) for value in values):
                raise InputError(
                    f"{name}'s setting {setting} is a function, and a folder keeps no code. "
                    "Make it a word that the method looks up."
                )


def _stored(value: Any) -> Any:
    """A function, such as an activation, is kept by its name."""
    if not callable(value):
        return value
    from jaxcast.training import code_settings

    return code_settings.stored(value, None)


def _classes_for(record: Mapping[str, Any], models: Mapping[str, Any] | None) -> dict[str, type[Method]]:
    """The methods of the user's own classes that a stored request names. Nothing is imported for them."""
    if not isinstance(models, Mapping | None):
        raise InputError('models maps names to classes, as in models={"MyModule": MyModule}.')
    classes = {}
    for name in record.get("own_classes", []):
        if models is None or name not in models:
            raise InputError(
                f"{name} is a user's own model, and a folder keeps no code. Load it with "
                f"models={{{name!r}: its class}} (--models package.module:{name})."
            )
        classes[name] = registry.named(models[name])[1]
    return classes
