"""The encoder-decoder Transformer, which forecasts a step at a time."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.attention import DecoderLayer, EncoderLayer, LearnedPosition
from jaxcast.layers.basic import Dense
from jaxcast.models.base import AttentionModel
from jaxcast.ops.attention import Cache
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.losses import Target
from jaxcast.ops.sums import add_bias


class Decoder(nn.Module):
    """Maps the value before each step of the horizon to the value at it."""

    horizon: int
    targets: int
    units: int
    layers: int
    heads: int
    expand: int
    dropout: float | jax.Array

    def setup(self) -> None:
        self.embed = Dense(self.units)
        self.head = Dense(self.targets)
        self.position = LearnedPosition(self.horizon, self.units)
        self.layer = [
            DecoderLayer(self.units, self.heads, self.expand, self.dropout, nn.relu)
            for _ in range(self.layers)
        ]

    def remember(self, encoded: jax.Array) -> list[Cache]:
        """Each layer's keys and values of the encoder's tokens."""
        return [layer.remember(encoded) for layer in self.layer]

    def __call__(self, previous: jax.Array, memories: list[Cache], *, train: bool) -> jax.Array:
        """All the steps of `previous` (batch, steps, targets) at once, under the causal mask."""
        tokens = add_bias(self.embed(previous), self.position()[None, : previous.shape[1]])
        for layer, memory in zip(self.layer, memories, strict=True):
            tokens = layer(tokens, memory, train=train)
        return self.head(tokens)

    def generate(self, memories: list[Cache], *, train: bool) -> jax.Array:
        """The horizon from a zero start token, each output being the next input."""

        def advance(decoder: Decoder, carry: Any, step: jax.Array) -> tuple[Any, jax.Array]:
            previous, caches = carry
            token = decoder.embed(previous) + decoder.position()[step][None, None]
            written = []
            for layer, memory, cache in zip(decoder.layer, memories, caches, strict=True):
                token, cache = layer.step(token, memory, cache, step, train=train)
                written.append(cache)
            output = decoder.head(token)
            return (output, written), output[:, 0]

        batch, heads, _, depth = memories[0].key.shape
        zeros = jnp.zeros_like(memories[0].key[:, :, :1, :1])  # sharded as the batch is
        empty = jnp.broadcast_to(zeros, (batch, heads, self.horizon, depth))
        start = jnp.broadcast_to(zeros[:, 0], (batch, 1, self.targets))
        carry = start, [Cache(empty, empty)] * self.layers
        scan = nn.scan(advance, variable_broadcast="params", split_rngs={"params": False, "dropout": True})
        return scan(self, carry, jnp.arange(self.horizon))[1].swapaxes(0, 1)


class Transformer(AttentionModel):
    """y[t] = Decoder(0, y[0], …, y[t − 1]; Encoder(x)), with learned positions and a causal mask.

    Training feeds the decoder the true values (teacher forcing), so its loss is that of one step ahead
    and is not comparable with the validation loss. A forecast feeds it its own outputs, in one scan that
    keeps the keys and values of earlier steps. The default sizes are those of the Conv-iLSTM study.

    Vaswani et al., "Attention Is All You Need", NeurIPS 2017.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of a token.
        layers: Layers of the encoder, and of the decoder.
        heads: Attention heads; they must divide `units`.
        expand: Width of the feed-forward layers, as a multiple of `units`.
        dropout: Rate in every layer.

    Examples:
        >>> import jax
        >>> from jaxcast.models import Transformer
        >>> model = Transformer(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    units: int = 256
    layers: int = 2
    heads: int = 8
    expand: int = 4
    dropout: float | jax.Array = 0.1

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        decoder, memories = self._encode(x, train=train)
        return decoder.generate(memories, train=train)

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        # A missing value is fed as zero, like the start token, whatever number stands in for it.
        known = jnp.where(target.weight > 0, target.values, 0).astype(x.dtype)
        decoder, memories = self._encode(x, train=train)
        previous = jnp.pad(known[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return target.error(decoder(previous, memories, train=train))

    @nn.compact
    def _encode(self, x: jax.Array, *, train: bool) -> tuple[Decoder, list[Cache]]:
        """The decoder, which only `x` can size, and what its layers remember of the window."""
        sizes = (self.heads, self.expand, self.dropout)
        tokens = Dense(self.units, name="embed")(x)
        tokens = add_bias(tokens, LearnedPosition(x.shape[1], self.units, name="position")()[None])
        for i in range(self.layers):
            tokens = EncoderLayer(*sizes, nn.relu, name=f"encoder_{i}")(tokens, train=train)
        decoder = Decoder(
            self.horizon, self.count_targets(x), self.units, self.layers, *sizes, name="decoder"
        )
        return decoder, decoder.remember(tokens)
