"""Adaptive filters, which predict each sample from the last few and learn from the error at once.

A filter holds settings only. `init`, `step` and `run` are pure, so they work under `jit` and `vmap`.
Called directly, they run on the CPU unless `jax.default_device` or one of their inputs names another device.

Examples:
    >>> from jaxcast import filters
    >>> rls = filters.create("rls", order=2)
    >>> state, trace = filters.run(rls, list(range(20)))
    >>> filters.forecast(rls, state, horizon=3).round().tolist()
    [20.0, 21.0, 22.0]
"""

from typing import Any

from jaxcast.errors import InputError
from jaxcast.filters.base import Filter, State, Trace
from jaxcast.filters.forecasting import direct, forecast, steps_within, windows
from jaxcast.filters.kernel import KLMS, QKLMS
from jaxcast.filters.linear import LMS, NLMS, RLS
from jaxcast.filters.running import init, run, step
from jaxcast.filters.tuning import cross_validate, tune

__all__ = [
    "KLMS", "LMS", "NLMS", "QKLMS", "RLS", "Filter", "State", "Trace", "create", "cross_validate", "direct",
    "forecast", "init", "names", "run", "step", "steps_within", "tune", "windows",
]  # fmt: skip

REGISTRY: dict[str, type[Filter]] = {kind.name: kind for kind in (LMS, NLMS, RLS, KLMS, QKLMS)}


def names() -> list[str]:
    """List the filters that `create` can build.

    Returns:
        Their names.

    Examples:
        >>> from jaxcast import filters
        >>> filters.names()
        ['lms', 'nlms', 'rls', 'klms', 'qklms']
    """
    return list(REGISTRY)


def create(name: str, **settings: Any) -> Filter:
    """Build a filter by name.

    Args:
        name: One of `names()`.
        **settings: Any fields of the filter's class, such as `order` or `step`.

    Returns:
        The filter. It holds only settings: what it learns is kept in a `State`.

    Raises:
        InputError: If there is no such filter or setting, or a value is out of range.

    Examples:
        >>> from jaxcast import filters
        >>> filters.create("lms", order=4)
        LMS(order=4, step=0.01, mcc=None)
    """
    if name not in REGISTRY:
        raise InputError(f"there is no filter {name!r}. Use one of {', '.join(REGISTRY)}.")
    return REGISTRY[name]().replace(**settings)
