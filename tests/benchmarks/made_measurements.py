"""Measurements that the tests of the device report have its children make. None imports JAX."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

from benchmarks.device_parts.child import DoesNotApply


def check(folder, model):
    """A check that behaves as the file with the model's name says. It passes if there is none."""
    told = Path(folder, model)
    behaviour = told.read_text() if told.exists() else "pass"
    with Path(folder, "calls.txt").open("a") as calls:
        calls.write(f"{model}\n")
    if behaviour == "raise":
        raise ValueError(f"nothing is in {Path.home() / 'private' / 'data.csv'}")
    if behaviour == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if behaviour == "exit":
        sys.exit(0)
    if behaviour == "give nothing":
        return []
    if behaviour == "not apply":
        raise DoesNotApply("A package is missing.")
    if behaviour == "hang":
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        unfinished = Path(folder, "hanging.part")
        unfinished.write_text(f"{os.getpid()} {helper.pid}")
        unfinished.replace(Path(folder, "hanging"))
        threading.Event().wait()
    passed = behaviour != "fail"
    return [{"quantity": "loss", "arithmetic": "float32", "error": 0.5, "limit": 1, "passed": passed}]


def variable(name):
    return os.environ.get(name)
