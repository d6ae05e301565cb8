"""`jaxcast backtest FILE --horizon H`"""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli import limit_flags
from jaxcast.cli.reading import add_read_arguments
from jaxcast.errors import InputError
from jaxcast.text import counted

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

_EXAMPLES = """The model is fitted once, on the rows before the first origin. Scores go to standard output.

examples:
  jaxcast backtest sales.csv --horizon 12 --origins 3 --plot past.png
  jaxcast backtest sensors.csv --target OT --horizon 24 --origins 500 --step 6 --above 55 --out each.csv
  jaxcast backtest fleet.csv --horizon 24 --origins 700 --step 1 --limits limits.csv --events events.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE --horizon H [--target COL] [options]"
    parser.epilog = _EXAMPLES
    flags.add_model_arguments(parser)
    add = parser.add_argument
    add("--origins", type=int, metavar="N", help="forecasts to make of each series (default: up to 10)")
    add("--step", type=int, metavar="N", help="rows from one origin to the next (default: the horizon)")
    add("--events", type=Path, metavar="FILE", help="write the warnings and misses of each series here")
    flags.add_output_arguments(parser, warns=False, out="write each forecast here, beside what happened")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the scores."""
    import pandas as pd

    from jaxcast.cli.forecast_output import shown, write
    from jaxcast.forecaster.backtest import RISKS, Backtest
    from jaxcast.forecaster.request import checked_risks

    request = flags.request_of(args)
    asked = flags.asked_of(args)
    flags.check_out(args, [args.events])
    if (args.events or args.risk) and not limit_flags.has_limit(args):
        raise InputError("--events and --risk need a limit. Give --above, --below or --limits.")
    risks = checked_risks(args.risk or RISKS)
    history = flags.history_of(args, request)
    asked = limit_flags.with_limits_by_series(asked, args, history)

    backtest = Backtest.of(request, history, args.origins, args.step)
    frame = backtest.run(asked, risks)
    scores = [(name, float(f"{value:.6g}")) for name, value in frame.attrs["scores"].items()]
    if args.out:
        write(
            args.out, args.format, backtest.fitted, {"forecast": shown(frame)}, frame.attrs.get("units", {})
        )
    tables = {"scores": pd.DataFrame(scores, columns=["metric", "value"])}
    if asked.limits:
        tables["events"] = pd.DataFrame(frame.attrs["events"])
        _announce(tables["events"])
    if args.events:
        write(args.events, args.format, backtest.fitted, {"events": tables["events"]}, units={})
    write(None, args.format, backtest.fitted, tables, units={})
    if args.plot:
        from jaxcast.forecaster.plot import draw

        draw(args.plot, frame, backtest.history, asked, request.horizon)
    return 0


def _announce(events: "pd.DataFrame") -> None:
    """Say what each risk would have brought, over all series."""
    for (side, risk), rows in events.groupby(["side", "risk"]):
        crossings = counted(rows["crossings"].sum(), "crossing")
        alarms = counted(rows["false_alarms"].sum(), "false alarm")
        sentence = f"{side} the limit, at risk {risk:g}: warned of {rows['warned'].sum():,} of {crossings}"
        if rows["warned"].any():
            sentence += f", typically {counted(round(rows['lead_steps'].median()), 'step')} ahead"
        logger.info("%s, with %s", sentence, alarms)
