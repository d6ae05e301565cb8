"""A limit that is one number for all series, or a number for each."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.text import flag, listed, quoted

Limit: TypeAlias = float | Mapping[Any, float] | pd.Series | None
# By side: what a difference from the limit is multiplied by, so that it is positive past the limit.
SIGNS = {"above": 1, "below": -1}


def is_finite(value: Any) -> bool:
    """Whether this is a number that a float can hold, and neither infinite nor NaN."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def checked_limit(side: str, limit: Any) -> float | dict[str, float] | None:
    """The limit as it was given; or if it differs by series, as a dict from each id as text to a float."""
    if limit is None or is_finite(limit):
        return limit
    if not isinstance(limit, Mapping | pd.Series):
        raise InputError(
            f"{flag(side)} is {limit!r}. Use a number, in the units of the data, or a mapping from each "
            "series to its number."
        )
    by_series: dict[str, float] = {}
    for key, value in limit.items():
        name = str(key)
        if not is_finite(value):
            raise InputError(f"{flag(side)} gives series {quoted(name)} the limit {value!r}. Use a number.")
        if by_series.setdefault(name, float(value)) != value:
            raise InputError(f"{flag(side)} gives series {quoted(name)} two limits. Keep one.")
    return by_series


def check_order(above: float | dict[str, float], below: float | dict[str, float]) -> None:
    """Raise `InputError` if a lower limit is higher than an upper one."""
    names = [name for limit in (above, below) if isinstance(limit, dict) for name in limit]
    whose = ""
    if isinstance(above, dict) or isinstance(below, dict):
        swapped = np.flatnonzero(limits_of(below, names) > limits_of(above, names))
        if not len(swapped):
            return
        whose = f" for series {quoted(names[swapped[0]])}"
    elif below <= above:
        return
    raise InputError(
        f"{flag('below')} is higher than {flag('above')}{whose}, so every value passes one. Swap them."
    )


def limits_of(limit: float | dict[str, float], ids: Sequence[str] | pd.Index) -> np.ndarray:
    """The limit of each of these series, which may repeat; NaN for one that has none."""
    if isinstance(limit, dict):
        return pd.Series(limit, dtype=float).reindex(ids).to_numpy()
    return np.full(len(ids), float(limit))


def check_covered(limits: Mapping[str, float | dict[str, float]], ids: Sequence[str]) -> None:
    """Raise `InputError` unless each of these series has a limit on each side that was asked for."""
    for side, limit in limits.items():
        lacking = [ids[place] for place in np.flatnonzero(np.isnan(limits_of(limit, ids))).tolist()]
        if lacking:
            raise InputError(
                f"{flag(side)} has no limit for series {listed(lacking)}. Give each series a limit, under "
                "its id as the data spell it."
            )
