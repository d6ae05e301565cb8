"""Hand out lanes to workers, costliest bucket first, and store what comes back."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Protocol

from jaxcast.search.jobs import Job, Limits, Outcome, Result, failure
from jaxcast.search.workers import Worker
from jaxcast.training.bucket import Bucket, Lane, LaneId
from jaxcast.training.loop import Progress

log = logging.getLogger(__name__)

_TRIES = 3  # in a row, for a lane whose worker keeps dying


class Store(Protocol):
    """Keeps lanes: a run folder's `Ledger`, or memory."""

    def progress(self, lane: Lane) -> Progress:
        """The lane as it was last stored, or from its start."""

    def add_results(self, results: Sequence[Result]) -> None:
        """Keep finished lanes."""

    def add_progress(self, lanes: Sequence[Progress]) -> None:
        """Keep lanes that are to go on."""


def cost(bucket: Bucket) -> float:
    """A rough measure of a lane's work, for ordering and sharding, that needs no tracing."""
    settings = bucket.config.settings
    windows = max(len(problem.origins("train")) for problem in bucket.problems.values())
    if bucket.config.is_baseline:
        return windows * (3000 if bucket.config.model in ("arima", "prophet") else 0.1)
    windows = min(windows, settings["max_steps"] * settings["batch_size"] or windows)
    sizes = [settings.get(name) for name in ("window", "units", "layers")]
    return (
        windows
        * min(settings["max_epochs"], 20)
        * math.prod(size for size in sizes if type(size) is int)
        / 20
    )


class Scheduler:
    """Only this process stores anything, and only what a job returned: a lost worker costs only time."""

    def __init__(
        self,
        workers: Sequence[Worker],
        store: Store,
        limits: Limits,
        on_results: Callable[[Sequence[Result]], None] = lambda results: None,
    ) -> None:
        self._workers, self._store, self._limits, self._on_results = workers, store, limits, on_results
        self._waiting: dict[Bucket, list[Lane]] = {}
        self._current: dict[Worker, Bucket] = {}
        self._upcoming: dict[Worker, Bucket] = {}
        self._losses: Counter[LaneId] = Counter()

    def run(
        self, todo: dict[Bucket, list[Lane]], until: float = math.inf, drop: Collection[LaneId] = ()
    ) -> None:
        """Train lanes to their end, or until they have `until` epochs. Those in `drop` end as they stand."""
        order = sorted(todo, key=lambda bucket: -cost(bucket))
        self._waiting = {bucket: list(todo[bucket]) for bucket in order if todo[bucket]}
        running: dict[Future[Outcome], tuple[Worker, Job]] = {}
        while self._waiting or running:
            busy = [worker for worker, _ in running.values()]
            for worker in self._workers:
                if worker not in busy and self._waiting:
                    job = self._next_job(worker, until, drop)
                    running[worker.submit(job)] = (worker, job)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)[1]
                self._take(job, self._outcome(job, future))

    def _next_job(self, worker: Worker, until: float, drop: Collection[LaneId]) -> Job:
        others = [
            bucket
            for claims in (self._current, self._upcoming)
            for other, bucket in claims.items()
            if other is not worker
        ]
        mine = [b for b in (self._current.get(worker), self._upcoming.get(worker)) if b is not None]
        # Stay with a compiled program; failing that take a bucket of one's own; failing that share one.
        choices = list(
            dict.fromkeys(
                [b for b in mine if b in self._waiting] + [b for b in self._waiting if b not in others]
            )
        )
        bucket = choices[0] if choices else max(self._waiting, key=lambda b: cost(b) * len(self._waiting[b]))
        self._current[worker] = bucket
        upcoming = next((b for b in choices[1:] if worker.compiles_ahead and not b.config.is_baseline), None)
        self._upcoming[worker] = upcoming or bucket

        # Toward the end, leave lanes for the other workers: an even share each where lanes run side by
        # side, and ever smaller shares where they run in turn.
        side_by_side = worker.device != "cpu" or (self._limits.lanes or 1) > 1
        remaining = sum(cost(b) * len(lanes) for b, lanes in self._waiting.items())
        shares = 1 if len(self._workers) == 1 else len(self._workers) * (1 if side_by_side else 2)
        count = math.ceil(remaining / shares / cost(bucket))
        if side_by_side:
            count = max(count, math.ceil(len(bucket.lanes) / self._limits.sharers))
        lanes, self._waiting[bucket] = self._waiting[bucket][:count], self._waiting[bucket][count:]
        if not self._waiting[bucket]:
            del self._waiting[bucket]
        job = Job(bucket, [self._store.progress(lane) for lane in lanes], self._limits, until, upcoming)
        for progress in job.lanes:
            progress.drop = progress.lane.id in drop
        return job

    def _outcome(self, job: Job, future: "Future[Outcome]") -> Outcome:
        try:
            outcome = future.result()
            for progress in job.lanes:
                del self._losses[progress.lane.id]
            return outcome
        except Exception as error:
            reason = f"its worker was lost ({type(error).__name__}: {str(error).strip().splitlines()[0:1]})"
        log.warning("%s: %s", job.bucket.config.model, reason)
        self._losses.update(progress.lane.id for progress in job.lanes)
        hopeless = [progress.lane for progress in job.lanes if self._losses[progress.lane.id] >= _TRIES]
        again = [Progress(progress.lane) for progress in job.lanes if self._losses[progress.lane.id] < _TRIES]
        return Outcome(
            [failure(lane, f"{reason}. If memory ran out, use fewer --workers.") for lane in hopeless], again
        )

    def _take(self, job: Job, outcome: Outcome) -> None:
        if outcome.results:
            self._store.add_results(outcome.results)
            self._on_results(outcome.results)
        if started := [progress for progress in outcome.unfinished if progress.state is not None]:
            self._store.add_progress(started)
        due = {p.lane.id for p in outcome.unfinished if len(p.curve) < job.until or p.summary or p.drop}
        if again := [progress.lane for progress in job.lanes if progress.lane.id in due]:
            self._waiting[job.bucket] = again + self._waiting.get(job.bucket, [])
