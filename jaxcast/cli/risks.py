"""`jaxcast risks DIR [FILE] --above X`"""

import argparse
from pathlib import Path

from jaxcast.cli import forecast_flags as flags
from jaxcast.cli import limit_flags
from jaxcast.cli.model_folder import add_choice_arguments, add_folder_arguments, fitted_in, newer_of
from jaxcast.cli.reading import add_read_arguments
from jaxcast.errors import InputError

_EXAMPLES = """FILE is read with the reading flags of `jaxcast fit`, unless they are given again.

examples:
  jaxcast risks oil-model latest.csv --above 70 --risk 0.2 --max-age 3h --exit-code
  jaxcast risks fleet-model latest.csv --above rated_oil --out risks.html
  jaxcast risks fleet-model latest.csv --limits limits.csv --format json"""
_FORMS = {".json": "json", ".html": "html", ".htm": "html"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s DIR [FILE] --above X [options]"
    parser.epilog = _EXAMPLES
    add_folder_arguments(parser)
    limit_flags.add_limit_arguments(parser, warns=True)
    flags.add_bound_arguments(parser.add_argument_group("possible values"))
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("csv", "json", "html"), help="default: csv, or what the name of --out ends in")
    add("--out", type=Path, metavar="FILE", help="write the table here, not to standard output")
    add_choice_arguments(parser)
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the table, with the most urgent rows first."""
    from jaxcast.cli import forecast_output as output
    from jaxcast.forecaster.request import Asked
    from jaxcast.forecaster.warn import page, risks
    from jaxcast.training.compilation import keep_compiled_programs

    if not limit_flags.has_limit(args):
        raise InputError("risks needs a limit. Give --above, --below or --limits.")
    low, high = flags.bounds_of(args)
    limits = limit_flags.numbers_of(args)
    asked = Asked(page.LEVEL, limits["above"], limits["below"], low, high)
    flags.check_warning_flags(args)
    flags.check_out(args, [args.out])
    form = args.format
    if form is None and args.out:
        form = _FORMS.get(args.out.suffix.lower())

    keep_compiled_programs()
    fitted = fitted_in(args)
    history = newer_of(args, fitted)
    asked = limit_flags.with_limits_by_series(asked, args, history or fitted.history)
    answers = output.assess(fitted, history, asked, args)
    if form == "html":
        output.write_text(args.out, page.page_of(answers, args.risk))
    else:
        table = output.shown_answers(risks.most_urgent_first(answers.table))
        output.write(args.out, form, fitted, {"limits": table}, answers.prediction.subjects.units)
    return output.warn(answers, args)
