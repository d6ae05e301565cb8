"""The folder that `predict`, `risks` and `export` take: a saved model, or a run and the choice within it."""

import argparse
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxcast.cli import limit_flags
from jaxcast.cli.own_models import add_models_argument, models_of
from jaxcast.cli.reading import add_more_files, files_of, read_options
from jaxcast.errors import InputError

if TYPE_CHECKING:
    from jaxcast.forecaster.history.history import History
    from jaxcast.forecaster.model import FittedModel
    from jaxcast.storage.run import StoredRun

_FOR_A_RUN = ("dataset", "model", "horizon", "top")


def add_folder_arguments(parser: argparse.ArgumentParser) -> None:
    """The folder, and the files that it is to forecast from."""
    add = parser.add_argument
    add("folder", metavar="DIR", help="a model that `jaxcast fit` saved, or a run of `jaxcast grid`")
    add("file", nargs="?", metavar="FILE", help="newer history or other series (default: the data fitted)")
    add_more_files(parser)


def add_choice_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that say what to take from the folder."""
    add_models_argument(parser)
    add = parser.add_argument_group("if DIR is a run").add_argument
    add("--dataset", metavar="NAME", help="which of its data sets, if it has several")
    add("--model", metavar="NAME", help="which of its models (default: the best on validation)")
    add("--horizon", type=int, metavar="N", help="which of its horizons, if it has several")
    add("--top", type=int, metavar="N", help="the mean forecast of its best N configurations (default: 1)")


def fitted_in(args: argparse.Namespace) -> "FittedModel":
    """The model in `args.folder`."""
    from jaxcast.forecaster.io import save
    from jaxcast.storage import checkpoint

    if checkpoint.kind_of(args.folder) == "run":
        from jaxcast.grids.run import Run

        top = 1 if args.top is None else args.top
        return Run(args.folder, models_of(args))._fitted(args.dataset, args.model, args.horizon, top)

    fitted = save.load(args.folder, models_of(args))
    for name in _FOR_A_RUN:
        if getattr(args, name) is not None:
            raise InputError(
                f"--{name} chooses within a run, and {args.folder} is a saved model. Leave it out."
            )
    return fitted


def newer_of(args: argparse.Namespace, fitted: "FittedModel") -> "History | None":
    """The history in `args.file`, if one is named, read as the model's own data were."""
    from jaxcast.forecaster.predict.windows import read_history

    options = fitted.reading | read_options(args)
    limit_names = limit_flags.columns_in_the_data(args, options.get("duplicates"))
    if not args.file:
        return None
    return read_history(fitted, files_of(args), limit_names, **options)


def predict_command(run: "StoredRun", dataset: str, models: Sequence[str]) -> str | None:
    """The command for a shell that forecasts with the run's choice; None if no lane has finished.

    `models` are the words that followed the grid's `--models`.
    """
    from jaxcast.evaluation.selection import FINISHED

    results = run.results
    finished = results[(results["dataset"] == dataset) & results["status"].isin(FINISHED)]
    if finished.empty:
        return None
    # A word that begins with a dash would be taken for a flag.
    folder = str(run.path)
    if folder.startswith("-"):
        folder = f"./{folder}"
    words = [*_program(), "predict", folder]
    if dataset.startswith("-"):
        words.append(f"--dataset={dataset}")
    else:
        words += ["--dataset", dataset]
    if finished["horizon"].nunique() > 1:
        words += ["--horizon", str(int(finished["horizon"].min()))]
    own = [model for model in models if ":" in model]
    if own:
        words += ["--models", *own]
    return shlex.join(words)


def _program() -> list[str]:
    """How to start this installation's command. After `make run`, its environment is not on the PATH."""
    installed = Path(sys.executable).with_name("jaxcast")
    found = shutil.which("jaxcast")
    if not installed.is_file():
        return ["jaxcast"] if found else [sys.executable, "-m", "jaxcast"]
    if found and installed.samefile(found):
        return ["jaxcast"]
    if installed.parent.is_relative_to(Path.cwd()) and installed.parent != Path.cwd():
        return [str(installed.relative_to(Path.cwd()))]
    return [str(installed)]
