"""The network that `auto` trains on all series at once."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.layers.basic import Dense
from jaxcast.models.base import Model
from jaxcast.ops.losses import Target
from jaxcast.ops.sums import at_least_float32

_STEP_UNITS = 16  # few, since this layer runs once for every step of the horizon


class MLP(Model):
    """The mean of three small residual networks, which read the window, its last half and its last quarter.

    Each is trained on its own error, so they are an ensemble at the price of one compilation. Each reads
    one target at a time, in units of that stretch's own level and spread. `static` ends with two numbers for
    each target, which the trainer adds: where zero lies, and the unit in which errors count.

    Attributes:
        units: Width of the two hidden layers.
        season: Steps in the main cycle.
        calendar: Whether to read the hour and weekday at which the forecast begins.
    """

    units: int = 128
    season: int = 1
    calendar: bool = False

    covariates = ("past", "future", "static")
    lane_fields = ()
    reads_scales = True  # so the trainer adds those numbers

    @staticmethod
    def settings_from_data(panel: Any) -> dict[str, Any]:
        """What a grid sets from each data set."""
        return {"season": panel.season}

    @nn.compact
    def _towers(self, x: jax.Array, **given: Any) -> jax.Array:
        """(3, batch, horizon, targets)."""
        batch, window, _ = x.shape
        targets = self.count_targets(x)
        zero = given["static"][:, -2 * targets : -targets, None]
        shared = self._shared(x, **given)[:, None].repeat(targets, axis=1)
        if targets > 1 and shared.size:
            shared = jnp.concatenate(
                [shared, jnp.eye(targets, dtype=x.dtype)[None].repeat(batch, axis=0)], -1
            )
        # The windows' statistics are in float32 or more, since float16 holds no square of a large outlier.
        y = at_least_float32(x[..., :targets].swapaxes(1, 2))
        # A window that reaches before its series repeats the first value, which tells nothing.
        first = jnp.maximum(jnp.argmax(y != y[..., :1], axis=-1, keepdims=True) - 1, 0)
        real = (jnp.arange(window)[None, None] >= first).astype(y.dtype)
        forecasts = []
        for share in (1, 2, 4):
            steps = min(max(window // share, self.season + 1, 4), window)
            values = y[..., -steps:]
            known = real[..., -steps:]
            level = _mean(values[..., -self.season :], known[..., -self.season :])
            spread = jnp.sqrt(_mean((values - _mean(values, known)) ** 2, known) + 1e-6)
            seen = (values - level) / spread * known
            # How large the swings are beside the level says whether they grow with it.
            relative = jnp.log(jnp.maximum(spread / (jnp.abs(level - zero) + spread), 1e-3)) / 2 + 1
            tamed = seen * jax.lax.rsqrt(1 + jnp.abs(seen) / 4)  # much like asinh, and far quicker
            parts = [tamed, known.mean(axis=-1, keepdims=True), relative, shared]
            inputs = jnp.concatenate(parts, axis=-1).reshape(batch * targets, -1).astype(x.dtype)
            hidden = nn.relu(Dense(self.units)(inputs))
            hidden = hidden + nn.relu(Dense(self.units)(hidden))
            ahead = _from_zero(self.horizon, hidden) + _from_zero(self.horizon, inputs)
            if "future" in given:
                future = given["future"][:, window - steps :]
                ahead = ahead + self._by_step(ahead, hidden, seen.astype(x.dtype), future)
            forecasts.append(ahead.reshape(batch, targets, self.horizon) * spread + level)
        return jnp.stack(forecasts).swapaxes(2, 3).astype(x.dtype)

    def _by_step(self, ahead: jax.Array, hidden: jax.Array, seen: jax.Array, future: jax.Array) -> jax.Array:
        """A correction from each step's own covariates. All steps share it, so it learns from every row."""
        _, targets, steps = seen.shape
        future = future.repeat(targets, axis=0)
        season = min(self.season, steps)
        now = future[:, steps:]
        # For each step of the horizon, the last step of the window at the same phase of the season.
        then = steps - season + np.arange(self.horizon) % season
        usual = future[:, :steps].mean(axis=1, keepdims=True)
        before = seen.reshape(-1, steps)[:, then]
        own = jnp.concatenate(
            [now, now - future[:, then], now - usual, jnp.stack([before, ahead], -1)], axis=-1
        )
        mixed = nn.relu(Dense(_STEP_UNITS)(own) + Dense(_STEP_UNITS)(hidden)[:, None])
        return _from_zero(1, mixed)[..., 0]

    def _shared(self, x: jax.Array, **given: Any) -> jax.Array:
        """(batch, n) what every tower reads of the covariates: one season back, and the horizon."""
        window = x.shape[1]
        targets = self.count_targets(x)
        first = max(window - max(self.season, 4), 0)
        parts = [given["static"][:, : -2 * targets], x[:, first:, targets:]]
        if "future" in given:
            parts.append(given["future"][:, first:])
        if "calendar" in given:
            hour, weekday = (given["calendar"][:, window, n] + 0.5 for n in range(2))
            angle = hour * (2 * jnp.pi * 23 / 24)
            parts += [
                jnp.sin(angle),
                jnp.cos(angle),
                jax.nn.one_hot(jnp.round(weekday * 6).astype(jnp.int32), 7, dtype=x.dtype),
            ]
        return jnp.concatenate([part.reshape(len(x), -1) for part in parts], axis=1)

    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        return self._towers(x, **covariates).mean(axis=0)

    def objective(self, x: jax.Array, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        unit = covariates["static"][:, None, -self.count_targets(x) :]
        target = target.replace(scale=target.scale / unit)  # type: ignore[attr-defined]
        return jax.vmap(target.error)(self._towers(x, **covariates)).mean()


def _from_zero(features: int, x: jax.Array) -> jax.Array:
    """A dense layer that starts at 0, so that training starts from the level."""
    return nn.Dense(features, kernel_init=nn.initializers.zeros, dtype=x.dtype)(x)


def _mean(values: jax.Array, known: jax.Array) -> jax.Array:
    return (values * known).sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True)
