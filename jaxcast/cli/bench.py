"""`jaxcast bench MODEL ...`"""

import argparse
import json
import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcast import paths
from jaxcast.cli.own_models import model_from
from jaxcast.errors import InputError
from jaxcast.text import as_value, counted, for_terminal

if TYPE_CHECKING:
    from jaxcast.bench.network import TimedNetwork

log = logging.getLogger(__name__)

_EXAMPLES = """examples:
  jaxcast bench srcnet mine:Net --lanes 1 16
  jaxcast bench lstm --window 48 --set units=128 --set batch_size=64 --json times.json
  jaxcast bench srcnet --lanes 16 --trace traces

The exit code is 1 if a row could not be timed."""
_STANDARD_OUTPUT = "-"
# These settings have flags of their own.
_SHAPE = ("window", "horizon")

Row = Mapping[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s MODEL [MODEL ...] [options]"
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("models", nargs="+", metavar="MODEL", help="a network's name, or package.module:Class")
    add("--lanes", nargs="+", type=int, default=[1], metavar="N", help="models side by side (default: 1)")
    add("--window", type=int, default=96, metavar="N", help="steps in (default: %(default)s)")
    add("--horizon", type=int, default=24, metavar="N", help="steps out (default: %(default)s)")
    add("--channels", type=int, default=1, metavar="N", help="of the made data (default: %(default)s)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of the models that have it, or of the trainer; may be repeated",
    )
    add("--seconds", type=float, default=1.0, help="for which each row is timed (default: %(default)s)")
    add(
        "--json",
        nargs="?",
        const=_STANDARD_OUTPUT,
        metavar="FILE",
        help="print JSON instead of the table, or also write it to FILE after each row",
    )
    add("--trace", metavar="DIR", help="write a profile of each row, for Perfetto or XProf")


def run(args: argparse.Namespace) -> int:
    """Time each model with each number of lanes.

    Unlike the commands that train, this one leaves the persistent cache off, so that it times compiling.
    """
    settings = _settings(args)
    json_file = _json_file(args.json)
    trace = None
    if args.trace is not None:
        paths.check_folder_writable(args.trace)
        trace = Path(args.trace)

    from jaxcast.bench.table import checked_widths, timed_rows

    widths = checked_widths(args.lanes)
    networks = _networks(args.models, args.channels, settings)
    rows = []
    try:
        for row in timed_rows(networks, widths, args.seconds, trace):
            rows.append(row)
            log.info("%s with %s: %s", row["model"], counted(row["lanes"], "lane"), row["status"])
            if json_file is not None:
                _write(json_file, rows)
    finally:
        # The rows so far are shown after an interruption too, or after an error in a user's module.
        if rows and args.json == _STANDARD_OUTPUT:
            print(_as_json(rows))
        elif rows:
            print(for_terminal(_as_table(rows)))

    if any(row["status"] != "ok" for row in rows):
        return 1
    return 0


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings: dict[str, Any] = {name: getattr(args, name) for name in _SHAPE}
    for text in args.set:
        name, _, given = text.partition("=")
        if not (name and given):
            raise InputError(f"--set got {text!r}. Write NAME=VALUE, as in units=16.")
        if name in _SHAPE:
            raise InputError(f"{name} has a flag of its own. Write --{name} {given}.")
        value: Any = as_value(given)
        if "," in given:  # one value of a setting that holds a tuple, since nothing is searched here
            value = tuple(as_value(part) for part in given.split(",") if part)
        settings[name.replace("-", "_")] = value
    return settings


def _json_file(given: str | None) -> Path | None:
    """The file that --json names, refused now rather than after the timing if it cannot be written."""
    if given is None or given == _STANDARD_OUTPUT:
        return None
    path = paths.local(given)
    if path.is_dir():
        raise InputError(f"--json names the folder {path}. Name a file.")
    paths.check_folder_writable(path.parent)
    return path


def _networks(texts: Sequence[str], channels: int, settings: Mapping[str, Any]) -> list["TimedNetwork"]:
    """The models, each with those settings that it has, as in a grid."""
    from jaxcast.bench.network import timed_network
    from jaxcast.methods import registry
    from jaxcast.training.config import default_settings

    models = [model_from(text) for text in dict.fromkeys(texts)]
    registry.all_named(models)  # refuses two classes of one name, whose rows could not be told apart
    names_of_each = []
    for model in models:
        _, method = registry.named(model)
        names_of_each.append(set(default_settings(method.grid_class())))
    known_to_some = set().union(*names_of_each)

    networks = []
    for model, own_names in zip(models, names_of_each, strict=True):
        # A setting that no model has is passed on, and refused with the names that would do.
        others_names = known_to_some - own_names
        own_settings = {name: value for name, value in settings.items() if name not in others_names}
        networks.append(timed_network(model, channels, own_settings))
    return networks


def _write(path: Path, rows: Sequence[Row]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_as_json(rows) + "\n", encoding="utf-8")
    except OSError as error:
        raise paths.write_failure(path, error) from error


def _as_json(rows: Sequence[Row]) -> str:
    """A list of the rows. JSON has no NaN, so what was not measured is null."""
    records = []
    for row in rows:
        records.append({name: None if _is_missing(value) else value for name, value in row.items()})
    return json.dumps(records, indent=2)


def _is_missing(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _as_table(rows: Sequence[Row]) -> str:
    import pandas as pd

    table = pd.DataFrame([_cells(row) for row in rows]).fillna("").to_string(index=False)
    peak = _rounded(rows[0]["peak_flops_per_second"] / 1e9)
    return (
        f"{table}\n\n"
        f"Device: {rows[0]['device']}, whose peak in a large matmul is {peak} GFLOP/s.\n"
        "Times are medians, and are those of all the lanes side by side."
    )


def _cells(row: Row) -> dict[str, str]:
    """A row's text under each heading. A row that was not timed has its status in place of a step's time."""
    cells = {
        "model": row["model"],
        "lanes": str(row["lanes"]),
        "compile s": _rounded(row["compile_seconds"]),
        "memory MB": _rounded(row["memory_bytes"] / 1e6),
        "step ms": row["status"],
    }
    if row["status"] != "ok":
        return cells
    least = _rounded(1e3 * row["step_seconds_min"])
    most = _rounded(1e3 * row["step_seconds_max"])
    cells["step ms"] = _rounded(1e3 * row["step_seconds"])
    cells["range"] = f"{least}-{most}"
    cells["forward ms"] = _rounded(1e3 * row["forward_seconds"])
    cells["GFLOP/s"] = _rounded(row["flops_per_second"] / 1e9)
    cells["of peak"] = f"{row['flops_per_second'] / row['peak_flops_per_second']:.1%}"
    return cells


def _rounded(value: float) -> str:
    """Three significant digits, or the whole number if that has more."""
    if math.isnan(value):
        return ""
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}"
