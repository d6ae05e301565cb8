"""Names, options and numbers as messages spell them, and users' text made inert for other programs."""

import re
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LONGEST_QUOTE = 60  # characters, which leaves room on a line for the rest of a message
_HUGE = 10_000  # characters, from which the length of a cell is itself the likely fault


def for_terminal(text: str) -> str:
    """Spell out control characters, which a terminal would obey, and a path's bytes that are not text."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match.group()) & 0xFF:02x}", text)


def for_spreadsheet(value: object) -> object:
    """A cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it.

    Control characters are spelled out, since such a file is often printed to a terminal.
    """
    if not isinstance(value, str):
        return value
    if value.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(value):
        value = "'" + value
    return for_terminal(value)


def flag(name: str, value: str | None = None) -> str:
    """An option as both Python and the command line spell it."""
    dashed = f"--{name.replace('_', '-')}"
    if value is None:
        return f"{name}= ({dashed})"
    return f'{name}="{value}" ({dashed} {value})'


def quoted(text: object) -> str:
    """A user's text, short enough for a message."""
    text = str(text)
    if len(text) <= _LONGEST_QUOTE:
        return f'"{text}"'
    beginning = f'"{text[: _LONGEST_QUOTE - 3]}..."'
    if len(text) > _HUGE:
        return f"{beginning} (a huge cell, of {len(text):,} characters)"
    return beginning


def shown(stamp: object) -> str:
    """A stamp for a message."""
    return str(stamp).removesuffix(" 00:00:00")


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message."""
    text = ", ".join(quoted(name) for name in names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 seed", "3 seeds", "1,200 lanes"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def as_value(text: str) -> bool | int | float | str:
    """The value of a setting as typed on a command line."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def as_duration(seconds: float) -> str:
    """A rough length of time, in the largest unit of which it has at least two."""
    for unit, length in (("days", 86_400), ("hours", 3_600), ("min", 60)):
        count = seconds / length
        if count >= 10:
            return f"{count:,.0f} {unit}"
        if count >= 2:
            return f"{count:.1f} {unit}"
    return f"{max(seconds, 1):.0f} s"
