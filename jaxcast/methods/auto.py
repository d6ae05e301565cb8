"""The default: a blend of whichever methods suit the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.methods.base import Fit, Method
from jaxcast.methods.situation import Candidate, Situation
from jaxcast.text import flag


@dataclass(frozen=True)
class Auto(Method):
    """Asks several methods for candidates, which held-out rows then weigh.

    A forecaster fits those candidates itself. In a grid, one fit of this method is a whole forecaster's, and
    its fields are the arguments of that forecaster.
    """

    budget: float = 1.0
    pretrained: bool = False
    refit: bool = False

    covariates = ("past", "future", "static")
    takes_weights = True
    windowed = True
    compiles = True
    blends = True
    seeded = True
    fit_seconds = 4e-4

    def check(self, window: int) -> None:
        if not 0 <= self.budget <= 1000:
            raise InputError(f"budget is {self.budget}. Use a number from 0, up to 1,000.")

    def fit(self, problem: Problem, part: str = "train", seed: int = 0) -> Fit:
        return _forecaster().fit(
            "auto", problem, part, seed=seed, budget=self.budget, pretrained=self.pretrained
        )

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        return _forecaster().forecast(fit, problem, origins)

    @classmethod
    def setting_names(cls) -> list[str]:
        return []

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        if settings:
            first = next(iter(settings))
            raise InputError(f"{name} has no setting {first!r}. Name a {flag('model')} that has it.")
        return {}

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        candidates = []
        for name in _asked(situation.pretrained):
            for candidate in registry.find(name).candidates_for_auto(situation):
                candidates.append(candidate._replace(model=name))
        return candidates

    @classmethod
    def suits_an_accelerator(cls, settings: Mapping[str, Any]) -> bool:
        # One such method among the candidates takes far longer on a core than all the others together.
        methods = [registry.find(name) for name in _asked(settings["pretrained"])]
        return any(method.suits_an_accelerator(method.defaults()) for method in methods)


def _asked(pretrained: bool) -> list[str]:
    """The names of the methods that are asked for candidates."""
    names = list(registry.IN_AUTO)
    if pretrained:
        names += registry.IN_AUTO_IF_PRETRAINED
    return names


def _forecaster() -> Any:
    """The forecaster is built on the methods. The one method that needs it therefore loads it by name."""
    return import_module("jaxcast.forecaster.io.as_method")
