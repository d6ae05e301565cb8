"""One process at a time writes a folder."""

import contextlib
import errno
import json
import os
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from jaxcast.errors import InputError
from jaxcast.paths import remedy

if sys.platform != "win32":
    import fcntl

# Seconds. A turn takes a few renames. Whoever holds a folder for longer is no save, but perhaps the
# user's own `flock` around this very process.
_LONGEST_WAIT = 5.0
_BETWEEN_TRIES = 0.005


@contextlib.contextmanager
def locked(folder: Path, lock_file: Path) -> Iterator[None]:
    """Keep other processes out of `folder`, by a lock on `lock_file`.

    The system frees the lock when the process ends, however it ends. On a file system without such locks
    (Lustre, some NFS), a file beside `lock_file` names the process that holds the folder instead.
    """
    with contextlib.ExitStack() as stack:
        try:
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(lock_file, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
            stack.callback(os.close, handle)
            if not _flock(folder, handle):
                stack.enter_context(_claim(folder, lock_file.with_name(f"{lock_file.name}.holder")))
        except OSError as error:
            raise InputError(
                f"cannot write to {folder} ({error.strerror}). {remedy(error) or 'Choose another folder.'}"
            ) from error
        yield


@contextlib.contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Wait until no other process renames checkpoints in `folder`, and make the others wait meanwhile.

    The lock is on the folder itself, so it leaves no file. Where it cannot be had, the work goes on without.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            _wait_for_flock(folder, handle)
        yield


def _wait_for_flock(folder: Path, handle: int) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        try:
            _flock(folder, handle)
            return
        except InputError:
            time.sleep(_BETWEEN_TRIES)


def _flock(folder: Path, handle: int) -> bool:
    """Take the system's lock, and say whether this file system has one."""
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EWOULDBLOCK, errno.EACCES):
            return False
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    return True


@contextlib.contextmanager
def _claim(folder: Path, file: Path) -> Iterator[None]:
    """Hold `folder` by making `file`, which names this process. A dead process's file is taken over."""
    ours = {
        "host": platform.node(),
        "pid": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
    }
    who = "another process"
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        theirs = json.loads(file.read_bytes())
        who = f"process {theirs['pid']} on {theirs['host']}"
        if _has_ended(theirs, ours):
            file.unlink()
    try:
        file.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{folder} is locked by {who}, and this file system has no flock to tell whether that still "
            f"runs. If it has ended, delete {file}; if not, wait for it."
        ) from None
    try:
        file.write_text(json.dumps(ours), encoding="utf-8")
        yield
    finally:
        file.unlink(missing_ok=True)


def _has_ended(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    """Whether a claim's process is surely gone: its Slurm job was restarted, or this host has no such id."""
    requeued = ours["job"] and theirs["job"] == ours["job"] and theirs["restarts"] < ours["restarts"]
    return requeued or (theirs["host"] == ours["host"] and not psutil.pid_exists(theirs["pid"]))
