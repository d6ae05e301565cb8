"""PatchTST: a Transformer encoder over patches of one channel."""

from typing import Any, ClassVar

import flax.linen as nn
import jax
import numpy as np

from jaxcast.errors import InputError
from jaxcast.layers.attention import EncoderLayer, LearnedPosition
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.models.base import AttentionModel
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.sums import add_bias


def cut_patches(series: jax.Array, patch: int, stride: int) -> jax.Array:
    """(rows, window) to (rows, patches, patch), after `stride` repeats of the last value."""
    window = series.shape[1]
    patch = min(patch, window)
    starts = np.arange(0, window + stride - patch + 1, stride)
    return series[:, np.minimum(starts[:, None] + np.arange(patch), window - 1)]


class PatchTST(AttentionModel):
    """forecast = Dense(flatten(Encoder(Dense(patches) + position))), for each channel on its own.

    All channels share the weights. The paper's instance normalisation is the anchor "standard". Its
    BatchNorm is replaced by LayerNorm, so that a forecast depends on its own window only. The default
    sizes are the paper's for small data sets such as ETTh1.

    Nie et al., "A Time Series is Worth 64 Words: Long-term Forecasting with Transformers", ICLR 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of a token.
        layers: Encoder layers.
        heads: Attention heads; they must divide `units`.
        expand: Width of the feed-forward layers, as a multiple of `units`.
        patch: Steps in a patch, or the whole window if that is shorter.
        stride: Steps from one patch to the next.
        dropout: Rate after the embedding and in the encoder.

    Examples:
        >>> import jax
        >>> from jaxcast.models import PatchTST
        >>> model = PatchTST(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    anchor: str = "standard"
    units: int = 16
    layers: int = 3
    heads: int = 4
    expand: int = 8
    patch: int = 16
    stride: int = 8
    dropout: float | jax.Array = 0.3

    covariates: ClassVar[tuple[str, ...]] = ()

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.stride > self.patch:
            raise InputError(
                f"stride {self.stride} is longer than patch {self.patch}, so steps would be skipped. "
                f"Use stride {self.patch} or less."
            )

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        batch, window, _ = x.shape
        targets = self.count_targets(x)
        series = x[..., :targets].swapaxes(1, 2).reshape(-1, window)
        tokens = Dense(self.units, name="embed")(cut_patches(series, self.patch, self.stride))
        position = LearnedPosition(tokens.shape[1], self.units, spread=0.02, name="position")()
        tokens = add_bias(tokens, position[None])
        tokens = Dropout(self.dropout)(tokens, train=train)
        for i in range(self.layers):
            layer = EncoderLayer(self.heads, self.expand, self.dropout, name=f"layer_{i}")
            tokens = layer(tokens, train=train)
        forecasts = Dense(self.horizon, name="head")(tokens.reshape(len(tokens), -1))
        return forecasts.reshape(batch, targets, self.horizon).swapaxes(1, 2)
