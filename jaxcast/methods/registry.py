"""The methods by name. Each is imported when it is first asked for, so that few of them cost a JAX import."""

from collections.abc import Iterable, Mapping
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
    "lms": "jaxcast.methods.adaptive:LMSMethod",
    "nlms": "jaxcast.methods.adaptive:NLMSMethod",
    "rls": "jaxcast.methods.adaptive:RLSMethod",
    "klms": "jaxcast.methods.adaptive:KLMSMethod",
    "qklms": "jaxcast.methods.adaptive:QKLMSMethod",
}

# The methods that "auto" asks for candidates, the safest first.
IN_AUTO: tuple[str, ...] = ("seasonal_naive", "naive", "ets", "theta", "robust", "linear", "mlp")
# Those that it also asks if the user allows pretrained weights.
IN_AUTO_IF_PRETRAINED: tuple[str, ...] = ("chronos2",)


def names() -> list[str]:
    """The names that `jaxcast.grid` and `jaxcast.Forecaster` take.

    Returns:
        Every name, the networks of `jaxcast.models` last.

    Examples:
        >>> from jaxcast.methods import names
        >>> {"auto", "ets", "rls", "srcnet"} <= set(names())
        True
    """
    from jaxcast import models

    return [*PLACES, *models.names()]


def find(name: str) -> type[Method]:
    """The class of the method with this name."""
    if name in PLACES:
        place, _, attribute = PLACES[name].partition(":")
        return getattr(import_module(place), attribute)

    from jaxcast import models
    from jaxcast.methods.network import network_of

    if name not in models.REGISTRY:
        raise InputError(f"there is no model {name!r}. Use one of {', '.join(names())}.")
    module: Any = models.REGISTRY[name]
    return network_of(module, name)


def named(model: Any) -> tuple[str, type[Method]]:
    """The name and the method of what a user gave: a name, a method's class or a Flax module's class."""
    if isinstance(model, str):
        return model, find(model)
    if isinstance(model, type) and issubclass(model, Method):
        for name, place in PLACES.items():
            if place == f"{model.__module__}:{model.__name__}":
                return name, model
        return _own_name(model), model

    from jaxcast import models
    from jaxcast.methods.network import network_of
    from jaxcast.training.config import is_module

    if not (isinstance(model, type) and is_module(model)):
        raise InputError(
            f"{model!r:.80} is no model. Give a name, or the class (not an instance) of a Linen module, of "
            "an NNX module or of a jaxcast.methods.Method."
        )
    for name, module in models.REGISTRY.items():
        if module is model:
            return name, find(name)
    own: Any = model
    return _own_name(own), network_of(own, own.__name__)


def all_named(
    models: Iterable[Any], own: Mapping[str, type[Method]] | None = None
) -> dict[str, type[Method]]:
    """`named` for each of several models, among which a name may be one of `own`."""
    methods: dict[str, type[Method]] = {}
    for model in models:
        if own and isinstance(model, str) and model in own:
            name = model
            method = own[model]
        else:
            name, method = named(model)
        if methods.setdefault(name, method) is not method:
            raise InputError(f"two of your classes are called {name}. Rename one of them.")
    return methods


def has(name: str) -> bool:
    """Whether a name is one of jaxcast's own."""
    if name in PLACES:
        return True
    # Every name is in lower case, so most classes are cleared without importing the networks.
    return name == name.lower() and name in names()


def _own_name(cls: type) -> str:
    if has(cls.__name__):
        raise InputError(f"your class is called {cls.__name__}, like one of jaxcast's. Rename the class.")
    return cls.__name__


def find_class(name: str) -> type:
    """The class that a grid's configuration holds for this name."""
    return find(name).grid_class()
