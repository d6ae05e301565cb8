"""`jaxcast predict DIR [FILE]`"""

import argparse

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli.model_folder import add_choice_arguments, fitted_in
from jaxcast.cli.reading import add_more_files, add_read_arguments, read_options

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
    parser.add_argument(
        "folder", metavar="DIR", help="a model that `jaxcast fit` saved, or a run of `jaxcast grid`"
    )
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="newer history or other series (default: the data fitted)"
    )
    add_more_files(parser)
    flags.add_output_arguments(parser, warns=True, out="write the forecast here, not to standard output")
    add_choice_arguments(parser)
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the forecast."""
    from jaxcast.cli.forecast_output import deliver
    from jaxcast.forecaster.predict.windows import read_history
    from jaxcast.training.compilation import keep_compiled_programs

    asked = flags.asked_of(args)
    keep_compiled_programs()
    fitted = fitted_in(args)
    history = None
    if args.file:
        history = read_history(fitted, flags.source_of(args), **fitted.reading | read_options(args))
    return deliver(fitted, history, asked, args)
