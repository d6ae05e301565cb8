"""A distribution of `scipy.stats` as an axis of a grid."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcast.errors import InputError

# The axis holds this many evenly spaced quantiles. No sample is large enough to tell them from a continuum.
_QUANTILES = 2**20
# A draw keeps so many significant digits. It is then short to type, and the same under any SciPy.
_DIGITS = 4
_CALL = re.compile(r"(\w+)\((.*)\)")  # as in loguniform(0.0001,0.01)


def is_distribution(value: Any) -> bool:
    """Whether a value has a quantile function, as both the older and the newer distributions of SciPy do."""
    return not isinstance(value, type) and (hasattr(value, "ppf") or hasattr(value, "icdf"))


class Distribution(Sequence[Any]):
    """The quantiles of a distribution in rising order, each computed only when it is drawn.

    A sample picks a place on each axis uniformly. On this axis that is a draw from the distribution.
    """

    def __init__(self, name: str, distribution: Any, whole: bool = False) -> None:
        self._name = name
        self._distribution = distribution
        self._whole = whole

    def rounded(self) -> "Distribution":
        """The same, for a setting that takes whole numbers."""
        return Distribution(self._name, self._distribution, whole=True)

    def __len__(self) -> int:
        return _QUANTILES

    def __getitem__(self, place: Any) -> Any:
        probability = (range(_QUANTILES)[place] + 0.5) / _QUANTILES
        value = self._quantile(probability)
        if self._whole:
            return round(value)
        return float(f"{value:.{_DIGITS}g}")

    def _quantile(self, probability: float) -> float:
        function = getattr(self._distribution, "ppf", None) or self._distribution.icdf
        try:
            value = function(probability)
        except TypeError:  # SciPy's distribution was given without the parameters that it needs
            value = np.nan
        if np.ndim(value) > 0 or not np.isfinite(value):
            raise InputError(
                f"the distribution of {self._name} does not give one finite number. Check its parameters, "
                "as in scipy.stats.loguniform(0.0001, 0.01)."
            )
        return float(value)


def from_text(text: str) -> Any:
    """The distribution that a command line names, as in "uniform(0,0.5)"; or None if the text is no call."""
    call = _CALL.fullmatch(text)
    if call is None:
        return None
    from scipy import stats

    family = getattr(stats, call[1], None)
    try:
        if isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return family(*map(float, call[2].split(",")))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{text!r} is no distribution of scipy.stats with its numbers. Write one as in "
        "loguniform(0.0001,0.01), uniform(0,0.5) or randint(1,4)."
    )


def as_text(values: Any) -> str:
    """An axis as a launch records it. The `repr` of SciPy's older distributions is only an address."""
    if not (is_distribution(values) and hasattr(values, "dist")):
        return repr(values)
    arguments = [str(value) for value in values.args]
    arguments += [f"{name}={value}" for name, value in values.kwds.items()]
    return f"{values.dist.name}({', '.join(arguments)})"
