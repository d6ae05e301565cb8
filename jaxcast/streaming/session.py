"""One session of `jaxcast filter`: resume, print as samples come, and save however it ends."""

import csv
import io
import logging
import math
import signal
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jaxcast import filters
from jaxcast.errors import InputError
from jaxcast.filters.live import PIECE, Live
from jaxcast.health import stream
from jaxcast.reading.options import fold
from jaxcast.storage import checkpoint, files
from jaxcast.storage.filter_state import LIVE_KIND, load_live, save_live
from jaxcast.storage.folder_lock import locked
from jaxcast.streaming.alarms import Alarms
from jaxcast.streaming.samples import Samples, from_file, from_lines
from jaxcast.text import for_spreadsheet, quoted

log = logging.getLogger(__name__)

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass(frozen=True)
class Choice:
    """What is asked of the filter. What is left out follows the saved filter, or the defaults."""

    model: str | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    scale: tuple[float, float] | None = None  # a fixed centre and spread
    target: str | None = None


def run_session(
    source: str | io.BufferedIOBase,
    output: TextIO,
    choice: Choice,
    options: dict[str, Any],
    *,
    horizon: int = 1,
    state: str | None = None,
    save_every: float = 60.0,
) -> int:
    """Filter a file, or lines as they arrive, into CSV. Returns the signal that ended it, or 0.

    `options` are the reader's. The filter is resumed from the folder `state`, and saved to it.
    """
    with _holding(state) if state else nullcontext():
        live = _open(choice, state)
        pieces: Iterable[Samples]
        if isinstance(source, str):
            pieces = from_file(source, live, options)
        else:
            pieces = from_lines(source, live, options)
        alarms = Alarms(at_once=not isinstance(source, str))
        return _feed(_Session(live, output, horizon, state, save_every, alarms), pieces)


@contextmanager
def _holding(state: str) -> Iterator[None]:
    """Lock the state folder for this session, and clear away what a killed session left."""
    checkpoint.check_replaceable(state, LIVE_KIND)
    folder = Path(state).resolve()
    with locked(folder, files.beside(folder, "lock")):  # not inside, since a save replaces the folder
        files.clear_drafts(folder.parent, of=folder)
        yield


def _feed(session: "_Session", pieces: Iterable[Samples]) -> int:
    """Feed all samples to the session, and finish it. Returns the signal that stopped it, or 0."""
    signals = _Signals()
    try:
        with signals.caught():
            try:
                for samples in pieces:
                    for start in range(0, len(samples.values), PIECE):
                        with signals.held():
                            session.feed(samples, slice(start, start + PIECE))
            finally:
                with signals.held():
                    session.finish()
    except _Stopped:
        return signals.number
    return 0


def _open(choice: Choice, state: str | None) -> Live:
    """The saved filter, or a new one. A flag may repeat a saved setting but not contradict it."""
    if not (state and checkpoint.exists(state)):
        return Live(filters.create(choice.model or "rls", **choice.settings), choice.scale, choice.target)
    live = load_live(state)
    if not live.target:
        live.target = choice.target
    saved = {
        "model": live.filter.name,
        "scale": live.scale,
        "target": fold(live.target),
        **live.filter.settings,
    }
    target = choice.target and fold(choice.target)
    given = {"model": choice.model, "scale": choice.scale, "target": target, **choice.settings}
    for name, value in given.items():
        if value is not None and value != saved.get(name):
            has = f"no {name}" if saved.get(name) is None else f"{name} {saved[name]}"
            raise InputError(f"the filter in {state} has {has}. Leave --{name} out, or use a new --state.")
    steps = sum(stream.steps for stream in live.streams.values())
    log.info("resuming %s after %s steps", live.filter, f"{steps:,}")
    return live


class _Session:
    """Passes samples through the filter, prints a line for each, and saves from time to time."""

    def __init__(
        self, live: Live, output: TextIO, horizon: int, folder: str | None, save_every: float, alarms: Alarms
    ) -> None:
        self.alarms = alarms
        self.live = live
        self.folder = folder
        self.horizon = horizon
        self.save_every = save_every
        self.output = output
        self.writer = csv.writer(output, lineterminator="\n")
        self.saved_at = time.monotonic()
        self.unsaved = False  # whether samples have come since the last save
        self.printed = False  # whether the header line is out
        self.full = False  # whether the user has been told that the dictionary is full

    def feed(self, samples: Samples, rows: slice) -> None:
        before = self.live.stream(samples.name)
        values = samples.values[rows]
        after, output = self.live.advance(before, values, self.horizon)
        steps = range(before.steps, after.steps)
        stamps = steps if samples.stamps is None else [str(stamp) for stamp in samples.stamps[rows]]
        watch = self.live.watches.get(samples.name, stream.Watch())
        watched = stream.check(watch, values, output.prediction, output.forecast)
        table = np.column_stack([values, watched.prediction, values - watched.prediction, watched.forecast])
        if output.diverged.any():
            count = int(output.diverged.argmax())
            self._print(samples.name, stamps[:count], table[:count])
            self.unsaved = False
            raise InputError(
                f"the filter diverged at {stamps[count]} in series {quoted(samples.name)}, and is not saved. "
                "Start a new one with a smaller --step, a --scale that fits the values, or --model rls."
            )
        if samples.origin is not None:
            after = after._replace(origin=samples.origin)
        self.live.streams[samples.name] = after
        self.live.watches[samples.name] = watched.watch
        self.unsaved = True
        self._print(samples.name, stamps, table)
        for alarm in watched.alarms:
            self.alarms.add(samples.name, stamps[alarm.row], float(values[alarm.row]), alarm)
        if output.evicted.any() and not self.full:
            self.full = True
            log.info(
                "the dictionary is full at %s: new centres replace the oldest",
                stamps[output.evicted.argmax()],
            )
        if time.monotonic() - self.saved_at >= self.save_every:
            self._save()

    def finish(self) -> None:
        self.alarms.finish(self.live.watches)
        if self._save():
            log.info("saved the filter in %s", self.folder)

    def _save(self) -> bool:
        if not (self.folder and self.unsaved):
            return False
        self.unsaved = False  # a save that fails is not tried again on the way out
        save_live(self.folder, self.live)
        self.saved_at = time.monotonic()
        return True

    def _print(self, name: str, stamps: Any, table: np.ndarray) -> None:
        if not self.printed:
            self.printed = True
            further = (f"next_{ahead}" for ahead in range(2, self.horizon + 1))
            self.writer.writerow(["unique_id", "ds", "value", "prediction", "error", "next", *further])
        label = for_spreadsheet(name)
        for stamp, row in zip(stamps, table.tolist(), strict=True):
            self.writer.writerow([label, stamp, *("" if math.isnan(value) else value for value in row)])
        self.output.flush()


class _Stopped(BaseException):
    """A signal asked for the end."""


class _Signals:
    """Lets a signal end the session between pieces only, so that the saved state matches the output."""

    def __init__(self) -> None:
        self.number = 0  # the last signal that came, or 0
        self.holding = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        in_main = threading.current_thread() is threading.main_thread()
        # A signal that is ignored, as under nohup, stays so.
        wanted = [number for number in _SIGNALS if in_main and signal.getsignal(number) != signal.SIG_IGN]
        previous = {number: signal.signal(number, self._handle) for number in wanted}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        self.holding = True
        try:
            yield
        finally:
            self.holding = False
        if self.number:
            raise _Stopped

    def _handle(self, number: int, frame: object) -> None:
        again = self.number == number
        self.number = number
        if again or not self.holding:  # the same signal twice gets past output that nobody reads
            raise _Stopped
