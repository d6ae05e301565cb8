"""Print the path of the newest Python on this machine, or nothing if none is newer than this one."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

# A Python that is not yet released has no wheels of JAX, so it reports a version that cannot win.
_REPORT = "import sys; print(sys.version_info.minor if sys.version_info.releaselevel == 'final' else 0)"


def candidates() -> Iterator[Path]:
    """Each python3.N on the PATH, and each Python 3 that pyenv has installed."""
    for folder in os.get_exec_path():
        for path in Path(folder).glob("python3.*"):
            if re.fullmatch(r"python3\.\d+", path.name):
                yield path
    yield from Path.home().glob(".pyenv/versions/3.*/bin/python")


def minor_version(python: Path) -> int:
    """The N of Python 3.N, or 0 if it does not start, as pyenv's shim of an inactive version does not."""
    try:
        done = subprocess.run([python, "-c", _REPORT], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return 0
    return int(done.stdout)


def main() -> None:
    """Print the path."""
    versions = {python: minor_version(python) for python in candidates()}
    newer = [python for python, minor in versions.items() if minor > sys.version_info.minor]
    if newer:
        print(max(newer, key=lambda python: versions[python]))


if __name__ == "__main__":
    main()
