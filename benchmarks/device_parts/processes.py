"""Make measurements in a child process, which is ended with all its own children when time is up."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from benchmarks.device_parts.anonymous import anonymous
from benchmarks.device_parts.plan import Measurement
from benchmarks.harness.timing import ROOT

_PROGRAM = "from benchmarks.device_parts.child import serve; serve()"
_POLL_SECONDS = 0.02
SECONDS_TO_END = 2.0  # allowed for killed processes to give their device back
_LINES_OF_A_CRASH = 12  # the end of a traceback, with its exception
_LONGEST_LINE = 300  # characters; XLA's errors may quote a whole program


class Child:
    """A process that makes one measurement after another, as long as they need the same environment."""

    def __init__(self, first: Measurement) -> None:
        self._first = first
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        folder = Path(self._scratch.name)
        self._answer_file = folder / "answer.json"
        self._output_file = folder / "output.txt"
        with self._output_file.open("wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, self._answer_file],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment(first, folder),
                bufsize=0,
                start_new_session=True,  # so that it leads a group, which can be ended as a whole
            )

    def can_make(self, measurement: Measurement) -> bool:
        """Whether the process is still there, and was started as this measurement needs."""
        has_its_flags = measurement.xla_flags == self._first.xla_flags
        has_its_holder = measurement.holder == self._first.holder
        return has_its_flags and has_its_holder and self._process.poll() is None

    def make(self, measurement: Measurement, deadline: float) -> dict[str, Any]:
        """Wait for a measurement until the deadline, which is a time of `time.monotonic`.

        The outcome has its "seconds" and a "status": "done" with a "result", "does not apply" or "crashed"
        with a "message", or "cut off".
        """
        started = time.monotonic()
        request = {"function": measurement.function, "arguments": dict(measurement.arguments)}
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # it has crashed already, which the wait will show
            self._process.stdin.write(f"{json.dumps(request)}\n".encode())
        outcome = self._wait(deadline)
        outcome["seconds"] = round(time.monotonic() - started, 2)
        if outcome["status"] in ("crashed", "cut off"):
            self.end()
        return outcome

    def _wait(self, deadline: float) -> dict[str, Any]:
        while True:
            has_ended = self._process.poll() is not None
            if self._answer_file.exists():
                answer = json.loads(self._answer_file.read_text(encoding="utf-8"))
                self._answer_file.unlink()
                return answer
            if has_ended:
                return {"status": "crashed", "message": self._last_words()}
            if time.monotonic() >= deadline:
                return {"status": "cut off"}
            time.sleep(_POLL_SECONDS)

    def _last_words(self) -> str:
        """The end of what a crashed process printed, and how it ended."""
        printed = self._output_file.read_text(encoding="utf-8", errors="replace")
        last_lines = printed.splitlines()[-_LINES_OF_A_CRASH:]
        lines = [anonymous(line)[:_LONGEST_LINE] for line in last_lines]
        status = self._process.returncode
        if status < 0:
            lines.append(f"The process was ended by signal {-status}.")
        else:
            lines.append(f"The process ended with status {status}.")
        return "\n".join(lines)

    def end(self) -> None:
        """End the process and all that it has started, and wait until they have let go of the device."""
        assert self._process.stdin is not None
        if self._process.stdin.closed:  # it was ended before, and its number may be another's by now
            return
        descendants = []
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                descendants = psutil.Process(self._process.pid).children(recursive=True)
        # The group holds the orphans of a process that crashed, and the list those that have left the group.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        for descendant in descendants:
            with contextlib.suppress(psutil.Error):
                descendant.kill()

        limit = time.monotonic() + SECONDS_TO_END
        while time.monotonic() < limit:
            if self._process.poll() is not None and not any(map(is_alive, descendants)):
                break
            time.sleep(_POLL_SECONDS)
        self._process.stdin.close()
        self._scratch.cleanup()


def is_alive(process: psutil.Process) -> bool:
    """Whether a process still runs. One that only waits to be reaped does not."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def environment(measurement: Measurement, scratch: Path) -> dict[str, str]:
    """This process's environment, changed as the measurement needs."""
    variables = dict(os.environ)
    variables["JAXCAST_OFFLINE"] = "1"
    variables["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # every time of compiling is from an empty cache
    variables["TMPDIR"] = str(scratch)  # a process that is killed cannot remove its own files

    search_path = [str(ROOT)]
    if variables.get("PYTHONPATH"):
        search_path.append(variables["PYTHONPATH"])
    variables["PYTHONPATH"] = os.pathsep.join(search_path)

    if measurement.xla_flags:  # they come last, and so override the user's own
        variables["XLA_FLAGS"] = f"{variables.get('XLA_FLAGS', '')} {measurement.xla_flags}".strip()

    platforms = variables.get("JAX_PLATFORMS", "")
    if measurement.holder == "torch":
        variables["JAX_PLATFORMS"] = "cpu"  # JAX would take most of the GPU's memory
    elif platforms and "cpu" not in platforms.split(","):
        variables["JAX_PLATFORMS"] = f"{platforms},cpu"  # the check of results needs the CPU too
    return variables
