"""Users' own classes, named on a command line as package.module:Class."""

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
        cls = model_from(text)
        if not isinstance(cls, type):
            raise InputError(f"--models got {text!r}, which is no class. Write package.module:Class.")
        classes[cls.__name__] = cls
    return classes
