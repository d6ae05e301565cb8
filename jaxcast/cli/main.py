"""Dispatch to a subcommand, and turn a user's mistake into one message and exit code 2."""

import argparse
import logging
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from jaxcast import __version__, devices, paths
from jaxcast.cli.reading import suggesting_commands
from jaxcast.cli.streams import standard_streams
from jaxcast.errors import InputError, refusing_exit
from jaxcast.text import for_terminal

COMMANDS = {
    "inspect": "say what a file holds: its columns, frequency, gaps and suspicious values",
    "forecast": "fit a model to a file and print a dated forecast",
    "fit": "fit a model to a file and save it",
    "predict": "forecast with a saved model, or with the best model of a run folder",
    "risks": "say for each series of a saved model whether it will pass a limit, the most urgent first",
    "backtest": "score forecasts from past origins of a file",
    "export": "write a saved neural model as a program that runs without jaxcast",
    "filter": "predict each next sample of a file or stream with an adaptive filter",
    "grid": "train a grid of models, settings and seeds into a run folder",
    "report": "write the tables, plots and tests of a run folder",
    "compare": "say which model of a run folder is better, by Bayesian tests",
    "merge": "join the run folders of a sharded grid",
    "bench": "time the compiled training step of any network on this machine's device",
}
# These may run beside a grid that holds the accelerator.
_CPU_COMMANDS = ("inspect", "report", "compare", "merge")
# The arguments of any command that name a file or folder, which must be on a local disk.
_PLACES = ("out", "state", "plot", "events", "limits", "folder", "runs")


class _PlainFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return for_terminal(record.getMessage())


class _Stderr(logging.Handler):
    """Looks standard error up for each message, since a progress bar swaps it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def guarded(action: Callable[[], int]) -> int:
    """Run a command with notices on standard error and no traceback for what a user can mend."""
    logger = logging.getLogger("jaxcast")
    handler = _Stderr()
    handler.setFormatter(_PlainFormatter())
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with standard_streams(), devices.explaining_back_end():
            return action()
    except BrokenPipeError:
        return 128 + 13  # as a shell reports a program that SIGPIPE has ended
    except (InputError, OSError) as error:
        remedy = paths.remedy(error) if isinstance(error, OSError) else ""
        if remedy:
            logger.error("error: %s. %s", error, remedy)
        else:
            logger.error("error: %s", error)
        return 2
    except KeyboardInterrupt:
        logger.error("interrupted")
        return 128 + 2  # and one that SIGINT has ended
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def build_parser(load: Sequence[str]) -> argparse.ArgumentParser:
    """The parser, with the flags of the commands in `load` only: importing a command takes time."""
    parser = argparse.ArgumentParser(prog="jaxcast", description="Time-series forecasting in JAX.")
    parser.add_argument("--version", action="version", version=f"jaxcast {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a flag added later would break a script that abbreviates
        )
        if name in load:
            module = import_module(f"jaxcast.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    argv = sys.argv[1:] if argv is None else list(argv)
    args = build_parser(argv[:1]).parse_args(argv)
    return guarded(lambda: _run(args, argv))


def _run(args: argparse.Namespace, argv: Sequence[str]) -> int:
    for name in _PLACES:
        given = getattr(args, name, None)
        places = given if isinstance(given, list) else [given]
        for place in places:
            if place:
                paths.local(place)  # refuses a URL
    if args.command in _CPU_COMMANDS:
        devices.leave_accelerators_alone()
    else:
        devices.notice_idle_accelerator()
    with suggesting_commands(argv):
        if args.command == "grid":  # it guards its own plan, and then fails only the lanes of such a model
            return args.run(args)
        with refusing_exit("a model of yours"):
            return args.run(args)
