"""A stack of LSTM layers that forecasts the whole horizon at once."""

from typing import Any, ClassVar

import flax.linen as nn
import jax

from jaxcast.layers.basic import Dense, Dropout
from jaxcast.layers.recurrent import Stack, with_known
from jaxcast.models import places, work
from jaxcast.models.exogenous import Exogenous
from jaxcast.models.sharing import Padding
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.recurrence import LSTM_CELL, Cell


class Direct(Exogenous):
    """A recurrent stack, and a dense layer from its last hidden state to the whole horizon."""

    units: int = 32
    layers: int = 2
    dropout: float | jax.Array = 0.0
    calendar: bool = False

    cell: ClassVar[Cell]

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        known = self.known(x, covariates, calendar=self.calendar)
        hidden = Stack(self.units, self.layers, self.cell, name="stack").last(with_known(x, known))
        hidden = Dropout(self.dropout, self.units)(hidden, train=train)
        targets = self.count_targets(x)
        return Dense(self.horizon * targets, name="head")(hidden).reshape(len(x), self.horizon, targets)


class LSTM(Direct):
    """Long short-term memory layers, and a dense layer from the last hidden state to the whole horizon.

        i, f, g, o = W x + U h + b
        c' = σ(f) c + σ(i) tanh(g)
        h' = σ(o) tanh(c')

    Hochreiter and Schmidhuber, "Long short-term memory", Neural Computation 1997.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        units: Width of each layer.
        layers: Number of layers.
        dropout: Rate on the last hidden state.
        calendar: Whether to read the window's calendar features, when they are given.
        exogenous: Whether to read future and static covariates. They become further channels, and a learned
            effect of the future ones is taken off the window and added to the forecast.

    Examples:
        >>> import jax
        >>> from jaxcast.models import LSTM
        >>> model = LSTM(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    cell: ClassVar[Cell] = LSTM_CELL
    padded_sizes = ("units", "layers")
    _padding = Padding(places.gated, work.recurrent)
