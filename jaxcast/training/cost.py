"""What a bucket would cost on an accelerator, from its settings alone. The planner needs only proportions.

A step takes the time to launch its kernels, which all lanes share, or to move each lane's bytes. Lanes stop
at different epochs, so slots stand empty while the last ones of a bucket end. Wide buckets of many lanes
waste least of both, and padding pays while it costs less than that waste and a compilation.
"""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from jaxcast.models.sharing import sharing
from jaxcast.training.bucket import Bucket, epoch_steps

MOST_LANES = 512  # side by side, memory permitting


class _Device(NamedTuple):
    launch: float  # seconds a kernel
    bandwidth: float  # bytes a second
    compile: float  # seconds a bucket, on one core
    wait: float  # the part of that which a device waits, where a dozen cores compile ahead


_DEVICES = {
    "gpu": _Device(3e-6, 2e12, 15, 2.5),  # an A100
    "tpu": _Device(1e-6, 8e11, 45, 5),  # a v5e
    "cpu": _Device(1e-6, 6e10, 3, 3),
}
_TRIPS_OF_A_WEIGHT = 14  # to and from memory, in a step with Adam
_PATIENCES_TO_STOP = 2.5  # an assumption: a typical lane stops after this many times its patience
_MOST_ROUNDS = 32  # into which `round_steps` tries cutting an epoch


class Estimate(NamedTuple):
    """Seconds on the device with the best number of lanes side by side, and that number."""

    seconds: float
    width: int


def estimate(
    cls: type, settings: Mapping[str, Any], lanes: int, steps: float, platform: str, most: int = MOST_LANES
) -> Estimate:
    """Estimate so many lanes of the shape in `settings`, with `steps` steps in an epoch."""
    device = _DEVICES[platform]
    work = sharing(cls).work(settings)
    value_bytes = 2 if settings["precision"] == "bfloat16" else 4
    moved_values = value_bytes * settings["batch_size"] * work.values
    moved_weights = 4 * _TRIPS_OF_A_WEIGHT * work.weights  # weights stay float32
    moved = moved_values + moved_weights

    # Each array below has an entry for each possible width.
    widths = np.arange(1, min(lanes, most) + 1)
    # The hypotenuse is a smooth maximum of the two times.
    step_seconds = np.hypot(device.launch * work.kernels, widths * moved / device.bandwidth)
    epochs = min(settings["max_epochs"], _PATIENCES_TO_STOP * settings["patience"])
    if epochs == settings["max_epochs"]:  # all the lanes of a group stop together
        rounds = np.ceil(lanes / widths) * epochs
    else:  # slots are refilled as lanes stop, and the last group lasts as long as its slowest lane
        longest = np.minimum(epochs + settings["patience"] * np.log(widths), settings["max_epochs"])
        rounds = (lanes / widths - 1) * epochs + longest
    seconds = steps * step_seconds * rounds
    return Estimate(float(seconds.min()) + device.wait, int(widths[seconds.argmin()]))


def estimate_bucket(bucket: Bucket, lanes: int | None = None, most: int = MOST_LANES) -> Estimate:
    """Estimate a bucket of networks, or so many of its lanes."""
    config = bucket.config
    steps = fmean(epoch_steps(config, len(p.origins("train"))) for p in bucket.problems.values())
    most = 1 if bucket.platform == "cpu" else most
    return estimate(config.cls, config.settings, lanes or len(bucket.lanes), steps, bucket.platform, most)


def compile_seconds(bucket: Bucket) -> float:
    """How long one host core takes to compile a bucket. `estimate` already counts the device's wait."""
    return 0.0 if bucket.config.is_baseline else _DEVICES[bucket.platform].compile


def round_steps(steps: list[int], judging: float) -> int:
    """The steps that one call of `train` takes, for lanes with these `steps` in an epoch.

    A lane idles from its epoch's end to the call's, and a call may be followed by a validation, which takes
    as long as `judging` steps.
    """
    lengths = np.array(steps)

    def total_steps(size: int) -> float:
        rounds = np.ceil(lengths / size).sum()
        return rounds * (size + judging)

    sizes = {math.ceil(length / rounds) for length in set(steps) for rounds in range(1, _MOST_ROUNDS + 1)}
    return min(sorted(sizes, reverse=True), key=total_steps)  # of equally good sizes, the largest
