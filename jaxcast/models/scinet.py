"""SCINet."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, Dropout, repeat_ends
from jaxcast.layers.convolutional import Conv
from jaxcast.models import places, work
from jaxcast.models.base import Model
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.convolution import swap_layout
from jaxcast.ops.position import position_code


class _Branch(nn.Module):
    """One of a node's four small networks, on (channels, time, batch)."""

    units: int
    kernel: int
    dropout: float
    train: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        padded = repeat_ends(x, (self.kernel + 1) // 2, self.kernel // 2 + 1)
        hidden = Conv(self.units * x.shape[0], self.kernel, name="conv1")(padded)
        hidden = Dropout(self.dropout)(nn.leaky_relu(hidden), train=self.train)
        return jnp.tanh(Conv(x.shape[0], 3, name="conv2")(hidden))


# All the branches at one depth run as one batch, each with its own weights.
_Branches = nn.vmap(_Branch, variable_axes={"params": 0}, split_rngs={"params": True, "dropout": True})


class SCINet(Model):
    """The sample convolution and interaction network (Liu et al., NeurIPS 2022).

    A binary tree of depth `layers` splits the window into even steps e and odd steps o, which interact:

        e' = e exp(psi(o)),  o' = o exp(phi(e)),  then  e' + update(o'),  o' - predict(e').

    The leaves are interleaved, added to the window, and mapped over time to the horizon.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Hidden channels of a branch for each input channel.
        layers: Depth of the tree. The window must be a multiple of 2 to this power.
        kernel: Taps of a branch's first convolution.
        dropout: Rate between a branch's two convolutions.

    Examples:
        >>> import jax
        >>> from jaxcast.models import SCINet
        >>> model = SCINet(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    units: int = 8
    layers: int = 2
    kernel: int = 5
    dropout: float = 0.5

    padded_sizes = ("units", "kernel")
    _padding = Padding(places.centred, work.tree)

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if window % 2**self.layers:
            raise InputError(
                f"SCINet halves its window {self.layers} times, and {window} does not divide by "
                f"{2**self.layers}. Use a multiple of that, or fewer layers."
            )

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        targets = self.count_targets(x)
        x = swap_layout(x + jnp.asarray(position_code(*x.shape[1:]), x.dtype)[None])
        nodes = x[None]  # node i at depth d holds the steps that leave i when divided by 2^d
        for depth in range(self.layers):
            scale, shift = (
                _Branches(self.units, self.kernel, self.dropout, train, name=f"{role}{depth}")
                for role in ("scale", "shift")
            )
            halves = jnp.concatenate([nodes[:, :, 0::2], nodes[:, :, 1::2]])
            halves = halves * jnp.exp(scale(_exchange(halves)))
            sign = jnp.repeat(jnp.array([1, -1], x.dtype), len(nodes))[:, None, None, None]
            nodes = halves + sign * shift(_exchange(halves))
        x = x + nodes.transpose(1, 2, 0, 3).reshape(x.shape)
        return Dense(self.horizon, use_bias=False, name="time")(x[:targets].mT).transpose(1, 2, 0)


def _exchange(halves: jax.Array) -> jax.Array:
    """Give each even half the place of its odd half, and the reverse."""
    return halves.reshape(2, -1, *halves.shape[1:])[::-1].reshape(halves.shape)
