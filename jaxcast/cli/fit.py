"""`jaxcast fit FILE --horizon H --out DIR`"""

import argparse
import logging
from dataclasses import replace

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli.reading import add_read_arguments, read_options

logger = logging.getLogger(__name__)

_EXAMPLES = """examples:
  jaxcast fit sales.csv --horizon 12 --out sales-model
  jaxcast fit sensors.csv --target OT --past load --horizon 24 --model srcnet --set units=16 --out oil"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s FILE --horizon H --out DIR [--target COL] [options]"
    parser.epilog = _EXAMPLES
    flags.add_model_arguments(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to save the model in")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit and save."""
    from jaxcast.forecaster.fit import procedure
    from jaxcast.forecaster.io import save
    from jaxcast.storage.checkpoint import check_replaceable

    request = flags.request_of(args)
    check_replaceable(args.out, save.KIND)
    fitted = procedure.fit(request, flags.history_of(args, request))
    save.save(replace(fitted, reading=read_options(args)), args.out)
    logger.info("saved the model in %s", args.out)
    return 0
