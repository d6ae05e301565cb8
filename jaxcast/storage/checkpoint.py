"""A checkpoint: a folder of arrays and a JSON record, written whole or not at all.

    FOLDER/jaxcast.json   kind, format version, record, and each array's shape, dtype and checksum
    FOLDER/arrays/        an Orbax checkpoint

Nothing is pickled, so opening a folder runs none of its author's code.
"""

import json
import logging
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxcast import paths
from jaxcast.errors import Damaged, InputError
from jaxcast.storage import arrays as stored
from jaxcast.storage import files
from jaxcast.storage.folder_lock import taking_turns

log = logging.getLogger(__name__)

MARKER = "jaxcast.json"
Arrays = dict[str, Any]  # nested dictionaries with text keys and array leaves
_DAMAGE = (ValueError, KeyError, IndexError, TypeError, FileNotFoundError, NotADirectoryError)
# A save reads back what it wrote, so it takes longer than a reading. Few readings in a row can meet one.
_MOST_READINGS = 50
_Read = TypeVar("_Read")


def save(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    record: Mapping[str, Any],
    arrays: Mapping[str, Any],
    check: Callable[[dict[str, Any], Arrays], object] = lambda record, arrays: None,
) -> None:
    """Write a checkpoint. Replaces only an empty folder or a checkpoint of the same kind.

    It takes its place only once it has been read back, and `check` has accepted what was read.
    """
    check_replaceable(path, kind)
    path = Path(path).resolve()
    leaves = flatten(arrays)
    index = [
        {"path": keys, "shape": leaf.shape, "dtype": leaf.dtype.str, "crc32": _checksum(leaf)}
        for keys, leaf in leaves
    ]
    marker = files.as_json({"kind": kind, "format": version, "record": record, "arrays": index})
    draft = files.draft_of(path)
    try:
        draft.mkdir(parents=True)
        # Orbax refuses empty trees and empty arrays; the marker describes those in full.
        filled = {_name(keys): leaf for keys, leaf in leaves if leaf.size}
        if filled:
            stored.write(draft / "arrays", filled)
        files.write_new(draft / MARKER, marker.encode())
        try:
            check(*load(draft, kind, version))
        except _DAMAGE as error:
            raise InputError(
                f"could not write {path}: it did not load again ({_first_cause(error)}). Choose another "
                "folder; what was saved before is whole."
            ) from error
        with taking_turns(path.parent):
            _replace(path, draft)
    except OSError as error:
        raise InputError(f"{paths.write_failure(path, error)} What was saved before is whole.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _replace(path: Path, draft: Path) -> None:
    """Put a draft in the place of a checkpoint. At every moment, one of the two can be found whole."""
    if path.exists():
        shutil.rmtree(_previous(path), ignore_errors=True)
        path.rename(_previous(path))
    draft.rename(path)
    files.sync_folder(path.parent)
    files.remove_folder(_previous(path))


def check_replaceable(path: str | os.PathLike[str], kind: str) -> None:
    """Raise `InputError` unless a checkpoint of this kind can be saved at `path`, and lose nothing else."""
    path = paths.local(path)
    with taking_turns(path.resolve().parent):
        if _holds_something_else(path, kind):
            raise InputError(
                f"{path} exists and holds something other than a jaxcast {kind}. Choose a new folder."
            )
        paths.check_folder_writable(path)
    if os.path.ismount(path.resolve()):
        raise InputError(f"{path} is a mount point, which a save cannot replace. Name a folder inside it.")
    paths.check_folder_writable(path.resolve().parent)


def _holds_something_else(path: Path, kind: str) -> bool:
    is_empty_folder = path.is_dir() and not any(path.iterdir())
    if is_empty_folder or not path.exists():
        return False
    if kind_of(path) != kind:
        return True
    return bool({entry.name for entry in path.iterdir()} - {MARKER, "arrays"})


def exists(path: str | os.PathLike[str]) -> bool:
    """Whether there is a checkpoint to load at `path`."""
    return _while_unchanged(path, lambda folder: (folder / MARKER).is_file())


def kind_of(path: str | os.PathLike[str]) -> str | None:
    """What a folder says that it holds. None if that cannot be read: loading it will then say why."""
    try:
        return _while_unchanged(path, lambda folder: json.loads((folder / MARKER).read_bytes())["kind"])
    except (OSError, *_DAMAGE):
        return None


def load_record(path: str | os.PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """A checkpoint's record, without reading its arrays."""
    return _while_unchanged(path, lambda folder: read_marker(folder, kind, version)["record"])


def load(path: str | os.PathLike[str], kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """The record and the arrays, as NumPy arrays, checked against their checksums. JAX is not used."""
    return _while_unchanged(path, lambda folder: _load(folder, kind, version))


def _while_unchanged(path: str | os.PathLike[str], read: Callable[[Path], _Read]) -> _Read:
    """Read a checkpoint, and again if that failed while another process was replacing it.

    No lock is taken, so a reader needs no right to write, and never holds up a save.
    """
    for _ in range(_MOST_READINGS):
        folder = _locate(path)
        before = _identity(folder)
        try:
            result = read(folder)
        except (InputError, OSError):
            if (_locate(path), _identity(folder)) == (folder, before):
                raise
        else:
            if result or (_locate(path), _identity(folder)) == (folder, before):
                return result
    raise InputError(f"{path} was replaced each time that it was read. Save it less often, or try again.")


def _identity(folder: Path) -> tuple[int, int] | None:
    """What tells a checkpoint from the next in its place, whose marker is another file. None if absent."""
    try:
        status = (folder / MARKER).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _load(path: Path, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    marker = read_marker(path, kind, version)
    faults = []
    for folder in (path / "arrays", *stored.strays(path)):
        try:
            arrays = _checked_arrays(folder, marker["arrays"])
        except _DAMAGE as error:
            faults.append(error)
        except OSError as error:
            raise _unreadable(path, error) from error
        else:
            if faults:
                log.warning("the arrays of %s lie in %s. Move them into %s.", path, folder, path / "arrays")
            return marker["record"], arrays
    raise damaged(path, kind, faults[0]) from faults[0]


def _checked_arrays(folder: Path, index: list[dict[str, Any]]) -> Arrays:
    """Read the arrays that a marker lists. One that does not match its checksum is a `ValueError`."""
    filled = {_name(entry["path"]): entry["shape"] for entry in index if 0 not in entry["shape"]}
    found = stored.read(folder, filled) if filled else {}
    leaves = []
    for entry in index:
        if 0 in entry["shape"]:
            leaf = np.zeros(entry["shape"], entry["dtype"])
        else:
            leaf = found[_name(entry["path"])]
        if _checksum(leaf) != entry["crc32"]:
            raise ValueError(f"{'/'.join(entry['path'])} does not match its checksum")
        leaves.append((entry["path"], leaf))
    return nest(leaves)


def read_marker(path: Path, kind: str, version: int) -> dict[str, Any]:
    """A folder's marker file, refused unless it is of this kind and no newer than `version`."""
    try:
        marker = json.loads((path / MARKER).read_text(encoding="utf-8"))
        found = marker["kind"]
        written = int(marker["format"])
        if found == kind and written <= version and not isinstance(marker["record"], dict):
            raise TypeError("its record is no JSON object")
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise Damaged(f"{path} is not a jaxcast {kind}: it has no {MARKER}. Check the path.") from None
    except OSError as error:
        raise _unreadable(path, error) from error
    except _DAMAGE as error:
        raise damaged(path, kind, error) from error
    if found != kind:
        raise InputError(f"{path} holds a jaxcast {found}, not a {kind}. Check the path.")
    if written > version:
        raise InputError(f"{path} has format {written}; this jaxcast reads up to {version}. Upgrade jaxcast.")
    return marker


def damaged(path: str | os.PathLike[str], kind: str, error: Exception) -> Damaged:
    """The error for a checkpoint whose files do not hold what they should."""
    return Damaged(
        f"the {kind} in {path} is damaged ({str(error)[:200]}). Restore it from a copy, or make it again."
    )


def nest(leaves: Iterable[tuple[Sequence[str], np.ndarray]]) -> Arrays:
    """The inverse of `flatten`."""
    arrays: Arrays = {}
    for keys, leaf in leaves:
        node = arrays
        for key in keys[:-1]:
            node = node.setdefault(key, {})
        node[keys[-1]] = leaf
    return arrays


def flatten(
    tree: Mapping[str, Any], prefix: tuple[str, ...] = ()
) -> list[tuple[tuple[str, ...], np.ndarray]]:
    """Each array of a tree, with the keys that lead to it."""
    leaves = []
    for key, value in tree.items():
        keys = (*prefix, key)
        if isinstance(value, Mapping):
            leaves += flatten(value, keys)
        else:
            leaves.append((keys, np.asarray(value)))
    return leaves


def _name(keys: Sequence[str]) -> str:
    """An array's name in Orbax: its keys joined by dots, with their own dots and slashes escaped."""
    return ".".join(key.replace("%", "%25").replace(".", "%2E").replace("/", "%2F") for key in keys)


def _checksum(leaf: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data)


def _previous(path: Path) -> Path:
    return files.beside(path, "previous")


def _locate(path: str | os.PathLike[str]) -> Path:
    """Where the checkpoint at `path` lies.

    A kill between the two renames of a replacement leaves the old checkpoint under its other name.
    """
    path = paths.local(path).resolve()
    if not path.exists() and _previous(path).exists():
        return _previous(path)
    return path


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"could not read {path}: {error.strerror}. Check its permissions and its disk, and try again."
    )


def _first_cause(error: BaseException) -> str:
    if error.__cause__:
        return _first_cause(error.__cause__)
    return str(error)[:200]
