"""The parts of SRCNet, CNN and SCINet. Arrays are (channels, time, batch)."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.basic import Dropout, drop, uniform
from jaxcast.ops.conv_pair import Layer, conv_pair
from jaxcast.ops.convolution import convolve, flat, lead_in, over_time
from jaxcast.ops.position import position_code
from jaxcast.ops.sums import add_bias
from jaxcast.ops.together import each_or_together


class Conv(nn.Module):
    """Convolution over time without padding."""

    features: int
    taps: int
    kernel_init: nn.initializers.Initializer | None = None

    def __call__(self, x: jax.Array) -> jax.Array:
        return convolve(x, *self.weights(len(x)))

    @nn.compact
    def weights(self, inputs: int) -> tuple[jax.Array, jax.Array]:
        """The kernel and the bias, for so many channels."""
        init = uniform(self.taps * inputs)
        kernel = self.param(
            "kernel", self.kernel_init or init, (self.taps, inputs, self.features), jnp.float32
        )
        return kernel, self.param("bias", init, (self.features,))


class Embedding(nn.Module):
    """A causal convolution of three taps, plus the position code."""

    embed: int
    dropout: float

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        he_normal = nn.initializers.variance_scaling(2.0, "fan_in", "normal")
        position = jnp.asarray(position_code(x.shape[1], self.embed).T[..., None], x.dtype)
        x = Conv(self.embed, 3, he_normal, name="conv")(lead_in(x, 2)) + position
        return Dropout(self.dropout)(flat(x), train=train).reshape(x.shape)


class ConvBlock(nn.Module):
    """Two causal convolutions: out to `units` channels, and back."""

    units: int
    kernel: int
    dropout: float

    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        return _block(x, *self.arguments(len(x), train=train))

    @nn.compact
    def arguments(self, channels: int, *, train: bool) -> tuple[Any, ...]:
        """What `_block` takes after its input, which has so many channels."""
        first = Conv(self.units, self.kernel, name="conv1").weights(channels)
        second = Conv(channels, self.kernel, name="conv2").weights(self.units)
        return first, second, self.dropout, Dropout(self.dropout).key(train=train)


def _block(x: jax.Array, first: Layer, second: Layer, rate: float, key: jax.Array | None) -> jax.Array:
    hidden = nn.leaky_relu(conv_pair(x, first, second))
    return drop(flat(hidden), rate, key).reshape(hidden.shape)


class Head(nn.Module):
    """Dense over time, then dense over channels. Gives (batch, horizon, targets)."""

    horizon: int
    targets: int

    def __call__(self, x: jax.Array) -> jax.Array:
        return _head(x, *self.arguments(*x.shape[:2]))

    @nn.compact
    def arguments(self, channels: int, window: int) -> tuple[jax.Array, ...]:
        """What `_head` takes after its input, which has so many channels and steps."""
        time = self.param("time_kernel", uniform(window), (window, self.horizon))
        time_bias = self.param("time_bias", uniform(window), (self.horizon,))
        out = self.param("out_kernel", uniform(channels), (channels, self.targets))
        out_bias = self.param("out_bias", uniform(channels), (self.targets,))
        return time, time_bias, out, out_bias


def _head(
    x: jax.Array, time: jax.Array, time_bias: jax.Array, out: jax.Array, out_bias: jax.Array
) -> jax.Array:
    # The two maps commute, and narrowing the channels first leaves less for the larger one to do.
    bias = time_bias[:, None] * out.sum(axis=0)[None] + out_bias[None]
    narrow = jnp.tensordot(out.T, flat(x), 1).reshape(len(out_bias), *x.shape[1:])
    return add_bias(over_time(narrow, time), bias[None])


def partial_forecasts(
    blocks: Sequence[ConvBlock], heads: Sequence[Head], inputs: Sequence[jax.Array], *, train: bool
) -> list[jax.Array]:
    """head(block(input)) for each block, head and input. All are of one size."""
    channels, window, _ = inputs[0].shape
    calls = []
    for block, head, x in zip(blocks, heads, inputs, strict=True):
        calls.append((x, block.arguments(channels, train=train), head.arguments(channels, window)))

    def forecast(x: jax.Array, of_block: Any, of_head: Any) -> jax.Array:
        return _head(_block(x, *of_block), *of_head)

    return each_or_together(forecast, calls)
