"""Conv-iLSTM: an LSTM that runs along channels rather than along time."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.basic import Dense, Dropout, uniform
from jaxcast.layers.recurrent import Stack, known_inputs, with_known
from jaxcast.models.base import Model
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.sums import add_bias


class TokenConvolution(nn.Module):
    """A zero-padded convolution along the embedding of (tokens, batch, embed), with tokens as channels."""

    tokens: int
    kernel: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        padded = jnp.pad(x, ((0, 0), (0, 0), ((self.kernel - 1) // 2, self.kernel // 2)))
        taps = jnp.concatenate([padded[..., k : k + x.shape[-1]] for k in range(self.kernel)])
        init = uniform(len(taps))
        y = jnp.tensordot(self.param("kernel", init, (self.tokens, len(taps))), taps, axes=1)
        return add_bias(y, self.param("bias", init, (self.tokens,))[:, None, None])


class ConvILSTM(Model):
    """Each channel's whole window becomes a token; a convolution mixes the tokens and an LSTM reads them.

        tokens = Convolution(Dense(window → embed)([x, calendar]ᵀ))
        ŷᵀ = Dense(units → horizon)(LSTM(tokens))[:targets]

    From a course report on ETTh1 (github.com/KAGAII/time_series_predict). Its convolution makes 96 tokens,
    but the LSTM runs forward and only the first `targets` are read, so only those are made here.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        embed: Width of a token.
        units: Width of the LSTM.
        layers: LSTM layers.
        kernel: Taps of the convolution.
        dropout: Rate on the embedded tokens.
        calendar: Whether to append the window's calendar features as channels, when they are given.
        convolution: Whether to mix the tokens. Inverted tokens that are not mixed are read with the
            targets last, so that the other channels still inform them.
        inversion: If false, a token is a step, and dense layers map the LSTM's outputs to the targets and
            then the window to the horizon.

    Examples:
        >>> import jax
        >>> from jaxcast.models import ConvILSTM
        >>> model = ConvILSTM(horizon=12, embed=32, units=32)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    anchor: str = "standard"
    embed: int = 512
    units: int = 512
    layers: int = 1
    kernel: int = 3
    dropout: float | jax.Array = 0.1
    calendar: bool = True
    convolution: bool = True
    inversion: bool = True

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        targets = self.count_targets(x)
        tokens = with_known(x, known_inputs(x, self.horizon, covariates, calendar=self.calendar))
        if self.inversion:
            tokens = tokens.swapaxes(0, 2)
        tokens = Dropout(self.dropout)(Dense(self.embed, name="embedding")(tokens), train=train)
        if self.convolution:
            count = targets if self.inversion else len(tokens)
            tokens = TokenConvolution(count, self.kernel, name="mix")(tokens)
        elif self.inversion:
            tokens = jnp.roll(tokens, -targets, axis=0)
        hidden, _ = Stack(self.units, self.layers, name="stack")(tokens)
        if self.inversion:
            rows = hidden[-targets:]
        else:
            rows = Dense(targets, name="readout")(hidden).swapaxes(0, 2)
        return Dense(self.horizon, name="head")(rows).transpose(1, 2, 0)
