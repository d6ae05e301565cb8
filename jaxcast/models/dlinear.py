"""DLinear: two linear maps, of the trend and of what is left."""

from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.models.base import Model
from jaxcast.models.layers import Dense


class DLinear(Model):
    """forecast = Dense(trend) + Dense(x − trend), over time, with the same weights for every channel.

    The trend is the centred moving average of the window, its first and last values repeated.

    Attributes:
        smooth: Width of the moving average.

    Zeng et al., "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.
    """

    smooth: int = 25

    covariates: ClassVar[tuple[str, ...]] = ()
    lane_fields: ClassVar[tuple[str, ...]] = ()

    @nn.compact
    def network(self, x: jax.Array, *, train: bool, **covariates: Any) -> jax.Array:
        series = x[..., : self.count_targets(x)].swapaxes(1, 2)
        padded = jnp.pad(series, ((0, 0), (0, 0), ((self.smooth - 1) // 2, self.smooth // 2)), mode="edge")
        trend = nn.avg_pool(padded[..., None].astype(jnp.float32), (self.smooth,))[..., 0].astype(x.dtype)
        forecast = Dense(self.horizon, name="trend")(trend) + Dense(self.horizon, name="rest")(series - trend)
        return forecast.swapaxes(1, 2)
