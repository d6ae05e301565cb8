"""Keep workers busy, and see to what they bring back: results, lanes that go on, or a fault."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from jaxcast.errors import InputError
from jaxcast.search.clerk import Clerk
from jaxcast.search.dispatch import Dispatcher
from jaxcast.search.epochs import EpochListeners
from jaxcast.search.jobs import Job, Outcome
from jaxcast.search.results import Result, failure
from jaxcast.search.scores import Metrics
from jaxcast.search.workers import Worker
from jaxcast.training.bucket import Bucket, Lane, LaneId
from jaxcast.training.loop import Progress

log = logging.getLogger(__name__)

_TRIES = 3  # in a row, for a lane whose worker keeps dying


class Scheduler:
    """Gives jobs to idle workers until every lane has ended or rests.

    Only this process stores anything, and it stores only what a job has returned, so a lost worker costs
    nothing but time. Each of `teams` has workers and buckets of its own.
    """

    def __init__(
        self,
        teams: Sequence[Dispatcher],
        clerk: Clerk,
        metrics: Metrics | None = None,
        listeners: EpochListeners | None = None,
    ) -> None:
        self._metrics = dict(metrics or {})
        self._listeners = listeners or EpochListeners()
        self._epochs_before: dict[LaneId, int] = {}  # that each lane had when its latest job began
        self._teams = teams
        self._clerk = clerk
        self._lost_in_a_row: Counter[LaneId] = Counter()  # how often a lane's worker has died
        self._resting: dict[Bucket, set[LaneId]] = {}  # lanes that wait for a later call of `run`

    def run(
        self, todo: Mapping[Bucket, list[Lane]], until: float = math.inf, drop: Collection[LaneId] = ()
    ) -> None:
        """Train lanes to their end, or until they have `until` epochs. Those in `drop` end as they stand."""
        for team in self._teams:
            team.begin(todo)
        running: dict[Future[Outcome], tuple[Dispatcher, Worker, Job]] = {}
        while True:
            busy = {worker for _, worker, _ in running.values()}
            for team in self._teams:
                for worker in team.workers:
                    if worker in busy:
                        continue
                    job = self._next_job(team, worker, until, drop)
                    if job is not None:
                        running[worker.submit(job)] = (team, worker, job)
            if not running:
                break
            self._clerk.wait(backlog=2 * len(running) + 4)  # results must not pile up in memory
            wait([*running, *self._clerk.pending], return_when=FIRST_COMPLETED)
            finished = [future for future in running if future.done()]
            for future in finished:
                team, worker, job = running.pop(future)
                self._take(team, worker, job, self._outcome(job, future))
        self._fail_refused_lanes()
        self._clerk.wait()

    def _fail_refused_lanes(self) -> None:
        """Store the lanes that still wait when no job is running. Every device has failed them."""
        for team in self._teams:
            for bucket, lanes in team.waiting.items():
                *_, last_reason = team.refusals[bucket].values()
                self._clerk.add([failure(lane, last_reason) for lane in lanes], [])

    def _next_job(
        self, team: Dispatcher, worker: Worker, until: float, drop: Collection[LaneId]
    ) -> Job | None:
        if not team.waiting:
            return None
        taken = team.next_lanes(worker)
        if taken is None:
            return None
        bucket, lanes = taken
        progresses = [self._clerk.progress(lane) for lane in lanes]
        for progress in progresses:
            progress.drop = progress.lane.id in drop
            self._epochs_before[progress.lane.id] = len(progress.curve)
        keep = {other.key for other, resting in self._resting.items() if resting}
        return Job(bucket, progresses, team.limits(bucket), until, team.upcoming(worker), keep, self._metrics)

    def _outcome(self, job: Job, future: "Future[Outcome]") -> Outcome:
        """What a job returned. If its worker was lost, its lanes are tried again, or fail at last."""
        try:
            outcome = future.result()
            for progress in job.lanes:
                del self._lost_in_a_row[progress.lane.id]
            return outcome
        except InputError:
            raise
        except Exception as error:
            reason = f"its worker was lost ({type(error).__name__}: {str(error).strip().splitlines()[0:1]})"
        log.warning("%s: %s", job.bucket.config.model, reason)
        failures = []
        again = []
        for progress in job.lanes:
            lane = progress.lane
            self._lost_in_a_row[lane.id] += 1
            if self._lost_in_a_row[lane.id] >= _TRIES:
                failures.append(failure(lane, f"{reason}. If memory ran out, use fewer --workers."))
            else:
                again.append(Progress(lane))  # with no state, so it goes on from what is stored
        return Outcome(failures, again)

    def _take(self, team: Dispatcher, worker: Worker, job: Job, outcome: Outcome) -> None:
        """Store a job's outcome, line up the lanes that go on, and judge the worker's device."""
        results = outcome.results
        unfinished = outcome.unfinished
        if outcome.fault:  # the device may be to blame, so the failed lanes get another try
            failed = {result.id for result in results if _has_failed(result)}
            results = [result for result in results if result.id not in failed]
            unfinished = [Progress(progress.lane) for progress in job.lanes if progress.lane.id in failed]
        # Listeners hear first, so that a kill can make them hear an epoch twice but never miss one.
        try:
            self._tell_of_epochs(job, results, unfinished)
        finally:
            self._clerk.add(results, unfinished)
        self._line_up(team, job, results, unfinished)

        if outcome.fault:
            self._suspect(team, worker, job.bucket, outcome)
            return
        has_finished_a_lane = not all(map(_has_failed, results))
        has_advanced_a_lane = any(progress.state is not None for progress in unfinished)
        if (has_finished_a_lane or has_advanced_a_lane) and worker in team.workers:
            # The bucket can be trained, so the devices that failed it were at fault.
            for other, reason in team.refusals.pop(job.bucket, {}).items():
                self._retire(team, other, f"failed lanes that another device trains ({_first_line(reason)})")

    def _tell_of_epochs(self, job: Job, results: list[Result], unfinished: list[Progress]) -> None:
        curves = {result.id: result.record["curve"] for result in results}
        curves |= {progress.lane.id: progress.curve for progress in unfinished}
        for progress in job.lanes:
            lane = progress.lane
            self._listeners.tell(lane, curves[lane.id], self._epochs_before.pop(lane.id))

    def _line_up(self, team: Dispatcher, job: Job, results: list[Result], unfinished: list[Progress]) -> None:
        """Give the unfinished lanes back to the team, except those that have their epochs and now rest."""
        resting = self._resting.setdefault(job.bucket, set())
        resting.difference_update(result.id for result in results)
        going_on = set()
        for progress in unfinished:
            if len(progress.curve) < job.until or progress.in_refit or progress.drop:
                going_on.add(progress.lane.id)
                if progress.state is not None:
                    self._clerk.keep_at_hand(progress)
            else:
                resting.add(progress.lane.id)
        team.give_back(job.bucket, [progress.lane for progress in job.lanes if progress.lane.id in going_on])

    def _suspect(self, team: Dispatcher, worker: Worker, bucket: Bucket, outcome: Outcome) -> None:
        """Deal with a fault that may be the device's.

        A broken device is retired at once. One that still works may only have met a model that is too large
        for any device, so the bucket is left to the others, and their result decides.
        """
        cause = _first_line(outcome.fault)
        if outcome.broken:
            self._retire(team, worker, f"is full or faulty ({cause})")
            return
        team.refuse(bucket, worker, outcome.fault)
        others = any(other not in team.refusals[bucket] for other in team.workers)
        then = "; another device will try it" if others else ""
        log.warning("%s failed %s (%s)%s", worker.name, bucket.config.model, cause, then)

    def _retire(self, team: Dispatcher, worker: Worker, why: str) -> None:
        if team.workers == [worker]:
            raise InputError(
                f"{worker.name} {why}, and no other device is left. See that no other process holds it; "
                "the same command then resumes the run."
            )
        if worker in team.workers:
            log.warning("%s %s. It is retired, and the other devices take its lanes.", worker.name, why)
            team.retire(worker)
            worker.retire()


def _has_failed(result: Result) -> bool:
    return result.record["status"] == "failed"


def _first_line(text: str) -> str:
    return text.partition("\n")[0][:200]
