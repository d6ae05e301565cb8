"""The models of a grid, each under the name that it has in the tables and with any settings of its own."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.search.axes import Axes
from jaxcast.training.config import default_settings

_FORMS = 'models={"dlinear": {"smooth": 13}, "wide": ("srcnet", {"units": 64})}'


class Rival(NamedTuple):
    """One model of a grid."""

    cls: type  # as a configuration holds it
    base: str  # the name that the class has by itself, by which a preset knows it
    settings: Axes = MappingProxyType({})  # that take the place of the grid's, for this model alone


def rivals_of(models: Any, always: Iterable[str]) -> dict[str, Rival]:
    """The rivals by name, from what a user gave as `models`. The names in `always` are added if absent."""
    if isinstance(models, str | type):
        models = [models]
    if isinstance(models, Mapping):
        entries = [_from_entry(key, value) for key, value in models.items()]
    else:
        entries = [_from_entry(model, None) for model in models]

    rivals: dict[str, Rival] = {}
    for name, rival in entries:
        if name in rivals and rivals[name].cls is not rival.cls:
            raise InputError(f"two of your classes are called {name}. Rename one of them.")
        if name in rivals and (rival.settings or rivals[name].settings):
            raise InputError(f"models has {name} twice. Give each its own name, as in {_FORMS}.")
        rivals[name] = rival
    for name in always:
        rivals.setdefault(name, Rival(registry.find_class(name), name))
    return rivals


def _from_entry(key: Any, value: Any) -> tuple[str, Rival]:
    """A model with its settings; or a name with a model, or with a pair of a model and its settings."""
    if value is None or isinstance(value, Mapping):
        model, settings = key, value or {}
    elif isinstance(value, str | type):
        model, settings = value, {}
    elif isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], Mapping):
        model, settings = value
    else:
        raise InputError(
            f"models has {value!r:.80} for {key!r}. Give settings, or a model and settings, as in {_FORMS}."
        )
    base, method = registry.named(model)
    name = base if key is model else _checked_name(key, base)
    cls = method.grid_class()
    known = default_settings(cls)
    for setting in settings:
        if setting not in known:
            raise InputError(f"{name} has no setting {setting!r}. Its settings are {', '.join(known)}.")
    return name, Rival(cls, base, dict(settings))


def _checked_name(name: Any, base: str) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"{name!r:.80} cannot name a model. Use a line of text, as in {_FORMS}.")
    if name != base and registry.has(name):
        raise InputError(f"{name} is the name of another of jaxcast's models. Call your {base} otherwise.")
    return name
