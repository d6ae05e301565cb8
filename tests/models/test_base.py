import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.models import Model


class One(Model):
    def network(self, x, *, train, **covariates):
        return x[:, : self.horizon] * 0 + 1


@pytest.mark.parametrize("anchor", ["none", "last", "mean", "standard"])
def test_an_anchor_is_put_back_on_the_forecast_and_the_loss_is_in_the_datas_units(anchor):
    x, y = np.split(np.random.default_rng(0).normal(5, 3, (4, 11, 2)).astype(np.float32), [8], axis=1)
    mean = x.mean(axis=1, keepdims=True)
    expected = {
        "none": 1,
        "last": x[:, -1:] + 1,
        "mean": mean + 1,
        "standard": mean + x.std(1, keepdims=True),
    }
    forecast, model = np.broadcast_to(expected[anchor], y.shape), One(3, anchor=anchor)
    np.testing.assert_allclose(model.apply({}, x), forecast, rtol=1e-5)
    assert model.apply({}, x, y, method="loss") == pytest.approx(np.mean((forecast - y) ** 2), rel=1e-5)


class Line(Model):
    """Continues the line through the first and last values that it sees."""

    def network(self, x, *, train, **covariates):
        slope = (x[:, -1:] - x[:, :1]) / (x.shape[1] - 1)
        return x[:, -1:] + slope * np.arange(1, self.horizon + 1)[None, :, None]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("window", [10, 13, 24])
def test_a_seasonal_anchor_leaves_the_network_only_the_trend(window):
    rng = np.random.default_rng(window)
    steps = np.arange(window + 7)
    values = rng.normal(size=(3, 5, 2))[:, steps % 5] + rng.normal(size=(3, 1, 2)) * steps[:, None]
    forecast = Line(7, anchor="season5").apply({}, values[:, :window].astype(np.float32))
    np.testing.assert_allclose(forecast, values[:, window:], atol=1e-4)


@pytest.mark.parametrize(("anchor", "message"), [("season5", "window of 10 or more"), ("season0", "unknown")])
def test_a_seasonal_anchor_needs_two_cycles(anchor, message):
    with pytest.raises(InputError, match=message):
        Line(7, anchor=anchor).check(9)
