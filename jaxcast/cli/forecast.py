"""`jaxcast forecast FILE --horizon H`"""

import argparse

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli import limit_flags
from jaxcast.cli.reading import add_read_arguments

_EXAMPLES = """examples:
  jaxcast forecast sales.csv --horizon 12 --plot sales.png
  jaxcast forecast sensors.csv --target OT --horizon 24 --model linear --out tomorrow.csv
  jaxcast forecast sensors.csv --target OT --horizon 24 --above 55 --risk 0.2 --exit-code"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE --horizon H [--target COL] [options]"
    parser.epilog = _EXAMPLES
    flags.add_model_arguments(parser)
    flags.add_output_arguments(parser, warns=True, out="write the forecast here, not to standard output")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, and print the forecast."""
    from jaxcast.cli.forecast_output import deliver
    from jaxcast.forecaster.fit import procedure

    request = flags.request_of(args)
    asked = flags.asked_of(args)
    flags.check_warning_flags(args)
    history = flags.history_of(args, request)
    asked = limit_flags.with_limits_by_series(asked, args, history)
    history.check_future(request.horizon, of_every_series=not asked.limits)
    return deliver(procedure.fit(request, history), None, asked, args)
