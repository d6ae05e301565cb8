"""The Monash archive's `.tsf` format: a header of attributes, then one series a line."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.frequency import Frequency, stamp_rows


class Tsf(NamedTuple):
    """The series of a file, end to end."""

    ids: list[str]
    values: np.ndarray
    lengths: np.ndarray
    stamps: pd.Index | None
    frequency: Frequency | None  # as declared; a file may have one and no dates
    attributes: dict[str, list[str]]


def parse_tsf(text: str) -> Tsf:
    """Parse the text of a file."""
    header, body = _header_and_body(text)
    kinds = {words[1]: words[2] for words in header if words[0] == "@attribute" and len(words) == 3}
    tags = {words[0]: words[1] for words in header if len(words) == 2}

    numbers = list(body)
    rows = [line.split(":") for line in body.values()]
    series = [_values(row, number, len(kinds)) for row, number in zip(rows, numbers, strict=True)]
    lengths = np.array([len(values) for values in series])
    if tags.get("@equallength") == "true" and lengths[-1] < lengths[0]:
        raise InputError(
            f"line {numbers[-1]} has {lengths[-1]} values where the header promises {lengths[0]}: "
            "the file is cut off. Fetch it again."
        )

    attributes = {name: [row[place] for row in rows] for place, name in enumerate(kinds)}
    ids = _ids([attributes[name] for name, kind in kinds.items() if kind == "string"], len(rows))
    dates = [attributes[name] for name, kind in kinds.items() if kind == "date"]
    frequency = None
    stamps = None
    if "@frequency" in tags:
        frequency = Frequency.parse(tags["@frequency"])
        if dates:
            stamps = stamp_rows(_starts(dates[0], numbers), lengths, frequency)
    return Tsf(ids, np.concatenate(series), lengths, stamps, frequency, attributes)


def _header_and_body(text: str) -> tuple[list[list[str]], dict[int, str]]:
    """The words of each line above @data, and the lines below it by their numbers. Comments are left out."""
    header = []
    body = {}
    is_below = False
    for number, raw in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        if is_below:
            body[number] = line
        elif line.lower() == "@data":
            is_below = True
        else:
            header.append(line.lower().split())
    if not body:
        raise InputError("the .tsf file has no series after an @data line. Check that it is whole.")
    return header, body


def _ids(texts: list[list[str]], count: int) -> list[str]:
    """The first attribute that is text, or all of them together if that does not tell the series apart."""
    if not texts:
        return [f"T{number}" for number in range(1, count + 1)]
    ids = texts[0]
    if len(set(ids)) < count:
        ids = ["/".join(parts) for parts in zip(*texts, strict=True)]
    if len(set(ids)) < count:
        twice = pd.Index(ids)[pd.Index(ids).duplicated()][0]
        raise InputError(f'the .tsf file has two series named "{twice}". Rename or remove one.')
    return ids


def _values(row: list[str], number: int, attributes: int) -> np.ndarray:
    if len(row) != attributes + 1:
        raise InputError(
            f"line {number} has {len(row)} parts between colons; the header promises {attributes + 1}. "
            "Mend the line, or fetch the file again."
        )
    try:
        return np.array(row[-1].replace("?", "nan").split(","), dtype=np.float64)
    except ValueError as error:
        raise InputError(f"line {number}: {str(error)[:100]}. Write a number, or ? for none.") from None


def _starts(dates: list[str], numbers: list[int]) -> pd.Index:
    # NumPy parses these, since some series begin before the years that pandas 2 can parse.
    starts = np.empty(len(dates), "datetime64[us]")
    for i, date in enumerate(dates):
        try:
            starts[i] = np.datetime64(date[:10] + date[10:].replace("-", ":"))
        except ValueError:
            starts[i] = np.datetime64("NaT", "us")
        if np.isnat(starts[i]):
            raise InputError(f"line {numbers[i]}: {date!r} is no date. Write it as 2020-01-31 00-00-00.")
    return pd.DatetimeIndex(starts)
