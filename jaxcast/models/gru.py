"""A stack of GRU layers that forecasts the whole horizon at once."""

from functools import partial
from typing import ClassVar

from jaxcast.models import places, work
from jaxcast.models.lstm import Direct
from jaxcast.models.sharing import Padding
from jaxcast.ops.recurrence import GRU_CELL, Cell


class GRU(Direct):
    """Gated recurrent layers, and a dense layer from the last hidden state to the whole horizon.

        r, z = σ(W x + U h + b)
        n = tanh(Wₙ x + bₙ + r (Uₙ h + cₙ))
        h' = (1 − z) n + z h

    Cho et al., "Learning phrase representations using RNN encoder-decoder for statistical machine
    translation", 2014. The reset gate acts after the product with Uₙ, as in PyTorch.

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
        >>> from jaxcast.models import GRU
        >>> model = GRU(horizon=12, units=16, layers=1)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    cell: ClassVar[Cell] = GRU_CELL
    padded_sizes = ("units", "layers")
    _padding = Padding(partial(places.gated, gates=3), work.recurrent)
