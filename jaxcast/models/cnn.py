"""The plain convolutional network that SRCNet is measured against."""

from typing import Any

import flax.linen as nn

from jaxcast.layers.convolutional import ConvBlock, Embedding, Head
from jaxcast.models import places, work
from jaxcast.models.base import Model
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.convolution import swap_layout
from jaxcast.ops.padding import within


class CNN(Model):
    """SRCNet's parts without its smoothing and residuals: an embedding, blocks in a row, and one head.

        ŷ = Head(ConvBlockₙ(... ConvBlock₁(Embedding(x))))

    It is a rival in SRCNet's paper (Jiménez-Navarro et al., Journal of Big Data 2023).

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        embed: Channels of the embedding.
        units: Channels inside a block.
        layers: Number of blocks.
        kernel: Taps of a block's convolutions.
        dropout: Rate after each block. The embedding's rate is a third of it.

    Examples:
        >>> import jax
        >>> from jaxcast.models import CNN
        >>> model = CNN(horizon=12, units=8)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    embed: int = 8
    units: int = 32
    layers: int = 2
    kernel: int = 5
    dropout: float = 0.3

    padded_sizes = ("embed", "units", "layers", "kernel")
    _padding = Padding(places.causal, work.blocks)

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        hidden = Embedding(self.embed, self.dropout / 3, name="embed")(swap_layout(x), train=train)
        for index in range(self.layers):
            block = ConvBlock(self.units, self.kernel, self.dropout, name=f"block{index}")
            hidden = within(index, self.layers, block(hidden, train=train), hidden)
        return Head(self.horizon, self.count_targets(x), name="head")(hidden)
