"""Share the time until a deadline among the report's parts."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.device_parts.plan import Measurement, ReportPart
from benchmarks.device_parts.processes import Child
from benchmarks.device_parts.report import Report

log = logging.getLogger("jaxcast.benchmarks")

# No measurement begins after its part's share of the time, but one that is under way may go on to this many
# shares. Ending it at once would throw away half a measurement in every part.
_OVERRUN = 1.5
# But any measurement has at least this long, if the deadline allows. Starting JAX and compiling one program
# may take most of a minute, so a short call that kept to its shares would finish nothing.
_LEAST_SECONDS = 60.0
# A measurement that was cut off begins again only if it can have this many times as long as it had then.
_LONGER = 1.25


class _Turn(NamedTuple):
    """The time that some measurements have, in times of `time.monotonic`."""

    last_start: float
    end: float
    deadline: float  # of the whole report


def run(parts: Sequence[ReportPart], report: Report, deadline: float) -> None:
    """Make the measurements that the report lacks, until the deadline, which is a time of `time.monotonic`.

    First each part has its share of the time, and what it leaves goes to those after it. Any time that is
    then left goes to what is still missing, in order of importance. Last, what crashed or was left out in an
    earlier call is tried once more, since the machine may have been mended meanwhile.
    """
    to_repeat = {}
    for part in parts:
        for measurement in part.measurements:
            if report.status(measurement) in ("crashed", "does not apply"):
                to_repeat[measurement.name] = measurement

    unfinished = [part for part in parts if _missing(part, report)]
    for index, part in enumerate(unfinished):
        now = time.monotonic()
        weights = sum(later.weight for later in unfinished[index:])
        share = (deadline - now) * part.weight / weights
        turn = _Turn(last_start=now + share, end=now + _OVERRUN * share, deadline=deadline)
        _make(_missing(part, report), report, turn)
    the_rest = _Turn(last_start=deadline, end=deadline, deadline=deadline)
    for part in unfinished:
        _make(_missing(part, report), report, the_rest)
    _make(list(to_repeat.values()), report, the_rest)


def _missing(part: ReportPart, report: Report) -> list[Measurement]:
    return [each for each in part.measurements if report.status(each) in ("waiting", "cut off")]


def _make(measurements: Sequence[Measurement], report: Report, turn: _Turn) -> None:
    """Make measurements in turn. There is never more than one child, since it holds the device."""
    child = None
    try:
        for measurement in measurements:
            now = time.monotonic()
            if now >= turn.last_start:
                return
            end = max(turn.end, now + _LEAST_SECONDS)
            end = min(end, turn.deadline)
            if end - now <= _LONGER * report.seconds_when_cut_off(measurement):
                continue
            if child is not None and not child.can_make(measurement):
                child.end()
                child = None
            if child is None:
                child = Child(measurement)
            outcome = child.make(measurement, end)
            report.add(measurement, outcome)
            log.info("%s: %s, after %.0f s", measurement.name, outcome["status"], outcome["seconds"])
    finally:
        if child is not None:
            child.end()
