"""A checkpoint: a folder of arrays and a JSON record, written whole or not at all.

    FOLDER/jaxcast.json   kind, format version, record, and each array's shape, dtype and checksum
    FOLDER/arrays/        an Orbax checkpoint

Nothing is pickled, so opening a folder runs none of its author's code.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import threading
import uuid
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcast.errors import InputError

MARKER = "jaxcast.json"
Arrays = dict[str, Any]  # nested dictionaries with text keys and array leaves


def save(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    record: Mapping[str, Any],
    arrays: Mapping[str, Any],
) -> None:
    """Write a checkpoint. Replaces only an empty folder or a checkpoint of the same kind."""
    path = Path(path).resolve()
    check_replaceable(path, kind)
    leaves = _flatten(arrays)
    index = [
        {"path": keys, "shape": leaf.shape, "dtype": leaf.dtype.str, "crc32": _checksum(leaf)}
        for keys, leaf in leaves
    ]
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        draft.mkdir(parents=True)
        _write_arrays(draft / "arrays", {_name(keys): leaf for keys, leaf in leaves if leaf.size})
        write_json(draft / MARKER, {"kind": kind, "format": version, "record": record, "arrays": index})
        if path.exists():
            shutil.rmtree(_previous(path), ignore_errors=True)
            path.rename(_previous(path))
        draft.rename(path)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError
        raise InputError(
            f"could not write {path}: {_reason(error)}. Free some space or choose a folder that you can "
            "write to; what was saved before is whole."
        ) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(_previous(path), ignore_errors=True)


def check_replaceable(path: str | os.PathLike[str], kind: str) -> None:
    """Raise `InputError` unless saving a checkpoint of this kind at `path` would lose nothing else."""
    path = Path(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        ours = json.loads((path / MARKER).read_text(encoding="utf-8"))["kind"] == kind
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours or {entry.name for entry in path.iterdir()} - {MARKER, "arrays"}:
        raise InputError(
            f"{path} exists and holds something other than a jaxcast {kind}. Choose a new folder."
        )


def exists(path: str | os.PathLike[str]) -> bool:
    """Whether there is a checkpoint to load at `path`."""
    return (_locate(path) / MARKER).is_file()


def load_record(path: str | os.PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """The record alone, without starting Orbax."""
    return read_marker(_locate(path), kind, version)["record"]


def load(path: str | os.PathLike[str], kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """The record and the arrays, as NumPy arrays, checked against their checksums."""
    path = _locate(path)
    marker = read_marker(path, kind, version)
    arrays: Arrays = {}
    try:
        filled = any(0 not in entry["shape"] for entry in marker["arrays"])
        stored = _read_arrays(path / "arrays") if filled else {}
        for entry in marker["arrays"]:
            empty = 0 in entry["shape"]
            leaf = (
                np.zeros(entry["shape"], entry["dtype"])
                if empty
                else np.asarray(stored[_name(entry["path"])])
            )
            if [list(leaf.shape), _checksum(leaf)] != [entry["shape"], entry["crc32"]]:
                raise ValueError(f"{'/'.join(entry['path'])} does not match its checksum")
            node = arrays
            for key in entry["path"][:-1]:
                node = node.setdefault(key, {})
            node[entry["path"][-1]] = leaf
    except Exception as error:  # Orbax and TensorStore raise many types for a damaged file
        raise _damaged(path, kind, error) from error
    return marker["record"], arrays


def read_marker(path: Path, kind: str, version: int) -> dict[str, Any]:
    """A folder's marker file, refused unless it is of this kind and no newer than `version`."""
    if not (path / MARKER).is_file():
        raise InputError(f"{path} is not a jaxcast {kind}: it has no {MARKER}. Check the path.")
    try:
        marker = json.loads((path / MARKER).read_text(encoding="utf-8"))
        found, written = marker["kind"], int(marker["format"])
        if found == kind and written <= version and not isinstance(marker["record"], dict):
            raise TypeError("its record is no JSON object")
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, kind, error) from error
    if found != kind:
        raise InputError(f"{path} holds a jaxcast {found}, not a {kind}. Check the path.")
    if written > version:
        raise InputError(f"{path} has format {written}; this jaxcast reads up to {version}. Upgrade jaxcast.")
    return marker


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a JSON file in one step."""
    write_text(path, json.dumps(content, indent=1) + "\n")


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _ctrl_c_waits() -> Iterator[None]:
    """Hold Ctrl-C back until the end: an event loop of Orbax that it cuts short prints a traceback."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@_ctrl_c_waits()
def _write_arrays(path: Path, leaves: dict[str, np.ndarray]) -> None:
    if leaves:  # Orbax refuses empty trees and empty arrays; the marker describes those in full
        from jaxcast.storage import arrays

        arrays.write(path, leaves)


@_ctrl_c_waits()
def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    from jaxcast.storage import arrays

    return arrays.read(path)


def _reason(error: Exception) -> str:
    """The system's words for a failed write. TensorStore has its number last, after many long paths."""
    found = re.search(r"os_error_code='(\d+)'", str(error))
    number = int(found[1]) if found else getattr(error, "errno", None)
    return os.strerror(number) if number else str(error)[:300]


def _flatten(
    tree: Mapping[str, Any], prefix: tuple[str, ...] = ()
) -> list[tuple[tuple[str, ...], np.ndarray]]:
    leaves = []
    for key, value in tree.items():
        keys = (*prefix, key)
        leaves += _flatten(value, keys) if isinstance(value, Mapping) else [(keys, np.asarray(value))]
    return leaves


def _name(keys: tuple[str, ...]) -> str:
    return ".".join(key.replace("%", "%25").replace(".", "%2E").replace("/", "%2F") for key in keys)


def _checksum(leaf: np.ndarray) -> int:
    return zlib.crc32(leaf.tobytes())


def _previous(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def _locate(path: str | os.PathLike[str]) -> Path:
    """A kill between the two renames of a replacement leaves the old checkpoint under its other name."""
    path = Path(path).resolve()
    return _previous(path) if not path.exists() and _previous(path).exists() else path


def _damaged(path: Path, kind: str, error: Exception) -> InputError:
    return InputError(
        f"the {kind} in {path} is damaged ({str(error)[:200]}). Restore it from a copy, or make it again."
    )
