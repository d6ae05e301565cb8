"""How much of a launch's work is done, counted by epochs and weighed by the cost model."""

import math
from collections.abc import Collection, Mapping

from jaxcast.search.costs import lane_seconds
from jaxcast.training import cost
from jaxcast.training.bucket import Bucket, Lane, LaneId

_CLOSING_SECONDS = 0.02  # to score and store a lane, however small it is


class WorkLeft:
    """Follows the lanes of `todo`, of which some already have `epochs`.

    A lane is expected to stop after a typical number of epochs. Under halving, it is also expected to survive
    each further rung with a chance of one half. All seconds here are the cost model's, and so are the
    amounts of work that are `done` and `left`.
    """

    def __init__(self, todo: Mapping[Bucket, list[Lane]], epochs: Mapping[LaneId, int]) -> None:
        self._open = {lane.id: (lane, bucket) for bucket, lanes in todo.items() for lane in lanes}
        self._epochs = {lane: epochs.get(lane, 0) for lane in self._open}
        self._lane_seconds = {bucket: lane_seconds(bucket) for bucket in todo}
        self._uncompiled: set[Bucket] = set()
        self._fit_seconds: dict[Bucket, float] = {}  # a lane's work that no epoch counts
        for bucket in todo:
            if bucket.config.trains:
                self._uncompiled.add(bucket)
                self._fit_seconds[bucket] = 0.0
            else:
                self._fit_seconds[bucket] = self._lane_seconds[bucket]
        self.done = 0.0
        self.lanes = len(self._open)
        self.head_for(math.inf, ())

    def head_for(self, rung: float, dropped: Collection[LaneId]) -> None:
        """Note that lanes now train up to `rung` epochs, except for those that are dropped."""
        self.rung = rung
        self._dropped = dropped
        self.left = sum(map(self._seconds_left, self._open)) + sum(map(_wait, self._uncompiled))
        contenders = [lane for lane in self._open if self._trains(lane)]
        self._on_the_way = {lane for lane in contenders if self._epochs[lane] < rung}
        self.contenders = len(contenders)

    def reach(self, lane: LaneId, epochs: int) -> None:
        """Note that a lane has so many epochs by now."""
        _, bucket = self._open[lane]
        if bucket in self._uncompiled:
            self._uncompiled.remove(bucket)
            self.done += _wait(bucket)
            self.left -= _wait(bucket)
        if self._trains(lane) and epochs > self._epochs[lane]:
            self.done += (epochs - self._epochs[lane]) * self._epoch_seconds(bucket)
            self.left -= self._seconds_left(lane)
            self._epochs[lane] = epochs
            self.left += self._seconds_left(lane)
        if epochs >= self.rung:
            self._on_the_way.discard(lane)

    def end(self, lane: LaneId, epochs: int) -> None:
        """Note that a lane has ended after so many epochs."""
        self.reach(lane, epochs)
        _, bucket = self._open[lane]
        self.done += _CLOSING_SECONDS
        self.done += self._fit_seconds[bucket]
        self.left -= self._seconds_left(lane)
        self._on_the_way.discard(lane)
        del self._open[lane]

    @property
    def ended(self) -> int:
        """How many lanes have ended."""
        return self.lanes - len(self._open)

    @property
    def at_the_rung(self) -> int:
        """How many of the `contenders` have reached the rung, or have ended before it."""
        return self.contenders - len(self._on_the_way)

    @property
    def share_done(self) -> float:
        """From 0 to 1."""
        if not self._open:
            return 1.0
        return self.done / (self.done + self.left)

    def _trains(self, lane: LaneId) -> bool:
        _, bucket = self._open[lane]
        return bucket.config.trains and lane not in self._dropped

    def _epoch_seconds(self, bucket: Bucket) -> float:
        first_rung = cost.FIRST_RUNG if bucket.halving else math.inf
        epochs = max(cost.mean_epochs(bucket.config.settings, first_rung), 1)  # a transfer may train for none
        return self._lane_seconds[bucket] / epochs

    def _seconds_left(self, lane: LaneId) -> float:
        own, bucket = self._open[lane]
        if not self._trains(lane):
            return _CLOSING_SECONDS + self._fit_seconds[bucket]
        settings = own.config.settings
        epochs = self._epochs[lane]
        expected = cost.mean_epochs(settings, self.rung)
        if expected <= epochs:  # a lane that outlasts the typical one still has about its patience to go
            expected = max(min(epochs + settings["patience"], settings["max_epochs"]), epochs)
        return _CLOSING_SECONDS + (expected - epochs) * self._epoch_seconds(bucket)


def _wait(bucket: Bucket) -> float:
    """The seconds that a worker waits for the bucket's program."""
    return cost.DEVICES[bucket.platform].wait
