"""The encoder-decoder LSTM."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.recurrent import Decoder, Stack, with_known
from jaxcast.models import places, work
from jaxcast.models.exogenous import Exogenous
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.losses import Target


class Seq2SeqLSTM(Exogenous):
    """One LSTM stack reads the window; a second starts from its state and forecasts a step at a time.

        s₀ = Encoder(x),  ŷ₀ = 0
        hₜ, sₜ = Decoder(ŷₜ₋₁, sₜ₋₁),  ŷₜ = Dense(hₜ)

    The loss feeds the decoder the true yₜ₋₁ (teacher forcing). A forecast feeds it its own outputs.

    Sutskever et al., "Sequence to sequence learning with neural networks", NeurIPS 2014.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of each layer.
        layers: Layers in the encoder, and as many in the decoder.
        dropout: Rate on the decoder's top hidden states.
        calendar: Whether both stacks read the calendar features, when they are given.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import Seq2SeqLSTM
        >>> model = Seq2SeqLSTM(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    units: int = 256
    layers: int = 5
    dropout: float | jax.Array = 0.0
    calendar: bool = False

    padded_sizes = ("units",)
    _padding = Padding(places.gated, partial(work.recurrent, decodes=True))

    @nn.compact
    def _decode(self, x: jax.Array, target: Target | None, *, train: bool, **covariates: Any) -> jax.Array:
        known = self.known(x, covariates, calendar=self.calendar)
        _, state = Stack(self.units, self.layers, name="encoder")(with_known(x, known))
        start = jnp.zeros_like(x[:, 0, : self.count_targets(x)])
        decoder = Decoder(self.units, self.layers, start.shape[1], self.dropout, name="decoder")
        if target is None:
            return decoder.free(start, known[-self.horizon :], state, train=train)
        return decoder.forced(start, target, known[-self.horizon :], state, train=train)

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        return self._decode(x, None, train=train, **covariates)

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        return target.error(self._decode(x, target, train=train, **covariates))
