"""DLinear: two linear maps, of the trend and of what is left."""

from typing import Any, ClassVar

import flax.linen as nn

from jaxcast.layers.basic import Dense, repeat_ends
from jaxcast.models.base import Model
from jaxcast.ops.axes import Forecasts, Windows
from jaxcast.ops.pooling import unpadded_average


class DLinear(Model):
    """forecast = Dense(trend) + Dense(x − trend), over time, with the same weights for every channel.

    The trend is the centred moving average of the window, its first and last values repeated.

    Zeng et al., "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.

    Args:
        horizon: Steps to forecast.
        targets: How many channels to forecast, counted from the first. By default all of them.
        anchor: What is taken off each window and put back on its forecast: "none", its "last" value, its
            "mean", or its mean and standard deviation ("standard").
        smooth: Width of the moving average.

    Examples:
        >>> import jax
        >>> from jaxcast.models import DLinear
        >>> model = DLinear(horizon=12, smooth=7)
        >>> x = jax.numpy.ones((4, 48, 1))
        >>> variables = model.init(jax.random.key(0), x)
        >>> model.apply(variables, x).shape
        (4, 12, 1)
    """

    smooth: int = 25

    covariates: ClassVar[tuple[str, ...]] = ()
    lane_fields: ClassVar[tuple[str, ...]] = ()

    @nn.compact
    def network(self, x: Windows, *, train: bool, **covariates: Any) -> Forecasts:
        x = x[..., : self.count_targets(x)]
        padded = repeat_ends(x, (self.smooth - 1) // 2, self.smooth // 2)
        trend = unpadded_average(padded, self.smooth)
        from_trend = Dense(self.horizon, name="trend")(trend.mT)
        from_rest = Dense(self.horizon, name="rest")((x - trend).mT)
        return (from_trend + from_rest).mT
