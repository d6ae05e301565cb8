"""How much work a training step of each model is, from its settings alone.

These formulas need no trace, so a plan can compare many ways to share programs. Where a model is traced
anyway, `training/counting.py` counts the same `Work` in that trace.

`weights` and `products` follow from the shapes of a model's main layers. The factors in `kernels` and
`values` are fitted to what XLA compiles for an A100, which `benchmarks/accelerator_estimate.py` prints as the
kernels and the megabytes of a step. None is from a time on a device, and the sizes that they were fitted on
are not recorded. They are for one input channel, and are good to about a third.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Settings = Mapping[str, Any]


class Work(NamedTuple):
    """A training step."""

    kernels: float  # launched, however many lanes there are
    values: float  # read and written for each window of each lane
    weights: float  # of a lane
    products: float  # multiplications in the matmuls of one window's forecast
    merged: float = 0  # of the kernels, how many a GPU saves by `ops.together`


def blocks(settings: Settings, more: int = 0) -> Work:
    """The work of CNN, or with one block `more` of SRCNet."""
    count = settings["layers"] + more
    window = settings["window"]
    embed = settings["embed"]
    taps = settings["kernel"]
    convolving = 2 * count * taps * embed * settings["units"]  # the weights of all convolutions
    values = count * window * (embed * (19.5 + 2.5 * taps) + 11 * settings["units"])
    bands = 1.5 * convolving  # of `ops.tiles`, shared by 32 windows
    kernels = 25 + (19 + 6 * more) * count
    merged = 0
    if more:  # SRCNet's blocks do not depend on one another
        # XLA compiled four blocks to 66 kernels as one batch, and to 127 one at a time.
        merged = kernels - (54 + 3 * count)
    return Work(
        kernels=kernels,
        values=values + bands,
        weights=convolving + window * settings["horizon"],
        products=window * convolving,
        merged=merged,
    )


def tree(settings: Settings) -> Work:
    """The work of SCINet."""
    steps = 2 * settings["layers"] * settings["window"]  # that pass through a branch
    taps = settings["kernel"] + 3  # of a branch's two convolutions; the second always has three
    return Work(
        kernels=20 + 32 * settings["layers"],
        values=steps * (10 * settings["units"] + 6 * settings["kernel"]),
        weights=settings["window"] * settings["horizon"],
        products=steps * settings["units"] * taps,
    )


def dense(settings: Settings, stacks: Mapping[str, Sequence[str]]) -> Work:
    """The work of N-BEATS, given the `stacks` that each basis has."""
    count = len(stacks[settings["basis"]]) * settings["layers"]
    units = settings["units"]
    weights = count * units * (3 * units + 2 * settings["window"])
    return Work(
        kernels=12 + 15 * count,
        values=count * (40 * units + 6 * settings["window"]),
        weights=weights,
        products=weights,
    )


def recurrent(settings: Settings, levels: int = 1, decodes: bool = False) -> Work:
    """The work of a recurrent model, whose `levels` run side by side."""
    layers = max(settings["layers"], levels)
    units = settings["units"]
    steps = settings["window"]
    if decodes:
        steps += settings["horizon"]
    depth = math.ceil(layers / levels)
    return Work(
        kernels=30 + 5 * steps * depth,
        values=82 * layers * steps * units,
        weights=8 * layers * units**2,
        products=steps * (8 * layers - 4 * levels) * units**2,  # a level's first layer has a narrow input
    )


def distilling(settings: Settings) -> Work:
    """The work of Informer, in which each encoder layer has half the tokens of the one before."""
    units = settings["units"]
    encoded = sum(settings["window"] / 2**layer for layer in range(settings["layers"]))
    start_token = settings["window"] / 2  # the decoder reads this much of the window before the horizon
    decoded = settings["decoder_layers"] * (start_token + settings["horizon"])
    tokens = encoded + decoded
    layers = settings["layers"] + settings["decoder_layers"]
    layer_weights = (4 + 2 * settings["expand"]) * units**2
    scores = settings["heads"] * settings["factor"] * math.log(settings["window"] + 1)  # for each token
    return Work(
        kernels=40 + 115 * layers,
        values=tokens * (160 * units + 36 * scores),
        weights=layers * layer_weights,
        products=tokens * layer_weights,
    )


def guess(settings: Settings) -> Work:
    """A guess at the work of any other model."""
    units = _size(settings, "units")
    layers = _size(settings, "layers")
    weights = 12 * layers * units**2
    return Work(
        kernels=50 + 100 * layers,
        values=150 * layers * settings["window"] * units,
        weights=weights,
        products=settings["window"] * weights,
    )


def guess_from(sizes: Sequence[str], settings: Settings) -> Work:
    """A guess that grows with each of these sizes, so that a plan never takes their padding to be free."""
    widths = {"units", *sizes} - {"layers"}
    units = sum(_size(settings, name) for name in widths if name in settings)
    return guess({**settings, "units": units or 2})


def _size(settings: Settings, name: str) -> int:
    """A whole-number setting, or 2 for a model that has none of that name."""
    size = settings.get(name)
    return size if type(size) is int else 2
