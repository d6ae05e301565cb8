"""From names of data sets and models to a finished run: what `jaxcast grid` and `jaxcast.grid` share."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from jaxcast.datasets import registry as datasets
from jaxcast.datasets.registry import Dataset
from jaxcast.errors import InputError, refusing_exit
from jaxcast.methods import registry
from jaxcast.search.distributions import as_text
from jaxcast.search.finalists import Final, network_ids
from jaxcast.search.launch import Execution, launch
from jaxcast.search.plan import Cells, GridPlan, make_plan, seed_list
from jaxcast.search.rivals import Rival, rivals_of
from jaxcast.search.scores import Metrics, check_metrics
from jaxcast.search.transfer import Transfer
from jaxcast.search.work_left import WorkLeft
from jaxcast.storage.checkpoint import load_record
from jaxcast.storage.run import FORMAT, RUN, read_entries
from jaxcast.studies import STUDIES
from jaxcast.studies.own_data import check_distinct, is_own, load_dataset, own_dataset
from jaxcast.studies.study import BASELINES, Preset, Study
from jaxcast.training import code_settings
from jaxcast.training.config import is_module

log = logging.getLogger(__name__)


def find_study(name: str, preset: str) -> Study:
    """The study of this name, which must have the preset."""
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}. Use one of {', '.join(STUDIES)}.")
    study = import_module(f"jaxcast.studies.{name}").STUDY
    if preset not in study.presets:
        raise InputError(f"there is no preset {preset!r}. Use one of {', '.join(study.presets)}.")
    return study


@dataclass(frozen=True)
class GridRequest:
    """A preset of a study, with what the user put in place of its parts."""

    study: Study
    preset: str
    datasets: Mapping[str, Any] | Sequence[Any] = ()  # registered names or paths; or frames by name
    models: Any = ()  # in any of the forms that `rivals_of` takes
    settings: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | Sequence[int] | None = None
    data_dir: str | Path | None = None
    own_data: Mapping[str, Any] = field(default_factory=dict)  # for `own_dataset`
    platform: str = "cpu"  # whose plan to follow
    sample: int | None = None
    folds: int = 1
    finalists: int | None = None  # if given, the grid gets one seed, and only this many of its best get all
    final_settings: Mapping[str, Any] = field(default_factory=dict)  # further axes, for the finalists only
    metrics: Metrics = field(default_factory=dict)
    start_from: Any = None  # a run or its folder, whose weights the networks start from
    start_dataset: str | None = None  # which of that run's data sets

    @property
    def final(self) -> Final | None:
        """The second stage of the search, if it has one."""
        if self.finalists is not None:
            return Final(self.finalists, self._seeds, self.final_settings)
        if self.final_settings:
            raise InputError("--final-grid is for the finalists. Give their number too, as in --finalists 3.")
        return None

    @property
    def _seeds(self) -> Sequence[int]:
        if self.seeds is None:
            return seed_list(self.study.presets[self.preset].seeds)
        return seed_list(self.seeds)

    @cached_property
    def rivals(self) -> dict[str, Rival]:
        """The models by name. The simple baselines are always among them."""
        return rivals_of(self.models or self.study.presets[self.preset].models, always=BASELINES)

    @property
    def classes(self) -> dict[str, type]:
        """The class of each model, by name."""
        return {name: rival.cls for name, rival in self.rivals.items()}

    def _cells(self, preset: Preset) -> Cells:
        """The preset's grids. A model that the user has renamed gets those of its own name."""
        return lambda dataset, model: preset.cells(dataset, self.rivals[model].base)

    def _transfer(self) -> Transfer | None:
        if self.start_from is None:
            if self.start_dataset is not None:
                raise InputError("start_dataset chooses within a run. Give start_from (--start-from) too.")
            return None
        named = {*self.settings, *(name for rival in self.rivals.values() for name in rival.settings)}
        return Transfer(self.start_from, self.start_dataset, named)

    @refusing_exit("a model or function of yours")
    def plan(self, partial: bool = False) -> GridPlan:
        """Load the data and check every cell. A `partial` plan lists missing data sets and packages."""
        preset = self.study.presets[self.preset]
        rivals = self.rivals
        final = self.final
        seeds = self._seeds if final is None else self._seeds[:1]
        loaded, missing = self._load(preset, partial)
        plan = make_plan(
            loaded,
            rivals,
            self._cells(preset),
            self.settings,
            seeds,
            self.platform,
            self.sample,
            partial,
            self._transfer(),
            self.folds,
        )
        for reason, cells in plan.skipped.items():
            log.warning("skipping %d cells: %s", cells, reason)
        if self.metrics and plan.buckets:
            check_metrics(self.metrics, next(iter(plan.buckets[0].problems.values())))
        if final is not None and plan.buckets:
            # Planning with arbitrary finalists finds a mistake now, and not after hours of the first stage.
            final.plan(plan, final.choose(plan, losses={}))
        return replace(plan, missing=[*missing, *plan.missing])

    def checked_plan(self, how: Execution, partial: bool = False) -> GridPlan:
        """The plan, once all that can be refused before training has been. A dry run's is `partial`."""
        if self.final is not None and how.shard[1] > 1:
            raise InputError(
                "--finalists compares all configurations, and a shard has only some. Use one or the other."
            )
        return self.plan(partial)

    def launch(self, plan: GridPlan, out: Path, how: Execution) -> int:
        """Train what the folder lacks, in one stage or two, and return how many lanes failed."""
        how = replace(how, metrics=self.metrics)
        final = self.final
        if final is None:
            return self._launch_stage(plan, out, how)
        finalists_work = WorkLeft(final.guess_lanes(plan), epochs={}).left
        failed = self._launch_stage(plan, out, how, finalists_work=finalists_work)
        search = final.decide(plan, read_entries(out), load_record(out, RUN, FORMAT)["launches"])
        second = final.plan(plan, search["finalists"])
        search["configurations"] = network_ids([*plan.lanes, *second.lanes])
        seeds = len(final.seeds)
        log.info("training the best %d of each model and data set with %d seeds", final.count, seeds)
        return failed + self._launch_stage(second, out, replace(how, halving=False), search)

    def _launch_stage(
        self,
        plan: GridPlan,
        out: Path,
        how: Execution,
        search: Mapping[str, Any] | None = None,
        finalists_work: float = 0.0,
    ) -> int:
        """Train one stage. The second comes with `search`, which records how the first came out."""
        settings = {
            "datasets": [dataset.name for dataset in plan.datasets],
            "models": list(self.classes),
            "seeds": len({lane.seed for lane in plan.lanes if lane.config.seeded}) or 1,
            "grid": _as_text(self.settings),
            "halving": how.halving,
            "shard": list(how.shard),
            "plan_for": plan.platform,
            **self._optional_settings(),
        }
        request = {"preset": self.preset, "settings": settings}
        if search is not None:
            settings["finalists"] = self.finalists
            settings["final_grid"] = _as_text(self.final_settings)
            request["search"] = dict(search)
        heading = {**self.study.heading, **self.study.presets[self.preset].heading}
        return launch(plan, out, heading, request, how, finalists_work)

    def _optional_settings(self) -> dict[str, Any]:
        """What a launch records only if the user gave it."""
        rivals = self.rivals
        settings = {
            "own_methods": self._own_methods(),
            "bases": {name: rival.base for name, rival in rivals.items() if rival.base != name},
            "model_grid": {
                name: _as_text(rival.settings) for name, rival in rivals.items() if rival.settings
            },
            "metrics": {name: code_settings.stored(metric, None) for name, metric in self.metrics.items()},
            "sample": int(self.sample or 0),
        }
        if self.folds > 1:
            settings["folds"] = int(self.folds)
        return {name: value for name, value in settings.items() if value}

    def _own_methods(self) -> list[str]:
        """The methods that have no seeds and no entry in the registry. An evaluation must know them."""
        names = []
        for name, cls in self.classes.items():
            if name not in registry.PLACES and not is_module(cls) and not cast(Any, cls).seeded:
                names.append(name)
        return names

    def _load(self, preset: Preset, partial: bool) -> tuple[list[Dataset], list[str]]:
        """The data sets, and a message for each that a partial plan goes without."""
        if isinstance(self.datasets, Mapping):
            return [self._one(preset, source, name) for name, source in self.datasets.items()], []
        # A study with a stand-in runs on what can be had of its preset's data. What the user names is needed.
        stand_in = None if self.datasets else self.study.stand_in
        loaded = []
        missing = []
        unavailable = []
        for source in dict.fromkeys(self.datasets or preset.datasets):
            try:
                loaded.append(self._one(preset, source))
            except InputError as error:
                is_unavailable = isinstance(error, datasets.Unavailable)
                if is_unavailable and stand_in:
                    unavailable.append((source, error))
                elif partial and (is_unavailable or isinstance(error.__cause__, ImportError)):
                    missing.append(str(error))
                else:
                    raise
        if unavailable and not loaded:
            _, reason = unavailable[0]
            log.warning("%s\nRunning on the data set %r instead: made data, not ETT.", reason, stand_in)
            return [self._one(preset, stand_in)], []
        for source, reason in unavailable:
            log.warning("%s\nRunning without %s.", reason, source)
        check_distinct([dataset.name for dataset in loaded])
        return loaded, missing

    def _one(self, preset: Preset, source: Any, name: str | None = None) -> Dataset:
        """Load a registered data set or a file, or else a frame, which comes with its `name`."""
        if preset.load is not None:
            return preset.load(source, name, self.data_dir, self.own_data)
        if name is not None:
            return own_dataset(source, name, **self.own_data)
        dataset = load_dataset(source, self.data_dir, self.own_data)
        return dataset if is_own(source) else self.study.prepare(dataset)


def _as_text(settings: Mapping[str, Any]) -> dict[str, str]:
    """Axes as a launch records them."""
    return {name: as_text(values) for name, values in settings.items()}
