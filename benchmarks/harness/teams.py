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
from typing import Any, NamedTuple, Protocol

import loky

from jaxcast.search.worker_process import settle

# The pause before a turn, in which the threads of the rival before it stop spinning.
_PAUSE_SECONDS = 0.02
# A new stepper works until one call takes this long, which warms it up and shows how quick it is.
_WARM_UP_SECONDS = 0.05


class Stepper(Protocol):
    """Something ready to train. It is built, and stays, in a process of a `Team`."""

    facts: dict[str, Any]  # compile_seconds, and whatever else it knows of itself

    def advance(self, count: int) -> tuple[float, float]:
        """Do its piece of work this many times. Returns the epochs, summed over lanes, and their seconds."""


class Team:
    """One process that has all cores, or with `pinned` a process on each core, as a grid runs.

    `lone` is one pinned process timed by its processor time, which a busy machine disturbs far less.
    `variables` are added to the processes' environment.
    """

    def __init__(self, pinned: bool, lone: bool = False, **variables: str) -> None:
        self.lone = lone
        self._cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        cores = _usable_cores()
        environment = _environment(pinned, len(cores), self._cache.name)
        environment.update(variables)

        if lone:
            self.arrangement = "one core"
            core_of_each_process = cores[-1:]
        elif pinned:
            self.arrangement = "a process a core"
            core_of_each_process = cores
        else:
            self.arrangement = "one process"
            core_of_each_process = [None]

        # Each process is a pool of its own, so that a call can be sent to that very process.
        self.pools = []
        for core in core_of_each_process:
            pool = loky.ProcessPoolExecutor(
                1, initializer=settle, initargs=(core, os.getpid()), env=environment
            )
            self.pools.append(pool)

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call a function in all processes at once, and wait for their results."""
        jobs = [pool.submit(function, *arguments) for pool in self.pools]
        return [job.result() for job in jobs]

    def close(self) -> None:
        """End the processes."""
        from jaxcast.search.workers import shut_down  # not at the top, for the reason in `_environment`

        for pool in self.pools:
            shut_down(pool, kill=True)
        self._cache.cleanup()


def _usable_cores() -> list[int | None]:
    """The number of each core that may be used, or None for each where a process cannot be pinned."""
    count = loky.cpu_count()  # which knows a container's quota
    if not hasattr(os, "sched_getaffinity"):
        return [None] * count
    allowed = sorted(os.sched_getaffinity(0))
    return list(allowed[:count])


def _environment(pinned: bool, cores: int, empty_folder: str) -> dict[str, str]:
    """The variables that set a process's threads and memory, and keep compiled programs from it."""
    # It is imported here so that a peer's process, which imports this module, need not load JAX.
    from jaxcast.search.workers import MEMORY_SETTINGS

    environment = {}
    threads = cores
    if pinned:
        threads = 1
        environment["TORCHINDUCTOR_COMPILE_THREADS"] = "1"
    for library in ("OMP", "OPENBLAS", "MKL"):
        environment[f"{library}_NUM_THREADS"] = str(threads)
    environment.update(MEMORY_SETTINGS)  # peers get the same help as jaxcast's workers
    environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    # PyTorch's usual cache would hide the compile time, and may hold code for another processor.
    environment["TORCHINDUCTOR_CACHE_DIR"] = os.environ.get("TORCHINDUCTOR_CACHE_DIR") or empty_folder
    return environment


class TimedStepper:
    """A `Stepper` in each process of a team, and the times that it has taken.

    `stepper` names its class as "module:Class", and `arguments` are those of that class.
    """

    def __init__(self, team: Team, stepper: str, *arguments: Any) -> None:
        self.team = team
        self._key = id(self)  # under which each process holds its stepper
        facts_of_each_process = team.call(_build, self._key, stepper, arguments)
        self.facts = facts_of_each_process[0]
        self.facts["process_mb"] = sum(team.call(_peak_megabytes))
        self.milliseconds: list[float] = []

    def time(self, seconds: float) -> None:
        """Work for about so many seconds, and note the time of one lane's epoch with the whole team busy."""
        rates = self.team.call(_epochs_a_second, self._key, seconds, self.team.lone)
        self.milliseconds.append(1e3 / sum(rates))

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the stepper in the first process."""
        job = self.team.pools[0].submit(_call, self._key, method, arguments)
        return job.result()

    def release(self) -> None:
        """Free the steppers."""
        self.team.call(_release, self._key)


def time_in_turns(steppers: Sequence[TimedStepper], rounds: int, seconds: float) -> None:
    """Time the steppers in turns, so that a slow spell of the machine falls on all. Then free them."""
    for _ in range(rounds):
        for stepper in steppers:
            time.sleep(_PAUSE_SECONDS)
            stepper.time(seconds)
    for stepper in steppers:
        stepper.release()


# All that follows runs in a team's processes.


class _HeldStepper(NamedTuple):
    """A stepper, and the seconds that one piece of its work took when it last ran."""

    stepper: Stepper
    piece_seconds: float


_held: dict[int, _HeldStepper] = {}


def _build(key: int, name: str, arguments: Sequence[Any]) -> dict[str, Any]:
    """Build a stepper, warm it up, and return its facts."""
    stepper_class = resolve_name(name)
    stepper = stepper_class(*arguments)
    pieces = 1
    _, seconds = stepper.advance(pieces)
    while seconds < _WARM_UP_SECONDS:
        pieces *= 2
        _, seconds = stepper.advance(pieces)
    _held[key] = _HeldStepper(stepper, seconds / pieces)
    return stepper.facts


def _epochs_a_second(key: int, seconds: float, by_processor_time: bool) -> float:
    """Do as many pieces of work as should take `seconds`, and at least one."""
    stepper, piece_seconds = _held[key]
    pieces = max(round(seconds / piece_seconds), 1)
    started = time.process_time()
    epochs, elapsed = stepper.advance(pieces)
    if by_processor_time:
        elapsed = time.process_time() - started
    _held[key] = _HeldStepper(stepper, elapsed / pieces)
    return epochs / elapsed


def _call(key: int, name: str, arguments: Sequence[Any]) -> Any:
    method = getattr(_held[key].stepper, name)
    return method(*arguments)


def _release(key: int) -> None:
    del _held[key]
    gc.collect()  # a stepper may refer to itself
    if "torch" in sys.modules:  # which keeps a GPU's freed memory from JAX, unless it is told not to
        sys.modules["torch"].cuda.empty_cache()


def _peak_megabytes() -> float:
    """The most memory that this process has had resident."""
    with contextlib.suppress(OSError):  # on Linux, getrusage would include the parent's peak
        status = Path("/proc/self/status").read_text()
        after_label = status.split("VmHWM:")[1]
        kibibytes = int(after_label.split()[0])
        return kibibytes * 1024 / 1e6

    import resource  # here, since Windows lacks it

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":  # macOS counts bytes, and other systems kibibytes
        return peak / 1e6
    return peak * 1024 / 1e6
