"""Workers on a Ray cluster. Data go out and results come back through Ray, so no disk is shared."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from jaxcast.errors import InputError, require
from jaxcast.search import worker_process
from jaxcast.search.jobs import Job, Outcome
from jaxcast.search.workers import Worker

_ASKS = {"GPU": {"num_gpus": 1}, "TPU": {"resources": {"TPU": 1}}, "CPU": {"num_cpus": 1}}


class RayWorker:
    """A place for one Ray task at a time, which asks for one device of its kind."""

    compiles_ahead = False  # the next task may land in another process

    def __init__(self, ray: Any, kind: str) -> None:
        self.device = kind.lower()
        # The scheduler retries lost jobs itself. `max_calls=0` keeps a process, and so its programs.
        self._task = ray.remote(max_retries=0, max_calls=0, **_ASKS[kind])(worker_process.run_job)
        self._ray, self._running = ray, None

    def submit(self, job: Job) -> "Future[Outcome]":
        self._running = running = self._task.remote(job)
        return running.future()

    def close(self) -> None:
        if self._running is not None:
            self._ray.cancel(self._running, force=True)


@contextlib.contextmanager
def ray_workers(address: str, most: int) -> Iterator[list[Worker]]:
    """Up to `most` workers: one for each GPU of the cluster, or else each TPU chip, or else each core."""
    ray = require("ray", "ray", "--ray")
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Ray cluster answered at {address} ({error}). Start one with `ray start --head`."
        ) from error
    try:
        resources = ray.cluster_resources()
        kind = next((kind for kind in _ASKS if resources.get(kind, 0) >= 1), None)
        if kind is None:
            raise InputError(
                f"the Ray cluster at {address} has no GPU, TPU or core. Add a node with `ray start`."
            )
        yield [RayWorker(ray, kind) for _ in range(min(int(resources[kind]), most))]
    finally:
        ray.shutdown()
