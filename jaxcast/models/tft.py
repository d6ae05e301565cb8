"""The Temporal Fusion Transformer. Inside it, sequences are (steps, batch, features)."""

import dataclasses
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, Dropout, uniform
from jaxcast.layers.recurrent import Stack, State, known_inputs
from jaxcast.models.base import Model, Quantiles
from jaxcast.ops.attention import attention_weights, causal_mask, split_heads
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.losses import Target
from jaxcast.ops.platform import is_plain
from jaxcast.ops.sums import add_bias, at_least_float32


class Explanation(NamedTuple):
    """What a forecast drew on. Each array sums to 1 over its last axis, unless that is empty.

    The known variables are, in order: the `future` columns, the calendar features, and the step's position.
    """

    static: jax.Array  # (batch, static variables)
    past: jax.Array  # (batch, window, channels + known variables)
    future: jax.Array  # (batch, horizon, known variables)
    attention: jax.Array  # (batch, horizon, window + horizon), the mean of the heads


class Part(nn.Module):
    """The settings that every part of the network takes."""

    units: int
    dropout: float | jax.Array
    train: bool


class Gate(Part):
    """LayerNorm(skip + GLU(x)): lets the network pass by whatever made `x`."""

    @nn.compact
    def __call__(self, x: jax.Array, skip: jax.Array) -> jax.Array:
        x = Dropout(self.dropout)(x, train=self.train)
        return nn.LayerNorm(epsilon=1e-3, name="norm")(skip + nn.glu(Dense(2 * self.units, name="glu")(x)))


class GatedResidual(Part):
    """Gate(Dense(ELU(Dense(x) + Dense(context))), x), with one context (batch, units) for all steps."""

    outputs: int | None = None

    @nn.compact
    def __call__(self, x: jax.Array, context: jax.Array | None = None) -> jax.Array:
        outputs = self.outputs or self.units
        hidden = Dense(self.units, name="first")(x)
        if context is not None:
            hidden = hidden + Dense(self.units, use_bias=False, name="context")(context)[None]
        hidden = Dense(self.units, name="second")(nn.elu(hidden))
        skip = x if x.shape[-1] == outputs else Dense(outputs, name="skip")(x)
        return Gate(outputs, self.dropout, self.train, name="gate")(hidden, skip)


# Independent networks, one for each entry of the first axis, that compile as one.
GatedResiduals = nn.vmap(
    GatedResidual, variable_axes={"params": 0}, split_rngs={"params": True, "dropout": True}
)


class Embedding(nn.Module):
    """A line for each variable: (steps, batch, variables) to (variables, steps, batch, units)."""

    units: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", uniform(1), (x.shape[-1], self.units))
        bias = self.param("bias", uniform(1), (x.shape[-1], self.units))
        products = jnp.moveaxis(x, -1, 0)[..., None] * at_least_float32(kernel)[:, None, None]
        return add_bias(products, bias[:, None, None]).astype(jnp.result_type(x, kernel))


class VariableSelection(Part):
    """A weighted sum of embedded variables, each through its own network, and the weights."""

    @nn.compact
    def __call__(self, x: jax.Array, context: jax.Array | None = None) -> tuple[jax.Array, jax.Array]:
        settings = self.units, self.dropout, self.train
        if len(x) == 1:
            weights = jnp.ones_like(x[0, ..., :1])
        else:
            together = jnp.moveaxis(x, 0, 2).reshape(*x.shape[1:3], len(x) * self.units)
            weights = nn.softmax(GatedResidual(*settings, len(x), name="weigh")(together, context))
        each = GatedResiduals(*settings, name="each")(x)
        return (each * jnp.moveaxis(weights, -1, 0)[..., None]).sum(axis=0), weights


