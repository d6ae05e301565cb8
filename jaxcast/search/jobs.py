"""A job: some lanes of one bucket, trained for a while. It touches no file, so it can run anywhere."""

import logging
import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError, refusing_exit
from jaxcast.search import faults
from jaxcast.search.compilers import Compilers, Held, Limits, Programs
from jaxcast.search.results import LONGEST_MESSAGE, Result, failure, fitted, trained
from jaxcast.search.scores import Metrics
from jaxcast.training import loop
from jaxcast.training.bucket import Bucket
from jaxcast.training.loop import Progress

log = logging.getLogger(__name__)


@dataclass
class Job:
    """Lanes to train until they end, have `until` epochs, or the time in `limits` is up."""

    bucket: Bucket
    lanes: list[Progress]
    limits: Limits = field(default_factory=Limits)
    until: float = np.inf
    upcoming: Sequence[tuple[Bucket, Limits]] = ()  # to compile meanwhile, in this order
    keep: Collection[str] = ()  # the keys of buckets that will come again
    metrics: Metrics = field(default_factory=dict)  # the user's own


class Outcome(NamedTuple):
    """What a job gives back. Each of its lanes is in one of the two lists."""

    results: list[Result]
    unfinished: list[Progress]
    fault: str = ""  # why its failed lanes failed, if another device might train them
    broken: bool = False  # whether the device now fails at anything


class Runner:
    """Runs jobs on the default device. With `compilers`, it has the upcoming buckets compiled meanwhile."""

    def __init__(self, compilers: Compilers | None = None) -> None:
        self.stop = threading.Event()
        self._programs = Programs(compilers)

    def __call__(self, job: Job) -> Outcome:
        """Run a job. A fault of the model or the device raises nothing: the lanes come back as "failed"."""
        results: list[Result] = []  # filled as lanes end, so that a later fault does not lose them
        try:
            with refusing_exit(job.bucket.config.model):
                if job.bucket.config.trains:
                    self._train(job, results)
                else:
                    self._fit(job, results)
            return Outcome(results, [progress for progress in job.lanes if not progress.done])
        except Exception as error:
            log.debug("a bucket failed", exc_info=True)
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            fault = reason[:LONGEST_MESSAGE] if faults.may_be_the_device(error) else ""
        # The device is tested only now, when neither the error nor the program holds any of its memory.
        self._programs.forget(job.bucket)
        ended = {result.id for result in results}
        for progress in job.lanes:
            if progress.lane.id not in ended:
                results.append(failure(progress.lane, reason))
        broken = bool(fault) and not faults.device_works()
        return Outcome(results, [], fault, broken)

    def _fit(self, job: Job, results: list[Result]) -> None:
        deadline = time.monotonic() + job.limits.seconds
        for progress in job.lanes:
            results.append(fitted(job.bucket.problems[progress.lane.problem_key], progress, job.metrics))
            if self.stop.is_set() or time.monotonic() > deadline:
                return

    def _train(self, job: Job, results: list[Result]) -> None:
        """Train the job's lanes, with half as many side by side each time that memory runs out."""
        held = self._programs.take(job.bucket, job.limits, job.upcoming, job.keep)
        while True:
            try:
                self._train_once(job, held, results)
                return
            except Exception as error:
                if held.width == 1 or not faults.is_out_of_memory(error):
                    raise
                cause = error.with_traceback(None)  # its frames hold the lanes' memory
            if not faults.device_works():
                raise cause
            held.width //= 2
            log.warning("out of memory; going on with %d lanes side by side", held.width)

    def _train_once(self, job: Job, held: Held, results: list[Result]) -> None:
        program = held.program
        program.compile(held.width)
        # The first job to use a compilation is charged for all of it.
        for progress in job.lanes:
            progress.compile_seconds += program.compile_seconds / len(job.lanes)
        program.compile_seconds = 0.0
        self._programs.compile_ahead(job.upcoming)
        deadline = time.monotonic() + job.limits.seconds

        def pause() -> bool:
            return self.stop.is_set() or time.monotonic() > deadline

        for progress in loop.train(program, job.lanes, held.width, pause, job.until):
            results.append(trained(program, progress, job.metrics))
