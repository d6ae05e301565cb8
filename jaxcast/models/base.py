"""What all models share: the anchor, the checks and the way to a loss."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeAlias

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.ops.anchor import ANCHORS, level_and_scale, season_of, seasonal_pattern
from jaxcast.ops.axes import Forecasts, Windows, check_axes
from jaxcast.ops.losses import Loss, Target

Partials: TypeAlias = Annotated[jax.Array, "batch blocks horizon targets"]
Paths: TypeAlias = Annotated[jax.Array, "batch samples horizon targets"]
Quantiles: TypeAlias = Annotated[jax.Array, "batch probabilities horizon targets"]

LOSSES_COLLECTION = "losses"  # the trainer adds to the loss whatever a module sows into it


def one_array(cls: type, output: Any) -> jax.Array:
    """What a module of this class gave as its forecast. Raises `InputError` if that is no array."""
    if not hasattr(output, "shape"):
        raise InputError(
            f"{cls.__name__} returned a {type(output).__name__}. Return one array (batch, horizon, targets). "
            'Sow a further loss into "losses", and give anything else a method of its own.'
        )
    return output


class Model(nn.Module):
    """Maps windows (batch, window, channels) to forecasts (batch, horizon, targets).

    A subclass writes `network`, and `objective` if it has a loss of its own. Both see anchored values.
    The forecast is of the first `targets` channels; any others are past covariates.

    Covariates are optional keywords: `calendar` (batch, window + horizon, 4), which the trainer passes
    to a model whose field `calendar` is true; `future` (batch, window + horizon, n); `static` (batch, n).

    Variables start as float32. A forecast is computed in the floating dtype that `x` and the variables
    promote to, and has that dtype; covariates are cast to it.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").

    Examples:
        A model of your own, which maps the window to the horizon by one dense layer:

        >>> import flax.linen as nn
        >>> import jax
        >>> from jaxcast.models import Model
        >>> class Linear(Model):
        ...     @nn.compact
        ...     def network(self, x, *, train, **covariates):
        ...         targets = x[..., : self.targets]
        ...         return nn.Dense(self.horizon)(targets.mT).mT
        >>> model = Linear(horizon=12, anchor="last")
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
        >>> y = jax.numpy.ones((4, 12, 1))
        >>> model.apply(variables, x, y, method="loss").shape
        ()
    """

    horizon: int
    targets: int | None = None
    anchor: str = "none"

    # Which of "past", "future" and "static" inform the forecast.
    covariates: ClassVar[tuple[str, ...]] = ("past",)
    # Fields that may hold a traced value, so that lanes which differ in them share a program.
    lane_fields: ClassVar[tuple[str, ...]] = ("dropout",)
    # Values that a forecaster gives some fields, where the paper's default suits users' series badly.
    suggested: ClassVar[Mapping[str, Any]] = {}

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        """Compute the forecast from anchored windows. Every subclass writes this method.

        Args:
            x: Windows (batch, window, channels), with the anchor taken off.
            train: Whether this is a training step, in which dropout acts.
            **covariates: Those of `calendar`, `future` and `static` that the caller gave.

        Returns:
            The anchored forecast (batch, horizon, targets), in the dtype of `x`.
        """
        raise NotImplementedError

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        """Compute what training lowers. A subclass writes this method if it has a loss of its own.

        Args:
            x: Windows (batch, window, channels), with the anchor taken off.
            target: The truth. `target.values` is (batch, horizon, targets), anchored like `x`.
                `target.error(forecast)` is the configured loss, and `target.mean(terms)` is a weighted
                mean that leaves missing values out.
            train: Whether this is a training step, in which dropout acts.
            **covariates: Those of `calendar`, `future` and `static` that the caller gave.

        Returns:
            A scalar. By default it is the configured loss of the forecast of `network`.
        """
        return target.error(one_array(type(self), self.network(x, train=train, **covariates)))

    @nn.nowrap
    def check(self, window: int) -> None:
        """Raise `InputError` if these settings cannot run on this window. Traces nothing."""
        season = season_of(self.anchor)
        if not season and self.anchor not in ANCHORS:
            raise InputError(
                f"anchor {self.anchor!r} is unknown. Use one of {', '.join(ANCHORS)}, or a seasonal one such "
                "as season12."
            )
        if window < 2 * season:
            raise InputError(
                f"anchor {self.anchor} needs two cycles, and the window is {window}. "
                f"Use a window of {2 * season} or more, or another anchor."
            )
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if type(value) is int and value < 1 and field.name not in ("dropout", "level_weight"):
                raise InputError(f"{field.name} is {value}. Use 1 or more.")
        rate = getattr(self, "dropout", 0.0)
        if isinstance(rate, int | float) and not 0 <= rate < 1:
            raise InputError(f"dropout is {rate}. Use a rate from 0 to below 1.")

    @nn.nowrap
    def with_settings(self, settings: Mapping[str, Any]) -> "Model":
        """A copy with other values of some settings."""
        return self.clone(**settings)

    @nn.nowrap
    def count_targets(self, x: Windows) -> int:
        """How many channels are forecast."""
        return self.targets or x.shape[-1]

    @nn.nowrap
    def checked(self, x: Windows) -> Windows:
        """The windows in the dtype of the forecast. Raises `InputError` if the model cannot run on them."""
        check_axes("x", x, "For one channel use x[..., None].", batch=None, window=None, channels=None)
        self.check(x.shape[1])
        targets = self.count_targets(x)
        if targets > x.shape[-1]:
            raise InputError(f"targets is {targets}, but x has {x.shape[-1]} channels. Use fewer targets.")
        weights = [] if self.scope is None else jax.tree.leaves(self.variables.get("params"))
        dtypes = {dtype for dtype in map(jnp.result_type, weights) if jnp.issubdtype(dtype, jnp.floating)}
        if self.scope is not None and self.is_initializing():
            dtypes.add(jnp.dtype(jnp.float32))
        return jnp.asarray(x, jnp.result_type(jnp.result_type(x, float), *dtypes))

    @nn.nowrap
    def anchored(self, x: Windows) -> tuple[Windows, jax.Array, jax.Array]:
        """The windows with their anchor taken off, and the targets' level and scale (batch, 1, targets).

        A seasonal anchor gives a level for each step of the horizon.
        """
        x = self.checked(x)
        targets = self.count_targets(x)
        season = season_of(self.anchor)
        if season:
            window = x.shape[1]
            pattern = seasonal_pattern(x, season, self.horizon)
            adjusted = x - pattern[:, :window]
            mean, scale = level_and_scale(adjusted, "standard")
            level = mean + pattern[:, window:]
            return (adjusted - mean) / scale, level[..., :targets], scale[..., :targets]
        level, scale = level_and_scale(x, self.anchor)
        return (x - level) / scale, level[..., :targets], scale[..., :targets]

    @nn.nowrap
    def prepared(self, x: Windows, covariates: Mapping[str, Any]) -> tuple[Windows, jax.Array, jax.Array]:
        """As `anchored`. A model overrides it if covariates give each forecast step its own level."""
        return self.anchored(x)

    def __call__(self, x: Windows, *, train: bool = False, **covariates: Any) -> Forecasts:
        """Forecast from a batch of windows.

        Args:
            x: Windows (batch, window, channels).
            train: Whether dropout acts. If so, pass `rngs={"dropout": key}` to `apply`.
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The forecast (batch, horizon, targets), in the units of `x`.

        Raises:
            InputError: If `x` has other axes, or the model's settings cannot run on it.
        """
        x, level, scale = self.prepared(x, covariates)
        return one_array(type(self), self.network(x, train=train, **covariates)) * scale + level

    def forecast_in(self, x: Windows, dtype: Any, **covariates: Any) -> Forecasts:
        """The forecast with the network in `dtype`, as `loss` runs it. The anchor keeps the dtype of `x`."""
        x, level, scale = self.prepared(x, covariates)
        x, covariates = jax.tree.map(lambda array: array.astype(dtype), (x, covariates))
        return self.network(x, train=False, **covariates) * scale + level

    def loss(
        self,
        x: Windows,
        y: Forecasts,
        weight: Forecasts | None = None,
        *,
        loss: Loss = "mse",
        dtype: Any = None,
        train: bool = False,
        **covariates: Any,
    ) -> jax.Array:
        """Compute the training loss of a batch.

        Args:
            x: Windows (batch, window, channels).
            y: The true values (batch, horizon, targets). They must be finite, even where they are missing.
            weight: The weight of each value of `y`, which is 0 for a missing one. By default all are 1.
            loss: "mse", "mae", "huber", or a function of (forecast, truth) that gives a loss for each value.
                A model with a loss of its own, such as DeepAR, ignores it.
            dtype: The dtype to which the anchored windows and the covariates are cast for the network.
            train: Whether dropout acts. If so, pass `rngs={"dropout": key}` to `apply`.
            **covariates: Any of `calendar`, `future` and `static`.

        Returns:
            The loss, a scalar.
        """
        x, level, scale = self.prepared(x, covariates)
        check_axes("y", y, batch=len(x), horizon=self.horizon, targets=self.count_targets(x))
        if weight is None:
            weight = jnp.ones_like(y)
        else:
            weight = jnp.broadcast_to(weight, y.shape)
        target = Target((y - level) / scale, weight, scale, loss, level)
        x, covariates = jax.tree.map(lambda a: a.astype(dtype or x.dtype), (x, covariates))
        return self.objective(x, target, train=train, **covariates)


class AttentionModel(Model):
    """A model whose attention heads share its width."""

    units: int = 256
    heads: int = 8

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.units % self.heads:
            next_multiple = self.units + self.heads - self.units % self.heads
            raise InputError(
                f"units is {self.units}, which {self.heads} heads cannot share evenly. Use a multiple of "
                f"{self.heads}, such as {next_multiple}, or other heads."
            )