class InterpretableAttention(nn.Module):
    """Causal attention of the last `queries` steps. Heads share their values, so their weights add up."""

    heads: int
    queries: int

    @nn.compact
    def __call__(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = x.swapaxes(0, 1)
        _, steps, units = x.shape
        query = split_heads(Dense(units, use_bias=False, name="query")(x[:, -self.queries :]), self.heads)
        key = split_heads(Dense(units, use_bias=False, name="key")(x), self.heads)
        value = Dense(units // self.heads, use_bias=False, name="value")(x)
        weights = attention_weights(query, key, causal_mask(self.queries, steps)).mean(axis=1)
        return Dense(units, use_bias=False, name="out")(weights @ value).swapaxes(0, 1), weights


def _sorted(quantiles: Quantiles) -> Quantiles:
    if not is_plain(quantiles):
        return jnp.sort(quantiles, axis=1)
    # JAX cannot differentiate the sort of a sharded array, so each value goes to its rank by a sum.
    place = jnp.arange(quantiles.shape[1]).reshape(1, -1, 1, 1, 1)
    own = quantiles[:, :, None]
    other = quantiles[:, None]
    rank = jnp.where(place.swapaxes(1, 2) < place, other <= own, other < own).sum(axis=2)
    has_that_rank = rank[:, None] == place
    return (has_that_rank * other).sum(axis=2)


class TFT(Model):
    """Variable selection, an LSTM encoder and decoder, static enrichment and attention, joined by gates.

        loss = mean over p of max(p e, (p − 1) e),  e = y − ŷₚ

    Unless `point`, that quantile loss is used whatever loss is configured. Quantiles are sorted so that they
    never cross, and the median is the forecast. All variables are real numbers. A step's position is always a
    known one.

    Lim et al., "Temporal Fusion Transformers for interpretable multi-horizon time series forecasting",
    International Journal of Forecasting 2021.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of every part. A multiple of `heads`.
        layers: Layers of the LSTM encoder, and of the decoder.
        heads: Attention heads.
        dropout: Rate before every gate.
        probabilities: The rising probabilities whose quantiles are learned. Must include 0.5.
        calendar: Whether to read the calendar features, when they are given.
        point: Whether to learn one output, on the configured loss, and no `probabilities`. It stands for the
            median. With `loss="mse"` that is the TFT of the PHILNet paper.

    Examples:
        >>> import jax
        >>> from jaxcast.models import TFT
        >>> model = TFT(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x, method="quantiles").shape
        (4, 3, 12, 1)
    """

    units: int = 32
    layers: int = 1
    heads: int = 4
    dropout: float | jax.Array = 0.1
    probabilities: tuple[float, ...] = (0.1, 0.5, 0.9)
    calendar: bool = False
    point: bool = dataclasses.field(default=False, kw_only=True)

    covariates: ClassVar[tuple[str, ...]] = ("past", "future", "static")

    @nn.nowrap
    def _learned(self) -> tuple[float, ...]:
        return (0.5,) if self.point else self.probabilities

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.units % self.heads:
            raise InputError(f"units is {self.units} and heads is {self.heads}. Use a multiple of heads.")
        if not (
            isinstance(self.probabilities, tuple | list)
            and all(isinstance(p, float) for p in self.probabilities)
            and all(low < high for low, high in pairwise((0, *self.probabilities, 1)))
            and 0.5 in self.probabilities
        ):
            raise InputError(
                f"probabilities is {self.probabilities}. Use rising numbers between 0 and 1 that include 0.5."
            )

    @nn.compact
    def _fuse(self, x: jax.Array, *, train: bool, **covariates: Any) -> tuple[jax.Array, Explanation]:
        """Unsorted quantiles (batch, probabilities, horizon, targets), and what they drew on."""
        batch, window, _ = x.shape
        part = self.units, self.dropout, train

        static = known_inputs(x, self.horizon, covariates, static=True)[:1]
        selection = enrichment = None
        state: State | None = None
        static_weights = static
        if static.shape[-1]:
            static = Embedding(self.units, name="embed_static")(static)
            static, static_weights = VariableSelection(*part, name="select_static")(static)
            selection, enrichment, h, c = GatedResiduals(*part, name="contexts")(jnp.tile(static, (4, 1, 1)))
            state = ((h, c),) * self.layers

        known = known_inputs(x, self.horizon, covariates, future=True, calendar=self.calendar)
        position = (jnp.arange(-window, self.horizon) / len(known)).astype(x.dtype)
        known = jnp.concatenate([known, position[:, None, None] + jnp.zeros_like(x[None, :, 0, :1])], axis=-1)
        known = Embedding(self.units, name="embed_known")(known)
        past = jnp.concatenate(
            [Embedding(self.units, name="embed_past")(x.swapaxes(0, 1)), known[:, :window]]
        )
        past, past_weights = VariableSelection(*part, name="select_past")(past, selection)
        future, future_weights = VariableSelection(*part, name="select_future")(known[:, window:], selection)

        encoded, state = Stack(self.units, self.layers, name="encoder")(past, state)
        decoded, _ = Stack(self.units, self.layers, name="decoder")(future, state)
        local = Gate(*part, name="gate_lstm")(jnp.vstack([encoded, decoded]), jnp.vstack([past, future]))

        enriched = GatedResidual(*part, name="enrich")(local, enrichment)
        attended, attention = InterpretableAttention(self.heads, self.horizon, name="attention")(enriched)
        fused = Gate(*part, name="gate_attention")(attended, enriched[window:])
        fused = Gate(*part, name="gate_output")(GatedResidual(*part, name="feed")(fused), local[window:])

        count = len(self._learned())
        targets = self.count_targets(x)
        quantiles = Dense(count * targets, name="head")(fused).reshape(self.horizon, batch, count, targets)
        weights = static_weights[0], past_weights.swapaxes(0, 1), future_weights.swapaxes(0, 1)
        return quantiles.transpose(1, 2, 0, 3), Explanation(*weights, attention)

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        quantiles, _ = self._fuse(x, train=train, **covariates)
        return _sorted(quantiles)[:, self._learned().index(0.5)]

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        quantiles, _ = self._fuse(x, train=train, **covariates)
        if self.point:
            return target.error(quantiles[:, 0])
        error = (target.values[:, None] - quantiles.astype(target.values.dtype)) * target.scale[:, None]
        p = jnp.asarray(self.probabilities, error.dtype)[None, :, None, None]
        return target.mean(jnp.maximum(p * error, (p - 1) * error).mean(axis=1))

    def quantiles(
        self, x: Windows, probabilities: Sequence[float] | None = None, **covariates: Any
    ) -> Quantiles:
        """Forecast the quantiles that the model has learned.

        Args:
            x: Windows (batch, window, channels).
            probabilities: Some of the model's own `probabilities`. By default all of them.
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The quantiles (batch, probabilities, horizon, targets), in the units of `x`.

        Raises:
            InputError: If the model has not learned one of those quantiles.
        """
        x, level, scale = self.anchored(x)
        learned = [round(p, 6) for p in self._learned()]
        wanted = learned if probabilities is None else [round(float(p), 6) for p in probabilities]
        if not set(wanted) <= set(learned):
            remedy = f"probabilities={tuple(sorted({*learned, *wanted}))}"
            if self.point:
                remedy = f"point=False and {remedy}"
            raise InputError(
                f"this TFT learned the quantiles {learned}, not all of {wanted}. Train one with {remedy}."
            )
        quantiles = _sorted(self._fuse(x, train=False, **covariates)[0])
        return quantiles[:, [learned.index(p) for p in wanted]] * scale[:, None] + level[:, None]

    def explain(self, x: Windows, **covariates: Any) -> Explanation:
        """Show which variables and steps each forecast drew on.

        Args:
            x: Windows (batch, window, channels).
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            A named tuple of weights that sum to 1 over their last axis: `static` (batch, static variables),
            `past` (batch, window, channels + known variables), `future` (batch, horizon, known variables) and
            `attention` (batch, horizon, window + horizon). The known variables are the `future` columns, the
            calendar features and the step's position, in that order.
        """
        x, _, _ = self.anchored(x)
        _, explanation = self._fuse(x, train=False, **covariates)
        return explanation
