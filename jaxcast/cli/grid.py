"""`jaxcast grid`, and the grid experiments."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import loky

from jaxcast import devices, paths
from jaxcast.cli.model_folder import predict_command
from jaxcast.cli.own_models import function_from, named_model_from
from jaxcast.cli.reading import add_dataset_arguments, own_data_options
from jaxcast.errors import InputError, refusing_exit
from jaxcast.report import figure_images
from jaxcast.search import distributions, platforms
from jaxcast.search.ray_connection import cluster_platform
from jaxcast.search.worker_process import import_for_good
from jaxcast.search.workers import CoreWorker, head_start
from jaxcast.studies import STUDIES
from jaxcast.text import as_value
from jaxcast.training.precision import HALF, PRECISIONS

# These import JAX, which takes seconds. The functions import them once the workers have been started.
if TYPE_CHECKING:
    from jaxcast.grids.request import GridRequest
    from jaxcast.search.launch import Execution
    from jaxcast.storage.run import StoredRun

log = logging.getLogger(__name__)

_FOR_THE_REPORT = ("matplotlib.figure", "baycomp")
_EXAMPLES = """examples:
  jaxcast grid --preset quick --out runs/quick
  jaxcast grid --models srcnet cnn --grid window=48,96 units=8,16 anchor=last --out runs/wider
  jaxcast grid --datasets load.csv --target OT --split 0.7 0.1 0.2 --grid horizon=48 --out runs/mine
  jaxcast grid --preset paper --models srcnet --halving --finalists 3 --out runs/search
  jaxcast grid --models plain=srcnet wide=srcnet --model-grid wide units=64 --out runs/ablation
  jaxcast grid --study panel --preset paper --dry-run
  jaxcast grid --study long_horizon --preset benchmark --models dlinear tsmixer --out runs/benchmark

