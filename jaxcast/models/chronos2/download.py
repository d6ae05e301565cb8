"""Find the files of Chronos-2: in a folder that the user names, in Hugging Face's cache, or on its hub."""

import logging
import os
import time
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from jaxcast.errors import InputError, require
from jaxcast.paths import local, remedy

logger = logging.getLogger(__name__)

CONFIG_FILE = "config.json"
WEIGHTS_FILE = "model.safetensors"
FOLDER_VARIABLE = "JAXCAST_WEIGHTS"
# The seconds to wait after each refusal of a busy hub. Together they outlast a limit of a minute.
_WAITS = (2.0, 10.0, 60.0)


class Release(NamedTuple):
    """One revision of a repository on the hub, and the size and checksum of its weights."""

    name: str
    revision: str
    size: int
    sha256: str


# The revision is fixed, so that an upload by the makers changes nobody's forecasts.
PUBLISHED = Release(
    name="amazon/chronos-2",
    revision="915ec4364a8c2ad819c5cbfaf17fb092943969b0",
    size=477_930_472,
    sha256="ddcda3c7508bf2528087723e98a20707cc04b7f370ae275a9fd88078ddba4f42",
)


class Files(NamedTuple):
    """Where weights lie, and what they are called. `release` is what they must be, if that is known."""

    name: str
    config: Path
    weights: Path
    release: Release | None


def locate(source: str | os.PathLike[str] | None = None) -> Files:
    """The files of the weights, downloaded if need be.

    Args:
        source: A folder, or "amazon/chronos-2". By default, the folder that `JAXCAST_WEIGHTS` names, or
            else the published weights.
    """
    name = os.fspath(source or os.environ.get(FOLDER_VARIABLE) or PUBLISHED.name)
    if name == PUBLISHED.name:
        return _from_hub(PUBLISHED)
    return _from_folder(local(name).expanduser().absolute())


def _from_folder(folder: Path) -> Files:
    for file in (CONFIG_FILE, WEIGHTS_FILE):
        if not (folder / file).is_file():
            raise InputError(
                f"there is no file {folder / file}. Name a folder that holds {CONFIG_FILE} and "
                f"{WEIGHTS_FILE} of Chronos-2, or name {PUBLISHED.name} to download them."
            )
    return Files(str(folder), folder / CONFIG_FILE, folder / WEIGHTS_FILE, None)


def _from_hub(release: Release) -> Files:
    hub = require("huggingface_hub", "pretrained", "Chronos-2")
    paths = []
    for file in (CONFIG_FILE, WEIGHTS_FILE):
        path = hub.try_to_load_from_cache(release.name, file, revision=release.revision)
        if not isinstance(path, str):
            path = _download(release, file)
        paths.append(Path(path))
    return Files(release.name, paths[0], paths[1], release)


def _download(release: Release, file: str) -> str:
    """Fetch one file into the hub client's cache. If the hub is busy, wait and try again."""
    hub = require("huggingface_hub", "pretrained", "Chronos-2")
    if os.environ.get("JAXCAST_OFFLINE", "0").lower() not in ("", "0", "false", "no"):
        raise _unavailable(release, "JAXCAST_OFFLINE forbids a download")
    waits = list(_WAITS)
    while True:
        try:
            return _fetch(hub, release, file)
        except Exception as error:
            # The client lets through the errors of its HTTP library, which differs between its releases.
            if _status(error) != HTTPStatus.TOO_MANY_REQUESTS or not waits:
                raise _unavailable(release, f"the download failed ({_cause(error)})") from error
        seconds = waits.pop(0)
        logger.warning("the hub is busy (HTTP 429), so the download goes on in %g s", seconds)
        time.sleep(seconds)


def _fetch(hub: Any, release: Release, file: str) -> str:
    """One try. The client shows the progress bar."""
    # With no network this fails at once, where a download would try again for half a minute.
    address = hub.hf_hub_url(release.name, file, revision=release.revision)
    hub.get_hf_file_metadata(address, timeout=hub.constants.HF_HUB_ETAG_TIMEOUT)
    if file == WEIGHTS_FILE:
        # This is a warning so that it is seen where logging has not been set up.
        logger.warning(
            "downloading the weights of %s (%.0f MB, Apache-2.0) to %s",
            release.name,
            release.size / 1e6,
            hub.constants.HF_HUB_CACHE,
        )
    return hub.hf_hub_download(release.name, file, revision=release.revision)


def _status(error: BaseException) -> int | None:
    """The HTTP status that caused an error, if one did. The client wraps some errors in one of its own."""
    for each in (error, error.__cause__):
        status = getattr(getattr(each, "response", None), "status_code", None)
        if status is not None:
            return status
    return None


def _cause(error: BaseException) -> str:
    """A few words on why a download failed."""
    if isinstance(error, OSError) and remedy(error):
        return f"{error.strerror}: set HF_HUB_CACHE to another folder"
    if _status(error) is not None:
        return f"HTTP {_status(error)}"
    first = error.__cause__ or error
    first_line = str(first).partition("\n")[0]
    return first_line.rstrip(".") or type(first).__name__


def _unavailable(release: Release, cause: str) -> InputError:
    return InputError(
        f"the weights of {release.name} are not on this machine, and {cause}. Try again with a network, or "
        f"copy {CONFIG_FILE} and {WEIGHTS_FILE} of that Hugging Face model into a folder, and name the "
        f"folder with {FOLDER_VARIABLE}."
    )
