"""Which sizes of which models may differ within one compiled program, and what a step of each costs.

A smaller lane's variables are laid into those of the largest, with zeros around them; `ops.padding` has the
little that layers must do about that. The table goes by exact class, since a subclass may use a size in a
way that zeros do not leave alone.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcast.models.cnn import CNN
from jaxcast.models.deepar import DeepAR
from jaxcast.models.gru import GRU
from jaxcast.models.lstm import LSTM
from jaxcast.models.nbeats import STACKS, NBeats
from jaxcast.models.philnet import HLNet, PHILNet
from jaxcast.models.scinet import SCINet
from jaxcast.models.seq2seq_lstm import Seq2SeqLSTM
from jaxcast.models.srcnet import SRCNet

Settings = Mapping[str, Any]
Path = tuple[str, ...]


class Work(NamedTuple):
    """A training step, roughly as XLA compiles it for a GPU. `benchmarks/accelerator_estimate.py` counts."""

    kernels: float  # launched, however many lanes there are
    values: float  # read and written for each window of each lane
    weights: float  # of a lane


class Sharing(NamedTuple):
    """How the lanes of a model share a program."""

    fields: tuple[str, ...]  # the sizes that may be padded
    place: Callable[[Path, int, int, int], np.ndarray]  # (variable, axis, own, padded length) -> positions
    work: Callable[[Settings], Work]


def _first(path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """A lane's own entries come first, and the zeros after them."""
    return np.arange(own)


def _causal(path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """The spare taps of a causal convolution are its oldest."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 0:
        return np.arange(padded - own, padded)
    return np.arange(own)


def _centred(path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """SCINet's taps, which come after the axis of branches, lie around the middle one."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 1:
        shift = (padded + 1) // 2 - (own + 1) // 2
        return np.arange(own) + shift
    return np.arange(own)


def _gated(path: Path, axis: int, own: int, padded: int, gates: int = 4) -> np.ndarray:
    """Gates lie side by side, and so do the levels that a head of PHILNet reads. Each is padded alone."""
    parts = 1
    if path[-1].startswith(("input_", "recurrent_")) and axis == 1:
        parts = gates
    elif path[-1].startswith("bias_"):
        parts = 4
    elif path[-2].startswith("head_") and path[-1] == "kernel" and axis == 0:
        parts = int(path[-2].removeprefix("head_")) + 1
    return (np.arange(parts)[:, None] * (padded // parts) + np.arange(own // parts)).ravel()


def _blocks(settings: Settings, more: int = 0) -> Work:
    """The work of CNN, or with one block `more` of SRCNet."""
    blocks = settings["layers"] + more
    embed = settings["embed"]
    taps = settings["kernel"]
    values = blocks * settings["window"] * (embed * (19.5 + 2.5 * taps) + 11 * settings["units"])
    weights = 2 * blocks * taps * embed * settings["units"] + settings["window"] * settings["horizon"]
    bands = 3 * blocks * taps * embed * settings["units"]  # of `ops.tiles`, shared by 32 windows
    return Work(25 + (19 + 6 * more) * blocks, values + bands, weights)


def _tree(settings: Settings) -> Work:
    """The work of SCINet."""
    values = 2 * settings["layers"] * settings["window"] * (10 * settings["units"] + 6 * settings["kernel"])
    return Work(20 + 32 * settings["layers"], values, settings["window"] * settings["horizon"])


def _dense(settings: Settings) -> Work:
    """The work of N-BEATS."""
    blocks = len(STACKS[settings["basis"]]) * settings["layers"]
    units = settings["units"]
    values = blocks * (40 * units + 6 * settings["window"])
    return Work(12 + 15 * blocks, values, blocks * units * (3 * units + 2 * settings["window"]))


def _recurrent(settings: Settings, levels: int = 1, decodes: bool = False) -> Work:
    """The work of a recurrent model, whose `levels` run side by side."""
    layers = max(settings["layers"], levels)
    units = settings["units"]
    steps = settings["window"]
    if decodes:
        steps += settings["horizon"]
    depth = math.ceil(layers / levels)
    return Work(30 + 5 * steps * depth, 82 * layers * steps * units, 8 * layers * units**2)


def _size(settings: Settings, name: str) -> int:
    """A whole-number setting, or 2 for a model that has none of that name."""
    size = settings.get(name)
    return size if type(size) is int else 2


def _any(settings: Settings) -> Work:
    """A guess at the work of a model that is not in the table."""
    units = _size(settings, "units")
    layers = _size(settings, "layers")
    return Work(50 + 100 * layers, 150 * layers * settings["window"] * units, 12 * layers * units**2)


_CONVOLUTIONAL = ("embed", "units", "layers", "kernel")
_LEVELS = Sharing(("units", "layers", "smooth"), _gated, partial(_recurrent, levels=2))
_DECODER = Sharing(("units",), _gated, partial(_recurrent, decodes=True))
_TABLE = {
    SRCNet: Sharing(_CONVOLUTIONAL, _causal, partial(_blocks, more=1)),
    CNN: Sharing(_CONVOLUTIONAL, _causal, _blocks),
    SCINet: Sharing(("units", "kernel"), _centred, _tree),
    NBeats: Sharing(("units",), _first, _dense),
    LSTM: Sharing(("units", "layers"), _gated, _recurrent),
    GRU: Sharing(("units", "layers"), partial(_gated, gates=3), _recurrent),
    PHILNet: _LEVELS,
    HLNet: _LEVELS,
    DeepAR: _DECODER,
    Seq2SeqLSTM: _DECODER,
}


def sharing(cls: type) -> Sharing:
    """How lanes of this class share a program. Any that the table lacks keep their exact shapes."""
    return _TABLE.get(cls, Sharing((), _first, _any))
