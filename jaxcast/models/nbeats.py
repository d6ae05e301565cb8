"""N-BEATS: blocks that each explain a part of the window and forecast that part."""

import dataclasses
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.models import places, work
from jaxcast.models.base import Partials
from jaxcast.models.exogenous import Exogenous
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows

STACKS = {"interpretable": ("trend", "seasonality"), "generic": ("generic",)}


def curves(kind: str, steps: np.ndarray, horizon: int) -> np.ndarray:
    """A fixed basis (curves, steps) at `steps`, which count from the first one of the horizon."""
    if kind == "trend":
        return np.vander(np.arange(len(steps)) / len(steps), 4, increasing=True).T
    angle = 2 * np.pi * np.arange(horizon // 2 + 1)[:, None] * steps / horizon
    # The sines of frequency zero and of half a cycle a step vanish at every step.
    return np.concatenate([np.cos(angle), np.sin(angle[1 : (horizon + 1) // 2])])


class Block(nn.Module):
    """Four ReLU layers, then a backcast and a forecast, each (batch, channels, steps), from one basis."""

    kind: str
    units: int
    horizon: int
    targets: int
    dropout: float | jax.Array
    tied: bool

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool, last: bool) -> tuple[jax.Array, jax.Array]:
        batch, channels, window = x.shape
        hidden = x.reshape(batch, channels * window)
        for n in range(4):
            hidden = nn.relu(Dense(self.units, name=f"layer_{n}")(hidden))
        hidden = Dropout(self.dropout, self.units)(hidden, train=train)

        if self.tied and self.kind != "generic":
            back = jnp.asarray(curves(self.kind, np.arange(-window, 0), self.horizon), x.dtype)
            ahead = jnp.asarray(curves(self.kind, np.arange(self.horizon), self.horizon), x.dtype)
            count = self.targets if last else channels
            theta = Dense(count * len(back), use_bias=False, name="coefficients")(hidden)
            theta = theta.reshape(batch, count, len(back))
            backcast = jnp.zeros_like(x) if last else theta @ back
            return backcast, theta[:, : self.targets] @ ahead

        def expand(name: str, channels: int, steps: np.ndarray) -> jax.Array:
            if self.kind == "generic":
                # Linear coefficients times a learned basis are one linear map.
                return Dense(channels * len(steps), name=name)(hidden).reshape(batch, channels, len(steps))
            basis = jnp.asarray(curves(self.kind, steps, self.horizon), x.dtype)
            theta = Dense(channels * len(basis), use_bias=False, name=name)(hidden)
            return theta.reshape(batch, channels, len(basis)) @ basis

        if last:  # no block follows that would read its backcast
            backcast = jnp.zeros_like(x)
        else:
            backcast = expand("backcast", channels, np.arange(-window, 0))
        return backcast, expand("forecast", self.targets, np.arange(self.horizon))


class NBeats(Exogenous):
    """Fully connected blocks with a residual path backward and a sum forward.

        backcastᵢ, forecastᵢ = Blockᵢ(xᵢ)
        xᵢ₊₁ = xᵢ − backcastᵢ
        ŷ = Σᵢ forecastᵢ

    Oreshkin et al., "N-BEATS: neural basis expansion analysis for interpretable time series forecasting",
    ICLR 2020. A block reads all channels together, and blocks share no weights.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        basis: "interpretable" is a stack of cubic trends, then a stack of the horizon's harmonics.
            "generic" is one stack whose bases are learned.
        units: Width of a block's four layers.
        layers: Blocks in each stack.
        dropout: Rate on a block's last layer.
        tied: Whether an interpretable block's backcast and forecast share their coefficients, as in the
            program of SRCNet's authors. In the N-BEATS paper they do not.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import NBeats
        >>> model = NBeats(horizon=12, units=64, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x, method="partials").shape
        (4, 2, 12, 1)
    """

    basis: str = "interpretable"
    units: int = 256
    layers: int = 3
    dropout: float | jax.Array = 0.0
    tied: bool = dataclasses.field(default=False, kw_only=True)

    padded_sizes = ("units",)
    _padding = Padding(places.first, partial(work.dense, stacks=STACKS))

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.basis not in STACKS:
            raise InputError(f"basis {self.basis!r} is unknown. Use {' or '.join(STACKS)}.")

    @nn.compact
    def _blocks(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        kinds = [kind for kind in STACKS[self.basis] for _ in range(self.layers)]
        residual = self.widened(x, covariates).swapaxes(1, 2)
        forecasts = []
        for n, kind in enumerate(kinds):
            block = Block(
                kind,
                self.units,
                self.horizon,
                self.count_targets(x),
                self.dropout,
                self.tied,
                name=f"block_{n}",
            )
            backcast, forecast = block(residual, train=train, last=n == len(kinds) - 1)
            residual = residual - backcast
            forecasts.append(forecast)
        return jnp.stack(forecasts, axis=1).swapaxes(2, 3)

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        return self._blocks(x, train=train, **covariates).sum(axis=1)

    def partials(self, x: Windows, **covariates: Any) -> Partials:
        """Split the forecast into the parts that its blocks give.

        Args:
            x: Windows (batch, window, channels).
            **covariates: `future` and `static`, if the model is `exogenous`.

        Returns:
            The parts (batch, blocks, horizon, targets), which sum to the forecast. The first also holds the
            anchor's level and any effect of the covariates.
        """
        x, level, scale = self.prepared(x, covariates)
        parts = self._blocks(x, train=False, **covariates) * scale[:, None]
        return parts.at[:, 0].add(level)
