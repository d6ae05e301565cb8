"""Where jobs run: a thread for each device, or on a CPU a process for each core.

JAX is imported late here, so that the processes can be started before the parent has imported it.
"""

import contextlib
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Protocol

import loky

from jaxcast.devices import assigned, host_device, local_devices
from jaxcast.search import worker_process

if TYPE_CHECKING:
    from jaxcast.search.compilers import Compilers
    from jaxcast.search.jobs import Job, Outcome

ONE_THREAD = dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MEMORY_SETTINGS = {
    # glibc would give each call's scratch memory back to the system, and fault it in again on the next.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    # loky would take a compiled program for a leak, and restart the worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}
_MOST_EARLY = 8  # processes started before the number of lanes is known
_early: list["CoreWorker"] = []


class Worker(Protocol):
    """Runs one job at a time."""

    @property
    def device(self) -> str:
        """The kind of device that JAX gave it."""

    @property
    def name(self) -> str:
        """What tells its device from the others."""

    @property
    def compilers(self) -> float:
        """Its share of the threads that compile while it trains."""

    def submit(self, job: "Job") -> "Future[Outcome]":
        """Start a job. The future raises only if the worker was lost; it then takes jobs again."""

    def retire(self) -> None:
        """Note that its device is not to be used again."""

    def close(self) -> None:
        """Stop, dropping any job under way."""


class DeviceWorker:
    """A thread of this process that drives one device."""

    def __init__(self, device: Any, compilers: "Compilers | None" = None) -> None:
        from jaxcast.search.jobs import Runner

        self.device = device.device_kind
        self.name = f"device {device.id} ({device.device_kind})"
        self.compilers = compilers.threads if compilers else 0.0
        self._target = device
        self._runner = Runner(compilers)
        self._thread = ThreadPoolExecutor(1)

    def _run(self, job: "Job") -> "Outcome":
        with assigned(self._target):
            return self._runner(job)

    def submit(self, job: "Job") -> "Future[Outcome]":
        return self._thread.submit(self._run, job)

    def retire(self) -> None:
        self._runner.stop.set()

    def close(self) -> None:
        self._runner.stop.set()
        self._thread.shutdown(wait=False, cancel_futures=True)


class CoreWorker:
    """A process that computes on one thread.

    These models' matmuls are too small to share between threads, so a process for each core is faster.
    """

    device = "cpu"
    name = "a CPU worker"
    compilers = 0.0

    def __init__(self, core: int | None = None, modules: Sequence[str] = ("jaxcast.search.jobs",)) -> None:
        self._core = core
        self._modules = modules
        self._start()

    def _start(self) -> None:
        self._pool = loky.ProcessPoolExecutor(
            1,
            initializer=worker_process.settle,
            initargs=(self._core, os.getpid()),
            env={**ONE_THREAD, "JAX_PLATFORMS": "cpu", **MEMORY_SETTINGS},
        )
        self._pid = self._pool.submit(os.getpid)
        self._job: Future[Any] = self._pool.submit(worker_process.import_for_good, *self._modules)

    def call(self, *call: Any) -> "Future[Any]":
        """Start a function with its arguments, in a new process if the last one has died."""
        try:
            self._job = self._pool.submit(*call)
        except loky.BrokenProcessPool:
            self._start()
            self._job = self._pool.submit(*call)
        return self._job

    def pin(self, core: int) -> None:
        """Tie it to a core, before its first job."""
        self._core = core
        self.call(worker_process.pin, core)

    def submit(self, job: "Job") -> "Future[Outcome]":
        return self.call(worker_process.run_job, job)

    def retire(self) -> None:
        pass

    def close(self) -> None:
        if not self._job.done():
            with contextlib.suppress(Exception):  # it may be dead already
                os.kill(self._pid.result(timeout=30), signal.SIGTERM)
        shut_down(self._pool)


def shut_down(pool: loky.ProcessPoolExecutor, kill: bool = False) -> None:
    """End a pool and the thread that feeds it.

    loky leaves that thread to free the pool's semaphores. If Python exits first, a warning of a leak
    follows the program's last line.
    """
    queue = getattr(pool, "_call_queue", None)
    pool.shutdown(kill_workers=kill)
    feeder = getattr(queue, "_thread", None)
    if feeder is not None:
        feeder.join(timeout=5)


@contextlib.contextmanager
def head_start(most: int | None) -> Iterator[None]:
    """Start worker processes now, so that they import JAX while this one does. `local_workers` takes them."""
    count = min(most or _MOST_EARLY, loky.cpu_count(), _MOST_EARLY)
    try:
        if count > 1:  # a single worker is a thread of this process
            for _ in range(count):
                _early.append(CoreWorker())
        yield
    finally:
        _dismiss_early()


def _dismiss_early() -> None:
    while _early:
        _early.pop().close()


@contextlib.contextmanager
def local_workers(most: int, platform: str = "cpu") -> Iterator[list[Worker]]:
    """Up to `most` workers on this host, for the plan of `platform`."""
    from jaxcast.search.compilers import Compilers

    devices = local_devices()
    count = min(most, loky.cpu_count())
    with contextlib.ExitStack() as stack:
        workers: list[Worker]
        if devices[0].platform != "cpu" or platform != "cpu":
            compilers = stack.enter_context(contextlib.closing(Compilers(len(devices[:most]))))
            workers = [DeviceWorker(device, compilers) for device in devices[:most]]
        elif len(devices) > 1 or count == 1:
            workers = [DeviceWorker(device) for device in devices[:most]]
        else:
            workers = [*_core_workers(count)]
        for worker in workers:
            stack.callback(worker.close)
        _dismiss_early()
        yield workers


def _core_workers(count: int) -> list[CoreWorker]:
    """So many processes, each pinned to a core if together they take every core.

    Fewer are left for the system to place, since it knows which cores other runs are using.
    """
    workers = [_early.pop() if _early else CoreWorker() for _ in range(count)]
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) == count:
        for worker, core in zip(workers, cores, strict=True):
            worker.pin(core)
    return workers


@contextlib.contextmanager
def baseline_workers(slow: int) -> Iterator[list[Worker]]:
    """Workers beside an accelerator, for baselines of which so many lanes are `slow`.

    Those run Python for minutes, and in this process would hold the lock that the devices' threads need.
    """
    host = host_device()
    count = max(min(slow, loky.cpu_count() // 3), 1)  # most cores are left to the compilers
    with contextlib.ExitStack() as stack:
        workers: list[Worker]
        if host is not None and not slow:
            workers = [DeviceWorker(host)]
        else:
            workers = [CoreWorker() for _ in range(count)]
        for worker in workers:
            stack.callback(worker.close)
        yield workers
