"""Named NumPy arrays to and from an Orbax checkpoint, wherever it lies.

Orbax writes it. TensorStore, in whose format Orbax stores, reads it: Orbax's own restore is slow to import,
and starts JAX's back end, which may be missing or held by another process.
"""

import contextlib
import errno
import glob
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import tensorstore

_HANDLES = Path("/proc/self/fd")
_OWN_STORE = "ocdbt.process_0"  # what the one process wrote; Orbax then merges an index of all such


def write(path: Path, leaves: dict[str, np.ndarray]) -> None:
    """Make a checkpoint in a folder that exists. A failure of the system is an `OSError`."""
    with _ctrl_c_waits(), _plain_name(path.parent) as folder, _system_errors():
        from jaxcast.storage import orbax_writer

        orbax_writer.write(folder / path.name, leaves)


def read(path: Path, shapes: Mapping[str, list[int]]) -> dict[str, np.ndarray]:
    """The arrays of these names and shapes. Damage is a `ValueError` or a `FileNotFoundError`."""
    # Under a path with brackets, release 0.1.0 made no merged index.
    has_merged_index = (path / "manifest.ocdbt").exists()
    with _plain_name(path if has_merged_index else path / _OWN_STORE) as folder:
        store = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{folder}/"}}
        context = tensorstore.Context({"cache_pool#index": {"total_bytes_limit": 2**22}})
        specs = [
            {"driver": "zarr", "kvstore": {**store, "path": name, "cache_pool": "cache_pool#index"}}
            for name in shapes
        ]
        with _system_errors():
            opening = [
                tensorstore.open(spec, read=True, shape=shape, context=context)
                for spec, shape in zip(specs, shapes.values(), strict=True)
            ]
            reading = [array.result().read() for array in opening]
            return {name: array.result() for name, array in zip(shapes, reading, strict=True)}


def strays(path: Path) -> list[Path]:
    """Where release 0.1.0 may have put the arrays of the checkpoint `path`, newest first.

    Orbax took each backslash for a slash, and so wrote into another folder, under the draft's name.
    """
    if "\\" not in path.as_posix():
        return []
    stem = Path(str(path.with_name(f".{path.name}.")).replace("\\", "/"))
    found = stem.parent.glob(f"{glob.escape(stem.name)}*.draft/arrays.orbax-checkpoint-tmp*")
    return sorted(found, key=lambda folder: -folder.stat().st_mtime)


@contextlib.contextmanager
def _plain_name(folder: Path) -> Iterator[Path]:
    """Give a folder a second name without special characters.

    Orbax globs and rewrites paths, and TensorStore takes only UTF-8, so neither can be given a user's path.
    """
    with contextlib.ExitStack() as stack:
        if _HANDLES.is_dir():
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            folder = _HANDLES / str(handle)
        else:
            with contextlib.suppress(OSError):  # without links, a save's own check still refuses a bad name
                link = Path(stack.enter_context(tempfile.TemporaryDirectory()), "folder")
                link.symlink_to(folder.absolute(), target_is_directory=True)
                folder = link
        yield folder


@contextlib.contextmanager
def _system_errors() -> Iterator[None]:
    """Turn TensorStore's report of a failure of the system into an `OSError`.

    It reports a full disk or a missing permission as a `ValueError`, with the error's number in the text.
    """
    try:
        yield
    except ValueError as error:
        found = re.search(r"os_error_code='(\d+)'", str(error))
        if found:
            number = int(found[1])
        elif str(error).startswith("RESOURCE_EXHAUSTED"):
            number = errno.ENOMEM
        else:
            raise
        raise OSError(number, os.strerror(number)) from error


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
