"""The published weights give the forecasts of the makers' package. Absent weights fail; they do not skip."""

import functools

import jax
import numpy as np
import pytest

from jaxcast.methods.pretrained_batches import forecast_windows
from jaxcast.models import load_chronos2
from jaxcast.models.chronos2.blocks import fold

pytestmark = [pytest.mark.shared, pytest.mark.slow]


@pytest.fixture(scope="module")
def published():
    return load_chronos2(horizon=1, weights="amazon/chronos-2")


@pytest.mark.parametrize("case", ["plain", "short", "gaps", "two_targets", "covariates"])
def test_all_quantiles_match_the_makers(published, data_dir, case):
    reference = np.load(data_dir.parent / "reference" / "chronos2.npz")
    target = reference[f"{case}/target"].T
    expected = reference[f"{case}/quantiles"].transpose(1, 2, 0)
    window, targets = target.shape
    horizon = expected.shape[1]
    x = target
    future = np.zeros((window + horizon, 0))
    if case == "covariates":
        x = np.column_stack([target, reference[f"{case}/past"]])
        future = reference[f"{case}/future"][:, None]
    deviation = np.nanstd(target, axis=0)

    model, variables = published
    model = model.clone(horizon=horizon, targets=targets)
    np.testing.assert_allclose(model.probabilities, reference["levels"])
    quantiles = jax.jit(functools.partial(model.apply, method="quantiles"))
    found = np.asarray(quantiles(variables, x[None], future=future[None]))[0]
    assert np.abs((found - expected) / deviation).max() < 1e-3

    rows = np.hstack([np.vstack([x, np.full((horizon, x.shape[1]), np.nan)]), future])
    ((_, batched),) = forecast_windows(
        model,
        fold(variables),
        np.array([window]),
        lambda _: rows,
        channels=x.shape[1],
        future=future.shape[1],
    )
    assert np.abs((batched[0] - np.sort(expected, axis=0)) / deviation).max() < 1e-3
