"""Which sizes of which models may differ within one compiled program.

A smaller lane's variables are laid into those of the largest, with zeros around them; `ops.padding` has the
little that layers must do about that. The table goes by exact class, since a subclass may use a size in a
way that zeros do not leave alone.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcast.models import work
from jaxcast.models.cnn import CNN
from jaxcast.models.deepar import DeepAR
from jaxcast.models.gru import GRU
from jaxcast.models.informer import Informer
from jaxcast.models.lstm import LSTM
from jaxcast.models.nbeats import NBeats
from jaxcast.models.philnet import HLNet, PHILNet
from jaxcast.models.scinet import SCINet
from jaxcast.models.seq2seq_lstm import Seq2SeqLSTM
from jaxcast.models.srcnet import SRCNet
from jaxcast.models.work import Settings, Work

Path = tuple[str, ...]


class Sharing(NamedTuple):
    """How the lanes of a model share a program."""

    fields: tuple[str, ...]  # the sizes that may be padded
    # (a lane's settings, variable, axis, own length, padded length) -> where the lane's entries lie
    place: Callable[[Settings, Path, int, int, int], np.ndarray]
    work: Callable[[Settings], Work]
    exact_on: tuple[str, ...] = ()  # the platforms on which nothing is padded


def _first(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """A lane's own entries come first, and the zeros after them."""
    return np.arange(own)


def _causal(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """The spare taps of a causal convolution are its oldest."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 0:
        return np.arange(padded - own, padded)
    return np.arange(own)


def _centred(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """SCINet's taps, which come after the axis of branches, lie around the middle one."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 1:
        shift = (padded + 1) // 2 - (own + 1) // 2
        return np.arange(own) + shift
    return np.arange(own)


def _gated(settings: Settings, path: Path, axis: int, own: int, padded: int, gates: int = 4) -> np.ndarray:
    """Gates lie side by side, and so do the levels that a head of PHILNet reads."""
    parts = 1
    if path[-1].startswith(("input_", "recurrent_")) and axis == 1:
        parts = gates
    elif path[-1].startswith("bias_"):
        parts = 4
    elif path[-2].startswith("head_") and path[-1] == "kernel" and axis == 0:
        parts = int(path[-2].removeprefix("head_")) + 1
    return _in_parts(parts, own, padded)


def _by_head(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """Informer's heads lie side by side, and so do the three steps that distilling reads."""
    layer, variable = path[-2:]
    is_input = variable == "kernel" and axis == 0
    writes_heads = layer in ("query", "key", "value") and not is_input
    reads_heads = layer == "out" and is_input
    parts = 1
    if writes_heads or reads_heads:
        parts = settings["heads"]
    elif layer == "conv" and is_input:
        parts = 3
    return _in_parts(parts, own, padded)


def _in_parts(parts: int, own: int, padded: int) -> np.ndarray:
    """The axis is cut in equal parts, and each is padded alone."""
    starts = np.arange(parts) * (padded // parts)
    return (starts[:, None] + np.arange(own // parts)).ravel()


_CONVOLUTIONAL = ("embed", "units", "layers", "kernel")
_LEVELS = Sharing(("units", "layers", "smooth"), _gated, partial(work.recurrent, levels=2))
_DECODER = Sharing(("units",), _gated, partial(work.recurrent, decodes=True))
_TABLE = {
    SRCNet: Sharing(_CONVOLUTIONAL, _causal, partial(work.blocks, more=1)),
    CNN: Sharing(_CONVOLUTIONAL, _causal, work.blocks),
    SCINet: Sharing(("units", "kernel"), _centred, work.tree),
    NBeats: Sharing(("units",), _first, work.dense),
    LSTM: Sharing(("units", "layers"), _gated, work.recurrent),
    GRU: Sharing(("units", "layers"), partial(_gated, gates=3), work.recurrent),
    PHILNet: _LEVELS,
    HLNet: _LEVELS,
    DeepAR: _DECODER,
    Seq2SeqLSTM: _DECODER,
    # By its compiler's estimate, a TPU loses more time to a padded Informer than the shared program saves.
    Informer: Sharing(("units",), _by_head, work.distilling, exact_on=("tpu",)),
}


def sharing(cls: type) -> Sharing:
    """How lanes of this class share a program. Any that the table lacks keep their exact shapes."""
    return _TABLE.get(cls, Sharing((), _first, work.guess))
