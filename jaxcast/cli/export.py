"""`jaxcast export DIR --out FILE`"""

import argparse
from pathlib import Path

from jaxcast.cli.forecast_flags import check_writable
from jaxcast.cli.model_folder import add_choice_arguments, fitted_in

_EXAMPLES = """example:
  jaxcast fit sensors.csv --target OT --horizon 24 --model srcnet --out oil
  jaxcast export oil --out oil.jax

and then, with only jax and flatbuffers installed:
  program = jax.export.deserialize(bytearray(open("oil.jax", "rb").read()))
  forecast = program.call(x)  # x: (batch, window, channels), in the units of the data"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = _EXAMPLES
    parser.add_argument("folder", metavar="DIR", help="a neural model that `jaxcast fit` saved, or a run")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    add_choice_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Write the program."""
    from jaxcast.forecaster.io.export import export
    from jaxcast.storage.files import write_output

    check_writable(args.out)
    write_output(args.out, export(fitted_in(args)))
    return 0
