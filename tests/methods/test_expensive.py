"""`Method.expensive` and `Method.dear` are one attribute."""

from dataclasses import dataclass

import pytest

from jaxcast.methods import Method
from jaxcast.methods.blend import blend_of

either_spelling = pytest.mark.parametrize("spelling", ["expensive", "dear"])


def both(method):
    return method.expensive, method.dear


def test_a_method_is_cheap_unless_it_says_otherwise():
    assert both(Method) == (False, False)
    assert both(type("Plain", (Method,), {})) == (False, False)


@either_spelling
def test_a_subclass_may_set_either_spelling(spelling):
    slow = dataclass(frozen=True)(type("Slow", (Method,), {spelling: True}))
    assert both(slow) == (True, True)
    assert both(slow()) == (True, True)
    assert slow().settings == {}
    assert both(type("Child", (slow,), {})) == (True, True)
    assert both(blend_of([Method, slow])) == (True, True)


@pytest.mark.parametrize(("parents", "own"), [("expensive", "dear"), ("dear", "expensive")])
def test_a_subclass_overrules_a_parent_with_the_other_spelling(parents, own):
    slow = type("Slow", (Method,), {parents: True})
    quick = type("Quick", (slow,), {own: False})
    assert both(quick) == (False, False)
    assert both(slow) == (True, True)


@either_spelling
def test_either_spelling_may_come_from_a_mixin_or_be_set_later(spelling):
    mixin = type("Mixin", (), {spelling: True})
    assert both(type("Mixed", (mixin, Method), {})) == (True, True)
    later = type("Later", (Method,), {})
    setattr(later, spelling, True)
    assert both(later) == (True, True)
