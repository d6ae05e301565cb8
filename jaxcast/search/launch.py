"""Carry out a plan in a run folder."""

import contextlib
import logging
import math
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxcast import __version__, paths
from jaxcast.devices import local_devices
from jaxcast.errors import InputError
from jaxcast.search import halving
from jaxcast.search.clerk import Clerk
from jaxcast.search.cluster import ray_workers
from jaxcast.search.compilers import Limits
from jaxcast.search.costs import is_slow_fit, stays_on_the_host
from jaxcast.search.dispatch import Dispatcher
from jaxcast.search.epochs import EpochListeners, OnEpoch, require_tensorboard
from jaxcast.search.plan import GridPlan, without_lanes
from jaxcast.search.progress_line import ProgressLine
from jaxcast.search.scheduler import Scheduler
from jaxcast.search.scores import Metrics
from jaxcast.search.work_left import WorkLeft
from jaxcast.search.workers import CoreWorker, baseline_workers, local_workers
from jaxcast.storage.ledger import Ledger, describe, open_ledger
from jaxcast.training.bucket import Bucket, Lane, LaneId

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Execution:
    """Where and how a plan runs."""

    workers: int | None = None  # at most; by default one for each core or device
    limits: Limits = field(default_factory=Limits)
    ray: str | None = None
    shard: tuple[int, int] = (0, 1)
    halving: bool = False
    imports: Sequence[str] = ()  # modules needed afterwards, to load while other processes train
    metrics: Metrics = field(default_factory=dict)  # the user's own, by which each lane is scored too
    on_epoch: OnEpoch | None = None
    tensorboard: Path | None = None

    def __post_init__(self) -> None:
        numbers = {"workers": self.workers, "lanes": self.limits.lanes, "memory": self.limits.memory}
        for name, value in numbers.items():
            if value is not None and not value > 0:  # written so that NaN is refused too
                raise InputError(f"{name} must be above 0. Leave it out to use what the machine has.")
        if self.limits.memory == math.inf:
            raise InputError(
                "memory is infinite. Give gigabytes, or leave it out to use what the machine has."
            )
        if self.halving and self.shard[1] > 1:
            raise InputError(
                "halving compares all configurations, and a shard has only some. Use one or the other."
            )
        if self.on_epoch is not None and not callable(self.on_epoch):
            raise InputError(f"on_epoch is a {type(self.on_epoch).__name__}. Give a function of one record.")
        if self.tensorboard is not None:
            require_tensorboard()
            paths.check_folder_writable(self.tensorboard)


def shard_of(given: Any) -> tuple[int, int]:
    """The index and the count of a shard, from "I/N" or from the pair (I, N)."""
    text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise InputError(f"--shard is {text!r}. Write I/N with I from 0 to N - 1, as in 0/4.")
    return int(index), int(count)


def launch(
    plan: GridPlan,
    out: Path,
    heading: Mapping[str, Any],
    request: Mapping[str, Any],
    how: Execution,
    finalists_work: float = 0.0,
) -> int:
    """Train the lanes that the folder lacks, and return how many failed.

    `request` is recorded with them. `finalists_work` is for the progress line: the cost model's seconds for
    a second stage, or 0 if none follows.
    """
    datasets = {dataset.name: describe(dataset.panel, dataset.protocol) for dataset in plan.datasets}
    if how.halving:
        plan = plan.for_halving()
    with open_ledger(out, heading) as ledger, contextlib.ExitStack() as stack:
        ledger.check_datasets(datasets)
        ledger.check_names(request)
        share = plan.shard(*how.shard)
        todo = without_lanes(share, _finished(ledger, how))
        count = _count(todo)
        _warn_of_unscored(ledger, share, todo, how.metrics)
        teams = _teams(stack, how, plan.platform, list(share), todo)
        where = _where(teams, todo)
        log.info("%d of %d lanes to train, in %d buckets%s", count, _count(share), len(todo), where)

        record = {**request, **_environment(), **_places(teams, todo)}
        # A command that finds its run complete is not recorded as a launch.
        launches = [record] if count or not ledger.entries else []
        ledger.begin(datasets, launches)
        _train(plan, todo, teams, ledger, how, finalists_work)
        if how.ray and teams and _devices(teams[0]) != record["device"]:  # its nodes were not all alike
            record.update(_places(teams, todo))
            ledger.begin(datasets, [record])
        rows = [ledger.entries[lane.id].record for lanes in todo.values() for lane in lanes]

    _warn_of("diverged", rows)
    return _warn_of("failed", rows)


def _warn_of(status: str, rows: Sequence[Mapping[str, Any]]) -> int:
    """Say why lanes ended with this status, and return how many did."""
    reasons = Counter(f"{row['model']}: {row['message']}" for row in rows if row["status"] == status)
    for reason, times in reasons.items():
        log.warning("%d lanes %s: %s", times, status, reason)
    return reasons.total()


def _finished(ledger: Ledger, how: Execution) -> set[LaneId]:
    """The lanes whose stored result stands.

    A lane that failed is tried again. So is one that was halved, if this launch does not halve.
    """
    again = ("failed",) if how.halving else ("failed", "halved")
    return {lane for lane, entry in ledger.entries.items() if entry.record["status"] not in again}


def _warn_of_unscored(
    ledger: Ledger, share: Mapping[Bucket, list[Lane]], todo: Mapping[Bucket, list[Lane]], metrics: Metrics
) -> None:
    """A stored lane is never changed, so it gets no value of a metric that is new to its run."""
    to_train = {lane.id for lanes in todo.values() for lane in lanes}
    stored = [lane.id for lanes in share.values() for lane in lanes if lane.id not in to_train]
    for name in metrics:
        lacking = sum(f"test_{name}" not in ledger.entries[lane].record.get("metrics", {}) for lane in stored)
        if lacking:
            log.warning(
                "%d lanes ended before the metric %s was given, so they have no value of it. Score their "
                "run.forecast yourself, or choose another folder.",
                lacking,
                name,
            )


