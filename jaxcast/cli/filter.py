"""`jaxcast filter [FILE]`"""

import argparse
import logging
import math
import sys
from typing import Any

from jaxcast.cli.reading import add_read_arguments, read_options
from jaxcast.cli.streams import ClosedOutput
from jaxcast.errors import InputError
from jaxcast.limits import MAX_HORIZON

log = logging.getLogger(__name__)

_SETTINGS = ("order", "step", "forgetting", "eps", "width", "threshold", "capacity", "mcc")
_EXAMPLES = """examples:
  jaxcast filter load.csv --target OT
  sensor | jaxcast filter --model qklms --capacity 500 --state oil --horizon 4

Each sample gives a line of CSV: its value, the prediction made before it came, the error, and the forecast of
the next. With --state the same command goes on where it stopped; the settings are saved too."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("file", nargs="?", default="-", metavar="FILE", help="default: standard input, a sample a line")
    add("--target", metavar="COL", help="the column to predict")
    add(
        "--horizon", type=int, default=1, metavar="H", help="steps to forecast after each sample (default: 1)"
    )
    add("--state", metavar="DIR", help="resume from this folder if it is there, and save to it")
    add("--save-every", type=float, default=60.0, metavar="SECONDS", help="besides at the end (default: 60)")

    add = parser.add_argument_group(
        "the filter", "Widths, thresholds and errors count in scaled units."
    ).add_argument
    add("--model", choices=("lms", "nlms", "rls", "klms", "qklms"), help="default: rls")
    add("--order", type=int, metavar="N", help="values in the window (default: 8)")
    add(
        "--step",
        type=float,
        metavar="X",
        help="the step size (default: 0.01 for lms, else 0.1; rls has none)",
    )
    add("--forgetting", type=float, metavar="X", help="of rls, for each sample (default: 0.999)")
    add("--eps", type=float, metavar="X", help="the regularizer of nlms and rls (default: 0.001)")
    add("--width", type=float, metavar="X", help="of the kernel (default: 1)")
    add("--threshold", type=float, metavar="X", help="within which qklms reuses a centre (default: 0.2)")
    add("--capacity", type=int, metavar="N", help="the most centres (default: 20000)")
    add("--mcc", type=float, metavar="SIGMA", help="use correntropy: learn little from errors beyond SIGMA")
    add(
        "--scale",
        type=float,
        nargs=2,
        metavar=("CENTRE", "SPREAD"),
        help="a fixed scale; 0 1 for none (default: the mean and deviation of the samples so far)",
    )
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Filter until the input ends, a line is bad or a signal comes, and save the state in each case."""
    from jaxcast.streaming.session import Choice, run_session
    from jaxcast.training.compilation import keep_compiled_programs

    if not 1 <= args.horizon <= MAX_HORIZON:
        raise InputError(f"--horizon is {args.horizon}. Use a whole number from 1 to {MAX_HORIZON:,}.")
    scale = None
    if args.scale:
        centre, spread = args.scale
        if not (math.isfinite(centre) and math.isfinite(spread) and spread > 0):
            raise InputError(f"--scale is {centre} {spread}. Give a finite centre and a spread above 0.")
        scale = (centre, spread)
    if isinstance(sys.stdout, ClosedOutput):  # the state would move past samples whose lines are lost
        raise InputError("standard output is closed. Send it to a file, or to /dev/null.")
    settings = {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}
    source: Any = sys.stdin.buffer if args.file == "-" else args.file
    if args.file == "-" and sys.stdin.isatty():
        log.info("reading standard input: type a number on each line, and Ctrl-D to end")
    keep_compiled_programs()
    signal = run_session(
        source,
        sys.stdout,
        Choice(args.model, settings, scale, args.target),
        read_options(args),
        horizon=args.horizon,
        state=args.state,
        save_every=args.save_every,
    )
    if signal:
        return 128 + signal  # as a shell reports a program that a signal has ended
    return 0
