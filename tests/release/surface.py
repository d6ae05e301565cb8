"""What jaxcast promises, a fact on each line. To record an addition:

python -m tests.release.surface
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import jaxcast
from experiments import adaptive_filters
from jaxcast.cli.main import COMMANDS, build_parser
from jaxcast.datasets import registry as datasets
from jaxcast.methods import registry
from jaxcast.reading.options import ReadOptions
from jaxcast.training.config import default_settings

RECORD = Path(__file__).with_suffix(".txt")
# The other members of these classes serve the trainer and the filter functions.
MEMBERS = {
    "Model": ["__call__", "loss", "partials", "levels", "sample", "quantiles", "explain"],
    "Method": [
        *("fit", "forecast", "quantiles", "rows_read", "check", "candidates", "settings"),
        *("covariates", "takes_effects", "takes_weights", "windowed", "local", "dear", "expensive"),
    ],
    "Situation": ["longest", "terms", "count_windows"],
    "Filter": ["replace"],
    "CausalConv": ["__call__"],
}


def described(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def arguments(name, function):
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    own = [p for p in parameters if p.name not in ("parent", "name") or p.default is p.empty]  # not Linen's
    for place, p in enumerate(own):
        where = f"#{place}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
        yield f"{name}({p.name}) {where}" + ("" if p.default is p.empty else f" = {described(p.default)}")


def members(name, cls):
    family = next((MEMBERS[base.__name__] for base in cls.__mro__ if base.__name__ in MEMBERS), None)
    # The public Run extends StoredRun, whose members are as public as its own.
    public = [base for base in cls.__mro__ if base.__name__ in (cls.__name__, "StoredRun")]
    own = [member for base in public for member in vars(base)]
    for member in family or [member for member in own if not member.startswith("_")]:
        if member in own:
            value = getattr(cls, member)
            yield from arguments(f"{name}.{member}", value) if callable(value) else [f"{name}.{member}"]


def names(module):
    for member in module.__all__:
        name, value = f"{module.__name__}.{member}", getattr(module, member)
        if inspect.ismodule(value):
            yield from names(value)
        elif value is jaxcast.InputError:
            yield f"{name}({value.__base__.__name__})"
        else:
            yield from arguments(name, value)
            yield from members(name, value) if inspect.isclass(value) else ()


def parsers():
    (commands,) = [a for a in build_parser(COMMANDS)._actions if isinstance(a, argparse._SubParsersAction)]
    found = {f"jaxcast {name}": parser for name, parser in commands.choices.items()}
    return {**found, "adaptive_filters.py": adaptive_filters.build_parser()}


def flags(name, parser):
    for action in parser._actions:
        for flag in set(action.option_strings or [action.metavar]) - {"-h", "--help"}:
            yield f"{name} {flag} nargs={action.nargs} required={action.required} = {action.default!r}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def facts():
    found = [*names(jaxcast), *(f"jaxcast.read({field.name})" for field in dataclasses.fields(ReadOptions))]
    found += [fact for name, parser in parsers().items() for fact in flags(name, parser)]
    found += [f"data set {name}" for name in datasets.names()]
    found += [f"filter {name}" for name in jaxcast.filters.names()]
    for model in registry.names():
        settings = default_settings(registry.find_class(model))
        found += [f"model {model}: {name}={value}" for name, value in settings.items()]
    found += [
        fact
        for hook in ("network", "objective")
        for fact in arguments(f"Model.{hook}", getattr(jaxcast.models.Model, hook))
    ]
    return sorted(set(found))


def kept(found):
    """These facts and what they imply. An argument that has gained a default can still be given as before."""
    without_defaults = [re.fullmatch(r"(jaxcast\.\S+\) \S+) = .*", fact) for fact in found]
    return {*found, *(match[1] for match in without_defaults if match)}


def recorded():
    """The facts of surface.txt, where one line may hold several settings of a model."""
    for line in RECORD.read_text().splitlines():
        if line.startswith("model "):
            model, settings = line.split(": ", 1)
            yield from (f"{model}: {setting}" for setting in re.split(r" (?=\w+=)", settings))
        else:
            yield line


if __name__ == "__main__":
    lines = {*RECORD.read_text().splitlines(), *(set(facts()) - set(recorded()))}
    RECORD.write_text("\n".join(sorted(lines)) + "\n")
