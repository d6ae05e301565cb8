"""Several methods that a user has listed, seen as one."""

from collections.abc import Sequence

from jaxcast.methods.base import Method

_ABILITIES = ("takes_weights", "takes_effects", "windowed", "learns", "expensive", "compiles", "trains")


def blend_of(parts: Sequence[type[Method]]) -> type[Method]:
    """A class that can do whatever one of its parts can. It only describes: the parts are fitted apart."""
    covariates = dict.fromkeys(role for part in parts for role in part.covariates)
    attributes = {"covariates": tuple(covariates), "blends": True}
    for ability in _ABILITIES:
        attributes[ability] = any(getattr(part, ability) for part in parts)
    return type("Blend", (Method,), attributes)
