"""A request as JSON. A user's own classes are kept by name alone, so loading needs them given again."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxcast.errors import InputError
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods import registry
from jaxcast.methods.base import Method


def record_of(request: ForecastRequest) -> dict[str, Any]:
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


def classes_for(record: Mapping[str, Any], models: Mapping[str, Any] | None) -> dict[str, type[Method]]:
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


def request_from(record: Mapping[str, Any], own_classes: Mapping[str, type[Method]]) -> ForecastRequest:
    """The inverse of `record_of`."""
    # Format 1 limited no outliers, and does not say so.
    return ForecastRequest(**{"outliers": False, **record, "own_classes": dict(own_classes)})
