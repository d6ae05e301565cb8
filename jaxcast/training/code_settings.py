"""Settings that are code, such as an activation or an optimizer. A run folder keeps only their names."""

import functools
import re
import sys
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from jaxcast.errors import InputError
from jaxcast.training.code_digest import digest, is_from_a_library, shallow_digest

# "<code NAME>" for a default or a library's function, and "<code NAME#DIGEST>" for any other code.
_NAMED = re.compile(r"<code ([^#]*)(#\w+)?>")
_seen: dict[str, Any] = {}  # by name, so that this process can open what it has trained


class Unloaded(str):
    """The name of code that this process does not have."""


def is_plain(value: Any) -> bool:
    """Whether JSON keeps the value."""
    if isinstance(value, tuple | list):
        return all(map(is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


def is_code(value: Any) -> bool:
    """Whether it is a function, a class or a dtype."""
    return callable(value) or isinstance(value, np.dtype)


def stored(value: Any, default: Any) -> Any:
    """What stands for the value in a folder and in a configuration's id."""
    if is_plain(value):
        return value
    name = _name(value)
    if value is default:
        return f"<code {name}>"
    is_found_by_name = _find(name) is value
    if is_found_by_name:
        _seen[name] = value  # up to format 3, a run has no digest of a user's function that has a name
    if not (is_found_by_name and is_from_a_library(value)):
        name += "#" + digest(value)
        _seen[name] = value
    return f"<code {name}>"


def restored(value: Any, default: Any) -> Any:
    """The inverse of `stored`.

    A stored name never causes an import. It can stand only for the setting's default, for code that this
    process has stored, or for one of the functions and dtypes of JAX and Flax in `_offered`.
    """
    if not isinstance(value, str):
        return value
    named = _NAMED.fullmatch(value)
    if named is None:
        return value
    name, suffix = named.groups(default="")
    found = _seen.get(name + suffix)
    if not is_plain(default):
        if suffix in ("#" + digest(default), "#" + shallow_digest(default)):
            return default
        # A digest changes with the release of Python, so a default that has a proper name is known by that.
        name_is_enough = not suffix or (found is None and _find(name) is default)
        if name_is_enough and name == _name(default):
            return default
    if found is None and not suffix:
        found = _offered_as(name)
    return Unloaded(value) if found is None else found


def require_loaded(name: str, value: Any) -> Any:
    """The value, unless it is only a name."""
    if isinstance(value, Unloaded):
        raise InputError(
            f"{name} was {value}, and a folder keeps no code. Open the run with a subclass of the module in "
            f"which that function is the default of {name}."
        )
    return value


def _offered() -> list[Any]:
    functions = [getattr(jax.nn, name) for name in dir(jax.nn) if name[0] != "_"]
    return [*filter(callable, functions), nn.tanh, jax.numpy.float32, jax.numpy.bfloat16, jax.numpy.float16]


def _offered_as(name: str) -> Any:
    return next((each for each in _offered() if _name(each) == name), None)


def _name(value: Any) -> str:
    value = value.func if isinstance(value, functools.partial) else value
    named = value if hasattr(value, "__name__") else type(value)
    module = getattr(named, "__module__", None) or ""
    public = module.partition("._")[0]  # where a library keeps a function may change
    return f"{public}.{named.__name__}"


def _find(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    found = getattr(sys.modules.get(module), attribute, None)
    return found or _offered_as(name)
