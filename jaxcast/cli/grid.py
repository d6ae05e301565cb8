"""`jaxcast grid`, and the grid experiments."""

import argparse
import contextlib
import logging
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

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
    add("--dry-run", action="store_true", help="print the plan and train nothing")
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
    on_cores = expected == "cpu" and args.plan_for in (None, "cpu") and not (args.ray or args.dry_run)
    with contextlib.ExitStack() as stack:
        if "jax" not in sys.modules:
            stack.enter_context(head_start(args.workers if on_cores else 1))
            import_for_good("jaxcast.studies.running", "jaxcast.cli.grid_tables")
        return _run(args, expected, stack)


def _run(args: argparse.Namespace, expected: str, stack: contextlib.ExitStack) -> int:
    import jax

    if args.ray or args.dry_run:
        jax.config.update("jax_platforms", "cpu")  # leave this host's accelerators alone

    from jaxcast.cli import grid_tables
    from jaxcast.search.compilers import Limits
    from jaxcast.search.launch import Execution
    from jaxcast.storage.run import Run
    from jaxcast.studies.running import Request
    from jaxcast.training.compilation import keep_compiled_programs

    study = import_module(f"jaxcast.studies.{args.study}").STUDY
    if args.preset not in study.presets:
        raise InputError(f"there is no preset {args.preset!r}. Use one of {', '.join(study.presets)}.")
    limits = Limits(args.lanes, args.memory and args.memory * 1e9, args.save_every)
    shard = _shard(args.shard)
    reports = not args.no_report and shard[1] == 1
    how = Execution(args.workers, limits, args.ray, shard, args.halving, _FOR_THE_REPORT * reports)
    own_data = own_data_options(args)
    models = [model_from(name) for name in args.models]
    asked = (args.datasets, models, _settings(args), args.seeds, args.data_dir, own_data)
    plan_for = _platform(args, expected)
    final_settings = _axes("--final-grid", args.final_grid)
    request = Request(study, args.preset, *asked, plan_for, args.sample, args.finalists, final_settings)
    plan = request.plan(partial=args.dry_run)
    for reason, cells in plan.skipped.items():
        log.warning("skipping %d cells: %s", cells, reason)
    if args.dry_run:
        grid_tables.print_plan(plan.shard(*how.shard), plan_for)
        if request.final is not None:
            log.info("that is the first stage; the finalists are known only when it has run")
        for need in plan.missing:
            log.warning("missing: %s", need)
        return 0

    keep_compiled_programs()
    out = args.out or Path("runs", f"{study.name}-{args.preset}")
    try:
        failed = request.launch(plan, out, how)
    except KeyboardInterrupt:
        log.warning("%s keeps what was trained; the same command resumes it", out)
        raise
    if reports and args.workers != 1 and loky.cpu_count() > 1:
        painter = stack.enter_context(contextlib.closing(CoreWorker(modules=["matplotlib.figure"])))
        stack.enter_context(painting.helped_by(painter.call))

    finished = Run(out, request.classes)
    if len(finished.results):
        page = ensembles = None
        try:
            if reports:
                from jaxcast.report.writing import write

                page, ensembles = write(finished)
        finally:
            grid_tables.print_chosen(finished, ensembles)
        if page:
            log.info("report: %s", page)
        command = predict_command(finished, plan.datasets[0].name, args.models)
        if command and shard[1] == 1:
            log.info("to forecast with validation's choice:\n  %s", command)
    return 1 if failed else 0


def _platform(args: argparse.Namespace, expected: str) -> str:
    """Whose plan to follow. A run also names its device."""
    if args.dry_run:
        return args.plan_for or (cluster_platform(args.ray) if args.ray else expected)
    found = devices.local_devices()
    where = f"the Ray cluster at {args.ray}" if args.ray else f"{len(found)} x {found[0].device_kind}"
    log.info("device: %s%s", where, f", with the plan for a {args.plan_for.upper()}" if args.plan_for else "")
    return args.plan_for or (cluster_platform(args.ray) if args.ray else platforms.found())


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
