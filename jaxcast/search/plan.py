"""From axes to checked lanes in buckets. Nothing is compiled here."""

import logging
import numbers
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.data.problem import Problem
from jaxcast.datasets.registry import Dataset
from jaxcast.errors import InputError
from jaxcast.methods import calls
from jaxcast.search import axes, shards
from jaxcast.search.axes import Axes, Grid
from jaxcast.search.distributions import Distribution
from jaxcast.search.platforms import PLATFORMS
from jaxcast.search.rivals import Rival
from jaxcast.search.transfer import Transfer
from jaxcast.training.bucket import Bucket, Lane, LaneId
from jaxcast.training.config import (
    DATA_SETTINGS,
    TRAINING_SETTINGS,
    Config,
    configure,
    default_settings,
    is_module,
    own_settings,
)
from jaxcast.training.grouping import into_buckets
from jaxcast.training.precision import resolved
from jaxcast.training.program import Program

log = logging.getLogger(__name__)

Cells = Callable[[str, str], Sequence[Axes]]  # (data set, model) -> grids, of which the union is run

_MISSES = 2000  # draws in a row that add nothing, after which a sample is left short
_SEEDS = 2**32  # a program holds a seed in 32 bits
_OF_THE_RATE = ("learning_rate", "decay", "warmup")  # which an Optax schedule replaces


@dataclass(frozen=True)
class GridPlan:
    """What a grid will train."""

    datasets: Sequence[Dataset]
    buckets: list[Bucket]
    skipped: Counter[str]  # how many cells were left out, by reason
    platform: str = "cpu"
    missing: Sequence[str] = ()  # data sets and packages that it would need, each with the remedy
    transfer: Transfer | None = None  # that gave its networks their first weights
    folds: int = 1

    @property
    def lanes(self) -> list[Lane]:
        """All lanes, bucket by bucket."""
        return [lane for bucket in self.buckets for lane in bucket.lanes]

    @property
    def _problems(self) -> dict[tuple[Any, ...], Problem]:
        return {key: problem for bucket in self.buckets for key, problem in bucket.problems.items()}

    def for_halving(self) -> "GridPlan":
        """The same lanes, in the buckets that suit a run in which most of them end after a few epochs."""
        return replace(self, buckets=into_buckets(self.lanes, self._problems, self.platform, halving=True))

    def shard(self, index: int, count: int) -> dict[Bucket, list[Lane]]:
        """Share `index` (from 0) of `count`."""
        if count == 1 or not self.buckets:
            return {bucket: list(bucket.lanes) for bucket in self.buckets}
        problems = self._problems
        shares = shards.shares(self.lanes, problems, count)
        mine = shares[index] if index < len(shares) else set()  # there may be fewer lanes than shards
        # A CPU's results are the unsharded run's to the last bit. Elsewhere a program is fitted to its lanes.
        buckets = self.buckets
        if self.platform != "cpu":
            buckets = into_buckets((lane for lane in self.lanes if lane.id in mine), problems, self.platform)
        share = {bucket: [lane for lane in bucket.lanes if lane.id in mine] for bucket in buckets}
        return {bucket: lanes for bucket, lanes in share.items() if lanes}


def without_lanes(share: Mapping[Bucket, list[Lane]], ids: set[LaneId]) -> dict[Bucket, list[Lane]]:
    """Each bucket's lanes except those with these ids. A bucket that has none left is dropped."""
    left = {bucket: [lane for lane in lanes if lane.id not in ids] for bucket, lanes in share.items()}
    return {bucket: lanes for bucket, lanes in left.items() if lanes}


def make_plan(
    datasets: Sequence[Dataset],
    models: Mapping[str, type | Rival],
    cells: Cells,
    overrides: Axes,
    seeds: int | Sequence[int],
    platform: str = "cpu",
    sample: int | None = None,
    partial: bool = False,
    transfer: Transfer | None = None,
    folds: int = 1,
) -> GridPlan:
    """Cross data sets, models, axes, seeds and folds. A model gets only the axes that it has settings for.

    A value that no model could take is an error, and so is a model that is too large. A cell that only does
    not fit, such as a window too long for one data set, is skipped with its reason, unless that would leave
    a model or data set with nothing. `sample` is the most configurations of a model on a data set. A
    `partial` plan is only for showing: it lists a package that is missing, where another raises.
    """
    seeds = seed_list(seeds)
    rivals = {name: each if isinstance(each, Rival) else Rival(each, name) for name, each in models.items()}
    if sample is not None:
        _check_count("sample", sample)
    _check_count("folds", folds)
    if platform not in PLATFORMS:
        raise InputError(f"plan_for is {platform!r}. Use one of {', '.join(PLATFORMS)}.")
    grids = _grids(datasets, rivals, cells, overrides, platform)
    if sample is None:
        axes.check_no_distribution(grid for union in grids.values() for grid in union)
    _check_size(grids, len(seeds) * int(folds), sample)
    _check_values(grids, rivals)
    _warn_of_replaced_rates(rivals, overrides)
    if transfer is not None:
        transfer.check_any([name for name, rival in rivals.items() if is_module(rival.cls)])

    checker = _Checker(partial, folds)
    lanes = []
    for dataset in datasets:
        for model, rival in rivals.items():
            for config in checker.fitting(dataset, model, rival, grids[dataset.name, model], sample):
                if transfer is not None and config.trains:
                    config = transfer.started(dataset, config, seeds, folds)
                own_seeds = seeds if config.seeded else [0]
                for fold in range(folds):
                    lanes += [Lane(dataset.name, config, seed, fold) for seed in own_seeds]
                _check_start(lanes[-1], checker.problems)
    _check_none_is_left_empty(lanes, checker.reasons)
    if not lanes and not partial:
        raise InputError("the grid is empty. Name at least one data set and one model.")
    skipped = Counter(reason for found in checker.reasons.values() for reason in found)
    buckets = into_buckets(lanes, checker.problems, platform)
    missing = list(dict.fromkeys(checker.missing))
    return GridPlan(datasets, buckets, skipped, platform, missing, transfer, folds)


