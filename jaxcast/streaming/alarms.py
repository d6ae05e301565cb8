"""The warnings of a live filter: at once for a stream, and summed up at the end for a file."""

import logging
from collections import deque
from collections.abc import Mapping

from jaxcast.health.stream import Alarm, Watch
from jaxcast.text import quoted

log = logging.getLogger(__name__)

# Of a file's alarms, so many of the last of each kind are shown. Years of history can hold hundreds.
_SHOWN = 3


class Alarms:
    """Takes the alarms of one session. If `at_once`, each is logged as it comes."""

    def __init__(self, *, at_once: bool) -> None:
        self._at_once = at_once
        # Each message is kept with its number. The kinds are apart, or breaks would push out a stuck sensor.
        self._stuck: deque[tuple[int, str]] = deque(maxlen=_SHOWN)
        self._breaks: deque[tuple[int, str]] = deque(maxlen=_SHOWN)
        self._count = 0

    def add(self, series: str, stamp: object, value: float, alarm: Alarm) -> None:
        """Take an alarm that was raised by this sample."""
        if alarm.is_stuck:
            found = f"the last {alarm.samples} samples are all {value:.15g}, so the sensor may be stuck"
        elif alarm.samples == 1:
            found = f"it has left the pattern that the filter knows, with this sample of {value:.15g}"
        else:
            found = f"it has left the pattern that the filter knows, since {alarm.samples} samples ago"
        message = f"series {quoted(series)} at {stamp}: {found}"
        if self._at_once:
            log.warning("%s", message)
            return
        if alarm.is_stuck:
            self._stuck.append((self._count, message))
        else:
            self._breaks.append((self._count, message))
        self._count += 1

    def finish(self, watches: Mapping[str, Watch]) -> None:
        """Log what was kept, and name the series whose last forecast cannot be relied on."""
        kept = sorted([*self._stuck, *self._breaks])
        if self._count > len(kept):
            log.warning("%s alarms were raised; these are the last of each kind", f"{self._count:,}")
        for _, message in kept:
            log.warning("%s", message)
        for series, watch in watches.items():
            if watch.stuck:
                log.warning("series %s still repeats %.15g at its end", quoted(series), watch.last)
            elif watch.broken:
                log.warning("series %s is still outside its pattern at its end", quoted(series))