def _train(
    plan: GridPlan,
    todo: dict[Bucket, list[Lane]],
    teams: list[Dispatcher],
    ledger: Ledger,
    how: Execution,
    finalists_work: float,
) -> None:
    """Train the lanes of `todo` into the ledger, and show their progress."""
    earlier = [entry.record for entry in (*ledger.entries.values(), *ledger.paused.values())]
    epochs = {lane: len(entry.record["curve"]) for lane, entry in ledger.paused.items()}
    line = ProgressLine(WorkLeft(todo, epochs), earlier, finalists_work)
    with line.shown(), contextlib.closing(Clerk(ledger, line.advance)) as clerk:
        for dataset in plan.datasets:
            clerk.do(ledger.add_panel, dataset.panel)
        if teams and isinstance(teams[0].crew[0], CoreWorker):  # this process will be mostly idle
            clerk.do(_load, how.imports)
        scheduler = Scheduler(teams, clerk, how.metrics, EpochListeners(how.on_epoch, how.tensorboard))
        # A lane that is tried again already has an entry. It is done once its entry lies in another part.
        parts_before = {lane: entry.part for lane, entry in ledger.entries.items()}

        def remaining() -> dict[Bucket, list[Lane]]:
            done = {lane for lane, entry in ledger.entries.items() if entry.part != parts_before.get(lane)}
            return without_lanes(todo, done)

        # A rung's losers are ended on the way to the next rung, so that each program is taken up only once.
        dropped: set[LaneId] = set()
        alive = plan.lanes
        rungs = halving.rungs(alive) if how.halving else ()
        for rung in rungs:
            at_the_rung = {lane.id for lane in alive if len(ledger.curve(lane)) >= rung}
            line.head_for(rung, dropped)
            scheduler.run(without_lanes(remaining(), at_the_rung), rung, dropped)
            dropped = halving.losers(alive, ledger.curve, rung)
            if not dropped:
                break
            alive = [lane for lane in alive if lane.id not in dropped]
        line.head_for(math.inf, dropped)
        scheduler.run(remaining(), drop=dropped)


def _count(todo: Mapping[Bucket, list[Lane]]) -> int:
    return sum(map(len, todo.values()))


def _teams(
    stack: contextlib.ExitStack,
    how: Execution,
    planned_for: str,
    buckets: list[Bucket],
    todo: Mapping[Bucket, list[Lane]],
) -> list[Dispatcher]:
    """Start the workers. One team does everything, but beside accelerators a second has the host's cores."""
    if not todo:
        return []
    lanes = _count(todo)
    most = min(how.workers or lanes, lanes)
    if how.ray:
        workers = stack.enter_context(ray_workers(how.ray, most))
    else:
        workers = stack.enter_context(local_workers(most, planned_for))
    on_accelerators = workers[0].compilers > 0  # only their workers compile ahead
    if not on_accelerators:
        return [Dispatcher(workers, buckets, how.limits)]

    for_accelerators = [bucket for bucket in buckets if not stays_on_the_host(bucket)]
    for_the_host = [bucket for bucket in buckets if stays_on_the_host(bucket)]
    teams = [Dispatcher(workers, for_accelerators, how.limits)]
    unfinished = [bucket for bucket in for_the_host if bucket in todo]
    if unfinished:
        slow_lanes = sum(len(todo[bucket]) for bucket in unfinished if is_slow_fit(bucket))
        beside = stack.enter_context(baseline_workers(slow_lanes))
        teams.append(Dispatcher(beside, for_the_host, how.limits))
    return teams


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        with contextlib.suppress(Exception):  # whoever needs it will say why it fails
            import_module(module)


def _devices(team: Dispatcher) -> str:
    """A team's devices, as in "2 x cpu"."""
    kinds = Counter(worker.device for worker in team.crew)
    return ", ".join(f"{count} x {kind}" for kind, count in kinds.items())


def _placement(teams: Sequence[Dispatcher], todo: Mapping[Bucket, list[Lane]]) -> dict[str, list[str]]:
    """The models of `todo` that each team's devices run. A team that has nothing to do is left out."""
    placement: dict[str, set[str]] = {}
    for team in teams:
        for bucket, lanes in todo.items():
            if team.has(bucket):
                models = placement.setdefault(_devices(team), set())
                models.update(lane.config.model for lane in lanes)
    return {devices: sorted(models) for devices, models in placement.items()}


def _where(teams: Sequence[Dispatcher], todo: Mapping[Bucket, list[Lane]]) -> str:
    """The end of the log's first line. It names the models only if there is more than one team."""
    if not teams:
        return ""
    if len(teams) == 1:
        return f", on {_devices(teams[0])}"
    parts = [f"{devices} ({', '.join(models)})" for devices, models in _placement(teams, todo).items()]
    return f", on {' and '.join(parts)}"


def _places(teams: Sequence[Dispatcher], todo: Mapping[Bucket, list[Lane]]) -> dict[str, Any]:
    """What a launch's record says of devices: those of the first team, and what ran where."""
    if not teams:
        return {"device": local_devices()[0].device_kind, "placement": {}}
    return {"device": _devices(teams[0]), "placement": _placement(teams, todo)}


def _environment() -> dict[str, Any]:
    packages = {
        name: version(name) for name in ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy")
    }
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"jaxcast": __version__, "python": platform.python_version(), **packages},
    }
