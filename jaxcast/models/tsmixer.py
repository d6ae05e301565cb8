"""TSMixer: dense layers that mix along time and across channels in turn."""

from typing import Any

import flax.linen as nn
import jax

from jaxcast.layers.attention import Norm
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.models.base import Model
from jaxcast.ops.axes import Forecasts, Windows


class WindowNorm(nn.Module):
    """Layer normalisation over all the channels and steps of one window together."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, channels, window = x.shape
        values = x.reshape(batch, channels * window)
        return Norm(name="norm")(values).reshape(x.shape)


class MixerLayer(nn.Module):
    """One mixing along time and one across channels, each added to its input (batch, channels, window)."""

    units: int
    dropout: float | jax.Array

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        _, channels, window = x.shape

        along_time = WindowNorm(name="before_time")(x)
        along_time = nn.relu(Dense(window, name="time")(along_time))
        x = x + Dropout(self.dropout)(along_time, train=train)

        by_step = WindowNorm(name="before_channels")(x).mT
        hidden = nn.relu(Dense(self.units, name="widen")(by_step))
        hidden = Dropout(self.dropout)(hidden, train=train)
        across_channels = Dense(channels, name="narrow")(hidden).mT
        return x + Dropout(self.dropout)(across_channels, train=train)


class TSMixer(Model):
    """Mixer layers that keep the window's shape, and then one linear map from the window to the horizon.

        x ← x + ReLU(Dense along time(Norm(x)))
        x ← x + Dense(ReLU(Dense across channels(Norm(x))))
        ŷ = Dense along time(x)

    All channels share the weights that mix along time, and all steps share those that mix the channels. The
    paper's reversible instance normalisation is the anchor "standard". Of the paper's two norms this is the
    layer norm, so that a forecast depends on its own window only. The default sizes are the authors' for
    ETTm2, where they use a dropout of 0.9.

    Chen et al., "TSMixer: An All-MLP Architecture for Time Series Forecasting", TMLR 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of the hidden layer that mixes the channels.
        layers: Mixer layers.
        dropout: Rate after each dense layer of a mixer layer.

    Examples:
        >>> import jax
        >>> from jaxcast.models import TSMixer
        >>> model = TSMixer(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 3))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 3)
    """

    anchor: str = "standard"
    units: int = 64
    layers: int = 2
    dropout: float | jax.Array = 0.1

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        targets = self.count_targets(x)
        mixed = x.mT
        for n in range(self.layers):
            mixed = MixerLayer(self.units, self.dropout, name=f"layer_{n}")(mixed, train=train)
        return Dense(self.horizon, name="head")(mixed[:, :targets]).mT
