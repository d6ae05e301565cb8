"""The flags that give limits: a number for all series, a column of the data, or a small file."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxcast.errors import InputError
from jaxcast.text import listed, quoted

if TYPE_CHECKING:
    from jaxcast.forecaster.history.history import History
    from jaxcast.forecaster.history.limit_columns import LimitColumns
    from jaxcast.forecaster.request import Asked

# The exit codes of --exit-code. 1 is a crash and 2 a mistake.
AT_RISK = 3
CANNOT_TELL = 4
_SIDES = ("above", "below")


def add_limit_arguments(parser: argparse.ArgumentParser, *, warns: bool) -> None:
    """The limits. `warns` adds the flags of a live warning, and otherwise those of a backtest."""
    add = parser.add_argument_group("limits").add_argument
    add(
        "--above",
        type=_number_or_name,
        metavar="X",
        help="an upper limit, or the column that has each series'",
    )
    add("--below", type=_number_or_name, metavar="X", help="a lower limit, or its column")
    add("--limits", metavar="FILE", help="a table with a row for each series: its id, and above or below")
    if not warns:
        purpose = "count the warnings at this probability; may be repeated (default: 0.05, 0.1, 0.2 and 0.5)"
        add("--risk", type=float, action="append", metavar="P", help=purpose)
        return
    add("--risk", type=float, default=0.5, metavar="P", help="the probability that is a risk (default: 0.5)")
    add(
        "--max-age",
        metavar="TIME",
        help="give no all-clear if the last reading is older than this, such as 3h",
    )
    add(
        "--exit-code",
        action="store_true",
        help=f"exit with {AT_RISK} if a limit is passed or at risk, or {CANNOT_TELL} for cannot tell",
    )


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def has_limit(args: argparse.Namespace) -> bool:
    """Whether any of the flags gives one."""
    return args.above is not None or args.below is not None or args.limits is not None


def numbers_of(args: argparse.Namespace) -> dict[str, float | None]:
    """By side, the limit if it is one number for all series."""
    numbers: dict[str, float | None] = dict.fromkeys(_SIDES)
    for side in _SIDES:
        if isinstance(getattr(args, side), float):
            numbers[side] = getattr(args, side)
    return numbers


def _names(args: argparse.Namespace) -> dict[str, str]:
    """By side, the name of the limit's column, if it has one."""
    return {side: getattr(args, side) for side in _SIDES if isinstance(getattr(args, side, None), str)}


def columns_in_the_data(args: argparse.Namespace, duplicates: str | None) -> list[str]:
    """The columns of FILE that hold limits. `duplicates` is how its rows will be joined."""
    if getattr(args, "limits", None):
        return []
    names = list(dict.fromkeys(_names(args).values()))
    if names and args.file is None:
        raise InputError(
            f"the limit {quoted(names[0])} is no number, and there is no FILE of which it could be a column. "
            "Give a number, a FILE, or --limits."
        )
    if names and duplicates in ("sum", "count"):
        raise InputError(
            f"--duplicates {duplicates} would add up the limits in {listed(names)} too. "
            "Give them with --limits."
        )
    return names


def with_limits_by_series(asked: "Asked", args: argparse.Namespace, history: "History") -> "Asked":
    """With the limits that stand in a column of the history, or in the file of --limits."""
    from jaxcast.forecaster.series_limits import check_covered

    names = _names(args)
    columns = history.limit_columns
    if args.limits:
        names, columns = _in_the_file(args, names)
    by_side: dict[str, Any] = {}
    for side, name in names.items():
        by_side[side] = columns[name].in_unit(history.units.get(history.roles.target[0]))
    asked = replace(asked, **by_side)
    check_covered(asked.limits, history.ids)
    return asked


def _in_the_file(args: argparse.Namespace, names: dict[str, str]) -> tuple[dict[str, str], "LimitColumns"]:
    """The file's column for each side that it has, and those columns."""
    from jaxcast.forecaster.history.limit_columns import read_limit_file

    wanted = {side: names.get(side, side) for side in _SIDES}
    columns = read_limit_file(args.limits, list(wanted.values()))
    for side, name in wanted.items():
        if side in names and name not in columns:
            raise InputError(f"{args.limits} has no column {quoted(name)}. Name another with --{side}.")
        if name in columns and isinstance(getattr(args, side), float):
            raise InputError(f"both --{side} and {args.limits} give that limit. Leave one of them out.")
    return {side: name for side, name in wanted.items() if name in columns}, columns
