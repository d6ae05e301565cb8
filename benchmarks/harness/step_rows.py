"""Time the rivals of a shape for `step_time.py`, and turn their times into the rows of its table.

`args` holds the flags of that script, after its `settle_flags` has filled them in.
"""

import argparse
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.harness import peer_search, timing
from benchmarks.harness.shapes import WHOLE, model_and_settings, shape
from benchmarks.harness.step_rivals import StepRival, rivals_of
from benchmarks.harness.teams import Team, TimedStepper, time_in_turns
from benchmarks.peers.tuned.arrangements import BEST, Arrangement
from jaxcast.search.faults import is_out_of_memory

log = logging.getLogger("jaxcast.benchmarks")

# The stepper goes by name, since it is imported only in the process that times it.
_MATMUL_STEPPER = "benchmarks.harness.steppers:Matmul"
# The kind of a rival, by the first word of its name. Any other is plain PyTorch.
_KINDS = {"jaxcast": "ours", "nn.Conv": "port", "tuned": "tuned"}

# It gives the team of a library, which is pinned to cores or is not.
TeamOf = Callable[[str, bool], Team]


def matmul_peak(args: argparse.Namespace, team_of: TeamOf) -> float:
    """Measure the GFLOP/s of a large matmul, in the best round of any arrangement."""
    steppers = []
    if args.lanes:
        one_process = team_of("jax", False)
        steppers.append(TimedStepper(one_process, _MATMUL_STEPPER, "jax", args.precision))
    if args.platform == "cpu":
        on_each_core = team_of("jax", True)
        steppers.append(TimedStepper(on_each_core, _MATMUL_STEPPER, "jax", args.precision))
        steppers.append(TimedStepper(on_each_core, _MATMUL_STEPPER, "numpy", "float32"))
    time_in_turns(steppers, args.rounds, args.seconds)

    rates = []
    for stepper in steppers:
        rates.append(_gflops(stepper.facts["flops"], min(stepper.milliseconds)))
    return max(rates)


def measure_shape(name: str, args: argparse.Namespace, team_of: TeamOf, peak: float) -> dict[str, Any]:
    """Time all the rivals of a shape. `peak` is the result of `matmul_peak`."""
    log.info("timing %s", name)
    best = BEST.get(name)
    tried = []
    if args.search is not None and best is not None and "tuned" in args.peers:
        tried = peer_search.search_shape(name, args)
        winner = tried[0]
        best = Arrangement(winner["way"], winner["lanes"])

    built = build_steppers(rivals_of(name, args, best), team_of)
    steppers = [stepper for _, stepper in built]
    ours = steppers[0]
    flops = ours.call("flops")
    if args.trace:
        ours.call("trace", str(args.trace.resolve() / name))
    time_in_turns(steppers, args.rounds, args.seconds)

    steps_in_epoch = WHOLE.train / shape(name).settings["batch_size"]
    rows = []
    for rival, stepper in built:
        step_times = [milliseconds / steps_in_epoch for milliseconds in stepper.milliseconds]
        step_ms = timing.spread(step_times)
        gflops = _gflops(flops, step_ms["median"])
        share_of_peak = None
        if rival.platform == args.platform:  # the peak is that of jaxcast's device
            share_of_peak = gflops / peak
        row = {
            "name": rival.name,
            "platform": rival.platform,
            "arrangement": stepper.team.arrangement,
            "lanes": rival.lanes,
            "epoch_ms": timing.spread(stepper.milliseconds),
            "step_ms": step_ms,
            "gflops": gflops,
            "share_of_peak": share_of_peak,
            **stepper.facts,
        }
        rows.append(row)

    _, settings = model_and_settings(name)
    return {
        "shape": name,
        "settings": settings,
        "flops": flops,
        "search": tried,
        "rows": rows,
        "times": ratios(rows),
    }


def build_steppers(rivals: Sequence[StepRival], team_of: TeamOf) -> list[tuple[StepRival, TimedStepper]]:
    """Build each rival's stepper, and leave out the rivals for which the device has no room."""
    built: list[tuple[StepRival, TimedStepper]] = []
    for rival in rivals:
        try:
            team = team_of(rival.library, rival.pinned)
            stepper = TimedStepper(team, rival.stepper, *rival.arguments)
        except Exception as error:
            is_first = not built  # without the first of jaxcast's rows there is no table
            if is_first or not _means_no_room(error):
                raise
            log.warning("skipping %s with %d lanes, which ran out of memory", rival.name, rival.lanes)
        else:
            built.append((rival, stepper))
    return built


def ratios(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    """How many times as fast as each kind of peer jaxcast is, with each side in its best arrangement."""
    least: dict[str, float] = {}  # milliseconds, by kind
    for row in rows:
        first_word = row["name"].split()[0]
        kind = _KINDS.get(first_word, "plain")
        least_so_far = least.get(kind, math.inf)
        least[kind] = min(row["epoch_ms"]["median"], least_so_far)
    if "tuned" in least and "plain" in least:  # whoever tunes would keep the plain code where that is quicker
        least["tuned"] = min(least["tuned"], least["plain"])
    ours = least.pop("ours")
    return {kind: milliseconds / ours for kind, milliseconds in least.items()}


def _means_no_room(error: Exception) -> bool:
    """Whether Python, JAX or PyTorch has run out of memory."""
    is_pytorchs = type(error).__name__ == "OutOfMemoryError"  # by name, since PyTorch need not be installed
    return isinstance(error, MemoryError) or is_out_of_memory(error) or is_pytorchs


def _gflops(flops: float, milliseconds: float) -> float:
    """A million operations a millisecond are one GFLOP/s."""
    return flops / milliseconds / 1e6