The same command again resumes a run, and a wider one trains only what is new."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("--study", choices=STUDIES, default="etth", help="whose presets to use (default: %(default)s)")
    add(
        "--preset",
        default="quick",
        help="quick (the default), reduced, paper or best; long_horizon also has benchmark",
    )
    add("--out", type=Path, metavar="DIR", help="the run folder (default: runs/STUDY-PRESET)")
    add(
        "--dry-run",
        action="store_true",
        help="print the plan with its estimated time and memory, and train nothing",
    )
    add("--no-report", action="store_true", help="do not write DIR/report at the end")
    add("--tensorboard", type=Path, metavar="DIR", help="write the learning curves there as they come")
    add(
        "--metrics",
        nargs="+",
        default=[],
        metavar="NAME=FUNCTION",
        help="score by these too; each is package.module:function, of (forecast, truth)",
    )

    add = parser.add_argument_group("in place of the preset's").add_argument
    add(
        "--models",
        nargs="+",
        default=[],
        metavar="NAME",
        help="models, baselines, or package.module:Class; NEW=MODEL gives one another name",
    )
    add("--seeds", type=int, metavar="N", help="train each configuration with the seeds 0 to N - 1")
    add("--seed-list", nargs="+", type=int, metavar="SEED", help="or with these seeds")
    add("--max-epochs", type=int, metavar="N")
    add(
        "--precision",
        choices=(*PRECISIONS, HALF),
        help="of training's arithmetic; half takes the one that suits the device. Weights stay float32",
    )
    add("--grid", nargs="+", action="extend", default=[], metavar="NAME=A,B", help="values of any setting")
    add(
        "--model-grid",
        nargs="+",
        action="append",
        default=[],
        metavar=("MODEL", "NAME=A,B"),
        help="values of any setting for one of --models alone; repeat the flag for another",
    )
    add("--start-from", type=Path, metavar="DIR", help="start each network from its weights in this run")
    add("--start-dataset", metavar="NAME", help="which of that run's data sets, if it has several")
    add(
        "--sample",
        type=int,
        metavar="N",
        help="N random configurations of each model on each data set; a larger N extends a smaller one. "
        "An axis may then be a distribution of scipy.stats, as in 'dropout=uniform(0,0.5)'",
    )
    add(
        "--folds",
        type=int,
        default=1,
        metavar="N",
        help="validate on N consecutive periods, each trained on the rows before it; their mean chooses",
    )
    add(
        "--halving",
        action="store_true",
        help="drop the worse half of the configurations at 2, 4, 8, ... epochs",
    )
    add(
        "--finalists",
        type=int,
        metavar="N",
        help="search with one seed, then train the best N of each model and data set with every seed",
    )
    add(
        "--final-grid",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=A,B",
        help="values of any setting, for the finalists only",
    )

    add = parser.add_argument_group("machines").add_argument
    add(
        "--plan-for",
        choices=platforms.PLATFORMS,
        help="follow this device's plan on whatever is here (default: the device found)",
    )
    add("--workers", type=int, metavar="N", help="at most N (default: one for each core or device)")
    add(
        "--lanes",
        type=int,
        metavar="N",
        help="side by side in a worker (default: 1 on a CPU, else up to 512)",
    )
    add(
        "--memory",
        type=float,
        metavar="GB",
        help="for a worker's lanes (default: 60%% of what JAX has taken)",
    )
    add(
        "--save-every", type=float, default=30.0, metavar="SECONDS", help="of training (default: %(default)s)"
    )
    add("--ray", metavar="ADDRESS", help="train on this Ray cluster")
    add("--shard", default="0/1", metavar="I/N", help="train share I of N, from 0; join with `jaxcast merge`")
    add_dataset_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the grid. Exits with 1 if a lane failed."""
    expected = platforms.expected()
    trains_here = not (args.ray or args.dry_run)
    on_cores = trains_here and expected == "cpu" and args.plan_for in (None, "cpu")
    with contextlib.ExitStack() as stack:
        if "jax" not in sys.modules:
            stack.enter_context(head_start(args.workers if on_cores else 1))
            import_for_good("jaxcast.grids.request", "jaxcast.cli.grid_tables")
        return _run(args, expected, stack)


def _run(args: argparse.Namespace, expected: str, stack: contextlib.ExitStack) -> int:
    import jax

    if args.ray or args.dry_run:
        jax.config.update("jax_platforms", "cpu")  # leave this host's accelerators alone

    from jaxcast.grids.request import find_study
    from jaxcast.search.dry_run import show_plan
    from jaxcast.search.launch import shard_of
    from jaxcast.storage.run import StoredRun
    from jaxcast.training.compilation import keep_compiled_programs

    study = find_study(args.study, args.preset)
    shard = shard_of(args.shard)
    is_whole = shard[1] == 1  # a shard's run is reported on only when it has been merged
    reports = is_whole and not args.no_report
    how = _execution(args, shard, reports)
    request = _request(args, study, expected)
    plan = request.checked_plan(how, partial=args.dry_run)
    if args.dry_run:
        show_plan(plan, how, request.final)
        return 0

    keep_compiled_programs()
    out = args.out or Path("runs", f"{study.name}-{args.preset}")
    try:
        failed = request.launch(plan, out, how)
    except KeyboardInterrupt:
        log.warning("%s keeps what was trained; the same command resumes it", out)
        raise
    if reports and args.workers != 1 and loky.cpu_count() > 1:
        # A second process draws some of the report's figures.
        painter = stack.enter_context(contextlib.closing(CoreWorker(modules=["matplotlib.figure"])))
        stack.enter_context(figure_images.helped_by(painter.call))

    finished = StoredRun(out, request.classes)
    if len(finished.results):
        _show(finished, reports)
        command = predict_command(finished, plan.datasets[0].name, args.models)
        if command and is_whole:
            log.info("to forecast with validation's choice:\n  %s", command)
    return 1 if failed else 0


def _execution(args: argparse.Namespace, shard: tuple[int, int], reports: bool) -> "Execution":
    """Where and how the flags say to train."""
    from jaxcast.search.compilers import Limits
    from jaxcast.search.launch import Execution

    return Execution(
        workers=args.workers,
        limits=Limits.in_gigabytes(args.lanes, args.memory, args.save_every),
        ray=args.ray,
        shard=shard,
        halving=args.halving,
        imports=_FOR_THE_REPORT if reports else (),
        tensorboard=None if args.tensorboard is None else paths.local(args.tensorboard),
    )


@refusing_exit("a file of yours, as it was imported,")
def _request(args: argparse.Namespace, study: Any, expected: str) -> "GridRequest":
    """What the flags say to train."""
    from jaxcast.grids.request import GridRequest

    own_data = own_data_options(args)
    models = _models(args, study.presets[args.preset].models)
    if args.seeds is not None and args.seed_list:
        raise InputError("--seeds and --seed-list both say which seeds to train. Use one or the other.")
    settings = _settings(args)
    plan_for = _platform(args, expected)
    final_settings = _axes("--final-grid", args.final_grid)
    return GridRequest(
        study,
        args.preset,
        datasets=args.datasets,
        models=models,
        settings=settings,
        seeds=args.seed_list or args.seeds,
        data_dir=args.data_dir,
        own_data=own_data,
        platform=plan_for,
        sample=args.sample,
        folds=args.folds,
        finalists=args.finalists,
        final_settings=final_settings,
        metrics=_metrics(args.metrics),
        start_from=args.start_from,
        start_dataset=args.start_dataset,
    )


def _models(args: argparse.Namespace, of_the_preset: Sequence[str]) -> dict[str, Any]:
    """The pair of a model and its own settings, under each model's name."""
    from jaxcast.studies.study import BASELINES

    models: dict[str, tuple[Any, dict[str, Any]]] = {}
    for text in [*(args.models or of_the_preset), *BASELINES]:
        name, model = named_model_from(text)
        if name in models and models[name][0] != model:
            raise InputError(f"two of --models are called {name}. Rename one, as in other={text}.")
        models[name] = (model, {})
    for name, *axes in args.model_grid:
        if name not in models or not axes:
            raise InputError(
                f"--model-grid got {name!r}. Write one of {', '.join(models)}, and then NAME=VALUE."
            )
        _, settings = models[name]
        settings.update(_axes("--model-grid", axes))
    return models


