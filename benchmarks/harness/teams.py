"""Long-lived processes that hold compiled steps, so that rivals can be timed in short alternating rounds."""

import contextlib
import gc
import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol

import loky

from jaxcast.search.worker_process import settle


class Stepper(Protocol):
    """Something ready to train. It is built, and stays, in a process of a `Team`."""

    facts: dict[str, Any]  # compile_seconds, and whatever else it knows of itself

    def advance(self, count: int) -> tuple[float, float]:
        """Do its piece of work this many times. Returns the epochs, summed over lanes, and their seconds."""


class Team:
    """One process that has all cores, or with `pinned` a process on each core, as a grid runs.

    `lone` is one pinned process timed by its processor time, which a busy machine disturbs far less.
    """

    def __init__(self, pinned: bool, lone: bool = False, **variables: str) -> None:
        # Here, so that a peer's process, which imports this module, need not load JAX.
        from jaxcast.search.workers import MEMORY_SETTINGS

        known = hasattr(os, "sched_getaffinity")
        cores = (sorted(os.sched_getaffinity(0)) if known else [None] * loky.cpu_count())[: loky.cpu_count()]
        threads = str(1 if pinned else len(cores))
        self._cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        environment = {
            **{f"{library}_NUM_THREADS": threads for library in ("OMP", "OPENBLAS", "MKL")},
            **MEMORY_SETTINGS,  # peers get the same help as jaxcast's workers
            "JAX_ENABLE_COMPILATION_CACHE": "false",
            # Its usual cache would hide the compile time, and may hold code for another processor.
            "TORCHINDUCTOR_CACHE_DIR": os.environ.get("TORCHINDUCTOR_CACHE_DIR") or self._cache.name,
            **({"TORCHINDUCTOR_COMPILE_THREADS": "1"} if pinned else {}),
            **variables,
        }
        self.lone = lone
        self.arrangement = "one core" if lone else "a process a core" if pinned else "one process"
        self.pools = [
            loky.ProcessPoolExecutor(1, initializer=settle, initargs=(core, os.getpid()), env=environment)
            for core in (cores[-1:] if lone else cores if pinned else [None])
        ]

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call a function in all processes at once."""
        return [job.result() for job in [pool.submit(function, *arguments) for pool in self.pools]]

    def close(self) -> None:
        """End the processes."""
        from jaxcast.search.workers import shut_down

        for pool in self.pools:
            shut_down(pool, kill=True)
        self._cache.cleanup()


class TimedStepper:
    """A `Stepper`, named as "module:Class", in each process of a team."""

    def __init__(self, team: Team, stepper: str, *arguments: Any) -> None:
        self.team = team
        self.facts = team.call(_build, id(self), stepper, arguments)[0]
        self.facts["process_mb"] = sum(team.call(_peak_megabytes))
        self.milliseconds: list[float] = []

    def time(self, seconds: float) -> None:
        """Add a sample: the time of one lane's epoch, with the whole team at work."""
        self.milliseconds.append(1e3 / sum(self.team.call(_rate, id(self), seconds, self.team.lone)))

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the stepper in the first process."""
        return self.team.pools[0].submit(_call, id(self), method, arguments).result()

    def release(self) -> None:
        """Free the steppers."""
        self.team.call(_release, id(self))


def interleave(entries: Sequence[TimedStepper], rounds: int, seconds: float) -> None:
    """Time the entries in turns, so that a slow spell of the machine falls on all of them."""
    for _ in range(rounds):
        for entry in entries:
            time.sleep(0.02)  # for the last one's threads to stop spinning
            entry.time(seconds)


_held: dict[int, tuple[Stepper, float]] = {}  # each with the seconds of a piece of its work


def _build(key: int, name: str, arguments: Sequence[Any]) -> dict[str, Any]:
    stepper, count = resolve_name(name)(*arguments), 1
    while (seconds := stepper.advance(count)[1]) < 0.05:
        count *= 2
    _held[key] = (stepper, seconds / count)
    return stepper.facts


def _rate(key: int, seconds: float, processor_time: bool) -> float:
    stepper, each = _held[key]
    count, started = max(round(seconds / each), 1), time.process_time()
    done, elapsed = stepper.advance(count)
    elapsed = time.process_time() - started if processor_time else elapsed
    _held[key] = (stepper, elapsed / count)
    return done / elapsed


def _call(key: int, method: str, arguments: Sequence[Any]) -> Any:
    return getattr(_held[key][0], method)(*arguments)


def _release(key: int) -> None:
    del _held[key]
    # A stepper may refer to itself. And PyTorch keeps a GPU's freed memory from JAX, unless told not to.
    gc.collect()
    if "torch" in sys.modules:
        sys.modules["torch"].cuda.empty_cache()


def _peak_megabytes() -> float:
    with contextlib.suppress(OSError):  # on Linux, getrusage would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )
