"""N-HiTS: blocks that each read the window at one rate, and draw their curves through a few knots."""

import math
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.layers.basic import Dense, Dropout, repeat_ends
from jaxcast.models.base import Model
from jaxcast.ops.axes import Forecasts, Windows

_HIDDEN_LAYERS = 2  # of a block, as in the paper


def max_pool(series: jax.Array, width: int) -> jax.Array:
    """The largest of every `width` steps of (batch, channels, steps). The newest group is always whole."""
    if width == 1:
        return series
    batch, channels, steps = series.shape
    width = min(width, steps)
    groups = math.ceil(steps / width)
    padded = repeat_ends(series, groups * width - steps, 0, axis=2)
    return padded.reshape(batch, channels, groups, width).max(axis=-1)


def interpolation(knots: int, steps: int) -> np.ndarray:
    """(knots, steps) the matrix that draws straight lines between knots, spread from first step to last."""
    places = np.linspace(0, knots - 1, steps)
    distances = np.abs(places[None, :] - np.arange(knots)[:, None])
    return np.maximum(1 - distances, 0)


class Curve(nn.Module):
    """A curve of so many steps, through one learned knot for every `spacing` of them."""

    steps: int
    spacing: int

    @nn.compact
    def __call__(self, hidden: jax.Array) -> jax.Array:
        count = math.ceil(self.steps / self.spacing)
        knots = Dense(count, name="knots")(hidden)
        if count == self.steps:
            return knots
        return knots @ jnp.asarray(interpolation(count, self.steps), knots.dtype)


class NHiTS(Model):
    """Stacks of blocks from coarse to fine. Each channel is forecast by itself, with the same weights.

        hᵢ = MLP(MaxPool(xᵢ))
        xᵢ₊₁ = xᵢ − interpolate(Dense(hᵢ))
        ŷ = Σᵢ interpolate(Dense(hᵢ))

    The last stack reads every step, and has a knot at every step. Each stack before it pools `pool` times
    as many steps, and has its knots `spacing` times as far apart. So the first stacks can only draw slow
    curves, and a long horizon needs few weights. The authors' program starts from the window's last value,
    which is the anchor "last".

    Challu et al., "N-HiTS: Neural Hierarchical Interpolation for Time Series Forecasting", AAAI 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of a block's two hidden layers.
        layers: Blocks in each stack.
        stacks: How many rates there are.
        pool: The factor between the pooled widths of neighbouring stacks. The default gives 16, 4 and 1.
        spacing: The factor between their steps from knot to knot. The default gives 64, 8 and 1.
        dropout: Rate on the hidden layers.

    Examples:
        >>> import jax
        >>> from jaxcast.models import NHiTS
        >>> model = NHiTS(horizon=12, units=32)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    anchor: str = "last"
    units: int = 512
    layers: int = 1
    stacks: int = 3
    pool: int = 4
    spacing: int = 8
    dropout: float | jax.Array = 0.0

    covariates: ClassVar[tuple[str, ...]] = ()

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        window = x.shape[1]
        residual = x[..., : self.count_targets(x)].mT
        blocks = self.stacks * self.layers
        forecasts = []
        for n in range(blocks):
            finer_stacks = self.stacks - 1 - n // self.layers
            spacing = self.spacing**finer_stacks
            hidden = max_pool(residual, self.pool**finer_stacks)
            for depth in range(_HIDDEN_LAYERS):
                hidden = nn.relu(Dense(self.units, name=f"hidden_{n}_{depth}")(hidden))
                hidden = Dropout(self.dropout)(hidden, train=train)
            forecasts.append(Curve(self.horizon, spacing, name=f"forecast_{n}")(hidden))
            if n < blocks - 1:  # no block would read the last one's backcast
                residual = residual - Curve(window, spacing, name=f"backcast_{n}")(hidden)
        first, *others = forecasts
        return sum(others, first).mT
