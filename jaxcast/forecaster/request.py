"""What a user asks for, checked before any work is done."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import Roles
from jaxcast.forecaster.series_limits import check_order, checked_limit, is_finite
from jaxcast.forecaster.settings import (
    MOST_COMBINATIONS,
    check_combinations,
    check_settings,
    count_cells,
    is_several,
)
from jaxcast.methods import registry
from jaxcast.methods.base import Method
from jaxcast.methods.blend import blend_of
from jaxcast.preparing.holidays import holiday_calendar
from jaxcast.search.axes import values_of
from jaxcast.text import flag, listed


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, or an `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{flag(name)} is {value!r}. Use a whole number from {low} to {high:,}.")
    return int(value)


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    if getattr(value, "ndim", None) == 0:  # an array of one number claims to be iterable, and is not
        return [value.item()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def checked_risk(risk: Any) -> float:
    """The probability that counts as a risk, or an `InputError`."""
    if not (is_finite(risk) and 0 < risk <= 1):
        raise InputError(f"{flag('risk')} is {risk!r}. Use a probability above 0 and up to 1, such as 0.2.")
    return float(risk)


def checked_risks(risks: Any) -> list[float]:
    """One or several such probabilities, the lowest first."""
    return sorted({checked_risk(risk) for risk in _several(risks) or [risks]})


def roles_taken(method: type[Method]) -> set[str]:
    """Which of past, future, static and weight can inform a method."""
    roles = set(method.covariates)
    if method.takes_effects:
        roles.add("future")
    if method.takes_weights:
        roles.add("weight")
    return roles


@dataclass
class ForecastRequest:
    """The arguments of `Forecaster`."""

    model: Any  # a name or a class, or a list of them; once checked, a name or a list of names
    horizon: int
    window: Any = None  # once checked, a number or None; the longest, if there are several to try
    season: Any = None  # the main one, or that and longer ones
    seed: int = 0
    budget: float = 1.0
    settings: dict[str, Any] = field(default_factory=dict)
    holidays: str | None = None
    outliers: bool = True
    refit_check: bool = True
    pretrained: bool = False
    seeds: int = 1
    axes: dict[str, list[Any]] = field(default_factory=dict)  # the settings that have several values
    own_classes: dict[str, type[Method]] = field(default_factory=dict)  # the user's own models, by name

    def __post_init__(self) -> None:
        self._check_models()
        trains = self.method.trains
        self.horizon = whole("horizon", self.horizon, 1, limits.MAX_HORIZON)
        self.seed = whole("seed", self.seed, 0, 2**32 - 1)
        if self.season is not None:
            seasons = sorted(
                {whole("season", season, 1, limits.MAX_WINDOW) for season in _several(self.season)}
            )
            self.season = seasons if len(seasons) > 1 else next(iter(seasons), None)
        for name in ("outliers", "refit_check", "pretrained"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Use True or False.")
            setattr(self, name, bool(getattr(self, name)))
        if self.holidays is not None:
            holiday_calendar(self.holidays)
            self._check_takes("future", flag("holidays"))
        if not is_finite(self.budget) or not 0 <= self.budget <= 1000 or (trains and not self.budget):
            least = "above 0" if trains else "from 0"
            raise InputError(f"{flag('budget')} is {self.budget!r}. Use a number {least}, up to 1,000.")
        self.budget = float(self.budget)
        self.seeds = whole("seeds", self.seeds, 1, MOST_COMBINATIONS)
        self._check_settings()

    def _check_models(self) -> None:
        """Put names in the place of the classes in `model`, and keep the user's own in `own_classes`."""
        given = list(self.model) if isinstance(self.model, list | tuple) else [self.model]
        if not given:
            raise InputError(f"{flag('model')} is an empty list. Name at least one model.")
        methods = registry.all_named(given, self.own_classes)
        # Those that were given stay, since the mean of a run's best few may have members of other classes.
        classes = {**self.own_classes, **methods}
        self.own_classes = {name: method for name, method in classes.items() if not registry.has(name)}
        names = list(methods)
        self.model = names[0] if len(names) == 1 else names

    def _check_settings(self) -> None:
        """Check `window` and `settings`, and move those that are searched to `axes`."""
        given = {**self.settings, **self.axes}
        windows = given.pop("window") if "window" in self.axes else self.window
        self.settings, self.axes = check_settings(self.parts, given)
        if is_several(windows):
            self.axes["window"] = [
                whole("window", each, 1, limits.MAX_WINDOW) for each in values_of("window", windows)
            ]
            self.window = max(self.axes["window"])
        elif windows is not None:
            self.window = whole("window", windows, 1, limits.MAX_WINDOW)
        check_combinations(count_cells(self.axes) * self.seeds)

    @property
    def parts(self) -> dict[str, type[Method]]:
        """The methods that were asked for, by name."""
        names = [self.model] if isinstance(self.model, str) else self.model
        return {name: self.own_classes.get(name) or registry.find(name) for name in names}

    @property
    def name(self) -> str:
        """What was asked for, as text."""
        return " + ".join(self.parts)

    @property
    def method(self) -> type[Method]:
        """The class of the method that was asked for; for a list, one that can do what any of them can."""
        methods = list(self.parts.values())
        return methods[0] if len(methods) == 1 else blend_of(methods)

    @property
    def all_seeds(self) -> list[int]:
        """The seeds of each network."""
        return [(self.seed + offset) % 2**32 for offset in range(self.seeds)]

    def check_roles(self, roles: Roles) -> None:
        """Raise `InputError` for a column that the model would ignore."""
        for role in roles.extras:
            self._check_takes(role, f"{flag(role)} {listed(getattr(roles, role))}")

    def _check_takes(self, role: str, given: str) -> None:
        if role not in roles_taken(self.method):
            able = ", ".join(name for name in registry.names() if role in roles_taken(registry.find(name)))
            raise InputError(f"{self.name} cannot use {given}. Leave that out, or use one of {able}.")


