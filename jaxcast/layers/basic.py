"""The small layers that most models use."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.ops.padding import as_unpadded
from jaxcast.ops.platform import is_plain
from jaxcast.ops.sums import add_bias


def uniform(fan_in: int) -> nn.initializers.Initializer:
    """Uniform in ±1/√fan-in: how the studies start their weights and biases."""
    bound = fan_in**-0.5

    def init(key: jax.Array, shape: Any, dtype: Any = jnp.float32, out_sharding: Any = None) -> jax.Array:
        return jax.random.uniform(key, shape, dtype, -bound, bound)

    return init


def as_rows(x: jax.Array) -> jax.Array:
    """All axes but the last as one, which is faster. The plain form keeps a sharded batch its own axis."""
    return x if is_plain(x) else x.reshape(-1, x.shape[-1])


def repeat_ends(x: jax.Array, before: int, after: int, axis: int = 1) -> jax.Array:
    """Pad one axis with copies of its first and last entries."""
    if is_plain(x):  # jnp.pad would slice every axis, which a sharded one forbids
        first, last = (jax.lax.index_in_dim(x, index, axis) for index in (0, -1))
        return jnp.concatenate([first] * before + [x] + [last] * after, axis)
    return jnp.pad(x, [(before, after) if each == axis else (0, 0) for each in range(x.ndim)], mode="edge")


class Dense(nn.Module):
    """A dense layer over the last axis, started by `uniform`."""

    features: int
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        init = uniform(x.shape[-1])
        y = as_rows(x) @ self.param("kernel", init, (x.shape[-1], self.features))
        if self.use_bias:
            bias = self.param("bias", init, (self.features,))
            y = add_bias(y, jax.lax.broadcast_to_rank(bias, y.ndim))
        return y.reshape(*x.shape[:-1], self.features)


class Dropout(nn.Module):
    """Dropout whose rate may be traced, so that it can differ between lanes."""

    rate: float | jax.Array
    width: int | None = None  # the size that the last axis comes from, if lanes may differ in it

    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        return drop(x, self.rate, self.key(train=train), self.width)

    def key(self, *, train: bool) -> jax.Array | None:
        """The key of the next mask, or None if nothing is to be dropped."""
        if not train or (isinstance(self.rate, int | float) and self.rate == 0):
            return None
        return self.make_rng("dropout")


def drop(x: jax.Array, rate: float | jax.Array, key: jax.Array | None, width: int | None = None) -> jax.Array:
    """What `Dropout` does with its key."""
    if key is None:
        return x
    rate = jnp.asarray(rate, jnp.float32)
    draws = as_unpadded(jax.random.bits(key, x.shape, jnp.uint32), width)
    keep = draws >= (rate * 2.0**32).astype(jnp.uint32)
    return jnp.where(keep, x * (1 / (1 - rate)).astype(x.dtype), 0)