def seed_list(seeds: Any) -> Sequence[int]:
    """The seeds themselves, from their number or from a list of them."""
    if not isinstance(seeds, list | tuple | range) and np.ndim(seeds) == 0:
        _check_count("seeds", seeds)
        return range(min(int(seeds), limits.MAX_LANES**2))  # a longer range would have no `len`
    listed = list(axes.values_of("seeds", seeds))
    for seed in listed:
        if type(seed) is not int or not 0 <= seed < _SEEDS:
            raise InputError(f"seeds has {seed!r}. Use whole numbers from 0 to {_SEEDS - 1}.")
    if len(set(listed)) < len(listed):
        raise InputError("seeds has one seed twice, which would train the same model again. Name each once.")
    return listed


def _check_start(lane: Lane, problems: Mapping[tuple[Any, ...], Problem]) -> None:
    """Refuse first weights that do not fit the lane's data, and random ones that are never trained."""
    config = lane.config
    if config.start is not None:
        Program(Bucket([lane], {lane.problem_key: problems[lane.problem_key]})).start(lane)
    elif config.trains and config.settings["max_epochs"] == 0:
        raise InputError(
            f"max_epochs is 0, which would leave {config.model} with random weights. Use 1 or more, or "
            "start from a run that has trained it, with start_from (--start-from)."
        )


def _warn_of_replaced_rates(rivals: Mapping[str, Rival], overrides: Axes) -> None:
    for name, rival in rivals.items():
        given = {**overrides, **rival.settings}
        if not is_module(rival.cls) or "schedule" not in given or "schedule" in own_settings(rival.cls):
            continue
        replaced = [setting for setting in _OF_THE_RATE if setting in given]
        if replaced and any(map(callable, axes.values_of("schedule", given["schedule"]))):
            log.warning(
                "%s has no effect on %s under a schedule that is a function, which gives the rate itself",
                " or ".join(replaced),
                name,
            )


def _check_count(name: str, count: Any) -> None:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
        raise InputError(f"{name} is {count!r}. Use a whole number, 1 or more.")


def _check_size(grids: Mapping[tuple[str, str], list[Grid]], repeats: int, sample: int | None) -> None:
    """Refuse a grid with too many lanes. Python's own integers count them, since NumPy's could overflow."""
    configurations = 0
    for union in grids.values():
        cells = sum(map(axes.size, union))
        configurations += cells if sample is None else min(cells, int(sample))
    size = int(repeats) * configurations
    if size > limits.MAX_LANES:
        raise InputError(
            f"the grid has {size:,} lanes; the limit is {limits.MAX_LANES:,}. "
            "Use fewer values or seeds, or --sample."
        )


def _check_none_is_left_empty(lanes: Sequence[Lane], reasons: Mapping[tuple[str, str], list[str]]) -> None:
    """If all the cells of a data set or of a model were skipped, raise the first reason as an error."""
    planned_datasets = {lane.dataset for lane in lanes}
    for (dataset, _), found in reasons.items():
        if dataset not in planned_datasets:
            raise InputError(found[0])
    planned_models = {lane.config.model for lane in lanes}
    for (_, model), found in reasons.items():
        if model not in planned_models:
            raise InputError(found[0])


