"""`jaxcast backtest FILE --horizon H`"""

import argparse

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli.reading import add_read_arguments

_EXAMPLES = """The model is fitted once, on the rows before the first origin. Scores go to standard output.

examples:
  jaxcast backtest sales.csv --horizon 12 --origins 3 --plot past.png
  jaxcast backtest sensors.csv --target OT --horizon 24 --origins 500 --step 6 --above 55 --out each.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE --horizon H [--target COL] [options]"
    parser.epilog = _EXAMPLES
    flags.add_model_arguments(parser)
    add = parser.add_argument
    add("--origins", type=int, metavar="N", help="forecasts to make of each series (default: up to 10)")
    add("--step", type=int, metavar="N", help="rows from one origin to the next (default: the horizon)")
    flags.add_output_arguments(parser, warns=False, out="write each forecast here, beside what happened")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the scores."""
    import pandas as pd

    from jaxcast.cli.forecast_output import shown, write
    from jaxcast.forecaster.backtest import Backtest

    request = flags.request_of(args)
    asked = flags.asked_of(args)
    backtest = Backtest.of(request, flags.history_of(args, request), args.origins, args.step)
    frame = backtest.run(asked)
    scores = [(name, float(f"{value:.6g}")) for name, value in frame.attrs["scores"].items()]
    if args.out:
        write(
            args.out, args.format, backtest.fitted, {"forecast": shown(frame)}, frame.attrs.get("units", {})
        )
    table = pd.DataFrame(scores, columns=["metric", "value"])
    write(None, args.format, backtest.fitted, {"scores": table}, units={})
    if args.plot:
        from jaxcast.forecaster.plot import draw

        draw(args.plot, frame, backtest.history, asked, request.horizon)
    return 0
