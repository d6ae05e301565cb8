import jax
import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.models import TiDE
from tests.models.plain import close, dense, draw, random_variables

WINDOW = 7
HORIZON = 3


def joined(params, name):
    """The one dense layer that the paper has on a block's joined inputs."""
    kernels = [params[part]["kernel"] for part in (name, f"shared_{name}") if part in params]
    return {"kernel": np.concatenate(kernels), "bias": params[name]["bias"]}


def block(params, x):
    hidden = np.maximum(dense(joined(params, "hidden"), x), 0)
    y = dense(params["output"], hidden) + dense(joined(params, "skip"), x)
    if "norm" not in params:
        return y
    return (y - y.mean()) / np.sqrt(y.var() + 1e-5) * params["norm"]["scale"] + params["norm"]["bias"]


def plain(params, series, by_step, static):
    projected = np.zeros((WINDOW + HORIZON, 0))
    if by_step.shape[1]:
        projected = np.array([block(params["projection"], row) for row in by_step])
    hidden = np.concatenate([series, projected.ravel(), static])
    for name in ("encoder_0", "encoder_1", "decoder_0", "decoder_1"):
        assert "norm" in params[name]
        hidden = block(params[name], hidden)
    forecast = dense(params["residual"], series)
    for step, decoded in enumerate(hidden.reshape(HORIZON, -1)):
        inputs = np.concatenate([decoded, projected[WINDOW + step]])
        forecast[step] += block(params["temporal_decoder"], inputs)[0]
    return forecast


@pytest.mark.parametrize(("future", "static"), [(3, 2), (0, 0)])
def test_encodes_each_channel_with_its_covariates_and_decodes_each_step_with_its_own(future, static):
    model = TiDE(HORIZON, targets=2, anchor="none", units=6, projected=2, decoded=2, temporal_units=5)
    x = draw(2, WINDOW, 3)
    covariates = {"future": draw(2, WINDOW + HORIZON, future), "static": draw(2, static)}
    variables = random_variables(model, x, **covariates)
    expected = [
        [plain(variables["params"], series, by_step, fixed) for series in window.T[:2]]
        for window, by_step, fixed in zip(x, *covariates.values(), strict=True)
    ]
    close(jax.jit(model.apply)(variables, x, **covariates), np.swapaxes(expected, 1, 2))


@pytest.mark.slow
def test_a_forecaster_learns_the_effect_of_a_future_covariate():
    rng = np.random.default_rng(0)
    load = rng.normal(size=806)
    frame = pd.DataFrame({"y": 20 + 3 * load + rng.normal(0, 0.1, len(load)), "load": load})
    truth = frame["y"].to_numpy()[-6:].copy()
    frame.loc[800:, "y"] = np.nan
    settings = {"units": 16, "dropout": 0.0, "anchor": "mean", "scaling": "zscore"}
    forecaster = Forecaster("tide", horizon=6, window=24, **settings).fit(frame, "y", future="load")
    errors = forecaster.predict()["forecast"].to_numpy() - truth
    assert np.abs(errors).mean() < 0.25 * np.abs(truth - 20).mean()
