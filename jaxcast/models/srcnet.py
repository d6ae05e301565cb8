"""SRCNet."""

import dataclasses
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.convolutional import ConvBlock, Embedding, Head, partial_forecasts
from jaxcast.models import places, work
from jaxcast.models.base import Partials
from jaxcast.models.exogenous import Exogenous
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.convolution import moving_average, swap_layout
from jaxcast.ops.padding import within


class SRCNet(Exogenous):
    """The smooth residual convolutional network: blocks that forecast from ever less smooth residuals.

        r₀ = Embedding(x),  sᵢ = moving_average(rᵢ),  rᵢ₊₁ = rᵢ − sᵢ
        ŷ = Σᵢ Headᵢ(ConvBlockᵢ(sᵢ))

    Each of `layers` + 1 blocks forecasts from the moving average of its input and passes on what the
    average leaves; the last takes all that remains. The forecast is the sum of these partial forecasts,
    which `model.apply(variables, x, method="partials")` gives one by one.

    Jiménez-Navarro et al., "A new deep learning architecture with inductive bias balance for transformer oil
    temperature forecasting", Journal of Big Data 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        embed: Channels of the embedding.
        units: Channels inside a block.
        layers: Blocks that smooth their input. One more block takes what they leave.
        kernel: Taps of a block's convolutions.
        smooth: Width of the moving average.
        dropout: Rate after each block. The embedding's rate is a third of it.
        calendar: Whether to embed the hour of the day and the day of the year too. Not in the paper.
        linear: Whether to add a linear map of the window as one more partial forecast. Not in the paper.
        weighted: Whether to multiply each block's forecast by a learned weight from 0 to 2, which starts at
            1. It is twice the sigmoid of the variable `importance`. The paper proposes it as future work.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import SRCNet
        >>> model = SRCNet(horizon=12, units=8)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x, method="partials").shape
        (4, 3, 12, 1)
    """

    embed: int = 8
    units: int = 32
    layers: int = 2
    kernel: int = 5
    smooth: int = 3
    dropout: float = 0.3
    calendar: bool = False
    linear: bool = False
    weighted: bool = dataclasses.field(default=False, kw_only=True)

    lane_fields = ("dropout", "smooth")
    padded_sizes = ("embed", "units", "layers", "kernel")
    _padding = Padding(places.causal, partial(work.blocks, more=1))

    @nn.compact
    def _blocks(
        self, x: jax.Array, *, train: bool, calendar: Any = None, **covariates: Any
    ) -> list[jax.Array]:
        targets = self.count_targets(x)
        inputs = swap_layout(self.widened(x, covariates))
        if self.calendar and calendar is not None:
            turns = jnp.array([23 / 24, 1.0], x.dtype)[:, None, None]  # hour 23 is one step short of hour 0
            # The first and the last of the four calendar features are the hour and the day of the year.
            angle = 2 * jnp.pi * turns * swap_layout(jnp.asarray(calendar[:, : x.shape[1], ::3], x.dtype))
            inputs = jnp.concatenate([inputs, jnp.sin(angle), jnp.cos(angle)])
        residual = Embedding(self.embed, self.dropout / 3, name="embed")(inputs, train=train)
        inputs_of_blocks = []
        blocks = []
        heads = []
        for index in range(self.layers + 1):
            smooth = moving_average(residual, within(index, self.layers, self.smooth, 1))
            residual = residual - smooth
            inputs_of_blocks.append(smooth)
            blocks.append(ConvBlock(self.units, self.kernel, self.dropout, name=f"block{index}"))
            heads.append(Head(self.horizon, targets, name=f"head{index}"))
        partials = partial_forecasts(blocks, heads, inputs_of_blocks, train=train)
        if self.weighted:
            importance = self.param("importance", nn.initializers.zeros, (len(partials),), jnp.float32)
            partials = [2 * nn.sigmoid(importance[index]) * part for index, part in enumerate(partials)]
        if self.linear:
            kernel = self.param("linear", nn.initializers.zeros, (x.shape[1], self.horizon), jnp.float32)
            partials.append((x[..., :targets].mT @ kernel).mT)
        return partials

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        first, *others = self._blocks(x, train=train, **covariates)
        return sum(others, first)

    def partials(self, x: Windows, **covariates: Any) -> Partials:
        """Split the forecast into the parts that its blocks give.

        Args:
            x: Windows (batch, window, channels).
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The parts (batch, blocks, horizon, targets), smoothest first, which sum to the forecast. The first
            also holds the anchor's level and any effect of the covariates.
        """
        x, level, scale = self.prepared(x, covariates)
        parts = jnp.stack(self._blocks(x, train=False, **covariates), axis=1) * scale[:, None]
        return parts.at[:, 0].add(level)
