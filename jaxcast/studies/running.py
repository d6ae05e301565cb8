"""From names of data sets and models to a finished run: what `jaxcast grid` and `jaxcast.grid` share."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxcast.datasets import registry as datasets
from jaxcast.datasets.registry import Dataset
from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.search import platforms
from jaxcast.search.finalists import Final
from jaxcast.search.launch import Execution, launch
from jaxcast.search.plan import GridPlan, make_plan
from jaxcast.search.work_left import WorkLeft
from jaxcast.storage.run import read_entries
from jaxcast.studies.own_data import check_distinct, is_own, load_dataset, own_dataset
from jaxcast.studies.run import Run
from jaxcast.studies.study import BASELINES, Preset, Study
from jaxcast.training.config import is_module

log = logging.getLogger(__name__)

_PLAIN = Study("custom", "Grid search", {"plain": Preset((), ("srcnet",), lambda dataset, model: [{}])})


@dataclass(frozen=True)
class Request:
    """A preset of a study, with what the user put in place of its parts."""

    study: Study
    preset: str
    datasets: Mapping[str, Any] | Sequence[Any] = ()  # registered names or paths; or frames by name
    models: Sequence[str | type] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | None = None
    data_dir: str | Path | None = None
    own_data: Mapping[str, Any] = field(default_factory=dict)  # for `own_dataset`
    platform: str = "cpu"  # whose plan to follow
    sample: int | None = None
    finalists: int | None = None  # if given, the grid gets one seed, and only this many of its best get all
    final_settings: Mapping[str, Any] = field(default_factory=dict)  # further axes, for the finalists only

    @property
    def final(self) -> Final | None:
        """The second stage of the search, if it has one."""
        if self.finalists is not None:
            return Final(self.finalists, self._seeds, self.final_settings)
        if self.final_settings:
            raise InputError("--final-grid is for the finalists. Give their number too, as in --finalists 3.")
        return None

    @property
    def _seeds(self) -> int:
        if self.seeds is None:
            return self.study.presets[self.preset].seeds
        return self.seeds

    @property
    def classes(self) -> dict[str, type]:
        """The models by name. The simple baselines are always among them."""
        chosen = [*(self.models or self.study.presets[self.preset].models), *BASELINES]
        return _classes(chosen)

    def plan(self, partial: bool = False) -> GridPlan:
        """Load the data and check every cell. A `partial` plan lists missing data sets and packages."""
        preset, classes = self.study.presets[self.preset], self.classes
        final = self.final
        seeds = self._seeds if final is None else 1
        loaded, missing = self._load(preset, partial)
        plan = make_plan(
            loaded, classes, preset.cells, self.settings, seeds, self.platform, self.sample, partial
        )
        if final is not None and not partial:
            # Planning with arbitrary finalists finds a mistake now, and not after hours of the first stage.
            final.plan(plan, losses={})
        return replace(plan, missing=[*missing, *plan.missing])

    def launch(self, plan: GridPlan, out: Path, how: Execution) -> int:
        """Train what the folder lacks, in one stage or two, and return how many lanes failed."""
        final = self.final
        if final is None:
            return self._launch_stage(plan, out, how, {})
        if how.shard[1] > 1:
            raise InputError(
                "--finalists compares all configurations, and a shard has only some. Use one or the other."
            )
        finalists_work = WorkLeft(final.guess_lanes(plan), epochs={}).left
        failed = self._launch_stage(plan, out, how, {}, finalists_work)
        losses = {}
        for lane, entry in read_entries(out).items():
            if entry.record.get("val_loss") is not None:
                losses[lane] = float(entry.record["val_loss"])
        log.info("training the best %d of each model and data set with %d seeds", final.count, final.seeds)
        described = {
            "finalists": final.count,
            "final_grid": {name: repr(values) for name, values in final.settings.items()},
        }
        unhalved = replace(how, halving=False)
        return failed + self._launch_stage(final.plan(plan, losses), out, unhalved, described)

    def _launch_stage(
        self,
        plan: GridPlan,
        out: Path,
        how: Execution,
        described: Mapping[str, Any],
        finalists_work: float = 0.0,
    ) -> int:
        settings = {
            "datasets": [dataset.name for dataset in plan.datasets],
            "models": list(self.classes),
            "seeds": len({lane.seed for lane in plan.lanes}),
            "grid": {name: repr(values) for name, values in self.settings.items()},
            "halving": how.halving,
            "shard": list(how.shard),
            "plan_for": plan.platform,
            **self._own_methods(),
            **({"sample": int(self.sample)} if self.sample else {}),
            **described,
        }
        request = {"preset": self.preset, "settings": settings}
        return launch(plan, out, self.study.heading, request, how, finalists_work)

    def _own_methods(self) -> dict[str, list[str]]:
        """The user's own methods, which an evaluation has to tell from networks: they have no seeds."""
        names = [name for name, cls in self.classes.items() if not is_module(cls)]
        own = [name for name in names if name not in registry.PLACES]
        return {"own_methods": own} if own else {}

    def _load(self, preset: Preset, partial: bool) -> tuple[list[Dataset], list[str]]:
        if isinstance(self.datasets, Mapping):
            return [own_dataset(source, name, **self.own_data) for name, source in self.datasets.items()], []
        loaded, missing = [], []
        for source in dict.fromkeys(self.datasets or preset.datasets):
            try:
                loaded.append(self._one(source))
            except InputError as error:
                unavailable = isinstance(error, datasets.Unavailable)
                if unavailable and not self.datasets and (other := self.study.stand_in):
                    log.warning("%s\nRunning on the data set %r instead: made data, not ETT.", error, other)
                    return [self._one(other)], []
                if not (partial and (unavailable or isinstance(error.__cause__, ImportError))):
                    raise
                missing.append(str(error))
        check_distinct([dataset.name for dataset in loaded])
        return loaded, missing

    def _one(self, source: Any) -> Dataset:
        dataset = load_dataset(source, self.data_dir, self.own_data)
        return dataset if is_own(source) else self.study.prepare(dataset)


