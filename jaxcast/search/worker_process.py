"""What runs in a worker process. JAX is imported only after the process is tied to its core."""

import functools
import os
import signal
import threading
import time
from typing import Any


def settle(core: int | None, parent: int) -> None:
    """Tie this process to a core, which also gives XLA one thread, and to its parent's life."""
    if core is not None:
        os.sched_setaffinity(0, {core})
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@functools.cache
def _runner() -> Any:
    from jaxcast.search.jobs import Runner
    from jaxcast.training.compilation import keep_compiled_programs

    keep_compiled_programs()
    return Runner()


def run_job(job: Any) -> Any:
    """Run a job with this process's programs."""
    return _runner()(job)
