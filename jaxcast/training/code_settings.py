"""Settings that are code, such as an activation or an optimizer. A run folder keeps only their names."""

import functools
import hashlib
import re
import sys
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from jaxcast.errors import InputError

# "<code NAME>", or "<code NAME#DIGEST>" for code that its name does not identify, such as a closure.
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
    if _find(name) is not value:
        name += _digest(value)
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
    name, digest = named.groups(default="")
    if not is_plain(default):
        is_default = (digest == _digest(default)) if digest else (name == _name(default))
        if is_default:
            return default
    found = _seen.get(name + digest)
    if found is None and not digest:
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


def _digest(value: Any) -> str:
    return "#" + hashlib.sha256(_contents(value).encode()).hexdigest()[:8]


def _contents(value: Any, depth: int = 4) -> str:
    """Text that tells closures of one name apart, and is the same in every process."""
    parts: list[Any]
    if isinstance(value, functools.partial):
        parts = [value.func, *value.args, *sorted(value.keywords.items())]
    elif hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, sorted((value.__kwdefaults__ or {}).items()), *cells]
    elif hasattr(value, "co_code"):
        parts = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, tuple | list):
        parts = list(value)
    else:
        return re.sub(r" at 0x\w+", "", repr(value))
    if depth == 0:  # a closure may hold itself
        return ""
    texts = [_contents(part, depth - 1) for part in parts]
    return f"({', '.join(texts)})"
