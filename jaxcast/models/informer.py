"""Informer: sparse attention, a shrinking encoder and a decoder that runs once."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.layers.attention import DecoderLayer, EncoderLayer, Norm
from jaxcast.layers.basic import Dense, Dropout, uniform
from jaxcast.models import places, work
from jaxcast.models.base import AttentionModel
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.position import position_code

CALENDAR_FEATURES = 4


def circular_taps(x: jax.Array) -> jax.Array:
    """Each step beside its two neighbours, so that a dense layer on it is a circular convolution."""
    return jnp.concatenate([jnp.roll(x, 1, axis=1), x, jnp.roll(x, -1, axis=1)], axis=-1)


class Embedding(nn.Module):
    """A convolution of the values, plus the position code, plus a linear map of the calendar."""

    units: int
    calendar: bool
    dropout: float | jax.Array

    @nn.compact
    def __call__(self, x: jax.Array, calendar: jax.Array | None, *, train: bool) -> jax.Array:
        tokens = Dense(self.units, name="values")(circular_taps(x))
        tokens += jnp.asarray(position_code(x.shape[1], self.units), x.dtype)[None]
        if self.calendar:
            kernel = self.param("calendar", uniform(CALENDAR_FEATURES), (CALENDAR_FEATURES, self.units))
            if calendar is not None:
                tokens += jnp.tensordot(calendar.astype(x.dtype), kernel, axes=1)
        return Dropout(self.dropout, self.units)(tokens, train=train)


class Distil(nn.Module):
    """MaxPool(ELU(Norm(Conv(x)))): half as many tokens."""

    units: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = Norm(self.units, name="norm")(Dense(self.units, name="conv")(circular_taps(x)))
        # ELU rises, so it commutes with the maximum and can run on half of the steps.
        return nn.elu(nn.max_pool(x, (3,), strides=(2,), padding=((1, 1),)))


class Informer(AttentionModel):
    """forecast = Dense(Decoder([start token, zeros], Encoder(x))), the whole horizon in one pass.

    Self-attention is ProbSparse: only the `factor` × ⌈ln steps⌉ least uniform queries attend. Between
    encoder layers, distilling halves the steps. The default sizes are those of the authors' program.

    So that a forecast depends on its own window only, distilling uses LayerNorm for BatchNorm, and the
    keys that rank the queries are evenly spaced unless `train=True`. In the decoder the other queries
    get the running mean of the values, where the authors' program takes their running sum. A query's
    sparsity is its largest sampled score less their mean; that program divides their sum by the number of all
    keys instead.

    Zhou et al., "Informer: Beyond Efficient Transformer for Long Sequence Time-Series Forecasting",
    AAAI 2021.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of a token.
        layers: Encoder layers.
        decoder_layers: Decoder layers.
        heads: Attention heads; they must divide `units`.
        expand: Width of the feed-forward layers, as a multiple of `units`.
        factor: The sampling factor of ProbSparse attention.
        start: How many of the window's last steps are the start token; half of them by default.
        calendar: Whether calendar features, where given, are added to the tokens.
        dropout: Rate after the embeddings and in every layer.
        cross_dropout: Whether it acts on the cross-attention's weights too, as in the authors' program.

    Examples:
        >>> import jax
        >>> from jaxcast.models import Informer
        >>> model = Informer(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    units: int = 512
    layers: int = 2
    decoder_layers: int = 1
    heads: int = 8
    expand: int = 4
    factor: int = 5
    start: int | None = None
    calendar: bool = False
    dropout: float | jax.Array = 0.05
    cross_dropout: bool = dataclasses.field(default=False, kw_only=True)

    padded_sizes = ("units",)
    # By its compiler's estimate, a TPU loses more time to a padded Informer than the shared program saves.
    _padding = Padding(places.by_head, work.distilling, exact_on=("tpu",))

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.start is not None and self.start > window:
            raise InputError(
                f"start is {self.start}, but the window has {window} steps. Use {window} or less."
            )

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        window = x.shape[1]
        calendar = covariates.get("calendar")
        start = self.start or (window + 1) // 2
        encoder_calendar = None
        decoder_calendar = None
        if calendar is not None:
            encoder_calendar = calendar[:, :window]
            decoder_calendar = calendar[:, window - start :]
        sizes = (self.heads, self.expand, self.dropout)

        embed = Embedding(self.units, self.calendar, self.dropout, name="encoder_embed")
        encoded = embed(x, encoder_calendar, train=train)
        for i in range(self.layers):
            if i > 0:
                encoded = Distil(self.units, name=f"distil_{i}")(encoded)
            encoder = EncoderLayer(*sizes, factor=self.factor, width=self.units, name=f"encoder_{i}")
            encoded = encoder(encoded, train=train)
        encoded = Norm(self.units, name="encoder_norm")(encoded)

        tokens = jnp.pad(x[:, -start:], ((0, 0), (0, self.horizon), (0, 0)))
        embed = Embedding(self.units, self.calendar, self.dropout, name="decoder_embed")
        tokens = embed(tokens, decoder_calendar, train=train)
        for i in range(self.decoder_layers):
            rate = self.dropout if self.cross_dropout else None
            layer = DecoderLayer(
                self.units, *sizes, factor=self.factor, cross_dropout=rate, name=f"decoder_{i}"
            )
            skip = start if i == self.decoder_layers - 1 else 0
            tokens = layer(tokens, layer.remember(encoded), train=train, skip=skip)
        return Dense(self.count_targets(x), name="head")(Norm(self.units, name="decoder_norm")(tokens))
