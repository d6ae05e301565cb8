"""What a dry run prints: the buckets of a plan, the axes that cost programs, and an estimate."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

from jaxcast.search.compilers import Limits
from jaxcast.search.expected import PlanEstimate, expect
from jaxcast.search.finalists import Final
from jaxcast.search.hardware import Hardware, at_hand
from jaxcast.search.launch import Execution
from jaxcast.search.plan import GridPlan
from jaxcast.terminal import print_table
from jaxcast.text import as_duration, for_terminal
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import Config, default_settings
from jaxcast.training.grouping import into_buckets
from jaxcast.training.precision import HALF, resolved

log = logging.getLogger(__name__)

_SHOWN_BUCKETS = 40  # about a screen


def show_plan(plan: GridPlan, how: Execution, final: Final | None) -> None:
    """Print the buckets that a launch would train, and what they and any finalists would take here."""
    finalists = {}
    if final is not None:
        finalists = final.guess_lanes(plan)
    if how.halving:
        plan = plan.for_halving()
    share = plan.shard(*how.shard)
    hardware = at_hand(plan.platform)
    if how.ray:  # a cluster's workers are counted only when it is joined
        hardware = hardware._replace(workers=how.workers or 1)
    elif how.workers:
        hardware = hardware._replace(workers=min(how.workers, hardware.workers))
    expected = expect(share | finalists, hardware, how.limits)
    _print_buckets(share, plan.platform)
    _print_axes(list(share))
    _print_estimate(expected, hardware)
    if plan.platform == "gpu":
        _print_saving(share | finalists, expected, hardware, how.limits)
    if finalists:
        lanes = sum(map(len, finalists.values()))
        log.info("the plan is the first stage's; the estimate also counts %d lanes for the finalists", lanes)
    if expected.memory > hardware.memory:
        log.warning("that may not fit in memory. Use fewer --workers, or a smaller batch_size or model.")
    for need in plan.missing:
        log.warning("missing: %s", need)
    if plan.missing:
        log.warning("the plan and its estimate leave out any data set that is missing")


def _print_buckets(share: Mapping[Bucket, Sequence[Lane]], platform: str) -> None:
    """Print a row for each bucket, and then the totals of each model."""
    rows = []
    bucket_sizes: dict[str, list[int]] = {}  # by model
    for bucket, lanes in share.items():
        datasets = " ".join(dict.fromkeys(lane.dataset for lane in lanes))
        rows.append([bucket.config.model, datasets, _bucket_settings(bucket, lanes), len(lanes)])
        bucket_sizes.setdefault(bucket.config.model, []).append(len(lanes))
    more = f"and {len(rows) - _SHOWN_BUCKETS} more buckets" if len(rows) > _SHOWN_BUCKETS else None
    print_table(["model", "data sets", "settings", "lanes"], rows[:_SHOWN_BUCKETS], more)

    totals = [[model, len(sizes), sum(sizes)] for model, sizes in bucket_sizes.items()]
    totals.append(["all", len(rows), sum(map(len, share.values()))])
    print_table(["model", "buckets", "lanes"], totals, f"the plan for a {platform.upper()}")


def _print_axes(buckets: Sequence[Bucket]) -> None:
    """Print, for each network that has an axis, which of its axes cost programs and which do not."""
    by_model: dict[str, list[Bucket]] = {}
    for bucket in buckets:
        if bucket.config.trains:
            by_model.setdefault(bucket.config.model, []).append(bucket)
    rows = []
    for model, own in by_model.items():
        configs = {lane.config for bucket in own for lane in bucket.lanes}
        costly = []
        padded = []
        free = []
        for name in own[0].config.stored:
            if len({repr(config.stored[name]) for config in configs}) == 1:
                continue
            if all(name in bucket.free for bucket in own):
                free.append(name)
            elif any(name in bucket.padded for bucket in own):
                padded.append(name)
            else:
                costly.append(name)
        if costly or padded or free:
            rows.append([model, *(" ".join(names) or "none" for names in (costly, padded, free))])
    if rows:
        print_table(["model", "axes that cost programs", "padded where that pays", "free axes"], rows)


def _print_estimate(expected: PlanEstimate, hardware: Hardware) -> None:
    """Print the time and memory that the plan can be expected to take."""
    rows = [[model, as_duration(seconds)] for model, seconds in expected.by_model.items()]
    print_table(["model", "estimated time"], rows)
    print(
        f"estimate: {as_duration(expected.seconds)} and {expected.memory / 1e9:.1f} of "
        f"{hardware.memory / 1e9:.0f} GB, on {hardware.workers} x {for_terminal(hardware.name)}. "
        "Nothing was timed, so it can be off by a factor of two or more."
    )


def _print_saving(
    share: Mapping[Bucket, Sequence[Lane]], expected: PlanEstimate, hardware: Hardware, limits: Limits
) -> None:
    """Print what a GPU would take in half precision, if all the networks are planned in float32."""
    networks = {bucket: lanes for bucket, lanes in share.items() if bucket.config.trains}
    if {bucket.config.settings["precision"] for bucket in networks} != {"float32"}:
        return
    half = resolved(HALF, "gpu")
    in_half = {bucket: lanes for bucket, lanes in share.items() if bucket not in networks}
    for halving in (False, True):  # the finalists of a halved search are planned without halving
        buckets = [bucket for bucket in networks if bucket.halving == halving]
        lanes = [_in_precision(lane, half) for bucket in buckets for lane in share[bucket]]
        problems = {key: problem for bucket in buckets for key, problem in bucket.problems.items()}
        in_half |= {bucket: bucket.lanes for bucket in into_buckets(lanes, problems, "gpu", halving)}
    seconds = expect(in_half, hardware, limits).seconds
    share_left = seconds / expected.seconds
    print(f"With --precision half, which is {half} here, it would be {as_duration(seconds)}, ", end="")
    print(f"or {share_left:.0%} of that time.")


def _in_precision(lane: Lane, precision: str) -> Lane:
    """The lane in another precision, for an estimate only: it keeps its id."""
    return lane._replace(
        config=replace(lane.config, settings=lane.config.settings | {"precision": precision})
    )


def _bucket_settings(bucket: Bucket, lanes: Sequence[Lane]) -> str:
    """The window, and each setting that is not at its default in all the lanes, as in "units=8,16"."""
    axes = []
    for name, default in default_settings(bucket.config.cls).items():
        values = list(dict.fromkeys(_shown(lane.config, name) for lane in lanes))
        if any(lane.config.settings[name] != default for lane in lanes) or name == "window":
            axes.append(f"{name}={','.join(values)}")
    return " ".join(axes)


def _shown(config: Config, name: str) -> str:
    """A function is shown as a folder keeps it, and not by its address."""
    return str(config.stored[name])
