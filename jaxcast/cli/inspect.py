"""`jaxcast inspect FILE`"""

import argparse
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from jaxcast.cli.reading import add_more_files, add_read_arguments, files_of, read_options
from jaxcast.reading.logs import collected_notices
from jaxcast.text import for_terminal, listed, quoted, shown

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS = 40  # that are examined, which is about a screen of them
_ROLES = {"time": "Time", "id": "Series id", "values": "Values", "left out": "Left out"}
_EXAMPLES = """examples:
  jaxcast inspect oil.csv
  jaxcast inspect load-2023.csv load-2024.csv --timezone Europe/Berlin"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE [FILE ...] [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument(
        "file", metavar="FILE", help="CSV or other text, JSON, Excel, Parquet or .tsf; - for standard input"
    )
    add_more_files(parser)
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Read the file as any other command would, and print what was found."""
    from jaxcast.reading.reader import find_all
    from jaxcast.reading.summary import describe_gaps, describe_suspects

    with collected_notices() as notices:
        frame, roles, _ = find_all(files_of(args), read_options(args))
    names = list(frame.columns[2:])
    examined = names[:_MOST_COLUMNS]

    values = _value_lines(frame, examined)
    if len(names) > len(examined):
        values.append(
            f"{len(names) - len(examined):,} more columns are not examined; --columns chooses others."
        )
    gaps = [describe_gaps(frame, name) for name in examined]
    suspects = [sentence for name in examined for sentence in describe_suspects(frame, name)]
    sections = {
        "Columns": _role_lines(roles),
        "Series": _series_lines(frame),
        "Values": values,
        "Gaps": [sentence for sentence in gaps if sentence] or ["No value is missing."],
        "Suspicious values": suspects or ["No stuck values, spikes or rare negative values were found."],
        # The last notice is the reader's own summary, which the sections above repeat.
        "Notices": [notice.getMessage() for notice in notices[:-1]],
    }
    blocks = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
    sys.stdout.write(for_terminal("\n\n".join(blocks)) + "\n")
    return 0


def _role_lines(roles: Mapping[str, str]) -> list[str]:
    lines = []
    for role, heading in _ROLES.items():
        names = [name for name, own in roles.items() if own == role]
        if names:
            lines.append(f"{heading}: {listed(names)}")
    return lines


def _series_lines(frame: "pd.DataFrame") -> list[str]:
    from jaxcast.reading.frequency import Frequency

    lengths = frame.groupby("unique_id", sort=False).size()
    length = f"{lengths.min():,}"
    if lengths.max() > lengths.min():
        length += f" to {lengths.max():,}"
    series = f"{len(lengths):,} series of {length} steps"
    if len(lengths) > 1:
        series += f": {listed(list(lengths.index), 5)}"

    frequency = frame.attrs["frequency"]
    season = Frequency.parse(frequency).season
    if season > 1:
        frequency += f", with a season of {season:,} steps"
    span = f"{shown(frame['ds'].min())} to {shown(frame['ds'].max())}"
    return [series, f"Frequency: {frequency}", f"Span: {span}"]


def _value_lines(frame: "pd.DataFrame", names: list[str]) -> list[str]:
    units = frame.attrs.get("units", {})
    lines = []
    for name in names:
        values = frame[name].dropna()
        subject = f"{quoted(name)} in {units[name]}" if name in units else quoted(name)
        if values.empty:
            lines.append(f"{subject}: no values")
        else:
            lines.append(
                f"{subject}: from {values.min():.8g} to {values.max():.8g}, median {values.median():.8g}"
            )
    return lines
