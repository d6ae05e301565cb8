"""The methods by name. Each is imported when it is first asked for, so that few of them cost a JAX import."""

from importlib import import_module
from typing import Any

from jaxcast.errors import InputError
from jaxcast.methods.base import Method

# Where each method's class is. Every module of `jaxcast.models.REGISTRY` is a method too.
PLACES = {
    "auto": "jaxcast.methods.auto:Auto",
    "naive": "jaxcast.methods.naive:Naive",
    "seasonal_naive": "jaxcast.methods.naive:SeasonalNaive",
    "linear": "jaxcast.methods.linear:Linear",
    "arima": "jaxcast.methods.arima:ARIMA",
    "prophet": "jaxcast.methods.prophet:Prophet",
    "ets": "jaxcast.methods.smoothing:ETS",
    "theta": "jaxcast.methods.smoothing:Theta",
    "robust": "jaxcast.methods.robust:Robust",
    "mlp": "jaxcast.methods.perceptron:Perceptron",
    "chronos2": "jaxcast.methods.pretrained:Pretrained",
    "lms": "jaxcast.methods.adaptive:LMS",
    "nlms": "jaxcast.methods.adaptive:NLMS",
    "rls": "jaxcast.methods.adaptive:RLS",
    "klms": "jaxcast.methods.adaptive:KLMS",
    "qklms": "jaxcast.methods.adaptive:QKLMS",
}

# The methods that "auto" asks for candidates, the safest first.
IN_AUTO: tuple[str, ...] = ("seasonal_naive", "naive", "ets", "theta", "robust", "linear", "mlp")
# Those that it also asks if the user allows pretrained weights.
IN_AUTO_IF_PRETRAINED: tuple[str, ...] = ("chronos2",)


def names() -> list[str]:
    """The names that `jaxcast.grid` and `jaxcast.Forecaster` take.

    Returns:
        Every name, the networks of `jaxcast.models` last.

    >>> {"auto", "ets", "rls", "srcnet"} <= set(names())
    True
    """
    from jaxcast import models

    return [*PLACES, *models.names()]


def find(name: str) -> type[Method]:
    """The class of the method with this name."""
    if name in PLACES:
        module, _, attribute = PLACES[name].partition(":")
        return getattr(import_module(module), attribute)

    from jaxcast import models
    from jaxcast.methods.network import network_of

    if name not in models.REGISTRY:
        raise InputError(f"there is no model {name!r}. Use one of {', '.join(names())}.")
    module: Any = models.REGISTRY[name]
    return network_of(module, name)


def find_class(name: str) -> type:
    """The class that a grid's configuration holds for this name."""
    return find(name).grid_class()
