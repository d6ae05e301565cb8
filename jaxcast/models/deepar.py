"""DeepAR: an LSTM that gives the distribution of the next value."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from jaxcast.errors import InputError
from jaxcast.layers.recurrent import Decoder, State, known_inputs, with_known
from jaxcast.models import places, work
from jaxcast.models.base import Model, Paths, Quantiles
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.losses import Target


def gaussian(output: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean and the deviation that a step's output stands for."""
    mean, spread = jnp.split(output, 2, axis=-1)
    # Without a floor the loss of a constant series has no minimum.
    return mean, nn.softplus(spread) + 1e-3


def draw(output: jax.Array, noise: jax.Array | float) -> jax.Array:
    """The value `noise` deviations from the mean."""
    mean, deviation = gaussian(output)
    return mean + deviation * noise


def ranked_probability_score(misses: jax.Array, deviation: jax.Array) -> jax.Array:
    """The continuous ranked probability score of Gaussians whose values lie `misses` deviations away.

    Gneiting and Raftery, "Strictly Proper Scoring Rules, Prediction, and Estimation", JASA 2007.
    """
    return deviation * (misses * (2 * norm.cdf(misses) - 1) + 2 * norm.pdf(misses) - 1 / math.sqrt(math.pi))


def _repeated(x: jax.Array, times: int) -> jax.Array:
    """Each window of (..., batch, n) so many times. Unlike `jnp.repeat`, it takes a sharded batch."""
    *leading, batch, n = x.shape
    return jnp.broadcast_to(x[..., None, :], (*leading, batch, times, n)).reshape(*leading, batch * times, n)


class DeepAR(Model):
    """One LSTM runs over window and horizon, and gives a Gaussian for each value from the value before.

        hₜ = LSTM(hₜ₋₁, yₜ₋₁, covariatesₜ)
        yₜ ~ Normal(Dense(hₜ), softplus(Dense(hₜ)))

    The loss is the horizon's negative log likelihood under teacher forcing, whatever loss is configured.
    The point forecast feeds back the means and needs no key. `sample` and `quantiles` feed back draws, and
    need `rngs={"sample": key}`. Past covariates are not read, as they are unknown over the horizon.

    Salinas et al., "DeepAR: probabilistic forecasting with autoregressive recurrent networks",
    International Journal of Forecasting 2020.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of each LSTM layer.
        layers: LSTM layers.
        dropout: Rate on the top hidden states.
        calendar: Whether to read the calendar features, when they are given.
        crps: Whether to train on the continuous ranked probability score of the same Gaussians instead. Under
            the likelihood, a value pulls on its mean by its error over its variance. So the easiest series,
            and any jump after a flat window, rule the training. Under this score no value pulls harder than
            it does under the absolute error. A `Forecaster` switches it on.

    Examples:
        >>> import jax
        >>> from jaxcast.models import DeepAR
        >>> model = DeepAR(horizon=12, units=16)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x, 50, method="sample", rngs={"sample": jax.random.key(1)}).shape
        (4, 50, 12, 1)
    """

    units: int = 40
    layers: int = 1
    dropout: float | jax.Array = 0.0
    calendar: bool = False
    crps: bool = dataclasses.field(default=False, kw_only=True)

    # On the likelihood it loses to the seasonal naive forecast on M3.
    suggested: ClassVar[Mapping[str, Any]] = {"crps": True}
    covariates: ClassVar[tuple[str, ...]] = ("future", "static")
    padded_sizes = ("units",)
    _padding = Padding(places.gated, partial(work.recurrent, decodes=True))

    @nn.compact
    def _condition(self, x: jax.Array, **covariates: Any) -> tuple[Decoder, jax.Array, jax.Array, State]:
        """The decoder, and what it starts the horizon with: the last value, the covariates and its state."""
        values = x[..., : self.count_targets(x)]
        known = known_inputs(x, self.horizon, covariates, future=True, calendar=self.calendar, static=True)
        decoder = Decoder(self.units, self.layers, 2 * values.shape[-1], self.dropout, name="decoder")
        previous = jnp.pad(values[:, :-1], ((0, 0), (1, 0), (0, 0)))  # each step reads the value before it
        _, state = decoder.stack(with_known(previous, known))
        return decoder, values[:, -1], known[-self.horizon :], state

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        decoder, last, known, state = self._condition(x, **covariates)
        return decoder.free(last, known, state, train=train, choose=lambda output, _: gaussian(output)[0])

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        decoder, last, known, state = self._condition(x, **covariates)
        output = decoder.forced(last, target, known, state, train=train)
        mean, deviation = gaussian(output.astype(target.values.dtype))
        misses = (target.values - mean) / deviation
        if self.crps:
            return target.mean(ranked_probability_score(misses, deviation * target.scale))
        surprise = 0.5 * jnp.square(misses) + jnp.log(deviation * target.scale)
        return target.mean(surprise + 0.5 * math.log(2 * math.pi))

    def sample(self, x: Windows, samples: int = 200, **covariates: Any) -> Paths:
        """Draw independent paths of the horizon. Pass `rngs={"sample": key}` to `apply`.

        Args:
            x: Windows (batch, window, channels).
            samples: How many paths to draw for each window.
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The paths (batch, samples, horizon, targets), in the units of `x`.
        """
        return self._paths(x, samples, shared_noise=False, **covariates)

    def quantiles(
        self,
        x: Windows,
        probabilities: Sequence[float] = (0.1, 0.5, 0.9),
        samples: int = 200,
        **covariates: Any,
    ) -> Quantiles:
        """Estimate quantiles from sampled paths. Pass `rngs={"sample": key}` to `apply`.

        All windows use the same noise, so a window's quantiles do not depend on its place in the batch.

        Args:
            x: Windows (batch, window, channels).
            probabilities: The probabilities whose quantiles are wanted, each between 0 and 1.
            samples: How many paths to draw for each window.
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The quantiles (batch, probabilities, horizon, targets), in the units of `x`.
        """
        if not all(0 < p < 1 for p in probabilities):
            raise InputError(f"probabilities is {probabilities}. Use numbers between 0 and 1.")
        paths = self._paths(x, samples, shared_noise=True, **covariates)
        return jnp.quantile(paths, jnp.asarray(probabilities), axis=1).swapaxes(0, 1)

    def _paths(self, x: jax.Array, samples: int, *, shared_noise: bool, **covariates: Any) -> jax.Array:
        if samples < 1:
            raise InputError(f"samples is {samples}. Use 1 or more.")
        x, level, scale = self.anchored(x)
        decoder, last, known, state = self._condition(x, **covariates)
        batch, targets = last.shape
        key = self.make_rng("sample")
        if shared_noise:
            noise = jax.random.normal(key, (self.horizon, samples, targets))
            noise = jnp.tile(noise, (1, batch, 1))
        else:
            noise = jax.random.normal(key, (self.horizon, batch * samples, targets))
        last, known, state = jax.tree.map(lambda a: _repeated(a, samples), (last, known, state))
        paths = decoder.free(last, known, state, train=False, choose=draw, noise=noise)
        return paths.reshape(batch, samples, self.horizon, targets) * scale[:, None] + level[:, None]
