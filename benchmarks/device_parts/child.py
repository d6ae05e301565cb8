"""The program of a child process: it makes the calls that come on standard input, one line of JSON each.

The answer to each goes to the file that the command line names, since libraries print on standard output.
An exception ends the process, because a device that has failed once may be left in any state.
"""

import json
import os
import queue
import signal
import sys
import threading
from pathlib import Path
from pkgutil import resolve_name


class DoesNotApply(Exception):
    """A measurement cannot be made on this machine, and that is no fault. The message says why."""


def _listen(requests: "queue.Queue[str]") -> None:
    """Pass on the parent's requests. When the parent is gone, end all that might still hold the device."""
    # A reader of its own is used, since Python would wait for the lock of `sys.stdin` when it exits.
    with open(sys.stdin.fileno(), encoding="utf-8", closefd=False) as lines:
        for line in lines:
            requests.put(line)
    os.killpg(os.getpid(), signal.SIGKILL)  # the parent made this process the leader of a group


def serve() -> None:
    """Answer requests until the process is ended."""
    answer_file = Path(sys.argv[1])
    unfinished_file = answer_file.with_suffix(".part")
    requests: queue.Queue[str] = queue.Queue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        request = json.loads(requests.get())
        try:
            function = resolve_name(request["function"])
            answer = {"status": "done", "result": function(**request["arguments"])}
        except DoesNotApply as reason:
            answer = {"status": "does not apply", "message": str(reason)}
        unfinished_file.write_text(json.dumps(answer, allow_nan=False), encoding="utf-8")
        unfinished_file.replace(answer_file)
