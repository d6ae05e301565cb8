"""The clock behind `train_seconds` and `compile_seconds`."""

import os
import time


def seconds() -> float:
    """CPU time in a process whose CPU back end has one thread; wall time elsewhere.

    On a quiet machine the two agree. On a busy one, CPU time keeps other programs out of the comparison
    of models.
    """
    pinned = hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) == 1
    one_thread = pinned or os.environ.get("PJRT_NPROC") == "1"
    if not one_thread or os.environ.get("JAX_PLATFORMS") != "cpu":
        return time.perf_counter()
    times = os.times()  # Prophet fits in child processes
    return time.process_time() + times.children_user + times.children_system
