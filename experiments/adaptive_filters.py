"""Adaptive filters on ETTm2 and ETTh2. The presets are in jaxcast/studies/adaptive_filters/protocol.py."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxcast.cli.main import guarded
from jaxcast.cli.reading import add_dataset_arguments, own_data_options
from jaxcast.text import for_terminal


def run(args: argparse.Namespace) -> int:
    """Run the study, or print its plan."""
    from jaxcast.studies.adaptive_filters import protocol, running
    from jaxcast.studies.own_data import check_distinct
    from jaxcast.training.compilation import keep_compiled_programs

    sources = dict.fromkeys(args.datasets or protocol.DATASETS)
    loaded = [protocol.load(source, args.data_dir, **own_data_options(args)) for source in sources]
    check_distinct([series.name for series in loaded])
    if args.dry_run:
        print(for_terminal(running.describe(loaded, args.preset)))
        return 0
    keep_compiled_programs()
    print(running.run_study(loaded, args.preset, args.out or Path("runs", f"adaptive_filters-{args.preset}")))
    return 0


def build_parser() -> argparse.ArgumentParser:
    """The flags, which are those of the grid studies where both have them."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--preset", choices=("quick", "reduced", "paper"), default="quick", help="default: %(default)s")
    add("--out", type=Path, metavar="DIR", help="the folder (default: runs/adaptive_filters-PRESET)")
    add("--dry-run", action="store_true", help="print the plan and run nothing")
    add_dataset_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Parse the flags and run."""
    args = build_parser().parse_args(argv)
    return guarded(lambda: run(args))


if __name__ == "__main__":
    sys.exit(main())
