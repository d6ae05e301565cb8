"""`jaxcast grid`, and the grid experiments."""

import argparse
import contextlib
import logging
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import loky

from jaxcast import devices
from jaxcast.cli.model_folder import predict_command
from jaxcast.cli.own_models import model_from
from jaxcast.cli.reading import add_dataset_arguments, own_data_options
from jaxcast.errors import InputError
from jaxcast.report import painting
from jaxcast.search import platforms
from jaxcast.search.joining import cluster_platform
from jaxcast.search.worker_process import import_for_good
from jaxcast.search.workers import CoreWorker, head_start
from jaxcast.text import as_value

# These import JAX, which takes seconds. The functions import them once the workers have been started.
if TYPE_CHECKING:
    from jaxcast.search.finalists import Final
    from jaxcast.search.launch import Execution
    from jaxcast.search.plan import GridPlan
    from jaxcast.storage.run import Run
    from jaxcast.studies.running import Request

log = logging.getLogger(__name__)

STUDIES = ("etth", "panel", "long_horizon")
_FOR_THE_REPORT = ("matplotlib.figure", "baycomp")
_EXAMPLES = """examples:
  jaxcast grid --preset quick --out runs/quick
  jaxcast grid --models srcnet cnn --grid window=48,96 units=8,16 anchor=last --out runs/wider
  jaxcast grid --datasets load.csv --target OT --split 0.7 0.1 0.2 --grid horizon=48 --out runs/mine
  jaxcast grid --preset paper --models srcnet --halving --finalists 3 --out runs/search
  jaxcast grid --study panel --preset paper --dry-run

The same command again resumes a run, and a wider one trains only what is new."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("--study", choices=STUDIES, default="etth", help="whose presets to use (default: %(default)s)")
    add("--preset", default="quick", help="quick (the default), reduced, paper or best")
    add("--out", type=Path, metavar="DIR", help="the run folder (default: runs/STUDY-PRESET)")
    add(
        "--dry-run",
        action="store_true",
        help="print the plan with its estimated time and memory, and train nothing",
    )
    add("--no-report", action="store_true", help="do not write DIR/report at the end")

    add = parser.add_argument_group("in place of the preset's").add_argument
    add("--models", nargs="+", default=[], metavar="NAME", help="models, baselines, or package.module:Class")
    add("--seeds", type=int, metavar="N")
    add("--max-epochs", type=int, metavar="N")
    add("--precision", choices=("float32", "bfloat16"), help="of training's arithmetic; weights stay float32")
    add("--grid", nargs="+", action="extend", default=[], metavar="NAME=A,B", help="values of any setting")
    add(
        "--sample",
        type=int,
        metavar="N",
        help="N random configurations of each model on each data set; a larger N extends a smaller one",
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
    add("--memory", type=float, metavar="GB", help="for a worker's lanes (default: 60%% of the device's)")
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
            import_for_good("jaxcast.studies.running", "jaxcast.cli.grid_tables")
        return _run(args, expected, stack)


def _run(args: argparse.Namespace, expected: str, stack: contextlib.ExitStack) -> int:
    import jax

    if args.ray or args.dry_run:
        jax.config.update("jax_platforms", "cpu")  # leave this host's accelerators alone

    from jaxcast.storage.run import Run
    from jaxcast.training.compilation import keep_compiled_programs

    study = import_module(f"jaxcast.studies.{args.study}").STUDY
    if args.preset not in study.presets:
        raise InputError(f"there is no preset {args.preset!r}. Use one of {', '.join(study.presets)}.")
    shard = _shard(args.shard)
    is_whole = shard[1] == 1  # a shard's run is reported on only when it has been merged
    reports = is_whole and not args.no_report
    how = _execution(args, shard, reports)
    request = _request(args, study, expected)
    plan = request.plan(partial=args.dry_run)
    for reason, cells in plan.skipped.items():
        log.warning("skipping %d cells: %s", cells, reason)
    if args.dry_run:
        _show_plan(plan, how, request.final)
        for need in plan.missing:
            log.warning("missing: %s", need)
        if plan.missing:
            log.warning("the plan and its estimate leave out any data set that is missing")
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
        stack.enter_context(painting.helped_by(painter.call))

    finished = Run(out, request.classes)
    if len(finished.results):
        _show(finished, reports)
        command = predict_command(finished, plan.datasets[0].name, args.models)
        if command and is_whole:
            log.info("to forecast with validation's choice:\n  %s", command)
    return 1 if failed else 0


def _show_plan(plan: "GridPlan", how: "Execution", final: "Final | None") -> None:
    """Print the buckets that a launch would train, and what they and any finalists would take here."""
    from jaxcast.cli import grid_tables
    from jaxcast.search.expected import expect
    from jaxcast.search.hardware import at_hand

    finalists = {}
    if final is not None:
        finalists = final.guess_lanes(plan)
    if how.halving:
        plan = plan.for_halving()
    share = plan.shard(*how.shard)
    hardware = at_hand(plan.platform)
    if how.ray:  # a cluster's workers are counted only when it is joined
        hardware = hardware._replace(workers=how.workers or 1)
    elif how.workers:
        hardware = hardware._replace(workers=min(how.workers, hardware.workers))
    expected = expect(share | finalists, hardware, how.limits)
    grid_tables.print_plan(share, plan.platform)
    grid_tables.print_estimate(expected, hardware)
    if finalists:
        lanes = sum(map(len, finalists.values()))
        log.info("the plan is the first stage's; the estimate also counts %d lanes for the finalists", lanes)
    if expected.memory > hardware.memory:
        log.warning("that may not fit in memory. Use fewer --workers, or a smaller batch_size or model.")


def _execution(args: argparse.Namespace, shard: tuple[int, int], reports: bool) -> "Execution":
    """Where and how the flags say to train."""
    from jaxcast.search.compilers import Limits
    from jaxcast.search.launch import Execution

    memory_bytes = None if args.memory is None else args.memory * 1e9
    return Execution(
        workers=args.workers,
        limits=Limits(lanes=args.lanes, memory=memory_bytes, seconds=args.save_every),
        ray=args.ray,
        shard=shard,
        halving=args.halving,
        imports=_FOR_THE_REPORT if reports else (),
    )


def _request(args: argparse.Namespace, study: Any, expected: str) -> "Request":
    """What the flags say to train."""
    from jaxcast.studies.running import Request

    own_data = own_data_options(args)
    models = [model_from(name) for name in args.models]
    settings = _settings(args)
    plan_for = _platform(args, expected)
    final_settings = _axes("--final-grid", args.final_grid)
    return Request(
        study,
        args.preset,
        datasets=args.datasets,
        models=models,
        settings=settings,
        seeds=args.seeds,
        data_dir=args.data_dir,
        own_data=own_data,
        platform=plan_for,
        sample=args.sample,
        finalists=args.finalists,
        final_settings=final_settings,
    )


def _show(finished: "Run", reports: bool) -> None:
    """Write the report if one is wanted, and print the chosen configurations even if that fails."""
    from jaxcast.cli import grid_tables

    page = None
    ensembles = None
    try:
        if reports:
            from jaxcast.report.writing import write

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
        axes[name.replace("-", "_")] = [as_value(text) for text in values.split(",")]
    return axes


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise InputError(f"--shard is {text!r}. Write I/N with I from 0 to N - 1, as in 0/4.")
    return int(index), int(count)
