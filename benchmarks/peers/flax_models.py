"""Two other ways to write SRCNet in Flax. They have its variables, and go through the same trainer."""

from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.basic import Dropout, uniform
from jaxcast.models.srcnet import SRCNet
from jaxcast.ops.position import position_code


def _lead_in(x: jax.Array, steps: int, time_axis: int) -> jax.Array:
    return jnp.pad(x, [(steps * (axis == time_axis), 0) for axis in range(3)], mode="edge")


class _NarrowConv(nn.Module):
    """One matmul on (time, batch, channels), with the narrower side expanded by the taps."""

    features: int
    taps: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        steps, inputs = len(x) - self.taps + 1, x.shape[-1]
        init = uniform(self.taps * inputs)
        kernel = self.param("kernel", init, (self.taps, inputs, self.features))
        bias = self.param("bias", init, (self.features,))[None, None]
        if inputs <= self.features:
            unfolded = jnp.concatenate([x[tap : tap + steps] for tap in range(self.taps)], axis=-1)
            return unfolded @ kernel.reshape(-1, self.features) + bias
        products = jnp.split(x @ kernel.swapaxes(0, 1).reshape(inputs, -1), self.taps, axis=-1)
        return sum((product[tap : tap + steps] for tap, product in enumerate(products)), bias)


class _Convs(nn.Module):
    """Causal convolutions, each (name, features), with or without a leaky ReLU after each."""

    layers: tuple[tuple[str, int], ...]
    taps: int
    time_axis: int
    activate: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for name, features in self.layers:
            conv = (
                nn.Conv(features, (self.taps,), padding="VALID", name=name)
                if self.time_axis
                else _NarrowConv(features, self.taps, name=name)
            )
            x = conv(_lead_in(x, self.taps - 1, self.time_axis))
            x = nn.leaky_relu(x) if self.activate else x
        return x


class _PortHead(nn.Module):
    horizon: int
    targets: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        _, window, channels = x.shape
        x = x.mT @ self.param("time_kernel", uniform(window), (window, self.horizon))
        x = x + self.param("time_bias", uniform(window), (self.horizon,))[None, None]
        x = x.mT @ self.param("out_kernel", uniform(channels), (channels, self.targets))
        return x + self.param("out_bias", uniform(channels), (self.targets,))[None, None]


class ConvPort(SRCNet):
    """The obvious port: `nn.Conv` and `nn.avg_pool` on (batch, time, channels)."""

    lane_fields: ClassVar[Any] = ("dropout",)
    time_axis: ClassVar[int] = 1

    @nn.nowrap
    def average(self, padded: jax.Array) -> jax.Array:
        return nn.avg_pool(padded, (self.smooth,))

    @nn.compact
    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        axis, targets = self.time_axis, self.count_targets(x)
        position = jnp.asarray(position_code(x.shape[1], self.embed), x.dtype)[None].swapaxes(1, axis)
        x = _Convs((("conv", self.embed),), 3, axis, False, name="embed")(x.swapaxes(1, axis)) + position
        x, partials = Dropout(self.dropout / 3)(x, train=train), []
        for index in range(self.layers + 1):
            smooth = self.average(_lead_in(x, self.smooth - 1, axis)) if index < self.layers else x
            widths = (("conv1", self.units), ("conv2", self.embed))
            hidden = _Convs(widths, self.kernel, axis, name=f"block{index}")(smooth)
            hidden = Dropout(self.dropout)(hidden, train=train).swapaxes(1, axis)
            partials.append(_PortHead(self.horizon, targets, name=f"head{index}")(hidden))
            x = x - smooth
        return sum(partials[1:], partials[0])


class TimeMajor(ConvPort):
    """Convolutions as matmuls on (time, batch, channels)."""

    time_axis: ClassVar[int] = 0

    @nn.nowrap
    def average(self, padded: jax.Array) -> jax.Array:
        steps = len(padded) - self.smooth + 1
        return sum((padded[tap : tap + steps] for tap in range(1, self.smooth)), padded[:steps]) / self.smooth
