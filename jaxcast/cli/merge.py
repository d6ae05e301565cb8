"""`jaxcast merge`."""

import argparse
import logging
from pathlib import Path

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.epilog = "example:\n  jaxcast merge runs/shard-* --out runs/all && jaxcast report runs/all"
    parser.add_argument("runs", nargs="+", type=Path, metavar="DIR", help="run folders; they are not changed")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new run, or one to add to")


def run(args: argparse.Namespace) -> int:
    """Merge the folders."""
    from jaxcast.storage.merging import merge

    log.info("%s has %d lanes", args.out, merge(args.runs, args.out))
    return 0
