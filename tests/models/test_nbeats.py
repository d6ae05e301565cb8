from functools import partial

import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.nbeats import NBeats, curves
from tests.models.plain import close, dense, draw, random_variables


def expand(kind, theta, steps):
    if kind == "generic":
        return theta
    if kind == "trend":
        return np.polynomial.polynomial.polyval((steps - steps[0]) / len(steps), theta.T)
    angle = 2 * np.pi * steps / 4
    return theta @ np.array([angle * 0 + 1, np.cos(angle), np.cos(2 * angle), np.sin(angle)])


@pytest.mark.parametrize(
    ("basis", "kinds"),
    [("interpretable", ["trend", "trend", "seasonality", "seasonality"]), ("generic", ["generic"] * 2)],
)
def test_forecast_and_partials_match_a_loop(basis, kinds):
    model = NBeats(horizon=4, targets=1, basis=basis, units=6, layers=2, anchor="last")
    x = draw(1, 7, 2)
    variables = random_variables(model, x)
    residual, parts = (x[0] - x[0, -1]).T, []
    for kind, block in zip(kinds, variables["params"].values(), strict=True):
        hidden = residual.ravel()
        for n in range(4):
            hidden = np.maximum(dense(block[f"layer_{n}"], hidden), 0)
        parts.append(expand(kind, dense(block["forecast"], hidden)[None], np.arange(4)).T)
        if len(parts) < len(kinds):
            residual = residual - expand(
                kind, dense(block["backcast"], hidden).reshape(2, -1), np.arange(-7, 0)
            )
    parts[0] += x[0, -1, 0]
    close(jax.jit(partial(model.apply, method="partials"))(variables, x)[0], parts)
    close(jax.jit(model.apply)(variables, x)[0], sum(parts))


@pytest.mark.parametrize("horizon", [1, 2, 7, 24])
def test_the_harmonics_span_the_horizon_with_none_to_spare(horizon):
    basis = curves("seasonality", np.arange(horizon), horizon)
    assert len(basis) == np.linalg.matrix_rank(basis) == horizon


def test_an_unknown_basis_is_refused():
    with pytest.raises(InputError, match="interpretable or generic"):
        NBeats(horizon=4, basis="wavelet").check(8)