@dataclass
class Asked:
    """What a forecast is to come with."""

    levels: Any = (80, 95)
    above: Any = None  # a `Limit`; once checked, a number, a dict by series or None
    below: Any = None
    min: float | None = None
    max: float | None = None
    mean: bool = False
    total: bool = False
    quantiles: Any = ()
    explain: bool = False

    def __post_init__(self) -> None:
        levels = _several(self.levels)
        self.mean = bool(self.mean)
        self.total = bool(self.total)
        wrong = [level for level in levels if not (is_finite(level) and 1 <= level < 100)]
        if wrong:
            raise InputError(
                f"{flag('levels')} has {wrong[0]!r}. Use percentages from 1 to below 100, such as 80."
            )
        self.levels = sorted({float(level) for level in levels})
        shares = _several(self.quantiles)
        for share in shares:
            if not (is_finite(share) and 0 < share < 1):
                raise InputError(
                    f"{flag('quantiles')} has {share!r}. Use shares between 0 and 1, such as 0.9."
                )
        self.quantiles = sorted({float(share) for share in shares})
        self.above = checked_limit("above", self.above)
        self.below = checked_limit("below", self.below)
        if self.above is not None and self.below is not None:
            check_order(self.above, self.below)
        for name, lifted in (("min", -math.inf), ("max", math.inf)):
            bound = getattr(self, name)
            if not (bound is None or is_finite(bound) or bound == lifted):
                raise InputError(
                    f"{flag(name)} is {bound!r}. Use a number, or {lifted} (--{name} none) for no limit."
                )
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"{flag('min')} is higher than {flag('max')}. Swap them.")

    @property
    def limits(self) -> dict[str, float | dict[str, float]]:
        """The limits that were given, by side."""
        return {
            side: limit for side, limit in (("above", self.above), ("below", self.below)) if limit is not None
        }
