"""The user's cache folder."""

import os
from pathlib import Path

from jaxcast.paths import local


def cache_dir() -> Path:
    """`JAXCAST_CACHE`, or `jaxcast` in the user's cache folder. It may not exist yet."""
    chosen = os.environ.get("JAXCAST_CACHE")
    if chosen:
        return local(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcast"
