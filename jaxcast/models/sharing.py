"""Which sizes of a model may differ within one compiled program.

A smaller lane's variables are laid into those of the largest, with zeros around them; `ops.padding` has the
little that layers must do about that. A class names such sizes in its class variable `padded_sizes`. That is
a claim about what the class computes, so it holds for a subclass only if the subclass computes the same.
"""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn

from jaxcast.errors import InputError
from jaxcast.models import places, work
from jaxcast.models.work import Settings, Work

# These decide which rows a lane reads, and no zeros can stand in for rows.
_NEVER_PADDED = ("window", "horizon", "targets")


class Padding(NamedTuple):
    """What one of jaxcast's own models adds to its `padded_sizes`, in the class variable `_padding`."""

    place: places.Place
    work: Callable[[Settings], Work]
    exact_on: tuple[str, ...] = ()  # the platforms on which nothing is padded


class Sharing(NamedTuple):
    """How the lanes of a model share a program."""

    fields: tuple[str, ...]  # the sizes that may be padded
    place: places.Place  # where a smaller lane's entries lie
    work: Callable[[Settings], Work]
    exact_on: tuple[str, ...] = ()  # the platforms on which nothing is padded
    is_fitted: bool = False  # whether `work` was fitted to just this computation, and so is no guess


class _Empty(nn.Module):
    """Holds the attributes that Python and Flax give every module's class."""


class _EmptyMixin(metaclass=abc.ABCMeta):  # noqa: B024
    """Holds those that Python gives a class with no base, and an abstract class."""


_GIVEN_TO_EVERY_CLASS = {*vars(_Empty), *vars(_EmptyMixin)}
_NNX_PREFIX = "_pytree__"  # of the attributes that NNX gives each of its classes
# These say how a model may be run, and change nothing that it computes.
_DECLARATIONS = {"lane_fields", "padded_sizes"}
_EXACT = Sharing((), places.first, work.guess)


def sharing(cls: type) -> Sharing:
    """How lanes of this class share a program. Without a declaration that holds, they keep exact shapes."""
    if not _inherits(cls, "padded_sizes"):
        return _EXACT
    sizes = _declared_sizes(cls)
    padding = getattr(cls, "_padding", None)
    if not isinstance(padding, Padding):
        return Sharing(sizes, places.first, partial(work.guess_from, sizes))
    if _inherits(cls, "_padding"):
        return Sharing(sizes, padding.place, padding.work, padding.exact_on, is_fitted=True)
    # It has changed one of jaxcast's models and declared again, so most of its layers are still the parent's.
    return Sharing(sizes, padding.place, partial(_parents_work, padding.work, sizes), padding.exact_on)


def _parents_work(formula: Callable[[Settings], Work], sizes: tuple[str, ...], settings: Settings) -> Work:
    """The parent's formula, unless the subclass gives a setting a value that the formula does not know."""
    try:
        return formula(settings)
    except (KeyError, TypeError):
        return work.guess_from(sizes, settings)


def _declared_sizes(cls: Any) -> tuple[str, ...]:
    """The class's `padded_sizes`. Raises `InputError` if they are not names of its sizes."""
    sizes = cls.padded_sizes
    if not isinstance(sizes, tuple | list):
        raise InputError(
            f"{cls.__name__}.padded_sizes is {sizes!r}. Use a tuple of names, such as ('units',)."
        )
    fields = _field_names(cls)
    for name in sizes:
        if name in _NEVER_PADDED:
            raise InputError(f"{cls.__name__}.padded_sizes names {name}, which is never padded. Take it out.")
        if name not in fields:
            raise InputError(
                f"{cls.__name__}.padded_sizes names {name!r}, which is not one of its fields. "
                "Name only fields that hold a whole number."
            )
    return tuple(sizes)


def _inherits(cls: type, declaration: str) -> bool:
    """Whether the class has this class variable, and computes the same as the class that set it."""
    declaring = next((base for base in cls.__mro__ if declaration in vars(base)), None)
    if declaring is None:
        return False
    added = [base for base in cls.__mro__ if base not in declaring.__mro__]
    return not any(_may_change_computation(base, declaring) for base in added)


def _may_change_computation(added: type, parent: type) -> bool:
    """Whether a subclass or a mixin has any method, or replaces a class variable of the parent's."""
    # A dataclass is given an `__init__` too, so its name does not show whether somebody wrote one.
    if _writes_its_own_init(added):
        return True
    for name, value in vars(added).items():
        if _is_bookkeeping(name, value) or name in _DECLARATIONS:
            continue
        is_a_default = dataclasses.is_dataclass(parent) and name in _field_names(parent)
        if is_a_default:  # a grid could have set it as well
            continue
        if _is_a_method(value) or hasattr(parent, name):
            return True
    return False


def _is_bookkeeping(name: str, value: Any) -> bool:
    """Whether Python or Flax put this attribute on a class. Some come only later, as with a first copy."""
    if name in _GIVEN_TO_EVERY_CLASS or name.startswith(_NNX_PREFIX):
        return True
    return name.startswith("__") and not _is_a_method(value)


def _is_a_method(value: Any) -> bool:
    """Properties and static methods count too."""
    return callable(value) or hasattr(value, "__get__")


def _writes_its_own_init(cls: type) -> bool:
    """Whether the class's `__init__` is written in its body, which shows in the name of that code."""
    function = vars(cls).get("__init__")
    if function is None:
        return False
    code = inspect.unwrap(function).__code__
    return code.co_qualname.endswith(f"{cls.__name__}.__init__")


def _field_names(cls: Any) -> list[str]:
    """The fields of a Linen module, or the arguments of any other class's constructor."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(inspect.signature(cls.__init__).parameters)
