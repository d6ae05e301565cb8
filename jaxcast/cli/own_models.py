"""Users' own classes and functions, named on a command line as package.module:Class."""

import argparse
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from jaxcast.errors import InputError


def model_from(text: str) -> Any:
    """The class that the text names, or the text itself if it is a plain name."""
    module, colon, attribute = text.partition(":")
    if not colon:
        return text
    sys.path.append(str(Path.cwd()))
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"could not import {text} ({error}). Write package.module:Class.") from error


def named_model_from(text: str) -> tuple[str, Any]:
    """The name and the model of "MODEL" or of "NAME=MODEL". One of jaxcast's is given by its own name."""
    from jaxcast.methods import registry

    name, _, place = text.rpartition("=")
    model = model_from(place)
    own_name, _ = registry.named(model)
    if registry.has(own_name):
        model = own_name
    return name or own_name, model


def function_from(text: str) -> Any:
    """The function that "package.module:function" names."""
    function = model_from(text)
    if not callable(function):
        raise InputError(f"{text!r} is no function. Write package.module:function.")
    return function


def add_models_argument(parser: argparse.ArgumentParser) -> None:
    """The flag of a command that opens a saved model."""
    parser.add_argument(
        "--models",
        nargs="+",
        default=[],
        metavar="NAME",
        help="your own classes in the saved model, each as package.module:Class",
    )


def models_of(args: argparse.Namespace) -> dict[str, type]:
    """The classes of that flag, by name."""
    classes = {}
    for text in args.models:
        name, _, place = text.rpartition("=")  # a run may know the class under another name
        cls = model_from(place)
        if not isinstance(cls, type):
            raise InputError(f"--models got {text!r}, which is no class. Write package.module:Class.")
        classes[name or cls.__name__] = cls
    return classes
