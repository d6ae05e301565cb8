"""Call a function of a test module in a new process; on request, in one that can reach only loopback."""

import os
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from pkgutil import resolve_name

import pytest

# With a process namespace too, nothing that the function starts outlives it.
_UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
_SET_FLAGS, _UP = 0x8914, 1


def call(function, *arguments, wrapper=(), **environment):
    """Call the function with text arguments, and return what it prints."""
    name = f"{function.__module__}:{function.__name__}"
    command = [*wrapper, sys.executable, "-m", __name__, name, *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1]), **environment}
    return subprocess.check_output(command, env=environment, text=True, timeout=900)


def call_isolated(function, *arguments, **environment):
    """The same in new network and process namespaces, with an empty home. Skips where there can be none."""
    try:
        subprocess.run([*_UNSHARE, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"needs a network namespace of its own, and `unshare` cannot make one here: {error}")
    with tempfile.TemporaryDirectory() as home:  # a short path, since sockets are made in it
        places = {"HOME": home, "TMPDIR": home, "RAY_TMPDIR": home, "TEST_ISOLATED": "1"}
        return call(function, *arguments, wrapper=_UNSHARE, **places, **environment)


def _start_loopback():
    import fcntl

    # Some kernels put idle tunnel devices in every namespace, so look for routes and not for names.
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))


if __name__ == "__main__":
    if "TEST_ISOLATED" in os.environ:
        _start_loopback()
    resolve_name(sys.argv[1])(*sys.argv[2:])
