"""Take out of a message what would tell whose machine it came from, since the report is made to be sent."""

import contextlib
import getpass
import platform
import re
import sys
import tempfile
from pathlib import Path

from benchmarks.harness.timing import ROOT

# An absolute path. It cannot begin inside a word, so "GFLOP/s" is none.
_PATH = re.compile(r"(?<![\w.])/[^\s\"',:;()\[\]]+")


def anonymous(text: str) -> str:
    """The text without paths and the names of the host and the user. A file of Python keeps its own name."""
    # These folders are replaced whole, since their names may have spaces, at which the pattern would stop.
    folders = [str(ROOT), sys.prefix, tempfile.gettempdir(), str(Path.cwd()), str(Path.home())]
    for folder in sorted(folders, key=len, reverse=True):
        if folder != "/":
            text = re.sub(rf"(?<![\w.]){re.escape(folder)}\b", "/folder", text)
    text = _PATH.sub(_without_folders, text)

    host = platform.node()
    names = {host: "<host>", host.partition(".")[0]: "<host>"}
    with contextlib.suppress(KeyError, OSError):  # a container's user may have no name
        names[getpass.getuser()] = "<user>"
    for name, stand_in in names.items():
        if name:
            text = re.sub(rf"\b{re.escape(name)}\b", stand_in, text)
    return text


def _without_folders(path: re.Match[str]) -> str:
    name = path[0].rpartition("/")[2]
    return name if name.endswith(".py") else "<path>"