def _metrics(texts: Sequence[str]) -> dict[str, Any]:
    metrics = {}
    for text in texts:
        name, _, place = text.partition("=")
        if not place:
            raise InputError(f"--metrics got {text!r}. Write NAME=package.module:function.")
        metrics[name] = function_from(place)
    return metrics


def _show(finished: "StoredRun", reports: bool) -> None:
    """Write the report if one is wanted, and print the chosen configurations even if that fails."""
    from jaxcast.cli import grid_tables

    page = None
    ensembles = None
    try:
        if reports:
            from jaxcast.report.run_report import write

            page, ensembles = write(finished)
    finally:
        grid_tables.print_chosen(finished, ensembles)
    if page:
        log.info("report: %s", page)


def _platform(args: argparse.Namespace, expected: str) -> str:
    """The platform whose plan to follow. Unless this is a dry run, the device is named in a notice."""
    if not args.dry_run:
        found = devices.local_devices()
        where = f"the Ray cluster at {args.ray}" if args.ray else f"{len(found)} x {found[0].device_kind}"
        with_plan = f", with the plan for a {args.plan_for.upper()}" if args.plan_for else ""
        log.info("device: %s%s", where, with_plan)
    if args.plan_for:
        return args.plan_for
    if args.ray:
        return cluster_platform(args.ray)
    if args.dry_run:
        return expected
    return platforms.found()


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = {}
    if args.max_epochs is not None:
        settings["max_epochs"] = args.max_epochs
    if args.precision is not None:
        settings["precision"] = args.precision
    return settings | _axes("--grid", args.grid)


def _axes(flag: str, texts: list[str]) -> dict[str, Any]:
    axes = {}
    for axis in texts:
        name, _, values = axis.partition("=")
        if not name or not values:
            raise InputError(f"{flag} got {axis!r}. Write NAME=VALUE or NAME=A,B, as in units=8,16.")
        name = name.replace("-", "_")
        distribution = distributions.from_text(values)
        if distribution is None:
            axes[name] = [as_value(text) for text in values.split(",")]
        else:
            axes[name] = distribution
    return axes
