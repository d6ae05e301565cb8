"""Find the files of a public data set: in the user's folder, in the cache, or at their address."""

import logging
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from jaxcast import __version__
from jaxcast.cache import cache_dir
from jaxcast.errors import InputError

logger = logging.getLogger(__name__)
TIMEOUT = (4, 30)  # seconds to connect, and of silence once connected
_HEADERS = {"User-Agent": f"jaxcast/{__version__}"}  # Zenodo has refused the default of `requests`


class Unavailable(InputError):
    """A data set is not on this machine and could not be downloaded."""


class Remote(NamedTuple):
    """A file to download. `checksum` is "sha256:..." or "md5:...", or None if none is known."""

    url: str
    checksum: str | None

    @property
    def name(self) -> str:
        """The name of the file as downloaded."""
        return unquote(self.url.rpartition("/")[2])

    @property
    def unpacked(self) -> str:
        """The name of the file inside, for an archive."""
        return self.name.replace(".zip", ".tsf")


def locate(
    name: str, remotes: Sequence[Remote], data_dir: str | Path | None, check: Callable[[list[Path]], None]
) -> list[Path]:
    """A path for each remote. Downloads enter the cache only after `check` has accepted them all."""
    cache = cache_dir() / "datasets"
    chosen = data_dir or os.environ.get("JAXCAST_DATA")
    folders = [Path(chosen).expanduser(), cache] if chosen else [cache]
    found = {}
    for remote in remotes:
        # A later find replaces an earlier one, so the user's folder wins over the cache.
        for folder in reversed(folders):
            for path in (folder / remote.name, folder / remote.unpacked):
                if path.is_file():
                    found[remote] = path
    missing = [remote for remote in remotes if remote not in found]
    if missing:
        try:
            if os.environ.get("JAXCAST_OFFLINE", "0").lower() not in ("", "0", "false", "no"):
                raise InputError("JAXCAST_OFFLINE forbids a download")
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                found |= {remote: _download(remote, Path(scratch)) for remote in missing}
                check([found[remote] for remote in remotes])
                found |= {remote: found[remote].replace(cache / remote.name) for remote in missing}
        except (InputError, OSError) as error:
            raise Unavailable(
                f"data set {name} is not in {' or '.join(map(str, folders))}, and {error}. Download "
                f"{' and '.join(remote.url for remote in missing)} into a folder, and name that folder "
                "with data_dir= (--data-dir) or JAXCAST_DATA."
            ) from error
    return [found[remote] for remote in remotes]


def _download(remote: Remote, folder: Path) -> Path:
    import pooch

    logger.info("downloading %s", remote.url)
    if remote.checksum is None:
        logger.warning("no checksum is known for %s; checking its format and size instead", remote.name)
    path = folder / remote.name
    try:
        pooch.HTTPDownloader(timeout=TIMEOUT, headers=_HEADERS)(remote.url, str(path), None)
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status:
            cause = f"HTTP {status}"
        elif _begun(path):
            cause = "it was cut off"
        else:
            cause = "no connection"
        raise InputError(f"the download failed ({cause})") from error
    if remote.checksum:
        algorithm, _, expected = remote.checksum.partition(":")
        actual = pooch.file_hash(str(path), algorithm)
        if actual != expected:
            raise InputError(f"the download was discarded: its {algorithm} is {actual}, not {expected}")
    return path


def _begun(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0
