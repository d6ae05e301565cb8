"""`jaxcast predict DIR [FILE]`"""

import argparse

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli import limit_flags
from jaxcast.cli.model_folder import add_choice_arguments, add_folder_arguments, fitted_in, newer_of
from jaxcast.cli.reading import add_read_arguments

_EXAMPLES = """FILE is read with the reading flags of `jaxcast fit`, unless they are given again.
A run keeps no reading flags, so give FILE those that its grid had.

examples:
  jaxcast predict sales-model
  jaxcast predict oil latest.csv --above 55 --exit-code --format json
  jaxcast predict runs/etth-quick --dataset ETTh1 --model srcnet"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s DIR [FILE] [options]"
    parser.epilog = _EXAMPLES
    add_folder_arguments(parser)
    flags.add_output_arguments(parser, warns=True, out="write the forecast here, not to standard output")
    add_choice_arguments(parser)
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the forecast."""
    from jaxcast.cli.forecast_output import deliver
    from jaxcast.training.compilation import keep_compiled_programs

    asked = flags.asked_of(args)
    flags.check_warning_flags(args)
    keep_compiled_programs()
    fitted = fitted_in(args)
    history = newer_of(args, fitted)
    asked = limit_flags.with_limits_by_series(asked, args, history or fitted.history)
    return deliver(fitted, history, asked, args)
