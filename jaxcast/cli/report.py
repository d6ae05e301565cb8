"""`jaxcast report DIR`"""

import argparse

from jaxcast.text import for_terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    parser.add_argument("--out", metavar="FOLDER", help="where to write (default: DIR/report)")
    parser.add_argument(
        "--no-forecasts",
        action="store_true",
        help="leave out the ensembles and forecast plots, which load and compile checkpoints",
    )


def run(args: argparse.Namespace) -> int:
    """Write the report and print the page's path."""
    from jaxcast.report.run_report import report

    print(for_terminal(str(report(args.folder, args.out, forecasts=not args.no_forecasts))))
    return 0
