"""Workers on a Ray cluster. Data go out and results come back through Ray, so no disk is shared.

Jobs are tasks of actors, each of which asks for one device. A plain task could land in a process that has
not compiled its bucket, or whose JAX still holds the accelerator of an earlier task.
"""

import contextlib
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from jaxcast.devices import local_devices
from jaxcast.errors import InputError
from jaxcast.search.compilers import Compilers
from jaxcast.search.jobs import Job, Outcome, Runner
from jaxcast.search.ray_connection import joined
from jaxcast.search.workers import MEMORY_SETTINGS, ONE_THREAD, Worker
from jaxcast.training.compilation import keep_compiled_programs

log = logging.getLogger(__name__)

_ASKS: dict[str, dict[str, Any]] = {
    "GPU": {"num_gpus": 1},
    "TPU": {"resources": {"TPU": 1}},
    # Ray only counts cores. Left alone, each worker's XLA would spread over all those of its node.
    "CPU": {
        "num_cpus": 1,
        "runtime_env": {"env_vars": {**ONE_THREAD, **MEMORY_SETTINGS, "JAX_PLATFORMS": "cpu"}},
    },
}
_TRIES = 3  # to start an actor
_NOTICE_SECONDS = 60  # of waiting for a device, after which the user is told


class _Host:
    """The Ray actor. It runs jobs on the device that Ray has given it."""

    def started(self, kind: str) -> tuple[str, str, float]:
        """The platform and kind of the device that JAX gave it, and its threads that compile ahead."""
        import ray

        keep_compiled_programs()
        device = local_devices()[0]
        compilers = None
        if kind != "CPU":
            here = ray.get_runtime_context().get_node_id()
            (node,) = (node for node in ray.nodes() if node["NodeID"] == here)
            compilers = Compilers(processes=max(int(node["Resources"].get(kind, 1)), 1))
        self._runner = Runner(compilers)
        return device.platform, device.device_kind, compilers.threads if compilers else 0.0

    def run(self, job: Job) -> Outcome:
        return self._runner(job)


class _Hand(NamedTuple):
    """An actor that has started on the device that it asked for."""

    actor: Any
    device: str
    compilers: float


