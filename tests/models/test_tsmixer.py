import jax
import numpy as np

from jaxcast.models import TSMixer
from tests.models.plain import close, dense, draw, random_variables


def normalized(params, window):
    """A window (steps, channels) by its own mean and deviation, with a scale and a bias for each value."""
    scale, bias = (params["norm"][name].reshape(window.T.shape).T for name in ("scale", "bias"))
    return (window - window.mean()) / np.sqrt(window.var() + 1e-5) * scale + bias


def plain(params, window, layers, targets):
    window = window.astype(np.float64)
    steps, channels = window.shape
    for n in range(layers):
        layer = params[f"layer_{n}"]
        seen = normalized(layer["before_time"], window)
        for channel in range(channels):
            window[:, channel] += np.maximum(dense(layer["time"], seen[:, channel]), 0)
        seen = normalized(layer["before_channels"], window)
        for step in range(steps):
            window[step] += dense(layer["narrow"], np.maximum(dense(layer["widen"], seen[step]), 0))
    return np.stack([dense(params["head"], window[:, target]) for target in range(targets)], axis=1)


def test_mixes_each_channel_along_time_and_then_each_step_across_channels():
    model = TSMixer(horizon=4, targets=2, anchor="none", units=5, layers=2)
    x = draw(2, 9, 3)
    variables = random_variables(model, x)
    expected = [plain(variables["params"], window, layers=2, targets=2) for window in x]
    close(jax.jit(model.apply)(variables, x), np.array(expected))
