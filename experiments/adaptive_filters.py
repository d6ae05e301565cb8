"""Adaptive filters on ETTm2 and ETTh2. The presets are in jaxcast/studies/adaptive_filters/protocol.py."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxcast.cli.main import guarded
from jaxcast.errors import InputError
from jaxcast.text import for_terminal


def run(args: argparse.Namespace) -> int:
    """Run the study, or print its plan."""
    from jaxcast.studies.adaptive_filters import protocol, running
    from jaxcast.training.compilation import keep_compiled_programs

    sources = dict.fromkeys(args.datasets or protocol.DATASETS)
    loaded = [protocol.load(source, args.data_dir, args.target, args.split) for source in sources]
    if len({series.name for series in loaded}) < len(loaded):
        raise InputError("two data sets have the same name. Rename one of the files.")
    if args.dry_run:
        print(for_terminal(running.describe(loaded, args.preset)))
        return 0
    keep_compiled_programs()
    print(running.run_study(loaded, args.preset, args.out or Path("runs", f"adaptive_filters-{args.preset}")))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Parse the flags and run."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--preset", choices=("quick", "reduced", "paper"), default="quick", help="default: %(default)s")
    add("--out", type=Path, metavar="DIR", help="the folder (default: runs/adaptive_filters-PRESET)")
    add("--dry-run", action="store_true", help="print the plan and run nothing")
    add("--datasets", nargs="+", metavar="NAME", help="registered data sets, or paths of your files")
    add("--data-dir", type=Path, metavar="DIR", help="where registered data sets lie (default: JAXCAST_DATA)")
    add("--target", metavar="COL", help="the column of your file to predict")
    add(
        "--split",
        nargs="+",
        metavar="X",
        help="shares that train, validate and test, or the two dates between",
    )
    args = parser.parse_args(argv)
    return guarded(lambda: run(args))


if __name__ == "__main__":
    sys.exit(main())
