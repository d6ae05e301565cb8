"""Checks of the places where jaxcast is told to store something."""

import errno
import os
import re
from pathlib import Path

from jaxcast.errors import InputError

# One slash is enough, since `Path` drops the second. One letter would be a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/+")
_FULL = (errno.ENOSPC, errno.EDQUOT)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)


def local(path: str | os.PathLike[str]) -> Path:
    """The path, unless it is a URL, which the system would take for a folder named `gs:`."""
    text = os.fspath(path)
    found = _URL.match(text)
    if found:
        raise InputError(
            f"{found[1]}://{text[found.end() :]} is a URL, and jaxcast keeps its files on a disk. Give a "
            "folder on one that outlives this machine, or copy a local folder to and from the URL "
            "(gcloud storage rsync, aws s3 sync)."
        )
    return Path(text)


def check_folder_writable(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless files can be made in `folder`, which need not exist yet."""
    folder = local(folder).absolute()
    nearest = next(place for place in (folder, *folder.parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is a file. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(
            f"cannot write to {nearest}: it is read-only. Choose a folder that you can write to."
        )


def write_failure(path: str | os.PathLike[str], error: OSError) -> InputError:
    """The error for a failed write, under the name that the user gave rather than a draft's."""
    return InputError(
        f"could not write {path}: {error.strerror or error}. {remedy(error) or 'Choose another place.'}"
    )


def remedy(error: OSError) -> str:
    """What a user can do about an error of the system, or nothing."""
    if error.errno in _FULL:
        return "Free some space or write to another disk."
    if error.errno in _FORBIDDEN:
        return "Change its permissions, or choose another place."
    return ""
