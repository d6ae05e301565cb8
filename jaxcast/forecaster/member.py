"""One model of a forecaster: a method with its window, its settings and what it has learned."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcast.methods import calls, registry
from jaxcast.methods.base import Method
from jaxcast.preparing import bursts, covariate_effects, effects
from jaxcast.preparing.covariate_effects import Effect
from jaxcast.preparing.view import View

_SEEDS = "seeds"  # no collection of Flax variables has this name


class Member(NamedTuple):
    """A candidate; once it has `arrays`, a fitted model."""

    model: str
    window: int
    settings: dict[str, Any]
    arrays: Any = None
    weight: float = 1.0  # in the blend; for a candidate, the share that it has before any evidence
    terms: effects.Terms = ()  # whose effects are taken out of what the model sees
    coefficients: Any = None  # of those effects
    own_class: type[Method] | None = None  # for a user's own method, which the registry does not have
    bursts: Any = None  # the series whose bursts it sees as missing values, as `bursts.fit` gives them

    @property
    def method_class(self) -> type[Method]:
        """The class of its method."""
        return self.own_class or registry.find(self.model)

    @property
    def method(self) -> Method:
        """Its method, with its settings."""
        return self.method_class(**self.settings)

    @property
    def fits(self) -> list[Any]:
        """Its arrays; or those of each seed, if `of_seeds` joined several. Their forecasts are averaged."""
        if self.method_class.trains and _SEEDS in self.arrays:
            return [self.arrays[_SEEDS][str(index)] for index in range(len(self.arrays[_SEEDS]))]
        return [self.arrays]

    @property
    def roles(self) -> tuple[str, ...]:
        """Which of past, future and static inform it."""
        roles = list(self.method.covariates_read)
        if "future" in self.terms or "covariates" in self.terms:
            roles.append("future")
        return tuple(roles)

    def with_effects(self, view: View, part: str) -> "Member":
        """With the coefficients of its terms, from the rows of "train" or "refit"."""
        if not self.terms:
            return self
        return self._replace(coefficients=effects.fit(self.counted(view.on_clock), self.terms, part))

    def sees(self, view: View) -> tuple[View, Effect | None]:
        """The view that the method fits and forecasts, and the effects that it lacks."""
        view = self.counted(view.on_clock)
        if not self.terms:
            return view.with_window(self.window), None
        lacking = effects.total(self.coefficients, view, self.terms)
        return view.without(lacking.added, lacking.factor).with_window(self.window), lacking

    def counted(self, view: View) -> View:
        """The view, with missing values for the rows of weight 0, and for the bursts that it passes over."""
        if not self.bursts:
            return view.counted
        return bursts.without_bursts(self.bursts, view.counted)

    def closed(self, view: View, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) the steps that a future covariate makes 0, as a closed shop's are."""
        if "covariates" not in self.terms or not self.coefficients["is_factor"].any():
            return np.zeros((len(origins), view.horizon, view.panel.targets), bool)
        factor = covariate_effects.total(self.coefficients, view).factor
        return factor[origins[:, None] + np.arange(view.horizon)] == 0

    def forecast(self, view: View, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) in original units."""
        return view.by_the_clock(self._forecast, origins)

    def _forecast(self, view: View, origins: np.ndarray) -> np.ndarray:
        seen, lacking = self.sees(view)
        method = self.method
        scaled = _mean([calls.forecast(self.model, method, fit, seen, origins) for fit in self.fits])
        return _in_original_units(scaled, seen, origins, lacking)

    def quantiles(self, view: View, origins: np.ndarray, levels: Sequence[float]) -> np.ndarray | None:
        """The method's own quantiles (windows, horizon, targets, levels) in original units, or None.

        `levels` are rising probabilities between 0 and 1.
        """
        return view.by_the_clock(partial(self._quantiles, levels=levels), origins)

    def _quantiles(self, view: View, origins: np.ndarray, levels: Sequence[float]) -> np.ndarray | None:
        seen, lacking = self.sees(view)
        method = self.method
        by_seed: list[Any] = [
            calls.quantiles(self.model, method, fit, seen, origins, levels) for fit in self.fits
        ]
        if by_seed[0] is None:
            return None
        scaled = _mean(by_seed)
        by_level = [_in_original_units(each, seen, origins, lacking) for each in np.moveaxis(scaled, -1, 0)]
        return np.stack(by_level, axis=-1)

    def for_series(self, view: View, places: np.ndarray) -> "Member":
        """The model for other series, given the place of each among those fitted; -1 for a new one."""
        moved = self
        if self.terms:
            moved = self._replace(coefficients=effects.for_series(self.coefficients, places))
        if self.bursts:
            moved = moved._replace(bursts=bursts.for_series(self.bursts, view, places))
        if not self.method_class.local:
            return moved

        arrays = {name: array[places] for name, array in self.arrays.items()}
        is_new = places < 0
        if is_new.any():
            only_new = replace(view, held=np.where(is_new, view.held, 0), given=view.scales)
            seen, _ = moved.sees(only_new)
            for name, array in calls.fit(self.model, self.method, seen, "train").items():
                arrays[name][is_new] = array[is_new]
        return moved._replace(arrays=arrays)


def of_seeds(variables: Sequence[Any]) -> Any:
    """The `arrays` of a network's member, from the variables of each of its seeds."""
    if len(variables) == 1:
        return variables[0]
    return {_SEEDS: {str(index): each for index, each in enumerate(variables)}}


def _mean(forecasts: Sequence[np.ndarray]) -> np.ndarray:
    if len(forecasts) == 1:
        return forecasts[0]
    return np.stack(forecasts).mean(axis=0, dtype=np.float64)


def _in_original_units(
    scaled: np.ndarray, view: View, origins: np.ndarray, lacking: Effect | None
) -> np.ndarray:
    """A scaled forecast, with the effects that the method did not see put back."""
    forecast = view.unscale(scaled, origins)
    if lacking is None:
        return forecast
    rows = origins[:, None] + np.arange(view.horizon)
    return forecast * lacking.factor[rows] + lacking.added[rows]
