"""Replace and remove files and folders so that a kill leaves the old or the new, whole."""

import contextlib
import glob
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcast import paths

_LONGEST_NAME = 215  # bytes; a draft's name has 40 more, and file systems allow 255
_LONGEST_INDENTED = 20_000  # characters; indenting takes Python's slow encoder


def beside(path: Path, ending: str) -> Path:
    """A hidden neighbour of `path`, however long its name."""
    name = os.fsencode(path.name)
    stem = path.name
    if len(name) > _LONGEST_NAME:
        stem = hashlib.sha256(name).hexdigest()
    return path.with_name(f".{stem}.{ending}")


def draft_of(path: Path) -> Path:
    """A new name under which to write what is to become `path`."""
    return beside(path, f"{uuid.uuid4().hex}.draft")


def is_draft(path: Path) -> bool:
    """Whether this has the name of a draft."""
    return path.match(f".*{'[0-9a-f]' * 32}.draft")


def clear_drafts(folder: Path, of: Path | None = None) -> None:
    """Delete the drafts that killed processes left in `folder`, or only those `of` one path.

    The caller must hold the folder's lock, since another process might otherwise be writing one of them.
    """
    if of:
        stem = glob.escape(beside(of, "").name) + "?" * 32  # the hexadecimal digits that `draft_of` adds
    else:
        stem = ".*"
    for draft in filter(is_draft, folder.glob(f"{stem}.draft")):
        shutil.rmtree(draft, ignore_errors=True)
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_folder(path: Path) -> None:
    """Delete a folder. It is renamed first, so that no reader finds it half gone."""
    with contextlib.suppress(OSError):
        shutil.rmtree(path.rename(draft_of(path)))


def sync_folder(path: Path) -> None:
    """Make the renames in a folder outlast a loss of power, where the system can."""
    with contextlib.suppress(OSError):
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def as_json(content: Mapping[str, Any]) -> str:
    """The text of a JSON file."""
    text = json.dumps(content)
    if len(text) <= _LONGEST_INDENTED:
        text = json.dumps(content, indent=1)
    return text + "\n"


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a JSON file in one step."""
    write_text(path, as_json(content))


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace a file in one step."""
    path = paths.local(path)
    draft = draft_of(path)
    try:
        write_new(draft, content)
        draft.replace(path)
    except OSError as error:
        raise paths.write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_output(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file that a user named. A link, pipe or device is written to, never replaced."""
    path = paths.local(path)
    special = path.is_symlink() or (path.exists() and not path.is_file())
    if special or (path.exists() and not os.access(path.parent, os.W_OK)):
        path.write_bytes(content)
    else:
        write_bytes(path, content)


def write_new(path: Path, content: bytes) -> None:
    """Make a file that does not exist yet, and wait until its content is on the disk."""
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
