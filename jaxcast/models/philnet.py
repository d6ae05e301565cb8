"""PHILNet and HLNet: levels that forecast ever less smoothed versions of a series."""

import dataclasses
import math
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, Dropout
from jaxcast.layers.recurrent import Stack, last_states
from jaxcast.models import places, work
from jaxcast.models.exogenous import Exogenous
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Series, Windows
from jaxcast.ops.losses import Target
from jaxcast.ops.padding import Bounded, own, share
from jaxcast.ops.pooling import averaged_steps, unpadded_average


def exponential_average(x: Series, width: int) -> Series:
    """`unpadded_average` with weights that fall with age as those of exponential smoothing of that span."""
    steps = int(averaged_steps(x.shape[1], width))
    count = jnp.asarray(own(width), jnp.float32)
    if isinstance(width, Bounded):
        x = jnp.pad(x, ((0, 0), (0, width - 1), (0, 0)))
    age = count - 1 - jnp.arange(int(width), dtype=jnp.float32)
    weights = jnp.where(age >= 0, ((count - 1) / (count + 1)) ** jnp.maximum(age, 0), 0).astype(x.dtype)
    first, *later = (weights[start] * x[:, start : start + steps] for start in range(width))
    return sum(later, first) / weights.sum()


SMOOTHERS = {"mean": unpadded_average, "exponential": exponential_average}


