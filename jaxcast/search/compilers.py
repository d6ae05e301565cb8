"""Compile buckets before their turn, on the host's idle cores, and hold those that will come again."""

import contextlib
import logging
import sys
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import loky
import psutil

from jaxcast.devices import default_device
from jaxcast.training.bucket import Bucket
from jaxcast.training.program import Program

log = logging.getLogger(__name__)

_THREAD_BYTES = 1.5e9  # allowed for a compilation under way
_PROGRAM_BYTES = 32e6  # and for a compiled program, without its data
MOST_THREADS = 16  # Python traces one program at a time, so more would only wait
_MOST_ON_CPU = 32  # programs held: each maps hundreds of pieces of code, and a process may map only so many


@dataclass(frozen=True)
class Limits:
    """How a worker may use its device."""

    lanes: int | None = None  # side by side; by default one on a CPU, where that is fastest
    memory: float | None = None  # bytes; by default 60% of what JAX has taken of the device's
    seconds: float = 30.0  # after which a job hands back its lanes to be stored
    sharers: int = 1  # workers among which a bucket is split

    @classmethod
    def in_gigabytes(cls, lanes: int | None, gigabytes: float | None, seconds: float) -> "Limits":
        """The limits as a user states them."""
        return cls(lanes, None if gigabytes is None else min(gigabytes, sys.float_info.max) * 1e9, seconds)


def free_memory() -> float:
    """Bytes that this process could still take, within the limits of its container or SLURM job."""
    found = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):
        for path in _memory_limit_files():
            with contextlib.suppress(OSError, ValueError):  # "max" stands for no limit
                found.append(int(path.read_text()))
    return min(found)


def _memory_limit_files() -> Iterator[Path]:
    """Where Linux may state a memory limit: for each control group of this process, and all above it."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers == "memory":  # version 1 of control groups
            root, name = "/sys/fs/cgroup/memory", "memory.limit_in_bytes"
        elif controllers == "":  # version 2
            root, name = "/sys/fs/cgroup/", "memory.max"
        else:
            continue
        for folder in (Path(group), *Path(group).parents):
            yield Path(f"{root}{folder}", name)


class Compilers:
    """The threads that serve so many `devices`, in one of so many `processes` of a host.

    XLA compiles outside Python's lock. The threads may take half of the free memory, and what they have
    compiled a quarter.
    """

    def __init__(self, devices: int = 1, processes: int = 1) -> None:
        memory = free_memory() / processes
        cores = loky.cpu_count() // processes - 1  # one is left to drive the devices
        threads = max(1, min(cores, int(memory / 2 / _THREAD_BYTES), MOST_THREADS))
        self.threads = threads / devices  # for each device
        self.room = memory / 4 / devices  # bytes of compiled programs, for each device
        self._pool = ThreadPoolExecutor(threads, "jaxcast-compiler")
        # A thread that traces would hold the lock for 5 ms each time that a device's thread wants it.
        self._interval = sys.getswitchinterval()
        sys.setswitchinterval(min(self._interval, 5e-4))

    def submit(self, bucket: Bucket, limits: Limits) -> "Future[Held]":
        """Compile for this thread's default device."""
        return self._pool.submit(_compiled, bucket, limits, default_device())

    def close(self) -> None:
        """Start no more compilations. One that is under way cannot be broken off, and is not waited for."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        sys.setswitchinterval(self._interval)


class Held:
    """A bucket's program, and how many lanes it runs side by side."""

    def __init__(self, bucket: Bucket, limits: Limits) -> None:
        self.program = Program(bucket)
        self.width = self.program.width(limits.lanes, limits.memory, limits.sharers)


def _compiled(bucket: Bucket, limits: Limits, device: Any) -> Held:
    with jax.default_device(device):
        held = Held(bucket, limits)
        held.program.compile(held.width)
    return held


class Programs:
    """One worker's programs: that in use, those to come, and those that will come again, as room allows."""

    def __init__(self, compilers: Compilers | None) -> None:
        self._compilers = compilers
        self._room = compilers.room if compilers else free_memory() / 4 / loky.cpu_count()
        self._held: dict[str, Future[Held]] = {}
        self._bytes: dict[str, float] = {}
        self._current: Held | None = None

    def take(
        self, bucket: Bucket, limits: Limits, upcoming: Sequence[tuple[Bucket, Limits]], keep: Collection[str]
    ) -> Held:
        """The program for a job. If no thread has begun to compile it, that is left to the job itself."""
        if self._current and self._current.program.bucket.key != bucket.key:
            vars(self._current.program).pop("data", None)  # the device holds one bucket's rows at a time
        self._current = None
        self._make_room({bucket.key, *(other.key for other, _ in upcoming)}, keep)

        future = self._held.get(bucket.key)
        # `cancel` succeeds only if the compilation is still in the queue.
        if future is not None and not future.cancel():
            self.compile_ahead(upcoming)
            try:
                self._current = future.result()
            except Exception:
                log.debug("compiling ahead failed; the job will try, and say why", exc_info=True)
        if self._current is None:
            self._current = Held(bucket, limits)
            ready: Future[Held] = Future()
            ready.set_result(self._current)
            self._hold(bucket, ready)
        return self._current

    def _make_room(self, wanted: set[str], keep: Collection[str]) -> None:
        """Drop the programs that are not `wanted` soon. Those in `keep` stay as long as there is room."""
        for key in self._held.keys() - wanted - set(keep):
            self._drop(key)
        # The newest goes first. Buckets come round in one order, so dropping the oldest would keep none.
        for key in reversed([key for key in self._held if key not in wanted]):
            if self._is_full():
                self._drop(key)

    def compile_ahead(self, upcoming: Sequence[tuple[Bucket, Limits]]) -> None:
        """Have these compiled. The very next always is, and the others while there is room."""
        for index, (bucket, limits) in enumerate(upcoming):
            if self._compilers and bucket.key not in self._held:
                if index > 0 and self._is_full(adding=bucket):
                    return
                self._hold(bucket, self._compilers.submit(bucket, limits))

    def forget(self, bucket: Bucket) -> None:
        """Let go of a bucket that has failed."""
        self._current = None
        if bucket.key in self._held:
            self._drop(bucket.key)

    def _hold(self, bucket: Bucket, future: "Future[Held]") -> None:
        self._held[bucket.key] = future
        self._bytes[bucket.key] = _bytes(bucket)

    def _drop(self, key: str) -> None:
        self._held.pop(key).cancel()
        del self._bytes[key]

    def _is_full(self, adding: Bucket | None = None) -> bool:
        """Whether the programs held are too many or too large, counting one more if `adding` is given."""
        count = len(self._held)
        size = sum(self._bytes.values())
        if adding is not None:
            count += 1
            size += _bytes(adding)
        too_many = default_device().platform == "cpu" and count > _MOST_ON_CPU
        return too_many or size > self._room


def _bytes(bucket: Bucket) -> float:
    return _PROGRAM_BYTES + sum(2 * problem.panel.values.nbytes for problem in bucket.problems.values())
