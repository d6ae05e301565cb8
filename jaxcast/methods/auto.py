"""The default: a blend of whichever methods suit the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.methods.base import Method
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.reading.options import flag


@dataclass(frozen=True)
class Auto(Method):
    """Asks several methods for candidates, which held-out rows then weigh."""

    covariates = ("past", "future", "static")
    takes_weights = True
    windowed = True
    compiles = True
    blends = True

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        if settings:
            first = next(iter(settings))
            raise InputError(f"{name} has no setting {first!r}. Name a {flag('model')} that has it.")
        return {}

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        asked = list(registry.IN_AUTO)
        if situation.pretrained:
            asked += registry.IN_AUTO_IF_PRETRAINED
        candidates = []
        for name in asked:
            for candidate in registry.find(name).candidates_for_auto(situation):
                candidates.append(candidate._replace(model=name))
        return candidates
