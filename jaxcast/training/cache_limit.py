"""Keep the folder of compiled programs within a size.

JAX's own limit is not used. It needs a further package, and fails on entries that were written without it.
"""

import contextlib
import math
import os
import re
from pathlib import Path

from jaxcast.errors import InputError

_DEFAULT_GIGABYTES = 5.0
# Only files with these names are counted or deleted, in case the folder also holds something of the user's.
_JAX_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
# Earlier releases kept entries of their own in the folder "traced". Nothing reads them, so they age out.
_TRACED_ENTRY = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{32})?")


def limit_bytes() -> float:
    """The size that JAXCAST_PROGRAMS_GB allows, or the default."""
    text = os.environ.get("JAXCAST_PROGRAMS_GB")
    if not text:
        return _DEFAULT_GIGABYTES * 1e9
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise InputError(f"JAXCAST_PROGRAMS_GB is {text!r}. Use a number of gigabytes, such as 5, or inf.")
    return gigabytes * 1e9


def trim(folder: Path, most_bytes: float) -> None:
    """Delete the programs that were used longest ago, until the rest take at most `most_bytes`.

    Other processes may be using or trimming the folder. One that misses a program compiles it again.
    """
    entries = []
    for path in [*programs_in(folder), *_named(folder / "traced", _TRACED_ENTRY)]:
        with contextlib.suppress(OSError):
            status = path.lstat()
            last_used = max(status.st_atime, status.st_mtime)  # some disks do not record reads
            if status.st_size == 0:  # a full disk leaves these, and JAX never writes over an entry
                path.unlink()
            entries.append((last_used, status.st_size, path))
    total = sum(size for _, size, _ in entries)
    for _, size, path in sorted(entries):
        if total <= most_bytes:
            return
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
            total -= size


def programs_in(folder: Path) -> list[Path]:
    """The files of a folder that are JAX's compiled programs."""
    return _named(folder, _JAX_ENTRY)


def _named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if pattern.fullmatch(path.name)]
    except OSError:
        return []
