"""The flags of the reader, for every command that takes a user's file."""

import argparse
from dataclasses import fields
from typing import Any

from jaxcast.data.options import ReadOptions


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `jaxcast.read`."""
    group = parser.add_argument_group("reading the file", "Each is found from the file unless it is given.")
    for option in fields(ReadOptions):
        action: dict[str, Any] = {"action": argparse.BooleanOptionalAction} if option.name == "header" else {}
        group.add_argument(f"--{option.name.replace('_', '-')}", **option.metadata, **action)


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `jaxcast.read` that the user gave."""
    given = {option.name: getattr(args, option.name) for option in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value is not None}
