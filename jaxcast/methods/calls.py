"""Call a method so that it can harm no other, and check what it returns.

All the models of a grid or a forecaster share one `Problem`. So a user's method is given copies.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError, refusing_exit
from jaxcast.methods.base import Fit, Method

_Arguments = TypeVar("_Arguments")
_REAL = "biuf"  # NumPy's kinds of real number


def fit(model: str, method: Method, problem: Problem, part: str, **seed: int) -> Fit:
    """What the method learns from a part. `model` is its name, for messages."""
    with refusing_exit(model):
        learned = method.fit(given_to(method, problem), part, **seed)
    return given_to(method, _checked_fit(model, learned))


def forecast(model: str, method: Method, learned: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
    """The method's scaled forecast (windows, horizon, targets)."""
    with refusing_exit(model):
        result = method.forecast(*given_to(method, (learned, problem, origins)))
    values = given_to(method, _real_numbers(model, result))
    expected = (len(origins), problem.horizon, problem.panel.targets)
    if values.shape != expected:  # another shape would broadcast into wrong numbers
        raise InputError(
            f"{model} returned shape {values.shape}; expected {expected}. Return (windows, horizon, targets)."
        )
    return values


def quantiles(
    model: str, method: Method, learned: Fit, problem: Problem, origins: np.ndarray, levels: Sequence[float]
) -> np.ndarray | None:
    """The method's own scaled quantiles (windows, horizon, targets, levels), or None if it has none."""
    if type(method).quantiles is Method.quantiles:  # nothing need be copied for it
        return None
    with refusing_exit(model):
        result = method.quantiles(*given_to(method, (learned, problem, origins, levels)))
    if result is None:
        return None
    values = given_to(method, _real_numbers(model, result))
    expected = (len(origins), problem.horizon, problem.panel.targets, len(levels))
    if values.shape != expected:
        raise InputError(
            f"{model}'s quantiles have shape {values.shape}; expected {expected}. "
            "Return (windows, horizon, targets, levels)."
        )
    return values


def given_to(method: Method | type[Method], arguments: _Arguments) -> _Arguments:
    """What passes to or from a method: a copy, unless the method is jaxcast's own and changes nothing."""
    cls = method if isinstance(method, type) else type(method)
    if cls.__module__.startswith("jaxcast."):
        return arguments
    return copy.deepcopy(arguments)


def _real_numbers(model: str, result: Any) -> np.ndarray:
    """An array of what a method returned. A masked value is missing, and not the number under its mask."""
    try:
        values = np.asarray(result)
        if values.dtype == object:
            values = values.astype(float)
    except (TypeError, ValueError):  # its parts differ in shape, or are no numbers
        raise InputError(
            f"{model} returned a {type(result).__name__}. Return one array of numbers."
        ) from None
    if values.dtype.kind not in _REAL:
        raise InputError(f"{model} returned values of the type {values.dtype}. Return real numbers.")
    if np.ma.is_masked(result):
        return np.where(result.mask, np.nan, values)
    return values


def _checked_fit(model: str, learned: Any) -> Fit:
    """What a method's `fit` returned, as it will be when loaded: otherwise sums would round differently."""
    if not isinstance(learned, Mapping):
        raise InputError(f"{model}'s fit returned {type(learned).__name__}. Return a dictionary of arrays.")
    arrays = {}
    for name, value in learned.items():
        if not isinstance(name, str):
            raise InputError(f"{model}'s fit returned the key {name!r}. Name each array with text.")
        if isinstance(value, Mapping):
            arrays[name] = _checked_fit(model, value)
            continue
        array: Any = np.asarray(value, order="C")
        if array.dtype.kind not in _REAL:
            raise InputError(
                f"{model}'s fit returned a {type(value).__name__} as {name!r}. Return arrays of numbers: "
                "no object is ever saved."
            )
        arrays[name] = array
    return arrays
