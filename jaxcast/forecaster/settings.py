"""A user's settings: which are single values, which are axes to search, and which model takes each."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.methods.base import Method
from jaxcast.search.axes import values_of
from jaxcast.search.distributions import is_distribution
from jaxcast.text import flag

Parts = Mapping[str, type[Method]]  # the methods that were asked for, by name
Axes = dict[str, list[Any]]

# Every combination keeps its weights and its held-out forecasts in memory until the best is known.
MOST_COMBINATIONS = 256
# Settings of a grid that the forecaster sees to itself.
_OURS = ("scaling", "train_fraction", "refit")


def is_several(value: Any) -> bool:
    """Whether a value is a list, a tuple, a range or an array."""
    if isinstance(value, list | tuple | range):
        return True
    return hasattr(value, "__array__") and not isinstance(value, type) and np.ndim(value) > 0


def check_settings(parts: Parts, given: Mapping[str, Any]) -> tuple[dict[str, Any], Axes]:
    """The single values and the axes, each value checked by every model that has the setting."""
    single: dict[str, Any] = {}
    axes: Axes = {}
    for name, value in given.items():
        if is_distribution(value):
            raise InputError(
                f"{name} is a distribution. List the values to try, or draw from it with jaxcast.grid and "
                "its argument sample."
            )
        takers = _takers(parts, name, value)
        if _is_axis(takers, name, value):
            values = values_of(name, value)
            check_combinations(len(values))
            axes[name] = [_checked(takers, name, each) for each in values]
        else:
            (plain,) = values_of(name, [value])
            single[name] = _checked(takers, name, plain)
    return single, axes


def check_combinations(count: int) -> None:
    """Raise `InputError` for a search that is too large to hold."""
    if count > MOST_COMBINATIONS:
        raise InputError(
            f"that makes {count:,} combinations of settings and seeds, and the limit is {MOST_COMBINATIONS}. "
            "Use fewer values or seeds, or search with jaxcast.grid, which keeps its results on disk."
        )


def count_cells(axes: Axes) -> int:
    """How many combinations the axes have."""
    return math.prod(len(values) for values in axes.values())


def cells(method: type[Method], single: Mapping[str, Any], axes: Axes) -> Iterator[dict[str, Any]]:
    """Each combination of the settings that this method has, and of the window if that is an axis."""
    grid = {name: [value] for name, value in single.items()} | axes
    if not grid:
        yield {}
        return
    known = method.setting_names()
    if method.windowed:
        known = [*known, "window"]
    own = {name: values for name, values in grid.items() if name in known}
    for values in itertools.product(*own.values()):
        yield dict(zip(own, values, strict=True))


def _takers(parts: Parts, name: str, value: Any) -> Parts:
    """The models that have a setting. Raises `InputError` if none has."""
    models = " + ".join(parts)
    if name in ("horizon", "window"):
        raise InputError(f"{name} is not a setting of {models} here. Use {flag(name)}.")
    takers = {model: method for model, method in parts.items() if name in method.setting_names()}
    if name == "exogenous" or (name in _OURS and not takers):
        raise InputError(
            f"{name} is not a setting of {models} here. Leave it out: the forecaster sees to it."
        )
    if takers:
        return takers
    if len(parts) == 1:
        # The method knows best what to say of a setting that it lacks.
        parts[models].checked(models, {name: value})
    known = dict.fromkeys(setting for method in parts.values() for setting in method.setting_names())
    raise InputError(f"{models} has no setting {name!r}. Its settings are {', '.join(known) or 'none'}.")


def _is_axis(takers: Parts, name: str, value: Any) -> bool:
    """Several values are an axis, unless the setting itself is a sequence: its axis is a list of those."""
    if not is_several(value):
        return False
    if any(method.takes_sequence(name) for method in takers.values()):
        return len(value) > 0 and all(is_several(each) for each in value)
    return True


def _checked(takers: Parts, name: str, value: Any) -> Any:
    for model, method in takers.items():
        value = method.checked(model, {name: value})[name]
    return value
