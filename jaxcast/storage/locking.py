"""One process at a time writes a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxcast.errors import InputError


@contextlib.contextmanager
def locked(folder: Path, lock_file: Path) -> Iterator[None]:
    """Hold `folder` by way of `lock_file`. The system frees it when the process ends, however that is."""
    lock = filelock.FileLock(lock_file, blocking=False)
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}). Choose a folder of your own."
        ) from error
    try:
        yield
    finally:
        lock.release()
