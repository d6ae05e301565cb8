"""Forecasting models as Flax Linen modules, from (batch, window, channels) to (batch, horizon, targets).

Examples:
    >>> import jax
    >>> from jaxcast import models
    >>> model = models.create("srcnet", horizon=24, units=8)
    >>> x = jax.numpy.zeros((4, 96, 1))
    >>> variables = model.init(jax.random.key(0), x)
    >>> model.apply(variables, x).shape
    (4, 24, 1)
"""

import dataclasses
from typing import Any

from jaxcast.errors import InputError
from jaxcast.models.base import Model
from jaxcast.models.chronos2.network import Chronos2
from jaxcast.models.chronos2.weights import load_chronos2
from jaxcast.models.cnn import CNN
from jaxcast.models.conv_ilstm import ConvILSTM
from jaxcast.models.deepar import DeepAR
from jaxcast.models.dlinear import DLinear
from jaxcast.models.gru import GRU
from jaxcast.models.informer import Informer
from jaxcast.models.itransformer import ITransformer
from jaxcast.models.lstm import LSTM
from jaxcast.models.nbeats import NBeats
from jaxcast.models.nhits import NHiTS
from jaxcast.models.patchtst import PatchTST
from jaxcast.models.philnet import HLNet, PHILNet
from jaxcast.models.scinet import SCINet
from jaxcast.models.seq2seq_lstm import Seq2SeqLSTM
from jaxcast.models.srcnet import SRCNet
from jaxcast.models.tft import TFT
from jaxcast.models.tide import TiDE
from jaxcast.models.transformer import Transformer
from jaxcast.models.tsmixer import TSMixer

__all__ = [
    "CNN", "GRU", "LSTM", "TFT", "Chronos2", "ConvILSTM", "DLinear", "DeepAR", "HLNet", "ITransformer",
    "Informer", "Model", "NBeats", "NHiTS", "PHILNet", "PatchTST", "SCINet", "SRCNet", "Seq2SeqLSTM",
    "TSMixer", "TiDE", "Transformer", "create", "load_chronos2", "names",
]  # fmt: skip

REGISTRY: dict[str, type[Model]] = {
    "srcnet": SRCNet,
    "cnn": CNN,
    "nbeats": NBeats,
    "scinet": SCINet,
    "hlnet": HLNet,
    "informer": Informer,
    "philnet": PHILNet,
    "lstm": LSTM,
    "gru": GRU,
    "deepar": DeepAR,
    "tft": TFT,
    "conv_ilstm": ConvILSTM,
    "seq2seq_lstm": Seq2SeqLSTM,
    "transformer": Transformer,
    "dlinear": DLinear,
    "patchtst": PatchTST,
    "itransformer": ITransformer,
    "tsmixer": TSMixer,
    "tide": TiDE,
    "nhits": NHiTS,
}


def names() -> list[str]:
    """List the models that `create` can build.

    Returns:
        Their names.

    Examples:
        >>> from jaxcast import models
        >>> models.names()[:3]
        ['srcnet', 'cnn', 'nbeats']
    """
    return list(REGISTRY)


def create(name: str, horizon: int, **settings: Any) -> Model:
    """Build a model by name.

    Args:
        name: One of `names()`.
        horizon: Steps to forecast.
        **settings: Any other fields of the model's class, such as `units` or `anchor`.

    Returns:
        The Linen module. It has no variables until you call its `init`.

    Raises:
        InputError: If there is no such model, or it has no such setting.

    Examples:
        >>> from jaxcast import models
        >>> model = models.create("lstm", horizon=24, units=8)
        >>> type(model).__name__, model.units
        ('LSTM', 8)
    """
    if name not in REGISTRY:
        raise InputError(f"there is no model {name!r}. Use one of {', '.join(REGISTRY)}.")
    fields = [field.name for field in dataclasses.fields(REGISTRY[name])]
    unknown = [setting for setting in settings if setting not in fields]
    if unknown:
        own = ", ".join(field for field in fields if field not in ("parent", "name"))
        raise InputError(f"{name} has no setting {unknown[0]!r}. Its settings are {own}.")
    return REGISTRY[name](horizon=horizon, **settings)
