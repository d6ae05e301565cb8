"""TiDE: a dense encoder and decoder that read a channel's window with its covariates."""

from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.attention import Norm
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.layers.recurrent import known_inputs
from jaxcast.models.base import Model
from jaxcast.ops.axes import Forecasts, Windows


class ResidualBlock(nn.Module):
    """Norm(Dropout(Dense(ReLU(Dense(x)))) + Dense(x)), of which all of TiDE is made.

    The input is `x` joined with `shared`, which is the same for all channels and has 1 on their axis. A dense
    layer of two joined parts is the sum of a dense layer of each, so the shared part is multiplied only once.
    """

    units: int
    outputs: int
    dropout: float | jax.Array
    normalized: bool = True

    @nn.compact
    def __call__(self, x: jax.Array, shared: jax.Array | None = None, *, train: bool) -> jax.Array:
        hidden = Dense(self.units, name="hidden")(x)
        skip = Dense(self.outputs, name="skip")(x)
        if shared is not None and shared.shape[-1] > 0:
            hidden = hidden + Dense(self.units, use_bias=False, name="shared_hidden")(shared)
            skip = skip + Dense(self.outputs, use_bias=False, name="shared_skip")(shared)
        output = Dense(self.outputs, name="output")(nn.relu(hidden))
        output = Dropout(self.dropout)(output, train=train) + skip
        # The norm of a single number is a constant, whatever that number was.
        if self.normalized and self.outputs > 1:
            output = Norm(name="norm")(output)
        return output


class TiDE(Model):
    """The time-series dense encoder. It forecasts each channel by itself, with the same weights for all.

        x̃ₜ = Projection(covariatesₜ)
        dₜ = Decoder(Encoder([window, x̃ of the window and the horizon, static]))ₜ
        ŷₜ = TemporalDecoder([dₜ, x̃ₜ]) + Dense(window)ₜ

    The temporal decoder is a short way from a step's covariates to that step's forecast. Other channels are
    not read. The default sizes are the authors' for ETTh1, except for the temporal decoder's, which is 128
    there. Its output is one number, so it has no layer norm here, which would make it a constant.

    Das et al., "Long-term Forecasting with TiDE: Time-series Dense Encoder", TMLR 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of the encoder and the decoder, and of the projection's hidden layer.
        layers: Blocks of the encoder.
        decoder_layers: Blocks of the decoder.
        projected: How many numbers a step's covariates are projected to.
        decoded: How many numbers the decoder gives for each step of the horizon.
        temporal_units: Width of the temporal decoder.
        dropout: Rate in each block.
        calendar: Whether the calendar features count among the covariates, when they are given.

    Examples:
        >>> import jax
        >>> from jaxcast.models import TiDE
        >>> model = TiDE(horizon=12, units=16)
        >>> x, future = jax.numpy.ones((4, 48, 1)), jax.numpy.ones((4, 60, 2))
        >>> variables = model.init(jax.random.key(0), x, future=future)
        >>> model.apply(variables, x, future=future).shape
        (4, 12, 1)
    """

    anchor: str = "standard"
    units: int = 256
    layers: int = 2
    decoder_layers: int = 2
    projected: int = 4
    decoded: int = 8
    temporal_units: int = 32
    dropout: float | jax.Array = 0.3
    calendar: bool = True

    covariates: ClassVar[tuple[str, ...]] = ("future", "static")

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        batch, window, _ = x.shape
        targets = self.count_targets(x)
        series = x[..., :targets].mT

        by_step = known_inputs(x, self.horizon, covariates, future=True, calendar=self.calendar)
        by_step = by_step.swapaxes(0, 1)
        if by_step.shape[-1] > 0:
            # A norm of these few numbers would erase how large a covariate is, and keep only its sign.
            projection = ResidualBlock(
                self.units, self.projected, self.dropout, normalized=False, name="projection"
            )
            by_step = projection(by_step, train=train)
        static = known_inputs(x, self.horizon, covariates, static=True)[0]
        all_steps = by_step.reshape(batch, (window + self.horizon) * by_step.shape[-1])
        shared = jnp.concatenate([all_steps, static], axis=-1)[:, None]

        hidden = self._block(self.units, "encoder_0")(series, shared, train=train)
        for n in range(1, self.layers):
            hidden = self._block(self.units, f"encoder_{n}")(hidden, train=train)
        for n in range(self.decoder_layers):
            is_last = n == self.decoder_layers - 1
            outputs = self.horizon * self.decoded if is_last else self.units
            hidden = self._block(outputs, f"decoder_{n}")(hidden, train=train)

        decoded = hidden.reshape(batch, targets, self.horizon, self.decoded)
        temporal_decoder = ResidualBlock(self.temporal_units, 1, self.dropout, name="temporal_decoder")
        forecast = temporal_decoder(decoded, by_step[:, None, window:], train=train)[..., 0]
        return (forecast + Dense(self.horizon, name="residual")(series)).mT

    @nn.nowrap
    def _block(self, outputs: int, name: str) -> ResidualBlock:
        return ResidualBlock(self.units, outputs, self.dropout, name=name)
