"""What runs in a worker process. JAX starts only after the process is tied to its core."""

import functools
import gc
import os
import signal
import threading
import time
from importlib import import_module
from typing import Any


def settle(core: int | None, parent: int) -> None:
    """Tie this process to a core, and to its parent's life."""
    pin(core)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def pin(core: int | None) -> None:
    """Tie this thread, and those that it will start, to a core."""
    if core is not None:
        os.sched_setaffinity(0, {core})


def import_for_good(*modules: str) -> None:
    """Import modules, and exempt all that exists by then from garbage collection.

    The collector would otherwise go through the modules' objects again and again, and never free any.
    """
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()


@functools.cache
def _runner() -> Any:
    from jaxcast.search.jobs import Runner
    from jaxcast.training.compilation import keep_compiled_programs

    keep_compiled_programs()
    return Runner()


def run_job(job: Any) -> Any:
    """Run a job with this process's programs."""
    return _runner()(job)
