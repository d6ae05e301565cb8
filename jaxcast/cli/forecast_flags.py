"""The flags that forecast, fit, predict, risks and backtest share."""

import argparse
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcast.cli import limit_flags
from jaxcast.cli.own_models import model_from
from jaxcast.cli.reading import add_more_files, files_of, is_among, read_options
from jaxcast.errors import InputError
from jaxcast.paths import check_folder_writable
from jaxcast.text import as_value

if TYPE_CHECKING:
    from jaxcast.forecaster.history.history import History
    from jaxcast.forecaster.request import Asked, ForecastRequest


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The file, its columns and the model."""
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV or other text, JSON, Excel, Parquet or .tsf; - for standard input")
    add_more_files(parser)
    add("--horizon", type=int, required=True, metavar="H", help="steps to forecast")
    add("--target", metavar="COL[,COL]", help="the columns to forecast, or all (default: the only one)")
    add(
        "--model",
        default="auto",
        metavar="NAME[,NAME]",
        help="auto (the default) blends several; or naive, seasonal_naive, ets, theta, linear, robust, "
        "arima, a neural model such as srcnet, a filter such as rls, or package.module:Class. "
        "Several are blended",
    )
    add = parser.add_argument_group("covariates").add_argument
    add("--past", metavar="COL[,COL]", help="known up to the forecast, such as a measured load")
    add(
        "--future", metavar="COL[,COL]", help="known over the horizon too, in rows with the target left empty"
    )
    add("--static", metavar="COL[,COL]", help="with one value for each series")
    add("--holidays", metavar="COUNTRY", help="learn what public holidays do: US, or DE-BY for a part of one")
    add("--weight", metavar="COL", help="how much each row counts in fitting")
    add = parser.add_argument_group("fitting").add_argument
    add("--window", type=int, metavar="N", help="steps that the model reads (default: to suit the data)")
    add(
        "--season",
        metavar="N[,N]",
        help="steps in the main cycle, and in longer ones (default: from the frequency)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same numbers (default: 0)")
    add("--seeds", type=int, default=1, metavar="N", help="train each network N times, and average")
    add(
        "--budget",
        type=float,
        default=1.0,
        metavar="X",
        help="multiplies neural training; 0: none (default: 1)",
    )
    add(
        "--no-outliers",
        dest="outliers",
        action="store_false",
        help="do not limit outliers or level shifts: take every value as it is",
    )
    add(
        "--no-refit-check",
        dest="refit_check",
        action="store_false",
        help="take the model fitted on all rows, however far it is from the validated one",
    )
    add("--pretrained", action="store_true", help="let auto try pretrained models, which are downloaded")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of the model, or several values to search, as in units=8,32; may be repeated",
    )


def add_output_arguments(parser: argparse.ArgumentParser, *, warns: bool, out: str) -> None:
    """Intervals, limits, and where the result goes. `warns` adds the flags of a live forecast."""
    group = parser.add_argument_group("intervals")
    add = group.add_argument
    add("--levels", default="80,95", metavar="P[,P]", help="intervals in percent, or none (default: 80,95)")
    add("--quantiles", metavar="Q[,Q]", help="add these quantiles, such as 0.1,0.9")
    add_bound_arguments(group)
    add("--mean", action="store_true", help="add the expected value; the forecast is a median")
    add("--total", action="store_true", help="add the expected sum up to each step, with its intervals")
    if warns:
        add(
            "--explain",
            action="store_true",
            help="add a baseline, and what each covariate and the holidays add",
        )
    else:
        parser.set_defaults(explain=False)
    limit_flags.add_limit_arguments(parser, warns=warns)
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("csv", "json"), help="default: csv, or json if --out ends in .json")
    add("--out", type=Path, metavar="FILE", help=out)
    add("--plot", type=Path, metavar="FILE", help="draw the forecast into a .png, .svg or .pdf file")


def add_bound_arguments(group: Any) -> None:
    """The least and the greatest possible value."""
    add = group.add_argument
    add("--min", metavar="X", help="forecast nothing under X, or none (default: 0 if never negative)")
    add("--max", metavar="X", help="forecast nothing over X, or none (default: 100 for a percentage)")


def request_of(args: argparse.Namespace) -> "ForecastRequest":
    """The model that the flags describe."""
    from jaxcast.forecaster.request import ForecastRequest

    settings = _settings(args.set)
    # --window takes one number in every command, so several to try come by --set.
    window = settings.pop("window") if isinstance(settings.get("window"), list) else args.window
    season = None if args.season is None else [as_value(text) for text in args.season.split(",")]
    return ForecastRequest(
        model=[model_from(text.strip()) for text in args.model.split(",")],
        horizon=args.horizon,
        window=window,
        season=season,
        seed=args.seed,
        seeds=args.seeds,
        budget=args.budget,
        settings=settings,
        holidays=args.holidays,
        outliers=args.outliers,
        refit_check=args.refit_check,
        pretrained=args.pretrained,
    )


def _settings(texts: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for text in texts:
        name, _, given = text.partition("=")
        if not name or not given:
            raise InputError(f"--set got {text!r}. Write NAME=VALUE, as in units=16, or units=8,16.")
        values = [as_value(value) for value in given.split(",")]
        settings[name.replace("-", "_")] = values if len(values) > 1 else values[0]
    return settings


def history_of(args: argparse.Namespace, request: "ForecastRequest") -> "History":
    """Read the file, and get ready to fit it."""
    from jaxcast.forecaster.history.history import History

    others = {role: getattr(args, role) for role in ("past", "future", "static", "weight")}
    limit_names = limit_flags.columns_in_the_data(args, args.duplicates)
    history = History.read(
        files_of(args),
        args.target,
        others,
        request.season,
        request.holidays,
        limit_names,
        **read_options(args),
    )
    request.check_roles(history.roles)
    if request.method.compiles:
        from jaxcast.training.compilation import keep_compiled_programs

        keep_compiled_programs()
    return history


def asked_of(args: argparse.Namespace) -> "Asked":
    """The intervals, and the limits that are numbers. A wrong output flag is refused before any fit."""
    from jaxcast.forecaster.request import Asked

    levels = [] if args.levels.lower() == "none" else [as_value(text) for text in args.levels.split(",")]
    shares = [as_value(text) for text in args.quantiles.split(",")] if args.quantiles else []
    low, high = bounds_of(args)
    limits = limit_flags.numbers_of(args)
    asked = Asked(
        levels, limits["above"], limits["below"], low, high, args.mean, args.total, shares, args.explain
    )
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {args.plot}. Use a name that ends in .png, .svg or .pdf.")
    check_out(args, [args.out, args.plot])
    return asked


def check_warning_flags(args: argparse.Namespace) -> None:
    """Raise `InputError` for a fault in the flags of a live warning."""
    from jaxcast.forecaster.request import checked_risk
    from jaxcast.forecaster.warn.fresh import checked_max_age

    checked_risk(args.risk)
    checked_max_age(args.max_age)
    for name, is_given in (("--exit-code", args.exit_code), ("--max-age", args.max_age)):
        if is_given and not limit_flags.has_limit(args):
            raise InputError(f"{name} needs a limit. Give --above or --below.")


def check_out(args: argparse.Namespace, paths: list[Path | None]) -> None:
    """Raise `InputError` unless each of these files that is named can be written, and loses no input."""
    if args.out and args.out.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise InputError(f"--out is {args.out}, but the output is CSV or JSON. Use a name that ends in .csv.")
    for path in filter(None, paths):
        check_writable(path, files_of(args))
        check_writable(path, args.limits)


def bounds_of(args: argparse.Namespace) -> tuple[Any, Any]:
    """The values of --min and --max."""
    return _bound(args.min, -math.inf), _bound(args.max, math.inf)


def _bound(text: str | None, lifted: float) -> Any:
    if text is None:
        return None
    if text.lower() == "none":
        return lifted
    return as_value(text)


def check_writable(path: Path, source: object = None) -> None:
    """Raise `InputError` if a file could not be written, or is the one being read."""
    if path.is_dir() or not path.parent.is_dir():
        fault = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise InputError(f"{path} {fault}. Name a file in a folder that exists.")
    if not path.exists():
        check_folder_writable(path.parent)
    elif not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Name a file that you can write to.")
    if path.exists() and is_among(path, source):
        raise InputError(f"{path} is the file being read, and would be lost. Choose another name.")