def _grids(
    datasets: Sequence[Dataset], rivals: Mapping[str, Rival], cells: Cells, overrides: Axes, platform: str
) -> dict[tuple[str, str], list[Grid]]:
    """The grids of each data set and model.

    An override replaces an axis of `cells`, or adds one. A model's own setting does the same to both.
    """
    settings = {model: default_settings(rival.cls) for model, rival in rivals.items()}
    known = dict.fromkeys(name for names in settings.values() for name in names)
    for name in overrides:
        if name not in known and name not in DATA_SETTINGS and name not in TRAINING_SETTINGS:
            raise InputError(
                f"no chosen model has the setting {name!r}. Their settings are {', '.join(known)}."
            )
    shared = {name: axes.values_of(name, values) for name, values in overrides.items()}
    given_to = {}
    for model, rival in rivals.items():
        own = {name: axes.values_of(name, values) for name, values in rival.settings.items()}
        given_to[model] = axes.in_whole_numbers(shared | own, settings[model])

    def completed(dataset: Dataset, model: str, own_axes: Axes) -> Grid:
        given = given_to[model]
        merged = {**_from_data(dataset, rivals[model].cls), **own_axes, **given}
        grid = {}
        for name, values in merged.items():
            if name in settings[model]:
                grid[name] = given[name] if name in given else axes.values_of(name, values)
        if "precision" in grid:  # the plan's device decides, which need not be the one at hand
            grid["precision"] = [resolved(value, platform) for value in grid["precision"]]
        return grid

    return {
        (dataset.name, model): [completed(dataset, model, each) for each in cells(dataset.name, model)]
        for dataset in datasets
        for model in rivals
    }


def _from_data(dataset: Dataset, cls: type) -> dict[str, Any]:
    """The settings that a data set gives, unless the grid names them."""
    settings = {"horizon": dataset.horizon}
    if hasattr(cls, "settings_from_data"):
        settings |= cls.settings_from_data(calls.given_to(cls, dataset.panel))
    return settings


def _check_values(grids: Mapping[tuple[str, str], list[Grid]], rivals: Mapping[str, Rival]) -> None:
    """Refuse a wrong value at once, even if it is only in the last cell, or in no cell of a sample."""
    distinct = {}  # by identity, so that an axis which many grids share is checked once for each model
    for (_, model), union in grids.items():
        for grid in union:
            for name, values in grid.items():
                distinct[model, name, id(values)] = values
    for (model, name, _), values in distinct.items():
        if isinstance(values, range | Distribution):
            values = (values[0], values[-1])  # the rest lie between these
        for value in values:
            is_in_horizons = name == "window" and isinstance(value, str) and value.endswith("x")
            if not is_in_horizons:
                configure(model, {name: value}, rivals[model].cls)


def _checked_problem(dataset: Dataset, config: Config, fold: int) -> Problem:
    """The data as a fold of this configuration sees them. Raises `InputError` if they are too few."""
    problem = config.problem(dataset.panel, dataset.protocol, fold)
    if fold == 0:
        problem.check()
        return problem
    if dataset.protocol.split == "series":
        raise InputError("it validates on held-out series, which have no earlier periods. Leave folds out.")
    try:
        problem.check(("train", "validation"))
    except InputError as error:
        raise InputError(
            f"each fold takes a validation period from the training rows, and these leave room for {fold}. "
            f"Use folds={fold} (--folds {fold}), or a split with fewer validation rows. In the next, {error}"
        ) from error
    return problem


class _Checker:
    """Tells the cells that fit their data from those that do not, and keeps what it learns of both."""

    def __init__(self, partial: bool, folds: int) -> None:
        self._partial = partial
        self._folds = folds
        self.problems: dict[tuple[Any, ...], Problem] = {}
        self.reasons: dict[tuple[str, str], list[str]] = {}  # of skipped cells, by data set and model
        self.missing: list[str] = []

    def fitting(
        self, dataset: Dataset, model: str, rival: Rival, union: list[Grid], sample: int | None
    ) -> Iterator[Config]:
        """The distinct configurations that fit: all of them, or the first `sample` in a random order."""
        cells = axes.shuffled_cells(union) if sample else axes.every_cell(union)
        found: set[str] = set()
        misses = 0
        for settings in cells:
            config = configure(model, settings, rival.cls, rival.base)
            if config.id not in found and self._fits(dataset, config):
                found.add(config.id)
                misses = 0
                yield config
            else:
                misses += 1
            if sample and (len(found) == sample or misses == _MISSES):
                return

    def _fits(self, dataset: Dataset, config: Config) -> bool:
        try:
            self._check_model(dataset, config)
            for fold in range(self._folds):
                key = Lane(dataset.name, config, 0, fold).problem_key
                if key not in self.problems:
                    self.problems[key] = _checked_problem(dataset, config, fold)
        except InputError as error:
            reason = f"{config.model} on {dataset.name}: {error}"
            self.reasons.setdefault((dataset.name, config.model), []).append(reason)
            return False
        config.check_size(dataset.panel)
        return True

    def _check_model(self, dataset: Dataset, config: Config) -> None:
        try:
            config.build(dataset.panel.targets).check(config.data_settings[0])
        except InputError as error:
            if not (self._partial and isinstance(error.__cause__, ImportError)):
                raise
            self.missing.append(str(error))