class _Crew:
    """Lends out the actors that have started, so that no job waits for a node that is busy or gone."""

    def __init__(self, ray: Any, kind: str, size: int) -> None:
        self._ray = ray
        self._kind = kind
        self._size = size
        self._host = ray.remote(**_ASKS[kind])(_Host)
        self._changed = threading.Condition()
        self._hired: list[Any] = []
        self._idle: list[_Hand] = []
        # Why each unusable actor is so. Those stay hired, or Ray would give their devices to others of ours.
        self._unfit: list[str] = []
        self._closed = False
        self._told_of_waiting = False
        for _ in range(size):
            self._hire()

    def _hire(self, tries: int = _TRIES) -> None:
        """Ask Ray for an actor, without waiting for it to start."""
        with self._changed:
            if not self._closed:
                actor = self._host.remote()
                self._hired.append(actor)
                started = actor.started.remote(self._kind).future()
                started.add_done_callback(lambda _: self._greet(actor, started, tries))

    def _greet(self, actor: Any, started: "Future[Any]", tries: int) -> None:
        """Take an actor into service once it has started, if it has the right kind of device."""
        try:
            platform, device, compilers = started.result()
        except Exception as error:
            if tries > 1 and isinstance(error, self._ray.exceptions.RayActorError):  # its node may have gone
                self._hire(tries - 1)
            else:
                self._refuse(f"a Ray worker could not start ({str(_cause(error)).strip()[-400:]})")
            return
        if platform == "cpu" and self._kind != "CPU":
            extra = "tpu" if self._kind == "TPU" else "cuda"
            self._refuse(
                f"a Ray worker asked for a {self._kind}, and JAX gave it a CPU. On every node, unset "
                f"JAX_PLATFORMS and run pip install '.[ray,{extra}]' before `ray start`"
            )
        else:
            self._give(_Hand(actor, device, compilers))

    def _refuse(self, reason: str) -> None:
        with self._changed:
            is_the_last = len(self._unfit) + 1 >= self._size  # then `first` raises, and gives the reason
            if reason not in self._unfit and not is_the_last and not self._closed:
                log.warning("%s. It is left out.", reason)
            self._unfit.append(reason)
            self._changed.notify_all()

    def _give(self, hand: _Hand) -> None:
        with self._changed:
            self._idle.append(hand)
            self._changed.notify_all()

    def first(self) -> _Hand:
        """Wait for an idle actor, and leave it idle."""

        def wait_is_over() -> bool:
            return bool(self._idle) or self._closed or len(self._unfit) >= self._size

        with self._changed:
            while not self._changed.wait_for(wait_is_over, _NOTICE_SECONDS):
                if not self._told_of_waiting:
                    log.warning(
                        "waiting for Ray to start a worker on a free %s; see `ray status`", self._kind
                    )
                self._told_of_waiting = True
            if self._closed:
                raise RuntimeError("the run has stopped")
            if not self._idle:
                raise InputError(f"no worker of the cluster is of use: {self._unfit[0]}.")
            return self._idle[0]

    def run(self, job: Job, preferred: _Hand | None) -> tuple[Outcome, _Hand]:
        """A job's outcome, and the actor that now has its program. The scheduler retries a lost job."""
        with self._changed:
            first = self.first()
            hand = next((hand for hand in self._idle if hand is preferred), first)
            self._idle = [other for other in self._idle if other is not hand]
        try:
            outcome = self._ray.get(hand.actor.run.remote(job))
        except Exception as error:
            self._ray.kill(hand.actor)
            self._hire()
            raise _cause(error) from None
        with self._changed:
            self._give(hand)
            if outcome.broken:
                self.retire(hand)
        return outcome, hand

    def retire(self, hand: _Hand | None) -> None:
        """Lend an actor out no more, unless another worker has taken it up."""
        with self._changed:
            if any(other is hand for other in self._idle):
                self._idle = [other for other in self._idle if other is not hand]
                self._unfit.append("a worker's device is full or faulty")
                self._changed.notify_all()

    def close(self) -> None:
        """End the actors, and with them any job under way."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        while self._hired:
            self._ray.kill(self._hired.pop())


def _cause(error: Exception) -> BaseException:
    """The error inside Ray's wrapper, whose own message begins with a traceback."""
    return getattr(error, "cause", None) or error


class RayWorker:
    """A place for one job at a time on the cluster. Until it has had one, it reports the first actor."""

    def __init__(self, crew: _Crew, first: _Hand) -> None:
        self.device = first.device
        self.compilers = first.compilers
        self._crew = crew
        self._thread = ThreadPoolExecutor(1)
        self._hand: _Hand | None = None

    @property
    def name(self) -> str:
        return f"a Ray worker ({self.device})"

    def _run(self, job: Job) -> Outcome:
        outcome, self._hand = self._crew.run(job, self._hand)
        self.device = self._hand.device
        return outcome

    def submit(self, job: Job) -> "Future[Outcome]":
        return self._thread.submit(self._run, job)

    def retire(self) -> None:
        self._thread.submit(lambda: self._crew.retire(self._hand))  # after any job under way

    def close(self) -> None:
        self._crew.close()
        self._thread.shutdown(cancel_futures=True)


@contextlib.contextmanager
def ray_workers(address: str, most: int) -> Iterator[list[Worker]]:
    """Up to `most` workers: one for each GPU of the cluster, or else each TPU chip, or else each core."""
    with joined(address) as (ray, kind, count):
        size = min(count, most)
        with contextlib.ExitStack() as stack:
            crew = stack.enter_context(contextlib.closing(_Crew(ray, kind, size)))
            first = crew.first()
            yield [stack.enter_context(contextlib.closing(RayWorker(crew, first))) for _ in range(size)]
