"""Every public name explains its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re

import jax
import pytest

import jaxcast
from tests.release import surface


def public_names(module):
    """Each public function and class, by its full name."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found.update(public_names(value))
        else:
            found[f"{module.__name__}.{name}"] = value
    return found


def public_methods(names):
    """Each method that the recorded surface promises, by its full name."""
    found = {
        "jaxcast.models.Model.network": jaxcast.models.Model.network,
        "jaxcast.models.Model.objective": jaxcast.models.Model.objective,
    }
    for fact in surface.names(jaxcast):
        owner, _, member = fact.rpartition(".")
        if owner in names and member.isidentifier():
            value = getattr(names[owner], member)
            if callable(value):
                found[fact] = value
    return found


NAMES = public_names(jaxcast)
METHODS = public_methods(NAMES)
EVERYTHING = NAMES | METHODS
PACKAGES = {"jaxcast.models": jaxcast.models, "jaxcast.filters": jaxcast.filters}
WITH_EXAMPLES = {
    name: value for name, value in (EVERYTHING | PACKAGES).items() if ">>>" in (value.__doc__ or "")
}


def own_docstring(value):
    """Unlike `inspect.getdoc`, this takes nothing from a base class."""
    return inspect.cleandoc(value.__doc__ or "")


def section(docstring, title):
    """The indented lines under a heading such as "Args:"."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", docstring + "\n", re.MULTILINE)
    return found[1] if found else ""


def argument_names(value):
    if value is jaxcast.InputError:  # like any exception, it takes a message and has no signature
        return []
    names = []
    for parameter in inspect.signature(value).parameters.values():
        is_linens = parameter.name in ("parent", "name") and parameter.default is not parameter.empty
        if parameter.name != "self" and not is_linens:
            names.append(parameter.name)
    return names


def faults(value):
    """What the docstring of a function, class or method lacks, or has too much of."""
    docstring = own_docstring(value)
    if not docstring:
        return ["there is no docstring"]
    found = []
    explained = re.findall(r"^    \*{0,2}(\w+): \S", section(docstring, "Args"), re.MULTILINE)
    arguments = argument_names(value)
    for name in arguments:
        if name not in explained:
            found.append(f"Args lacks {name}")
    # A function that takes any keywords may list them one by one.
    takes_keywords = bool(arguments) and "**" in str(inspect.signature(value))
    for name in explained:
        if name not in arguments and not takes_keywords:
            found.append(f"Args has {name}, which is no argument")
    if not inspect.isclass(value):
        returns_something = inspect.signature(value).return_annotation not in (None, "None")
        if returns_something and not section(docstring, "Returns"):
            found.append("Returns is missing")
    return found


def test_the_walk_reaches_functions_classes_and_methods():
    expected = {"jaxcast.grid", "jaxcast.models.SRCNet", "jaxcast.filters.tune", "jaxcast.Forecaster.fit"}
    assert expected <= set(EVERYTHING)


def test_an_incomplete_docstring_is_found_out():
    def resample(series, steps, *, how="mean") -> list:
        """Change the frequency.

        Args:
            series: The values.
            method: How they are joined.
        """

    assert faults(resample) == [
        "Args lacks steps",
        "Args lacks how",
        "Args has method, which is no argument",
        "Returns is missing",
    ]


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_arguments_and_the_result_are_explained(name):
    assert faults(EVERYTHING[name]) == []


@pytest.mark.parametrize("name", NAMES)
def test_there_is_an_example(name):
    """A method needs none of its own, since its class has one."""
    assert ">>> " in section(own_docstring(NAMES[name]), "Examples")


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory):
    """Many examples make the same small run. In one folder, only the first has to fit it."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs_as_pasted(name, shared_folder, monkeypatch):
    monkeypatch.chdir(shared_folder)
    value = WITH_EXAMPLES[name]
    # The example starts with no names but `__name__`, so it has to import all that it uses.
    example = doctest.DocTestParser().get_doctest(value.__doc__, {"__name__": __name__}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False)

    def run():
        runner.run(example)

    if value in (jaxcast.models, jaxcast.models.Model, *jaxcast.models.REGISTRY.values()):
        jax.eval_shape(run)  # a model's example prints only shapes, so nothing need be compiled
    else:
        run()
    assert runner.tries > 0
    assert runner.failures == 0
