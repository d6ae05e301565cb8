"""The network of Chronos-2 (Ansari et al. 2025, arXiv 2510.15821)."""

from collections.abc import Sequence
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.models.base import AttentionModel, Quantiles
from jaxcast.models.chronos2.blocks import FOLDED, Layer, ResidualBlock, norm
from jaxcast.models.chronos2.patches import Scaling, count_patches, cut_into_patches, find_scaling
from jaxcast.ops.axes import Forecasts, Windows, check_axes
from jaxcast.ops.losses import Target

# The quantiles that the published weights forecast: every twentieth, and one in each far tail.
PROBABILITIES = (0.01, *(step / 20 for step in range(1, 20)), 0.99)


class Chronos2(AttentionModel):
    """A transformer over patches that forecasts quantiles. `load_chronos2` gives it with trained weights.

    The channels of a window and its `future` covariates form one group, whose series inform each other.
    Windows of a batch never do. Any value may be NaN, which means that it is missing. A call gives the
    median, `quantiles` gives the rest, and `loss` is the pinball loss with which it was trained.
    One set of variables serves every window, horizon and number of channels. There is no dropout.

    Args:
        horizon: The number of steps to forecast.
        targets: How many of the first channels to forecast; the others are past covariates. All by default.
        anchor: As for any `Model`. Leave it at "none", since this network standardises each series itself.
        units: The width of a token.
        heads: The number of attention heads.
        layers: The number of layers, at least 2.
        hidden: The width of the ReLU networks.
        patch: The number of rows in a patch.
        max_window: The longest window that the weights were trained on.
        max_horizon: The longest horizon that they were trained on.
        probabilities: The probabilities of the quantiles that the head gives, in rising order.
        time_scale: The rows in one unit of the time index, if that is not `max_window`. Fine-tuning with a
            longer window keeps the unit that the weights began with.

    Examples:
        >>> import jax
        >>> from jaxcast.models import load_chronos2
        >>> model, variables = load_chronos2(horizon=12)
        >>> quantiles = jax.jit(lambda v, x: model.apply(v, x, (0.1, 0.5, 0.9), method="quantiles"))
        >>> quantiles(variables, jax.numpy.ones((4, 40, 1))).shape
        (4, 3, 12, 1)
    """

    units: int = 768
    heads: int = 12
    layers: int = 12
    hidden: int = 3072
    patch: int = 16
    max_window: int = 8192
    max_horizon: int = 1024
    probabilities: tuple[float, ...] = PROBABILITIES
    time_scale: int | None = None

    covariates: ClassVar[tuple[str, ...]] = ("past", "future")
    lane_fields: ClassVar[tuple[str, ...]] = ()

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.layers < 2:
            raise InputError(f"layers is {self.layers}. Use 2 or more.")
        if (self.units // self.heads) % 2:
            raise InputError(
                f"units is {self.units}, which gives each of {self.heads} heads an odd size, and rotary "
                f"positions turn pairs. Use a multiple of {2 * self.heads}."
            )
        if self.horizon > self.max_horizon:
            raise InputError(
                f"horizon is {self.horizon}, and Chronos-2 forecasts at most {self.max_horizon} steps. "
                "Use a shorter horizon, a coarser frequency or another model."
            )
        if not 1 <= window <= self.max_window:
            raise InputError(
                f"the window has {window} rows, and Chronos-2 reads from 1 to {self.max_window}. "
                f"Give it at most the last {self.max_window}."
            )

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        return self._quantiles(x, (0.5,), covariates.get("future"))[:, 0]

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        squashed, scaling = self._squashed_quantiles(x, covariates.get("future"))
        truth = scaling.squash(target.values.swapaxes(1, 2))
        errors = truth[:, :, None, :] - squashed
        probabilities = jnp.asarray(self.probabilities, errors.dtype).reshape(1, 1, -1, 1)
        pinball = jnp.maximum(probabilities * errors, (probabilities - 1) * errors)
        return target.mean(2 * pinball.mean(axis=2).swapaxes(1, 2))

    def quantiles(
        self, x: Windows, probabilities: Sequence[float] | None = None, **covariates: Any
    ) -> Quantiles:
        """The forecast's quantiles, in the units of `x`. Neighbours can cross, as nothing orders them.

        Args:
            x: Windows (batch, window, channels).
            probabilities: Which quantiles to give. By default, those of the field `probabilities`. One
                that lies between two of those is interpolated.
            **covariates: `future`, (batch, window + horizon, n), if there are covariates known ahead.

        Returns:
            An array (batch, probabilities, horizon, targets).
        """
        if probabilities is None:
            probabilities = self.probabilities
        x, level, scale = self.anchored(x)
        found = self._quantiles(x, probabilities, covariates.get("future"))
        return found * scale[:, None] + level[:, None]

    def _quantiles(self, x: Windows, probabilities: Sequence[float], future: jax.Array | None) -> Quantiles:
        shares = interpolation(self.probabilities, probabilities)
        squashed, scaling = self._squashed_quantiles(x, future)
        batch, targets = squashed.shape[:2]
        restored = scaling.restore(squashed.reshape(batch, targets, -1)).reshape(squashed.shape)
        return jnp.einsum("pq,btqh->bpht", shares.astype(restored.dtype), restored, precision="highest")

    @nn.compact
    def _squashed_quantiles(self, x: Windows, future: jax.Array | None) -> tuple[jax.Array, Scaling]:
        """Quantiles (batch, targets, probabilities, horizon) in the network's units, and their scaling."""
        past, ahead = group_of_series(x, future, self.horizon)
        scaling = find_scaling(past)
        time_scale = self.time_scale or self.max_window
        patches, has_values = cut_into_patches(past, ahead, scaling, self.patch, time_scale)
        tokens = ResidualBlock(self.hidden, self.units, name="embedding")(patches)

        # A learned token parts the past from the future. Only the past's empty patches are hidden.
        patches_before = count_patches(past.shape[-1], self.patch)
        patches_after = count_patches(self.horizon, self.patch)
        separator = self.param("separator", nn.initializers.normal(1.0), (self.units,), jnp.float32)
        separator = jnp.broadcast_to(separator, (*past.shape[:2], 1, self.units)).astype(tokens.dtype)
        parts = [tokens[:, :, :patches_before], separator, tokens[:, :, patches_before:]]
        tokens = jnp.concatenate(parts, axis=2)
        always = jnp.ones((*past.shape[:2], 1 + patches_after), bool)
        present = jnp.concatenate([has_values[:, :, :patches_before], always], axis=2)

        # All layers but the last are one loop, which compiles once. The last is needed only in the future.
        stack = nn.scan(
            Layer,
            variable_axes={"params": 0, FOLDED: 0},
            split_rngs={"params": True},
            in_axes=nn.broadcast,
            length=self.layers - 1,
        )
        tokens, _ = stack(self.heads, self.hidden, tokens.shape[2], name="layers")(tokens, present)
        tokens, _ = Layer(self.heads, self.hidden, patches_after, name="last_layer")(tokens, present)

        targets = self.count_targets(x)
        count = len(self.probabilities)
        head = ResidualBlock(self.hidden, count * self.patch, name="head")
        by_patch = head(norm("final_norm")(tokens[:, :targets]))
        by_patch = by_patch.reshape(len(x), targets, patches_after, count, self.patch)
        squashed = by_patch.swapaxes(2, 3).reshape(len(x), targets, count, -1)[..., : self.horizon]
        return squashed, Scaling(scaling.mean[:, :targets], scaling.deviation[:, :targets])


def group_of_series(x: Windows, future: jax.Array | None, horizon: int) -> tuple[jax.Array, jax.Array]:
    """Each window's series before the origin, (batch, series, window), and from it on, NaN where unknown."""
    batch, window, channels = x.shape
    unknown = jnp.full((batch, horizon, channels), jnp.nan, x.dtype)
    rows = jnp.concatenate([x, unknown], axis=1)
    if future is not None:
        remedy = "It covers the window and then the horizon."
        check_axes("future", future, remedy, batch=batch, steps=window + horizon, covariates=None)
        rows = jnp.concatenate([rows, jnp.asarray(future, x.dtype)], axis=2)
    series = rows.swapaxes(1, 2)
    return series[..., :window], series[..., window:]


def interpolation(known: Sequence[float], wanted: Sequence[float]) -> np.ndarray:
    """The matrix (wanted, known) that interpolates between the quantiles at the `known` probabilities."""
    for probability in wanted:
        if not known[0] <= probability <= known[-1]:
            raise InputError(
                f"Chronos-2 has no quantile at {probability}. "
                f"Use probabilities from {known[0]} to {known[-1]}."
            )
    columns = [np.interp(wanted, known, unit) for unit in np.eye(len(known))]
    return np.stack(columns, axis=1)
