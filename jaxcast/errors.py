"""The errors that a user can mend, and the import of optional packages."""

import contextlib
import signal
import traceback
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Something that the user can mend. The message gives the cause and the remedy.

    It is a `ValueError`. The commands print its message and exit with code 2.

    Examples:
        >>> import jaxcast
        >>> try:
        ...     jaxcast.filters.create("lsm")
        ... except jaxcast.InputError as error:
        ...     print(error)
        there is no filter 'lsm'. Use one of lms, nlms, rls, klms, qklms.
    """


class Damaged(InputError):
    """Stored files are cut short, changed or missing. One that merely cannot be read now is not damaged."""


@contextlib.contextmanager
def refusing_exit(culprit: str) -> Iterator[None]:
    """Turn `sys.exit` in a user's code into an error. Its code 0 would pass for success or an all-clear."""
    try:
        yield
    except SystemExit as error:
        if _is_from_a_signal(error):  # such as a scheduler's request to stop, which must be obeyed
            raise
        raise InputError(
            f"{culprit} called sys.exit({error.code!r}) before its work was done. Let it return its result, "
            "or raise an exception."
        ) from error


def _is_from_a_signal(error: SystemExit) -> bool:
    """Whether one of the program's own signal handlers raised it."""
    handlers = [getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}, which did not import ({error}). "
            f"In a jaxcast checkout, run: pip install '.[{extra}]'"
        ) from error
