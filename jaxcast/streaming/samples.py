"""The samples of `jaxcast filter`: from a file through the reader, or from lines as they arrive."""

import codecs
import io
import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.filters.live import LARGEST, Live
from jaxcast.reading.cells.numbers import missing_texts
from jaxcast.reading.formats.dialect import split_line
from jaxcast.reading.frames import choose_targets
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.reading.options import ReadOptions, find_columns
from jaxcast.reading.reader import read_for
from jaxcast.reading.regular import series_offsets
from jaxcast.text import listed, quoted

log = logging.getLogger(__name__)

_LINE_OPTIONS = ("separator", "decimal", "missing", "encoding")
_LONGEST_LINE = 2**20  # characters; input without line ends would otherwise fill the memory
_LONGEST_GAP = 100_000  # steps; a longer gap is refused as a wrong stamp, unless --max-gap allows it
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


class Samples(NamedTuple):
    """The next steps of one series. Without `stamps` they are numbered."""

    name: str
    values: np.ndarray
    stamps: pd.Index | None = None
    origin: int | None = None


def from_file(path: str, live: Live, options: dict[str, Any]) -> list[Samples]:
    """Read each series of a file from where `live` stands: rows it has had go, and a gap is filled."""
    saved = {"frequency": live.frequency} if live.frequency else {}
    frame = read_for(path, live.target, (), None, **saved | options)
    frequency = Frequency.parse(frame.attrs["frequency"])
    if live.frequency and Frequency.parse(live.frequency) != frequency:
        raise InputError(
            f"the saved filter has frequency {live.frequency}, not {frequency}. Use a new --state."
        )
    # If the reader has left a single value column and called it "y", the target's own name is gone.
    is_single_y = frame.shape[1] <= 3 and "y" in frame
    target, *others = choose_targets(frame, None if is_single_y else live.target)
    if others:
        raise InputError("a filter predicts one column. Name it with --target, or give --layout wide.")
    found = []
    for start, end in itertools.pairwise(series_offsets(frame)):
        rows = frame.iloc[start:end]
        name = rows["unique_id"].iloc[0]
        values = rows[target].to_numpy()
        stamps = pd.Index(rows["ds"])
        if frequency.unit == "steps" and stamps[0] == 0:  # as the reader numbers bare values
            found.append(Samples(name, values))
        else:
            found.append(_align(Samples(name, values, stamps), live, frequency, options.get("max_gap")))
            live.frequency = str(frequency)
    return found


def _align(samples: Samples, live: Live, frequency: Frequency, max_gap: int | None) -> Samples:
    """Make the samples begin at the step after the last one that the saved filter has had."""
    stamps: Any = samples.stamps
    stream = live.stream(samples.name)
    first = int(frequency.ticks(stamps[:1])[0])
    origin = stream.origin
    if origin is None:  # the saved steps had no stamps, so these are taken to follow them directly
        origin = first - stream.steps * frequency.size
    position, off_grid = divmod(first - origin, frequency.size)
    gap = position - stream.steps  # negative if the samples overlap the saved steps
    series = f"series {quoted(samples.name)}"
    if off_grid:
        raise InputError(
            f"{series} begins at {stamps[0]}, between two steps of the saved one. Mend the stamps."
        )
    if gap > (_LONGEST_GAP if max_gap is None else max_gap):
        raise InputError(
            f"{series} begins at {stamps[0]}, {gap:,} steps after the saved one ends. Mend the stamp, "
            "allow the gap with --max-gap, or use a new --state."
        )
    if gap <= 0:
        if gap:
            count = min(-gap, len(stamps))
            log.info(
                "%s: left out %d rows that the saved filter is past (--time none takes all)", series, count
            )
        return Samples(samples.name, samples.values[-gap:], stamps[-gap:], origin)
    log.info("%s: %d steps since the saved filter's last count as missing", series, gap)
    missing = frequency.advance(stamps[:1], np.zeros(gap, int), np.arange(-gap, 0))
    return Samples(
        samples.name, np.append(np.full(gap, np.nan), samples.values), missing.append(stamps), origin
    )


