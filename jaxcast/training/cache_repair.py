"""Delete compiled programs that were cut off, as by a kill or a full disk.

JAX writes an entry in place and never writes over one, so it would warn of a damaged entry and compile that
program again in every later run. An entry is a compressed stream, and only unpacking it shows whether it is
whole. That is done once for each: a list beside the folder names those that were found whole.
"""

import contextlib
import logging
import os
import uuid
import zlib
from importlib import import_module
from pathlib import Path
from typing import Any

from jaxcast.training.cache_limit import programs_in

log = logging.getLogger(__name__)

# A start unpacks about this much, which takes a few tenths of a second. The rest waits for later starts.
_BYTES_AT_A_START = 16e6
_PIECE_BYTES = 2**18  # are read at a time, so that a large program is never all in memory
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # begins each stream in that format; JAX otherwise uses zlib


def drop_damaged(folder: Path) -> None:
    """Delete those of the entries not yet checked that are damaged, so that JAX writes them anew.

    The entries that were used last are checked first. One that JAX has just warned of is among those.
    Other processes may be using the folder: one whose entry is deleted half-written only loses that entry.
    """
    record = folder.with_suffix(".checked")
    known = _read_lines(record)
    whole = set()
    unchecked = []
    for path in programs_in(folder):
        with contextlib.suppress(OSError):
            status = path.stat()
            if _line(path, status) in known:
                whole.add(_line(path, status))
            else:
                unchecked.append((path, status))

    unchecked.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
    bytes_read = 0
    for path, status in unchecked:
        if bytes_read >= _BYTES_AT_A_START:
            break
        bytes_read += status.st_size
        with contextlib.suppress(OSError):
            if _is_damaged(path):
                log.debug("the compiled program %s is damaged, and is deleted", path)
                path.unlink()
            else:
                whole.add(_line(path, status))
                # The size limit drops the programs that were read longest ago, and a check is not a use.
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    if whole != known:
        _write_lines(record, whole)


def _line(path: Path, status: os.stat_result) -> str:
    """How the list names an entry. One that is written anew or cut off no longer matches its line."""
    return f"{path.name} {status.st_size} {status.st_mtime_ns}"


def _is_damaged(path: Path) -> bool:
    with path.open("rb") as file:
        piece = file.read(_PIECE_BYTES)
        unpacker = _unpacker(piece)
        if unpacker is None:  # another Python wrote it, and JAX never asks for it in this one
            return False
        while piece and not unpacker.eof:
            try:
                unpacker.decompress(piece)
            except Exception:  # each library has an error of its own
                return True
            piece = file.read(_PIECE_BYTES)
    return not unpacker.eof


def _unpacker(start: bytes) -> Any:
    """What unpacks a stream that begins so, or None if no library for it is installed."""
    if not start.startswith(_ZSTANDARD):
        return zlib.decompressobj()
    with contextlib.suppress(ImportError):  # it comes with Python 3.14
        return import_module("compression.zstd").ZstdDecompressor()
    with contextlib.suppress(ImportError):
        return import_module("zstandard").ZstdDecompressor().decompressobj()
    return None


def _read_lines(record: Path) -> set[str]:
    try:
        return set(record.read_text(encoding="utf-8").splitlines())
    except (OSError, ValueError):
        return set()


def _write_lines(record: Path, lines: set[str]) -> None:
    """Replace the list in one step. If that fails, or another process wins, some checks are made again."""
    draft = record.with_name(f"{record.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text("\n".join(lines), encoding="utf-8")
        draft.replace(record)
    except (OSError, ValueError):
        with contextlib.suppress(OSError):
            draft.unlink()
