"""The parts that the attention models share. Tokens are (batch, steps, units).

A layer's `width` is the model's `units`. It need be given only if lanes may differ in it, as `ops.padding`
describes.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.basic import Dense, Dropout, as_rows
from jaxcast.ops import attention as ops
from jaxcast.ops.padding import Bounded, times
from jaxcast.ops.sums import at_least_float32


class Norm(nn.Module):
    """Layer normalisation: each token by its own mean and deviation, then a learned scale and bias."""

    width: int | None = None

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:], jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:], jnp.float32)
        # In float16, a square overflows from 256 on.
        rows = at_least_float32(as_rows(x))
        if isinstance(self.width, Bounded):  # the zeros that pad a token count in neither mean
            count = self.width.own.astype(rows.dtype)
            is_own = jax.lax.broadcasted_iota(jnp.int32, rows.shape, rows.ndim - 1) < self.width.own
            rows = jnp.where(is_own, rows - rows.sum(axis=-1, keepdims=True) / count, 0)
            variance = (rows * rows).sum(axis=-1, keepdims=True) / count
        else:
            rows = rows - rows.mean(axis=-1, keepdims=True)
            variance = (rows * rows).mean(axis=-1, keepdims=True)
        rows = rows * jax.lax.rsqrt(variance + 1e-5)
        scale, bias = (jax.lax.broadcast_to_rank(part, rows.ndim) for part in (scale, bias))
        return (rows * scale + bias).astype(jnp.result_type(x, scale)).reshape(x.shape)


class AddNorm(nn.Module):
    """The residual connection around a sublayer: Norm(x + Dropout(update))."""

    dropout: float | jax.Array
    width: int | None = None

    @nn.compact
    def __call__(self, x: jax.Array, update: jax.Array, *, train: bool) -> jax.Array:
        update = Dropout(self.dropout, self.width)(update, train=train)
        return Norm(self.width, name="norm")(x + update)


class LearnedPosition(nn.Module):
    """A learned vector for each step, (steps, units), started normal with deviation `spread`."""

    steps: int
    units: int
    spread: float = 1.0

    @nn.compact
    def __call__(self) -> jax.Array:
        return self.param("table", nn.initializers.normal(self.spread), (self.steps, self.units), jnp.float32)


class Attention(nn.Module):
    """Multi-head attention. With a `factor` it is ProbSparse; without, `dropout` acts on its weights."""

    units: int
    heads: int
    causal: bool = False
    factor: int | None = None
    dropout: float | jax.Array | None = None

    def setup(self) -> None:
        self.query = Dense(self.units)
        self.value = Dense(self.units)
        self.out = Dense(self.units)
        self.key = Dense(self.units, use_bias=False)  # the softmax would cancel a bias
        if self.dropout is not None:
            self.drop = Dropout(self.dropout)

    def remember(self, x: jax.Array) -> ops.Cache:
        """The keys and values of the tokens `x`."""
        return ops.Cache(ops.split_heads(self.key(x), self.heads), ops.split_heads(self.value(x), self.heads))

    def __call__(self, x: jax.Array, memory: ops.Cache | None = None, *, train: bool) -> jax.Array:
        """The tokens `x` attend to `memory`, or without one to themselves."""
        query = ops.split_heads(self.query(x), self.heads)
        if isinstance(self.units, Bounded):  # scores are scaled by the padded depth, which this undoes
            query = query * jnp.sqrt(int(self.units) / self.units.own).astype(query.dtype)
        key, value = memory or self.remember(x)
        if self.factor:
            rng = self.make_rng("dropout") if train else None
            mixed = ops.attend_sparse(query, key, value, self.factor, causal=self.causal, rng=rng)
        elif self.dropout is None:
            mixed = ops.attend(query, key, value, causal=self.causal, train=train)
        else:
            mask = ops.causal_mask(query.shape[2], key.shape[2]) if self.causal else None
            mixed = self.drop(ops.attention_weights(query, key, mask), train=train) @ value
        return self.out(ops.join_heads(mixed))

    def step(self, x: jax.Array, cache: ops.Cache, step: jax.Array) -> tuple[jax.Array, ops.Cache]:
        """The one token at `step` attends to itself and to the earlier ones in `cache`."""
        query = ops.split_heads(self.query(x), self.heads)
        key, value = self.remember(x)
        mixed, cache = ops.attend_cached(query, key, value, cache, step)
        return self.out(ops.join_heads(mixed)), cache


class FeedForward(nn.Module):
    """Two dense layers on each token, `expand` times as wide between them."""

    expand: int
    dropout: float | jax.Array
    activation: Callable[[jax.Array], jax.Array] = nn.gelu
    width: int | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        units = self.width or x.shape[-1]
        wide = times(self.expand, units)
        hidden = self.activation(Dense(wide, name="widen")(as_rows(x)))
        hidden = Dropout(self.dropout, wide)(hidden, train=train)
        return Dense(units, name="narrow")(hidden).reshape(x.shape)


class EncoderLayer(nn.Module):
    """Self-attention, then feed-forward, each followed by `AddNorm` (Vaswani et al. 2017)."""

    heads: int
    expand: int
    dropout: float | jax.Array
    activation: Callable[[jax.Array], jax.Array] = nn.gelu
    factor: int | None = None
    weight_dropout: float | jax.Array | None = None
    width: int | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        units = self.width or x.shape[-1]
        attention = Attention(
            units, self.heads, factor=self.factor, dropout=self.weight_dropout, name="attention"
        )
        feed = FeedForward(self.expand, self.dropout, self.activation, units, name="feed")
        x = AddNorm(self.dropout, units, name="after_attention")(x, attention(x, train=train), train=train)
        return AddNorm(self.dropout, units, name="after_feed")(x, feed(x, train=train), train=train)


class DecoderLayer(nn.Module):
    """Causal self-attention, attention to the encoder's tokens, then feed-forward, each with `AddNorm`."""

    units: int
    heads: int
    expand: int
    dropout: float | jax.Array
    activation: Callable[[jax.Array], jax.Array] = nn.gelu
    factor: int | None = None
    cross_dropout: float | jax.Array | None = None

    def setup(self) -> None:
        self.attention = Attention(self.units, self.heads, causal=True, factor=self.factor)
        self.cross = Attention(self.units, self.heads, dropout=self.cross_dropout)
        self.feed = FeedForward(self.expand, self.dropout, self.activation, self.units)
        self.after_attention = AddNorm(self.dropout, self.units)
        self.after_cross = AddNorm(self.dropout, self.units)
        self.after_feed = AddNorm(self.dropout, self.units)

    def remember(self, encoded: jax.Array) -> ops.Cache:
        """This layer's `memory`: its keys and values of the encoder's tokens."""
        return self.cross.remember(encoded)

    def __call__(self, x: jax.Array, memory: ops.Cache, *, train: bool, skip: int = 0) -> jax.Array:
        """All tokens at once. The first `skip` are attended to, but left out of the result."""
        return self._finish(x[:, skip:], self.attention(x, train=train)[:, skip:], memory, train=train)

    def step(
        self, x: jax.Array, memory: ops.Cache, cache: ops.Cache, step: jax.Array, *, train: bool
    ) -> tuple[jax.Array, ops.Cache]:
        """The one token at `step`, given the `cache` of the earlier ones."""
        attended, cache = self.attention.step(x, cache, step)
        return self._finish(x, attended, memory, train=train), cache

    def _finish(self, x: jax.Array, attended: jax.Array, memory: ops.Cache, *, train: bool) -> jax.Array:
        x = self.after_attention(x, attended, train=train)
        x = self.after_cross(x, self.cross(x, memory, train=train), train=train)
        return self.after_feed(x, self.feed(x, train=train), train=train)