def from_lines(source: io.BufferedIOBase, live: Live, options: dict[str, Any]) -> Iterator[Samples]:
    """The samples that have arrived, without waiting for more. Those before a bad line come out first."""
    unused = [name.replace("_", "-") for name in options if name not in _LINE_OPTIONS]
    if unused:
        raise InputError(
            f"--{unused[0]} is for files; on standard input each line is one step. Leave it out."
        )
    if len(live.streams) > 1:
        raise InputError(
            f"the saved filter has {len(live.streams)} series, and a stream is one. Give a file."
        )
    name = next(iter(live.streams), DEFAULT_ID)
    parser = _Parser(live.target, ReadOptions.of(options))
    number = 0
    for lines in _arrivals(source, options.get("encoding", "utf-8-sig")):
        values: list[float] = []
        try:
            for line in lines:
                number += 1
                values += parser.parse(line)
        except InputError as error:
            yield Samples(name, np.array(values))
            raise InputError(f"line {number}: {error}") from error
        yield Samples(name, np.array(values))


def _arrivals(source: io.BufferedIOBase, encoding: str) -> Iterator[list[str]]:
    """Yield the whole lines of each read, which returns as soon as there is any input."""
    try:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
    except LookupError as error:
        raise InputError(
            f"the encoding {encoding!r} is unknown. Give one such as utf-8 or cp1252."
        ) from error
    rest = ""
    while True:
        data = source.read1(2**16)
        if not data:
            break
        *lines, rest = (rest + decoder.decode(data)).split("\n")
        yield lines
        if len(rest) > _LONGEST_LINE:
            raise InputError("a line is over a million characters long. Send one sample on each line.")
    rest += decoder.decode(b"", final=True)
    if rest:
        yield [rest]


class _Parser:
    """Learns the separator, the header and the column from the first lines."""

    def __init__(self, target: str | None, options: ReadOptions) -> None:
        self.target = target
        self.decimal = options.decimal or "."
        self.separator = options.separator
        if self.separator in _NAMED_SEPARATORS:
            self.separator = _NAMED_SEPARATORS[self.separator]
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"--separator is {self.separator!r}. Use one character, tab or space.")
        self.missing = {text.lower() for text in missing_texts(options)}
        self.names: list[str] = []
        self.column: int | None = None

    def parse(self, line: str) -> list[float]:
        """The line's sample, or nothing for a header."""
        if not line.strip():
            return [math.nan]
        if self.separator is None:
            self.separator = next((mark for mark in "\t;|," if mark in line and mark != self.decimal), "\t")
        cells = split_line(line.rstrip("\r"), self.separator)
        if not self.names:
            is_header = any(cells) and all(not cell or self._number(cell) is None for cell in cells)
            if is_header:
                self._take_header(cells)
                return []
            self.names = [str(place + 1) for place in range(len(cells))]
        if len(cells) != len(self.names):
            raise InputError(
                f"it has {len(cells)} cells, not {len(self.names)}. Check --separator and --decimal."
            )
        if self.column is None:
            self.column = self._choose(cells)
        value = self._number(cells[self.column])
        if value is None:
            raise InputError(
                f"{quoted(cells[self.column])} is not a number. Mend it, or name it in --missing."
            )
        return [value]

    def _take_header(self, cells: list[str]) -> None:
        self.names = cells
        log.info("took the first line for a header: %s", listed(cells))
        if self.target and (len(cells) > 1 or not self.target.isdecimal()):
            self.column = cells.index(find_columns([self.target], cells, "target")[0])

    def _choose(self, cells: Sequence[str]) -> int:
        """The column to read: the only one, the target's, or the only one that holds a number."""
        if len(cells) == 1:
            return 0
        if self.target:
            return self.names.index(find_columns([self.target], self.names, "target")[0])
        numbers = [place for place, cell in enumerate(cells) if self._number(cell) is not None]
        if len(numbers) != 1:
            raise InputError(
                f"the columns are {listed(self.names)}. Name one with --target, or give --decimal."
            )
        return numbers[0]

    def _number(self, cell: str) -> float | None:
        """A cell's value, NaN if it is marked as missing, and None if it is no number."""
        if cell.lower() in self.missing:
            return math.nan
        try:
            value = float(cell.replace(self.decimal, "."))
        except ValueError:
            return None
        if self.decimal == "," and "." in cell:  # the point may be a thousands mark
            return None
        return value if abs(value) <= LARGEST else None
