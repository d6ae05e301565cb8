"""`jaxcast.grid`, which takes in Python all that the command `jaxcast grid` takes."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from jaxcast import paths
from jaxcast.errors import InputError
from jaxcast.evaluation.fairness import unequal_folds
from jaxcast.evaluation.selection import chosen
from jaxcast.evaluation.unanchored import outside_their_range
from jaxcast.grids.request import GridRequest, find_study
from jaxcast.grids.run import Run
from jaxcast.reading.options import ReadOptions
from jaxcast.search import platforms
from jaxcast.search.compilers import Limits
from jaxcast.search.dry_run import show_plan
from jaxcast.search.launch import Execution, shard_of
from jaxcast.search.ray_connection import cluster_platform
from jaxcast.studies.study import Preset, Study

log = logging.getLogger(__name__)

_PLAIN = Study("custom", "Grid search", {"plain": Preset((), ("srcnet",), lambda dataset, model: [{}])})


class _NotGiven(int):
    """A default that can be told from the same number when a caller gives it."""


_USUAL_SEEDS = _NotGiven(3)  # a preset may have another number


def grid(
    out: str | os.PathLike[str],
    *,
    datasets: Sequence[str | os.PathLike[str]] | Mapping[str, Any] = (),
    models: Sequence[str | type] | Mapping[Any, Any] = (),
    settings: Mapping[str, Any] | None = None,
    seeds: int | Sequence[int] = _USUAL_SEEDS,
    target: str | Sequence[str] | None = None,
    split: Sequence[float | str] | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    plan_for: str | None = None,
    sample: int | None = None,
    study: str | None = None,
    preset: str | None = None,
    halving: bool = False,
    finalists: int | None = None,
    final_settings: Mapping[str, Any] | None = None,
    metrics: Mapping[str, Callable[..., Any]] | None = None,
    start_from: Run | str | os.PathLike[str] | None = None,
    start_dataset: str | None = None,
    on_epoch: Callable[[dict[str, Any]], object] | None = None,
    tensorboard: str | os.PathLike[str] | None = None,
    lanes: int | None = None,
    memory: float | None = None,
    save_every: float = 30.0,
    ray: str | None = None,
    shard: tuple[int, int] | str = (0, 1),
    dry_run: bool = False,
    report: bool = False,
    folds: int = 1,
    **options: Any,
) -> Run:
    """Train every model, setting and seed into the run folder `out`, or whatever of that it still lacks.

    Args:
        out: The run folder. It is made if it does not exist, and a run that was interrupted goes on in it.
        datasets: Names of registered data sets or paths of files; or a mapping from names to data frames.
            By default the preset's.
        models: Names, or classes of Linen modules, NNX modules or methods. Or a mapping, from a model to
            settings of its own, or from any name to a model or to a pair of a model and settings. By default
            the preset's. Naive, seasonal naive and linear are added.
        settings: A value, or a list or array of values, for each setting. A model takes those that it has.
            With `sample`, a setting may also be a distribution of `scipy.stats`.
        seeds: How many times each configuration of a network is trained, each time with another seed; or a
            list of the seeds. By default 3, or the preset's number.
        target: For your own data, the columns to forecast.
        split: For your own data, the shares that train, validate and test, or the two dates between them.
        data_dir: A folder that holds the files of registered data sets. By default `JAXCAST_DATA`.
        workers: The most workers to use. With 1, training happens in this process.
        plan_for: "cpu", "gpu" or "tpu", to follow that device's plan on whatever is here.
        sample: At most this many configurations of each model on each data set, drawn at random with a fixed
            seed. Models get the same values on the axes that they share. A larger sample holds a smaller one.
        study: "etth", "panel" or "long_horizon", to begin from a preset of that study. With `preset` alone it
            is "etth". With neither, every setting that you do not give has its default.
        preset: "quick", "reduced", "paper" or "best", or for "long_horizon" also "benchmark". With `study`
            alone it is "quick".
        halving: Whether to drop the worse half of the configurations after 2, 4, 8, ... epochs.
        finalists: Search with one seed, and then train this many of each model's best with every seed.
        final_settings: Further axes, for the finalists only.
        metrics: Functions of (forecast, truth) by name. Each adds the columns `val_NAME` and `test_NAME`. It
            gets two arrays (windows, horizon, targets) in original units, with NaN for a missing truth, and
            returns one number, or one for each value.
        start_from: Another run, or its folder. Each network starts from the weights that it has there under
            the same name, settings and seed. With the setting `max_epochs=0` they are scored as they are.
        start_dataset: The data set of that run whose weights to take, if it has several.
        on_epoch: A function that is called in this process for each epoch of each lane. It gets a dictionary
            with the columns of `Run.curves` and the lane's "settings". Epochs arrive when they are stored.
        tensorboard: A folder to which the same curves are written for TensorBoard.
        lanes: The most lanes that a worker trains side by side.
        memory: The gigabytes that those lanes may take.
        save_every: The seconds of training after which lanes are stored. With 0, it is after every epoch.
        ray: The address of a Ray cluster to train on.
        shard: (i, n) or "i/n", to train only share i of n, counted from 0.
        dry_run: Whether to print the plan with its estimated time and memory instead, and return None.
        report: Whether to write the run's report at the end.
        folds: On how many consecutive periods to validate, each trained on the rows before it. The choice is
            by their mean. Fold 0 is the data set's own validation period, and the only one that is tested.
        **options: For your own data, any option of `jaxcast.read`.

    Returns:
        The `Run` in `out`. A lane that failed has a row in its `results`, with the status "failed".

    Raises:
        InputError: If a data set, model or setting is unknown or unusable, or `out` holds something else.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> run.results["model"].tolist()
        ['linear', 'naive', 'seasonal_naive']
    """
    _check_options(options)
    chosen_study = _PLAIN
    chosen_preset = "plain"
    if study is not None or preset is not None:
        chosen_preset = preset or "quick"
        chosen_study = find_study(study or "etth", chosen_preset)
    how = Execution(
        workers=workers,
        limits=Limits.in_gigabytes(lanes, memory, save_every),
        ray=ray,
        shard=shard_of(shard),
        halving=halving,
        on_epoch=on_epoch,
        tensorboard=None if tensorboard is None else paths.local(tensorboard),
    )
    request = GridRequest(
        chosen_study,
        chosen_preset,
        datasets=_checked_datasets(datasets),
        models=models,
        settings=settings or {},
        seeds=None if seeds is _USUAL_SEEDS else seeds,
        data_dir=Path(data_dir) if data_dir else None,
        own_data={"target": target, "split": split, **options},
        platform=_platform(plan_for, ray, dry_run),
        sample=sample,
        folds=folds,
        finalists=finalists,
        final_settings=final_settings or {},
        metrics=metrics or {},
        start_from=start_from,
        start_dataset=start_dataset,
    )
    plan = request.checked_plan(how, partial=dry_run)
    if dry_run:
        show_plan(plan, how, request.final)
        return None  # type: ignore[return-value]  # so that every other caller need not check for None

    request.launch(plan, Path(out), how)
    run = Run(out, request.classes)
    _warn_of_doubtful_choices(run)
    if report:
        from jaxcast.report import run_report

        run_report.report(run)
    return run


def _warn_of_doubtful_choices(run: Run) -> None:
    """Log what the command says under its closing table, since a caller may never ask for a report."""
    if run.results.empty:
        return
    for sentence in [*outside_their_range(run, chosen(run)), *unequal_folds(run)]:
        log.warning("%s", sentence)


def _check_options(options: Mapping[str, Any]) -> None:
    known = [option.name for option in fields(ReadOptions)]
    for name in options:
        if name not in known:
            raise InputError(
                f"grid has no argument {name!r}. Give a model's setting as settings={{{name!r}: ...}}."
            )


def _checked_datasets(datasets: Any) -> Any:
    if isinstance(datasets, str | os.PathLike):
        return [datasets]
    if isinstance(datasets, Mapping):
        return datasets or ()
    if isinstance(datasets, Sequence) and all(isinstance(source, str | os.PathLike) for source in datasets):
        return datasets
    raise InputError('datasets takes names or paths. Give a frame a name: datasets={"mine": frame}.')


def _platform(plan_for: str | None, ray: str | None, dry_run: bool) -> str:
    """The platform whose plan to follow."""
    if plan_for is not None:
        return plan_for
    if ray:
        return cluster_platform(ray)
    if dry_run:
        return platforms.expected()
    return platforms.found()
