"""Errors that know which options would mend them, so that one message can give all that a file needs."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from jaxcast.errors import InputError

Remedy = dict[str, Any]  # keywords of `read`; None means that the option is to be left out


class Refusal(InputError):
    """An `InputError` with `remedies`: sets of options that each get past it, the likeliest first.

    Where only the user can know a value, such as the order of day and month, the remedy holds an example.
    """

    def __init__(self, message: str, remedies: Sequence[Remedy] = ()) -> None:
        super().__init__(message)
        self.remedies = list(remedies)


@contextmanager
def within(path: str) -> Iterator[None]:
    """Put the name of a file before the message of any `InputError`, unless it is ""."""
    try:
        yield
    except InputError as error:
        if path:
            error.args = (f"{path}: {error}",)
        raise


def as_flags(remedy: Remedy) -> str:
    """The options of a remedy as they are typed in a shell."""
    words = []
    for name, value in remedy.items():
        if value is None:
            continue
        dashed = name.replace("_", "-")
        text = str(value)
        if value is False:
            words.append(f"--no-{dashed}")
        elif text.startswith("-"):  # after a space it would be taken for another flag
            words.append(f"--{dashed}={shlex.quote(text)}")
        else:
            words.append(f"--{dashed} {shlex.quote(text)}")
    return " ".join(words)


def spelled(**remedy: Any) -> str:
    """Options with their values, as both Python and the command line spell them."""
    keywords = []
    for name, value in remedy.items():
        if isinstance(value, str):
            keywords.append(f'{name}="{value}"')
        elif value is not None:
            keywords.append(f"{name}={value}")
    return f"{', '.join(keywords)} ({as_flags(remedy)})"