def _classes(chosen: Sequence[str | type]) -> dict[str, type]:
    """The class that a configuration holds, for each model by name."""
    return {name: method.grid_class() for name, method in registry.all_named(chosen).items()}


def grid(
    out: str | os.PathLike[str],
    *,
    datasets: Sequence[str | os.PathLike[str]] | Mapping[str, Any],
    models: Sequence[str | type],
    settings: Mapping[str, Any] | None = None,
    seeds: int = 3,
    target: str | Sequence[str] | None = None,
    split: Sequence[float | str] | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    plan_for: str | None = None,
    sample: int | None = None,
) -> Run:
    """Train every model, setting and seed into the run folder `out`, or whatever of that it still lacks.

    Args:
        out: The run folder. It is made if it does not exist, and a run that was interrupted goes on in it.
        datasets: Names of registered data sets or paths of files; or a mapping from names to data frames.
        models: Names, or classes of Linen modules or of methods. Naive, seasonal naive and linear are added.
        settings: A value, or a list or array of values, for each setting. A model takes those that it has.
        seeds: How many times each configuration of a network is trained, each time with another seed.
        target: For your own data, the columns to forecast.
        split: For your own data, the shares that train, validate and test, or the two dates between them.
        data_dir: A folder that holds the files of registered data sets. By default `JAXCAST_DATA`.
        workers: The most workers to use. With 1, training happens in this process.
        plan_for: "cpu", "gpu" or "tpu", to follow that device's plan on whatever is here.
        sample: At most this many configurations of each model on each data set, drawn at random with a fixed
            seed. Models get the same values on the axes that they share. A larger sample holds a smaller one.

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
    if isinstance(datasets, str | os.PathLike):
        datasets = [datasets]
    if not isinstance(datasets, Mapping) and not (
        isinstance(datasets, Sequence) and all(isinstance(source, str | os.PathLike) for source in datasets)
    ):
        raise InputError('datasets takes names or paths. Give a frame a name: datasets={"mine": frame}.')
    chosen = [models] if isinstance(models, str | type) else models
    own_data = {"target": target, "split": split}
    folder = Path(data_dir) if data_dir else None
    platform = platforms.found() if plan_for is None else plan_for
    request = Request(
        _PLAIN, "plain", datasets, chosen, settings or {}, seeds, folder, own_data, platform, sample
    )
    request.launch(request.plan(), Path(out), Execution(workers=workers))
    return Run(out, request.classes)
