"""iTransformer: a Transformer encoder whose tokens are whole channels."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.attention import EncoderLayer, Norm
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.models.base import AttentionModel
from jaxcast.ops.axes import Forecasts, Windows


class ITransformer(AttentionModel):
    """forecast = Dense(Encoder(Dense(xᵀ)))ᵀ: attention runs across channels, dense layers across time.

    Tokens carry no position, so no weight depends on the number or order of the channels. The default
    sizes are the authors' for ETTh1.

    Liu et al., "iTransformer: Inverted Transformers Are Effective for Time Series Forecasting", ICLR 2024.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of a token.
        layers: Encoder layers.
        heads: Attention heads; they must divide `units`.
        expand: Width of the feed-forward layers, as a multiple of `units`.
        calendar: Whether the window's calendar features, where given, become four more tokens.
        dropout: Rate after the embedding, on the attention weights and in the encoder.

    Examples:
        >>> import jax
        >>> from jaxcast.models import ITransformer
        >>> model = ITransformer(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    anchor: str = "standard"
    units: int = 256
    layers: int = 2
    heads: int = 8
    expand: int = 1
    calendar: bool = True
    dropout: float | jax.Array = 0.1

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        targets = self.count_targets(x)
        calendar = covariates.get("calendar")
        if self.calendar and calendar is not None:
            x = jnp.concatenate([x, calendar[:, : x.shape[1]].astype(x.dtype)], axis=-1)
        tokens = Dropout(self.dropout)(Dense(self.units, name="embed")(x.swapaxes(1, 2)), train=train)
        for i in range(self.layers):
            layer = EncoderLayer(
                self.heads, self.expand, self.dropout, weight_dropout=self.dropout, name=f"layer_{i}"
            )
            tokens = layer(tokens, train=train)
        return Dense(self.horizon, name="head")(Norm(name="norm")(tokens[:, :targets])).swapaxes(1, 2)
