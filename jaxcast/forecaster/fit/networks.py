"""Train a forecaster's networks as lanes, in the background, while its other candidates are fitted."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import loky

from jaxcast.errors import InputError
from jaxcast.forecaster.member import Member, of_seeds
from jaxcast.preparing.view import FEWEST_TRAINED, View
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.compilation import default_device, default_platform
from jaxcast.training.grouping import into_buckets
from jaxcast.training.in_process import BucketTrainer, Task, Trained

logger = logging.getLogger(__name__)


class Networks:
    """Groups the lanes of all candidates into buckets, as a grid does, and trains them in threads.

    A CPU trains one lane in each thread, with a thread for each core. An accelerator trains one bucket at a
    time, with its lanes side by side.
    """

    def __init__(self, view: View, seeds: Sequence[int], searched: Sequence[str]) -> None:
        """`searched` names the settings that are axes, which a model records so as to tell it apart."""
        self._view = view
        self._seeds = seeds
        self._searched = searched
        self._platform = default_platform()
        self._device = default_device()
        self._members: dict[int, Member] = {}
        self._lanes: dict[int, list[Lane]] = {}  # of each candidate, one for each seed
        self._problems: dict[tuple[Any, ...], Any] = {}
        self._trainers: dict[Lane, BucketTrainer] = {}
        self._jobs: dict[Lane, tuple[Future[list[Trained]], int]] = {}
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(loky.cpu_count() if self._platform == "cpu" else 1)

    def add(self, place: int, member: Member) -> None:
        """Enter a candidate under a number. Raises `InputError` if its network cannot run on these data."""
        network: Any = member.method
        config = network.config(self._view.with_window(member.window))
        config.check(self._view.panel)
        searched = network.stored([name for name in self._searched if name in config.stored])
        # The refit shares the program and its rows, and so keeps the effects of the training rows.
        member = member._replace(settings=network.settings | searched).with_effects(self._view, "train")
        lanes = [Lane(f"{member.model} {member.terms}", config, seed) for seed in self._seeds]
        key = lanes[0].problem_key
        if key not in self._problems:
            seen, _ = member.sees(replace(self._view, fewest=FEWEST_TRAINED))
            self._problems[key] = network.to_train_on(seen)
        self._members[place] = member
        self._lanes[place] = lanes

    def start(self) -> None:
        """Begin to train all that were entered."""
        lanes = [lane for own in self._lanes.values() for lane in own]
        buckets: list[Bucket] = into_buckets(lanes, self._problems, self._platform)
        for bucket in buckets:
            self._trainers |= dict.fromkeys(bucket.lanes, BucketTrainer(bucket))
        self._submit([Task(lane) for lane in lanes])

    def begin_refit(self, place: int) -> None:
        """Begin to train each of a candidate's seeds anew on all rows, for its best number of epochs."""
        self._submit([Task(lane, self._wait_for(lane).best_epoch) for lane in self._lanes[place]])

    def result(self, place: int) -> Member:
        """The trained model, once it is, without the seeds that diverged. Raises `InputError` if all did."""
        member = self._members[place]
        results = {lane: self._wait_for(lane) for lane in self._lanes[place]}
        sound = [lane for lane, result in results.items() if result.status != "diverged"]
        if not sound:
            raise InputError(f"{member.model} could not be trained: it diverged. Use a lower learning_rate.")
        if len(sound) < len(results):
            lost = len(results) - len(sound)
            logger.warning("%d of %s's seeds diverged, and are left out", lost, member.model)
        self._lanes[place] = sound
        return member._replace(arrays=of_seeds([results[lane].variables for lane in sound]))

    def _submit(self, tasks: Sequence[Task]) -> None:
        """Queue these lanes. Each takes the place of that lane's earlier result."""
        groups: dict[Any, list[Task]] = {}
        for task in tasks:
            together = task.lane if self._platform == "cpu" else self._trainers[task.lane]
            groups.setdefault(together, []).append(task)
        for group in groups.values():
            job = self._threads.submit(self._train, group)
            for place, task in enumerate(group):
                self._jobs[task.lane] = (job, place)

    def _train(self, tasks: list[Task]) -> list[Trained]:
        # JAX's default device belongs to a thread, so the caller's has to be set again in this one.
        with jax.default_device(self._device):
            return self._trainers[tasks[0].lane].train(tasks, self._stop.is_set)

    def _wait_for(self, lane: Lane) -> Trained:
        """The lane's latest result, once it is there."""
        job, place = self._jobs[lane]
        return job.result()[place]

    def close(self) -> None:
        """Stop after the epochs under way."""
        self._stop.set()
        self._threads.shutdown(cancel_futures=True)