class PHILNet(Exogenous):
    """Levels of LSTM layers, each reading a moving average of the window and forecasting the same average.

        hᵢ = LSTMᵢ(average(x, widthᵢ))
        ŷᵢ = Denseᵢ(h₁, ..., hᵢ)
        loss = Σᵢ weightᵢ error(ŷᵢ, average(y, widthᵢ))

    The last width is 1, and that level's output is the forecast.

    Jiménez-Navarro et al., "PHILNet: a novel efficient approach for time series forecasting using deep
    learning", Information Sciences 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of each LSTM layer.
        layers: LSTM layers in all, shared evenly. Every level has at least one; later levels get any spare.
        smooth: Smoothing width of the first of two levels. By default 2, or 1 if the horizon is 1.
        widths: The falling widths of any number of levels, such as (8, 4, 1). Overrides `smooth`.
        dropout: Rate on each level's last hidden state.
        smoother: The average: "mean", or "exponential", whose weights over the same steps fall with age by
            (width − 1) / (width + 1). The paper proposes other smoothers as future work.
        level_weight: The weight of a level's loss, as a multiple of the next level's; the last has 1. The
            paper proposes such weights too.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import PHILNet
        >>> model = PHILNet(horizon=12, smooth=4)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x, method="levels")[0].shape
        (4, 9, 1)
    """

    units: int = 32
    layers: int = 2
    smooth: int | None = None
    widths: tuple[int, ...] | None = None
    dropout: float | jax.Array = 0.0
    smoother: str = dataclasses.field(default="mean", kw_only=True)
    level_weight: float | jax.Array = dataclasses.field(default=1.0, kw_only=True)

    lane_fields = ("dropout", "level_weight")
    padded_sizes = ("units", "layers", "smooth")
    _padding = Padding(places.gated, partial(work.recurrent, levels=2))
    # Whether a level's loss also trains the levels before it.
    joint: ClassVar[bool] = True

    @nn.nowrap
    def _widths(self) -> tuple[int, ...]:
        """The smoothing width of each level, the widest first."""
        if self.widths is not None:
            return tuple(self.widths)
        return (self.smooth or min(2, self.horizon), 1)

    @nn.nowrap
    def check(self, window: int) -> None:
        super().check(window)
        if self.widths is not None and not (
            isinstance(self.widths, tuple | list)
            and all(isinstance(width, int) for width in self.widths)
            and tuple(self.widths[-1:]) == (1,)
            and all(wide > narrow for wide, narrow in pairwise(self.widths))
        ):
            raise InputError(f"widths is {self.widths}. Use whole numbers that fall to 1, such as (4, 2, 1).")
        if self.smoother not in SMOOTHERS:
            raise InputError(f"smoother {self.smoother!r} is unknown. Use {' or '.join(SMOOTHERS)}.")
        if isinstance(self.level_weight, int | float) and not 0 <= self.level_weight < math.inf:
            raise InputError(f"level_weight is {self.level_weight}. Use a number from 0; the paper has 1.")
        widest = self._widths()[0]
        most = min(window, self.horizon)
        if widest > most:
            raise InputError(
                f"a smoothing width of {widest} does not fit window {window} and horizon {self.horizon}. "
                f"Use {'smooth' if self.widths is None else 'widths'} of {most} or less."
            )

    @nn.compact
    def _levels(self, x: jax.Array, *, train: bool, **covariates: Any) -> list[jax.Array]:
        widths = self._widths()
        targets = self.count_targets(x)
        x = self.widened(x, covariates)
        stacks = []
        for n in range(len(widths)):
            stacks.append(Stack(self.units, share(self.layers, n, len(widths)), name=f"stack_{n}"))
        averages = [SMOOTHERS[self.smoother](x, width).swapaxes(0, 1) for width in widths]
        lengths = [averaged_steps(x.shape[1], width) for width in widths]
        states = last_states(stacks, averages, lengths)
        earlier: list[jax.Array] = []
        forecasts = []
        for n, (width, state) in enumerate(zip(widths, states, strict=True)):
            hidden = Dropout(self.dropout, self.units)(state, train=train)
            steps = int(averaged_steps(self.horizon, width))
            forecast = Dense(steps * targets, name=f"head_{n}")(jnp.concatenate([*earlier, hidden], axis=1))
            forecasts.append(forecast.reshape(len(x), steps, targets))
            earlier.append(hidden if self.joint else jax.lax.stop_gradient(hidden))
        return forecasts

    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        return self._levels(x, train=train, **covariates)[-1]

    def objective(self, x: Windows, target: Target, *, train: bool, **covariates: Any) -> jax.Array:
        levels = zip(self._widths(), self._levels(x, train=train, **covariates), strict=True)
        errors = [_smoothed(target, width, self.smoother).error(level) for width, level in levels]
        total = errors[0]
        for error in errors[1:]:
            total = self.level_weight * total + error
        return total

    def levels(self, x: Windows, **covariates: Any) -> list[Forecasts]:
        """Give each level's forecast of its own moving average.

        Args:
            x: Windows (batch, window, channels).
            **covariates: `future` and `static`, if the model is `exogenous`.

        Returns:
            An array (batch, horizon − width + 1, targets) for each level, in the units of `x`. The smoothest
            is first, and the last is the forecast. Step t of a level averages the horizon's steps from t to
            t + width − 1.
        """
        x, level, scale = self.prepared(x, covariates)
        level = jnp.repeat(level, self.horizon // level.shape[1], axis=1)
        pairs = zip(self._widths(), self._levels(x, train=False, **covariates), strict=True)
        return [forecast * scale + SMOOTHERS[self.smoother](level, width) for width, forecast in pairs]


class HLNet(PHILNet):
    """PHILNet with the gradient stopped at earlier levels' hidden states, so each learns from its own loss.

        ŷᵢ = Denseᵢ(stop(h₁), ..., stop(hᵢ₋₁), hᵢ)

    Jiménez-Navarro et al., "HLNet: a novel hierarchical deep neural network for time series forecasting",
    2021.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of each LSTM layer.
        layers: LSTM layers in all, shared evenly. Every level has at least one; later levels get any spare.
        smooth: Smoothing width of the first of two levels. By default 2, or 1 if the horizon is 1.
        widths: The falling widths of any number of levels, such as (8, 4, 1). Overrides `smooth`.
        dropout: Rate on each level's last hidden state.
        smoother: The average: "mean", or "exponential", whose weights over the same steps fall with age by
            (width − 1) / (width + 1). The paper proposes other smoothers as future work.
        level_weight: The weight of a level's loss, as a multiple of the next level's; the last has 1. The
            paper proposes such weights too.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import HLNet
        >>> model = HLNet(horizon=12, smooth=4)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    joint: ClassVar[bool] = False
    # It trains in another way than PHILNet, so it declares for itself how it is padded.
    padded_sizes = PHILNet.padded_sizes
    _padding = PHILNet._padding


def _smoothed(target: Target, width: int, smoother: str) -> Target:
    """The moving average of the truth. An average over any missing value is itself missing."""
    complete = unpadded_average((target.weight > 0).astype(jnp.float32), width) > 1 - 0.5 / width
    weight = jnp.where(complete, unpadded_average(target.weight, width), 0)
    smooth = SMOOTHERS[smoother]
    level = target.level
    if not isinstance(target.loss, str):  # only a user's loss reads the level, which may differ by step
        level = smooth(jnp.broadcast_to(level, target.values.shape), width)
    return Target(smooth(target.values, width), weight, target.scale, target.loss, level)
