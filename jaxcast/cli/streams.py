"""Stand in for standard streams that the caller has closed."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator

from jaxcast.errors import InputError


class ClosedOutput(io.TextIOBase):
    """Takes text without failing, so that a command still stores all that it has made."""

    written = False

    def write(self, text: str) -> int:
        if text:
            self.written = True
        return len(text)


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """A closed input is empty, a closed standard error drops notices, and lost output is an error."""
    # In this order, since each takes the lowest descriptor that is free.
    if sys.stdin is None:
        sys.stdin = os.fdopen(_null_descriptor(), "r")
    if sys.stdout is None:
        _null_descriptor()
        sys.stdout = ClosedOutput()
    if sys.stderr is None:
        sys.stderr = os.fdopen(_null_descriptor(), "w")
    try:
        yield
    finally:
        _flush()
    if isinstance(sys.stdout, ClosedOutput) and sys.stdout.written:
        raise InputError("standard output is closed, so what was printed is lost. Send it to a file.")


def _null_descriptor() -> int:
    """Take a closed stream's descriptor. A file would get it otherwise, and libraries print into that."""
    null = os.open(os.devnull, os.O_RDWR)
    os.set_inheritable(null, True)
    return null


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        raise
