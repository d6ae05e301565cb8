"""Released names, signatures and flags stay. surface.txt may gain lines, and never lose one."""

import inspect
from pathlib import Path

import jaxcast
from tests.release import surface


def test_the_public_surface_is_the_recorded_one():
    recorded, found = set(surface.recorded()), set(surface.facts())
    assert sorted(recorded - surface.kept(found)) == [], "a promise is broken"
    assert sorted(found - recorded) == [], "record what is new, as surface.py says"


def test_an_argument_may_gain_a_default_but_not_lose_or_change_one():
    assert "jaxcast.f(x) #0" in surface.kept({"jaxcast.f(x) #0 = 1"})
    assert "jaxcast.f(x) #0 = 1" not in surface.kept({"jaxcast.f(x) #0", "jaxcast.f(x) #0 = 2"})


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    members = [getattr(jaxcast, name) for name in jaxcast.__all__]
    modules = [jaxcast, *filter(inspect.ismodule, members)]
    assert [name for module in modules for name in module.__all__ if f"`{name}" not in page] == []


def test_a_flag_takes_the_same_form_in_every_command():
    forms = {}
    for parser in surface.parsers().values():
        for action in parser._actions:
            for flag in action.option_strings:
                forms.setdefault(flag, set()).add((action.nargs, action.type in (int, float)))
    # A grid trains with one number of lanes, and `bench` compares several. Both take one whole number.
    assert forms.pop("--lanes") == {(None, True), ("+", True)}
    assert [flag for flag, found in forms.items() if len(found) > 1] == []


def test_the_filter_study_has_only_flags_of_the_grid_studies():
    parsers = surface.parsers()
    filters, grid = (
        set(parsers[name]._option_string_actions) for name in ("adaptive_filters.py", "jaxcast grid")
    )
    assert filters <= grid
