"""What a bucket would cost on a device, from its settings alone.

A step takes the time to launch its kernels, which all lanes share, or to move each lane's bytes. Lanes stop
at different epochs, so slots stand empty while the last ones of a bucket end. Wide buckets of many lanes
waste least of both, and padding pays while it costs less than that waste and a compilation.
"""

import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from jaxcast.models.sharing import sharing
from jaxcast.models.work import Work
from jaxcast.training.bucket import Bucket, epoch_steps
from jaxcast.training.config import Config
from jaxcast.training.precision import HALF_PRECISIONS

_MOST_LANES = 512  # side by side, memory permitting


class Device(NamedTuple):
    """The speed of an accelerator, or of one core of a CPU."""

    launch: float  # seconds a kernel
    bandwidth: float  # bytes a second
    flops: float  # a second
    overlaps: bool  # whether it multiplies while it moves bytes
    compile: float  # seconds a bucket, on one core
    wait: float  # the part of that which a device waits, where a dozen cores compile ahead
    merges: bool = False  # whether `ops.together` makes its calls as a batch
    small_kernels: int = 0  # of a step, that take a launch's time at any width: keys, the loss and the like
    float16_flops: float = 0  # a second, if that is more than `flops`


DEVICES = {
    # An A100 and a v5e, by their data sheets.
    "gpu": Device(
        launch=3e-6,
        bandwidth=2e12,
        flops=156e12,
        overlaps=True,
        compile=15,
        wait=2.5,
        merges=True,
        small_kernels=27,
        float16_flops=312e12,
    ),
    "tpu": Device(launch=1e-6, bandwidth=8e11, flops=197e12, overlaps=True, compile=45, wait=5),
    # A core of a Zen 5, fitted to the epochs of the SRCNet paper's grid.
    "cpu": Device(launch=1e-6, bandwidth=3e10, flops=250e9, overlaps=False, compile=4.5, wait=4.5),
}
FIRST_RUNG = 2  # epochs after which halving first drops lanes; it does so again whenever they have doubled
_TRIPS_OF_A_WEIGHT = 14  # to and from memory, in a step with Adam
_FLOPS_OF_A_PRODUCT = 6  # a multiplication and an addition, once going forward and twice going back
_PATIENCES_TO_STOP = 2.5  # an assumption: a typical lane stops after this many times its patience
_MOST_ROUNDS = 32  # into which `round_steps` tries cutting an epoch


class Estimate(NamedTuple):
    """Seconds on the device with the best number of lanes side by side, and that number."""

    seconds: float
    width: int


def step_seconds(work: Work, settings: Mapping[str, Any], device: Device, width: Any) -> Any:
    """The time of a step of `width` lanes side by side, which may be an array of widths."""
    value_bytes = 2 if settings["precision"] in HALF_PRECISIONS else 4
    flops = device.flops
    if settings["precision"] == "float16":
        flops = max(flops, device.float16_flops)
    moved_values = value_bytes * settings["batch_size"] * work.values
    moved_weights = 4 * _TRIPS_OF_A_WEIGHT * work.weights  # weights stay float32
    moving = (moved_values + moved_weights) / device.bandwidth
    multiplying = _FLOPS_OF_A_PRODUCT * settings["batch_size"] * work.products / flops
    one_lane = max(moving, multiplying) if device.overlaps else moving + multiplying
    kernels = work.kernels
    if device.merges:
        kernels -= work.merged
    small = min(device.small_kernels, kernels)
    # The hypotenuse is a smooth maximum of the two times.
    return device.launch * small + np.hypot(device.launch * (kernels - small), width * one_lane)


def stretches(settings: Mapping[str, Any], rung: float = math.inf) -> Iterator[tuple[float, float]]:
    """A typical lane's epochs, cut at the rungs from `rung` on: (the share of lanes still there, epochs)."""
    last = min(settings["max_epochs"], _PATIENCES_TO_STOP * settings["patience"])
    share = 1.0
    start = 0.0
    while start < last:
        yield share, min(rung, last) - start
        share /= 2
        start = rung
        rung *= 2


def mean_epochs(settings: Mapping[str, Any], rung: float = math.inf) -> float:
    """The epochs that a lane can expect in all, if halving's next rung is at `rung` epochs."""
    return sum(share * epochs for share, epochs in stretches(settings, rung))


def rounds(settings: Mapping[str, Any], lanes: int, width: Any, halving: bool) -> Any:
    """How many epochs a program of `width` slots runs to train all the lanes. `width` may be an array."""
    if halving:
        return _rounds_under_halving(settings, lanes, width)
    epochs = mean_epochs(settings)
    if epochs == settings["max_epochs"]:  # all the lanes of a group stop together
        return np.ceil(lanes / width) * epochs
    # Slots are refilled as lanes stop, and the last group lasts as long as its slowest lane.
    longest = np.minimum(epochs + settings["patience"] * np.log(width), settings["max_epochs"])
    return (lanes / width - 1) * epochs + longest


def _rounds_under_halving(settings: Mapping[str, Any], lanes: int, width: Any) -> Any:
    """The lanes of a group reach a rung together, so only the last group on the way to it has empty slots."""
    total = 0.0
    left = float(lanes)
    for share, epochs in stretches(settings, FIRST_RUNG):
        left = share * lanes
        if share == 1:
            groups = np.ceil(lanes / width)
        else:  # how many of this bucket's lanes survive is not known, so the last group is half full
            groups = np.maximum((left + (width - 1) / 2) / width, min(left, 1))
        total = total + groups * epochs
    slowest = settings["patience"] * np.log(np.clip(left, 1, width))  # outlasts the typical lane by so much
    return total + np.minimum(slowest, settings["max_epochs"] - mean_epochs(settings))


def estimate(config: Config, lanes: int, steps: float, device: Device, halving: bool, most: int) -> Estimate:
    """Estimate so many lanes of this shape, with `steps` in an epoch and at `most` so many side by side."""
    work = sharing(config.cls).work(config.settings)
    widths = np.arange(1, min(lanes, most) + 1)
    epoch_seconds = steps * step_seconds(work, config.settings, device, widths)
    seconds = epoch_seconds * rounds(config.settings, lanes, widths, halving)
    return Estimate(float(seconds.min()) + device.wait, int(widths[seconds.argmin()]))


def most_lanes(platform: str) -> int:
    """The most lanes side by side, unless the user asks for more. One at a time is fastest on a CPU."""
    return 1 if platform == "cpu" else _MOST_LANES


def mean_steps(bucket: Bucket) -> float:
    """The steps in an epoch, averaged over the bucket's data."""
    windows = [len(problem.origins("train")) for problem in bucket.problems.values()]
    return fmean(epoch_steps(bucket.config, count) for count in windows)


def estimate_bucket(
    bucket: Bucket, lanes: int | None = None, most: int | None = None, device: Device | None = None
) -> Estimate:
    """Estimate a bucket of networks, or so many of its lanes. By default its platform's device runs it."""
    lanes = lanes or len(bucket.lanes)
    most = most or most_lanes(bucket.platform)
    device = device or DEVICES[bucket.platform]
    return estimate(bucket.config, lanes, mean_steps(bucket), device, bucket.halving, most)


def compile_seconds(bucket: Bucket) -> float:
    """How long one host core takes to compile a bucket. `estimate` already counts the device's wait."""
    if not bucket.config.trains:
        return 0.0
    return DEVICES[bucket.platform].compile


def validation_steps(windows: int, batch_size: int) -> float:
    """A validation, counted in steps: a third for each batch, which needs no gradient, and two besides."""
    return 2 + windows / (3 * batch_size)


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
