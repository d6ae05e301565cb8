"""The flags that say where data lie and how to read them, for every command that takes data."""

import argparse
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from jaxcast.reading.options import ReadOptions
from jaxcast.reading.refusals import Refusal, as_flags


def add_more_files(parser: argparse.ArgumentParser) -> None:
    """Let further files follow the argument `file`, as a shell makes them of a pattern."""
    parser.add_argument(
        "more_files", nargs="*", default=[], metavar="MORE", help="further files, read with FILE as one table"
    )


def files_of(args: argparse.Namespace) -> Any:
    """The arguments `file` and `more_files` as the reader takes them."""
    if args.more_files:
        return [args.file, *args.more_files]
    return sys.stdin.buffer if args.file == "-" else args.file


def is_among(path: Path, source: Any) -> bool:
    """Whether an existing file is one of those that the reader would open for `source`."""
    from jaxcast.reading.formats.sources import paths_of

    return any(Path(each).exists() and path.samefile(each) for each in paths_of(source))


@contextmanager
def suggesting_commands(argv: Sequence[str]) -> Iterator[None]:
    """End a refusal of the reader with the whole commands that get past it."""
    try:
        yield
    except Refusal as refusal:
        # A flag that is added overrules an earlier one, but cannot take it away, and cannot follow "--".
        remedies = [remedy for remedy in refusal.remedies if None not in remedy.values()]
        if remedies and "--" not in argv:
            commands = [f"\n  jaxcast {shlex.join(argv)} {as_flags(remedy)}" for remedy in remedies]
            refusal.args = (f"{refusal}\nThe whole command, if that fits your data:{''.join(commands)}",)
        raise


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `jaxcast.read`."""
    group = parser.add_argument_group("reading the file", "Each is found from the file unless it is given.")
    for option in fields(ReadOptions):
        keywords = dict(option.metadata)
        if option.name == "header":
            keywords["action"] = argparse.BooleanOptionalAction
        group.add_argument(f"--{option.name.replace('_', '-')}", **keywords)


def add_dataset_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the data flags of the four studies."""
    add = parser.add_argument_group("data").add_argument
    add(
        "--datasets",
        nargs="+",
        default=[],
        metavar="NAME",
        help="registered data sets, or paths of your files (default: the preset's)",
    )
    add("--data-dir", type=Path, metavar="DIR", help="where registered data sets lie (default: JAXCAST_DATA)")
    add("--target", metavar="COL[,COL]", help="the columns of your file to forecast")
    add(
        "--split",
        nargs="+",
        metavar="X",
        help="shares that train, validate and test, or the two dates between",
    )
    add_read_arguments(parser)


def own_data_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of a study that apply only to a user's own files."""
    return {"target": args.target, "split": args.split, **read_options(args)}


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `jaxcast.read` that the user gave."""
    given = {option.name: getattr(args, option.name) for option in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value is not None}
