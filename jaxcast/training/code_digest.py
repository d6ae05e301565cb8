"""A digest of what a function computes, which tells two functions of one name apart in every process."""

import functools
import hashlib
import inspect
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

# A function of these packages is taken at its name, since their code changes with every release.
_LIBRARIES = ("builtins", "chex", "flax", "jax", "jaxcast", "jaxlib", "math", "numpy", "optax", "scipy")
_SHALLOW_DEPTH = 4  # that runs up to format 3 looked into a closure


def is_from_a_library(value: Any) -> bool:
    """Whether JAX or one of its relatives defines the function or the class."""
    module = getattr(value, "__module__", None) or type(value).__module__
    return module.partition(".")[0] in _LIBRARIES


def digest(value: Any) -> str:
    """Covers the function's code, its defaults, what it closes over, and the globals that it reads."""
    return _hashed(_whole_text(value, ()))


def shallow_digest(value: Any) -> str:
    """The digest that runs up to format 3 stored. It misses globals, attributes and the depths of a closure.

    Where it misses nothing, it equals `digest`, so such a configuration has kept its id.
    """
    return _hashed(_shallow_text(value, _SHALLOW_DEPTH))


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _shallow_text(value: Any, depth: int) -> str:
    parts = _parts(value)
    if parts is None:
        return _without_addresses(value)
    if depth == 0:
        return ""
    return _listed([_shallow_text(part, depth - 1) for part in parts])


def _whole_text(value: Any, within: tuple[int, ...]) -> str:
    """`within` has the ids of the objects that hold this one, since a function may hold itself."""
    if id(value) in within:
        return ""
    within = (*within, id(value))
    if isinstance(value, set | frozenset):  # their order differs from process to process
        return _listed(sorted(_whole_text(member, within) for member in value))
    if hasattr(value, "__array__") and not isinstance(value, type | np.generic):
        return _array_text(value)

    parts = _parts(value)
    hidden = _hidden_parts(value)
    if parts is None and not hidden:
        return _without_addresses(value)
    if parts is None:
        parts = [type(value).__name__]
    return _listed([_whole_text(part, within) for part in [*parts, *hidden]])


def _parts(value: Any) -> list[Any] | None:
    """What a function, its code or a sequence plainly consists of. None for anything else."""
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *sorted(value.keywords.items())]
    if hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, sorted((value.__kwdefaults__ or {}).items()), *cells]
    if hasattr(value, "co_code"):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, tuple | list):
        return list(value)
    return None


def _hidden_parts(value: Any) -> list[Any]:
    """What else decides a function's result, and shows neither in `_parts` nor in a `repr`."""
    if isinstance(value, dict):
        return list(value.items())
    if inspect.ismethod(value):
        return [value.__self__, *_hidden_parts(value.__func__)]
    if inspect.ismodule(value) or is_from_a_library(value):
        return []
    if inspect.isfunction(value):
        return list(_globals_read(value))
    if hasattr(value, "__wrapped__"):  # as by `jax.jit`
        return [value.__wrapped__]
    if isinstance(value, type):
        return [member for member in vars(value).values() if inspect.isfunction(member)]
    if callable(value) or type(value).__repr__ is object.__repr__:
        return [type(value), *getattr(value, "__dict__", {}).items()]
    return []


def _globals_read(function: Any) -> Iterator[tuple[str, Any]]:
    """The globals that a function names, except for modules and for the functions of libraries."""
    for name in dict.fromkeys(_names(function.__code__)):
        if name not in function.__globals__:
            continue
        value = function.__globals__[name]
        if inspect.ismodule(value):
            continue
        is_a_closure = bool(getattr(value, "__closure__", None))  # such as a schedule that Optax has made
        is_code = inspect.isroutine(value) or inspect.isclass(value)
        if is_code and is_from_a_library(value) and not is_a_closure:
            yield name, value.__name__
        else:
            yield name, value


def _names(code: Any) -> Iterator[str]:
    """The global names and the attributes in some code, and in the functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _names(constant)


def _array_text(value: Any) -> str:
    """A `repr` leaves out the middle of an array, and the last digits of its numbers."""
    try:
        array = np.asarray(value)
    except TypeError:  # a random key
        return _without_addresses(value)
    return _hashed(repr(array.tolist()))


def _without_addresses(value: Any) -> str:
    return re.sub(r" at 0x\w+", "", repr(value))


def _listed(texts: list[str]) -> str:
    return f"({', '.join(texts)})"
