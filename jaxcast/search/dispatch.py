"""Which lanes go to which worker next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from jaxcast.search.compilers import Limits
from jaxcast.search.costs import buckets_ahead, lane_seconds, training_order
from jaxcast.search.workers import Worker
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.cost import compile_seconds

_MOST_REFUSALS = 8  # devices that may fail a bucket before the fault is taken to be the bucket's
_SLACK = 0.1  # of a worker's share, by which a bucket may exceed it rather than be compiled once more


class Dispatcher:
    """Decides which lanes each worker of a team trains next.

    A program is compiled for one device, so each worker claims a queue of buckets. A worker whose queue is
    empty takes work from another's.

    `buckets` are all that the run has, finished or not: how they are split decides the width of their
    programs, which a resumed run must not change.
    """

    def __init__(self, workers: Sequence[Worker], buckets: Sequence[Bucket], limits: Limits) -> None:
        self.crew = workers  # all of them, retired or not
        self.workers = list(workers)  # those that are not retired
        self.waiting: dict[Bucket, list[Lane]] = {}
        self.refusals: dict[Bucket, dict[Worker, str]] = {}  # the devices that failed it, and why
        self._limits = limits
        self._lane_seconds = {bucket: lane_seconds(bucket) for bucket in buckets}
        self._total_seconds = sum(each * len(bucket.lanes) for bucket, each in self._lane_seconds.items())
        self._claims: dict[Worker, list[Bucket]] = {}  # each worker's queue; the first is under way
        # The buckets that a worker has had a job of, and whose programs it may still hold.
        self._known: dict[Worker, set[Bucket]] = {worker: set() for worker in workers}

    def has(self, bucket: Bucket) -> bool:
        """Whether a bucket is this team's to train."""
        return bucket in self._lane_seconds

    def begin(self, todo: Mapping[Bucket, Sequence[Lane]]) -> None:
        """Line up this team's part of `todo`. A bucket stays with the workers that have its program."""
        ours = [bucket for bucket in todo if self.has(bucket) and todo[bucket]]
        seconds = {bucket: self._lane_seconds[bucket] * len(todo[bucket]) for bucket in ours}
        compilers = max((worker.compilers for worker in self.workers), default=0.0)
        order = training_order(seconds, compilers)
        self.waiting = {bucket: list(todo[bucket]) for bucket in order}
        self._claims = {}
        for worker in self.workers:
            self._claims[worker] = [bucket for bucket in order if bucket in self._known[worker]]

    def limits(self, bucket: Bucket) -> Limits:
        """The limits of a bucket's jobs. It is split only if it exceeds one worker's share of the run."""
        seconds = self._lane_seconds[bucket] * len(bucket.lanes)
        shares = seconds / self._total_seconds * len(self.crew)
        return replace(self._limits, sharers=max(math.ceil(shares - _SLACK), 1))

    def next_lanes(self, worker: Worker) -> tuple[Bucket, list[Lane]] | None:
        """Take lanes for an idle worker, if there are any that it could train."""
        self._claims[worker] = [bucket for bucket in self._claims[worker] if self._is_open(bucket, worker)]
        self._deal()
        if not self._claims[worker]:
            stolen = self._steal(worker)
            if stolen is None:
                return None
            self._claims[worker].append(stolen)

        bucket = self._claims[worker][0]
        count = self._job_size(bucket)
        lanes = self.waiting[bucket][:count]
        self.waiting[bucket] = self.waiting[bucket][count:]
        if not self.waiting[bucket]:
            del self.waiting[bucket]
        self._known[worker].add(bucket)
        return bucket, lanes

    def upcoming(self, worker: Worker) -> list[tuple[Bucket, Limits]]:
        """The buckets that follow the worker's present one, and have a program to compile meanwhile."""
        following = self._claims[worker][1 : 1 + buckets_ahead(worker.compilers)]
        return [(bucket, self.limits(bucket)) for bucket in following if bucket.config.trains]

    def give_back(self, bucket: Bucket, lanes: list[Lane]) -> None:
        """Put lanes first in their bucket's line."""
        if lanes:
            self.waiting[bucket] = lanes + self.waiting.get(bucket, [])

    def refuse(self, bucket: Bucket, worker: Worker, reason: str) -> None:
        """Leave a bucket to the other workers."""
        self.refusals.setdefault(bucket, {})[worker] = reason
        if bucket in self._claims.get(worker, ()):
            self._claims[worker].remove(bucket)

    def retire(self, worker: Worker) -> None:
        """Give a worker nothing more, and free its claims."""
        self.workers.remove(worker)
        del self._claims[worker]

    def _is_open(self, bucket: Bucket, worker: Worker) -> bool:
        """Whether the bucket has lanes waiting that this worker may try."""
        refused = self.refusals.get(bucket, ())
        return bucket in self.waiting and worker not in refused and len(refused) < _MOST_REFUSALS

    def _seconds(self, bucket: Bucket) -> float:
        return self._lane_seconds[bucket] * len(self.waiting.get(bucket, ()))

    def _load(self, worker: Worker) -> float:
        return sum(map(self._seconds, self._claims[worker]))

    def _deal(self) -> None:
        """Add unclaimed buckets to the least loaded queues, as far ahead as each worker compiles."""

        def busyness(worker: Worker) -> tuple[bool, float]:
            return bool(self._claims[worker]), self._load(worker)

        claimed = {bucket for claims in self._claims.values() for bucket in claims}
        for bucket in self.waiting:
            if bucket in claimed:
                continue
            with_room = [worker for worker in self._claims if self._has_room(worker)]
            if not with_room:
                return
            able = [worker for worker in with_room if self._is_open(bucket, worker)]
            if able:
                self._claims[min(able, key=busyness)].append(bucket)

    def _has_room(self, worker: Worker) -> bool:
        return len(self._claims[worker]) <= buckets_ahead(worker.compilers)

    def _steal(self, thief: Worker) -> Bucket | None:
        """Find a bucket for a worker whose queue is empty.

        It takes the last bucket of a queue that will outlast that bucket's compilation. Failing that, it
        joins in the longest bucket that is under way and may be shared.
        """
        for other in sorted(self._claims, key=self._load, reverse=True):
            for bucket in reversed(self._claims[other][1:]):
                if self._is_open(bucket, thief) and self._load(other) > compile_seconds(bucket):
                    self._claims[other].remove(bucket)
                    return bucket
        begun = [claims[0] for claims in self._claims.values() if claims and self._is_open(claims[0], thief)]
        shared = [bucket for bucket in begun if self._may_share(bucket)]
        return max(shared, key=self._seconds, default=None)

    def _side_by_side(self, bucket: Bucket) -> bool:
        """Whether a job trains the bucket's lanes several at a time, rather than in turn."""
        if not bucket.config.trains:
            return False
        if self._limits.lanes:
            return self._limits.lanes > 1
        return bucket.platform != "cpu"

    def _may_share(self, bucket: Bucket) -> bool:
        return not self._side_by_side(bucket) or self.limits(bucket).sharers > 1

    def _job_size(self, bucket: Bucket) -> int:
        """How many of the bucket's lanes the next job gets."""
        if self._side_by_side(bucket):  # a sharer's whole part, so that its slots stay full
            return math.ceil(len(bucket.lanes) / self.limits(bucket).sharers)
        # With several workers a job is half of one's share of what is left. Jobs then shrink toward the end,
        # and the workers finish together.
        parts = 1 if len(self.workers) == 1 else 2 * len(self.workers)
        seconds_left = sum(map(self._seconds, self.waiting))
        return math.ceil(seconds_left / parts / self._lane_seconds[bucket])
