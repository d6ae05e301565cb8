"""Find the tuned peer's best arrangement for a shape, as `step_time.py --search` asks."""

import argparse
import contextlib
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.harness.shapes import PART, shape
from benchmarks.harness.step_rivals import TORCH_STEPPER, torch_arguments
from benchmarks.harness.teams import Team, TimedStepper, time_in_turns
from benchmarks.peers.tuned.arrangements import WAYS, Arrangement

log = logging.getLogger("jaxcast.benchmarks")

# A width that takes this many times its way's best time has left the cache, so no greater one is tried.
_WORSE = 1.1
# A machine's speed drifts during a search, so this many of the quickest are timed again, in turns.
_FINALISTS = 4


def search_shape(name: str, args: argparse.Namespace) -> list[dict[str, Any]]:
    """Search the ways and widths that the flags name, on one core and by its own clock."""
    config = shape(name)
    ways = args.search or WAYS
    if config.model != "srcnet":  # only its convolutions have tiles
        ways = [way for way in ways if "tiles" not in way]
    common = torch_arguments(config, PART)

    with contextlib.closing(Team(pinned=True, lone=True)) as team:

        def time(arrangements: Sequence[Arrangement]) -> list[float]:
            steppers = []
            for arrangement in arrangements:
                steppers.append(TimedStepper(team, TORCH_STEPPER, *common, arrangement))
            time_in_turns(steppers, args.rounds, args.seconds)
            return [min(stepper.milliseconds) for stepper in steppers]

        return search(time, ways, args.search_lanes)


def search(
    time: Callable[[Sequence[Arrangement]], list[float]], ways: Sequence[str], widths: Sequence[int]
) -> list[dict[str, Any]]:
    """List each arrangement that was tried, with the milliseconds that `time` gave it. The first has won."""
    times: dict[Arrangement, float] = {}
    for way in ways:
        least = math.inf
        for lanes in sorted(widths):
            arrangement = Arrangement(way, lanes)
            (milliseconds,) = time([arrangement])
            times[arrangement] = milliseconds
            log.info("%s, %d lanes: %.0f ms", way, lanes, milliseconds)
            if milliseconds > _WORSE * least:
                break
            least = min(least, milliseconds)

    ranked = sorted(times, key=lambda arrangement: times[arrangement])
    finalists = ranked[:_FINALISTS]
    others = ranked[_FINALISTS:]
    for finalist, milliseconds in zip(finalists, time(finalists), strict=True):
        times[finalist] = milliseconds
    finalists.sort(key=lambda arrangement: times[arrangement])

    rows = []
    for arrangement in finalists + others:
        rows.append({"way": arrangement.way, "lanes": arrangement.lanes, "epoch_ms": times[arrangement]})
    return rows
