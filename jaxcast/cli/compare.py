"""`jaxcast compare DIR`"""

import argparse
import logging
import sys

from jaxcast.errors import InputError
from jaxcast.text import for_terminal

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = (
        "Whatever is not given follows the run's study. A metric that the study does not test gets a rope of "
        "1%. Errors with too few pairs are tested over blocks, which runs the chosen configurations again."
    )
    add = parser.add_argument
    add("folder", metavar="DIR", help="a run folder")
    add("--model", metavar="NAME", help="the model to test (default: the study's, or the best on validation)")
    add("--against", nargs="+", metavar="NAME", help="its rivals (default: all the others)")
    add("--metric", metavar="NAME", help="mae, mse, rmse, wape, smape, mape, mase or time")
    add(
        "--rope",
        type=float,
        metavar="WIDTH",
        help="the difference that counts as none, in the metric's units",
    )
    add("--relative", action="store_true", help="take the rope as a ratio: 0.05 is 5%%")
    add(
        "--pairs",
        choices=["settings", "seeds", "blocks"],
        help="pair configurations, the chosen ones' seeds, or blocks of the test period or of series",
    )
    add("--threshold", type=float, metavar="P", help="the probability that a verdict needs")
    add("--csv", action="store_true", help="print one CSV table with every column")


def run(args: argparse.Namespace) -> int:
    """Print the tests."""
    from jaxcast.evaluation.blocks import BLOCK_T
    from jaxcast.evaluation.comparison import compare
    from jaxcast.evaluation.finding import for_display
    from jaxcast.report.tables import ReportTable

    options = {name: getattr(args, name) for name in ("metric", "rope", "relative", "pairs", "threshold")}
    frame = compare(args.folder, args.model, args.against, **options)
    if frame.empty:
        raise InputError("these models share no task. Train them on the same data set, horizon and scaling.")
    if args.csv:
        sys.stdout.write(for_terminal(ReportTable(frame).csv().replace("\r\n", "\n")))
    else:
        tables = []
        for criterion, rows in for_display(frame):
            tests = " and ".join(frame.loc[rows.index, "test"].unique())
            caption = f"{frame['model'].iloc[0]} against each rival: {criterion.label} ({tests} test)"
            tables.append(ReportTable(rows, caption).plain())
        print("\n".join(tables), end="")
    if args.pairs is None and args.metric != "time" and not (frame["test"] == BLOCK_T).any():
        logger.info("To weigh the luck of the test period too, use --pairs blocks.")
    if (frame["outcome"] == "untested").all() and not (frame["paired_by"] == "seed").any():
        logger.info("No test could be made. With three seeds or more, try --pairs seeds.")
    return 0
