"""Two other ways to write SRCNet in Flax. They have its variables, and go through the same trainer."""

from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.layers.basic import Dropout, uniform
from jaxcast.models.srcnet import SRCNet
from jaxcast.ops.position import position_code

_EMBEDDING_TAPS = 3  # as in SRCNet, where no setting changes it


def _lead_in(x: jax.Array, steps: int, time_axis: int) -> jax.Array:
    """Put copies of the first step before `x`."""
    widths = [(0, 0)] * x.ndim
    widths[time_axis] = (steps, 0)
    return jnp.pad(x, widths, mode="edge")


class _NarrowConv(nn.Module):
    """One matmul on (time, batch, channels), with the narrower side expanded by the taps."""

    features: int
    taps: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        time, _, inputs = x.shape
        steps = time - self.taps + 1
        init = uniform(self.taps * inputs)
        kernel = self.param("kernel", init, (self.taps, inputs, self.features))
        bias = self.param("bias", init, (self.features,))[None, None]

        if inputs <= self.features:  # the input is copied for each tap
            shifted = [x[tap : tap + steps] for tap in range(self.taps)]
            unfolded = jnp.concatenate(shifted, axis=-1)
            return unfolded @ kernel.reshape(-1, self.features) + bias

        # Each tap has an output of its own, and those are added up.
        taps_side_by_side = kernel.swapaxes(0, 1).reshape(inputs, -1)
        products = jnp.split(x @ taps_side_by_side, self.taps, axis=-1)
        y = bias
        for tap, product in enumerate(products):
            y = y + product[tap : tap + steps]
        return y


class _Convs(nn.Module):
    """Causal convolutions, each (name, features), with or without a leaky ReLU after each."""

    layers: tuple[tuple[str, int], ...]
    taps: int
    time_axis: int
    activate: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for name, features in self.layers:
            conv: nn.Module
            if self.time_axis == 0:
                conv = _NarrowConv(features, self.taps, name=name)
            else:
                conv = nn.Conv(features, (self.taps,), padding="VALID", name=name)
            x = conv(_lead_in(x, self.taps - 1, self.time_axis))
            if self.activate:
                x = nn.leaky_relu(x)
        return x


class _PortHead(nn.Module):
    """A block's share of the forecast. It maps time to the horizon, and then channels to targets."""

    horizon: int
    targets: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        _, window, channels = x.shape
        time_kernel = self.param("time_kernel", uniform(window), (window, self.horizon))
        time_bias = self.param("time_bias", uniform(window), (self.horizon,))
        out_kernel = self.param("out_kernel", uniform(channels), (channels, self.targets))
        out_bias = self.param("out_bias", uniform(channels), (self.targets,))
        x = x.mT @ time_kernel + time_bias[None, None]
        return x.mT @ out_kernel + out_bias[None, None]


class ConvPort(SRCNet):
    """The obvious port: `nn.Conv` and `nn.avg_pool` on (batch, time, channels)."""

    lane_fields: ClassVar[Any] = ("dropout",)
    time_axis: ClassVar[int] = 1

    @nn.nowrap
    def average(self, padded: jax.Array) -> jax.Array:
        return nn.avg_pool(padded, (self.smooth,))

    @nn.compact
    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        # Windows come with time on axis 1, and the heads take them so. Between, time is on `time_axis`.
        axis = self.time_axis
        targets = self.count_targets(x)
        window = x.shape[1]
        position = jnp.asarray(position_code(window, self.embed), x.dtype)
        position = position[None].swapaxes(1, axis)
        embedding = _Convs((("conv", self.embed),), _EMBEDDING_TAPS, axis, activate=False, name="embed")
        x = embedding(x.swapaxes(1, axis)) + position
        x = Dropout(self.dropout / 3)(x, train=train)

        block_layers = (("conv1", self.units), ("conv2", self.embed))
        partial_forecasts = []
        for index in range(self.layers + 1):
            if index < self.layers:
                smooth = self.average(_lead_in(x, self.smooth - 1, axis))
            else:  # the last block takes all that the others have left
                smooth = x
            hidden = _Convs(block_layers, self.kernel, axis, name=f"block{index}")(smooth)
            hidden = Dropout(self.dropout)(hidden, train=train)
            head = _PortHead(self.horizon, targets, name=f"head{index}")
            partial_forecasts.append(head(hidden.swapaxes(1, axis)))
            x = x - smooth
        return sum(partial_forecasts[1:], start=partial_forecasts[0])


class TimeMajor(ConvPort):
    """Convolutions as matmuls on (time, batch, channels)."""

    time_axis: ClassVar[int] = 0

    @nn.nowrap
    def average(self, padded: jax.Array) -> jax.Array:
        steps = len(padded) - self.smooth + 1
        total = padded[:steps]
        for tap in range(1, self.smooth):
            total = total + padded[tap : tap + steps]
        return total / self.smooth
