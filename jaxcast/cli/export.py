"""`jaxcast export DIR --out FILE`"""

import argparse
from pathlib import Path

from jaxcast.cli.forecast_flags import check_writable
from jaxcast.cli.own_models import add_models_argument, models_of

_EXAMPLES = """example:
  jaxcast fit sensors.csv --target OT --horizon 24 --model srcnet --out oil
  jaxcast export oil --out oil.jax

and then, with only jax and flatbuffers installed:
  program = jax.export.deserialize(bytearray(open("oil.jax", "rb").read()))
  forecast = program.call(x)  # x: (batch, window, channels), in the units of the data"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = _EXAMPLES
    parser.add_argument("folder", metavar="DIR", help="a neural model that `jaxcast fit` saved")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    add_models_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Write the program."""
    from jaxcast.forecaster import Forecaster

    check_writable(args.out)
    Forecaster.load(args.folder, models_of(args)).export(args.out)
    return 0
