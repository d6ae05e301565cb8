"""Small helpers for text. Two of them keep users' text inert where another program would act on it."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def for_terminal(text: str) -> str:
    """Spell out control characters, which a terminal would obey, and a path's bytes that are not text."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match.group()) & 0xFF:02x}", text)


def for_spreadsheet(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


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
