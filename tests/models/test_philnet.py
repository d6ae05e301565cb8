from functools import partial

import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.philnet import HLNet, PHILNet
from tests.models.plain import close, dense, draw, lstm, random_variables


def average(rows, width):
    return np.array([rows[t : t + width].mean(axis=0) for t in range(len(rows) - width + 1)])


def test_forecast_and_masked_level_loss_match_a_loop():
    model = PHILNet(horizon=5, targets=1, units=3, layers=4, widths=(3, 2, 1))
    x, y, weight = draw(2, 7, 2), draw(2, 5, 1), np.ones((2, 5, 1), np.float32)
    y[0, 1], weight[0, 1] = np.nan, 0
    variables = random_variables(model, x)
    params = variables["params"]
    assert [len(params[f"stack_{n}"]) // 3 for n in range(3)] == [1, 1, 2]

    hidden, expected = np.zeros((2, 0)), 0
    for n, width in enumerate(model.widths):
        hidden = np.hstack([hidden, [lstm(params[f"stack_{n}"], average(rows, width))[0][-1] for rows in x]])
        level = dense(params[f"head_{n}"], hidden)[..., None]
        expected += np.nanmean(np.abs(level - [average(rows, width) for rows in y]))

    close(jax.jit(model.apply)(variables, x), level)
    loss = jax.jit(partial(model.apply, method="loss", loss="mae"))
    close(loss(variables, x, np.nan_to_num(y, nan=99), weight), expected)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("cls", "reaches"), [(PHILNet, True), (HLNet, False)])
def test_the_last_loss_reaches_the_first_level_only_in_philnet(cls, reaches):
    model, x, y = cls(horizon=3, units=3, smooth=2), draw(2, 6, 1), draw(2, 3, 1)
    variables = random_variables(model, x)
    gradient = jax.jit(jax.grad(lambda v, weight: model.apply(v, x, y, weight, method="loss")))

    # With the middle step missing no average of two is whole, which leaves the last level's loss alone.
    last_only = gradient(variables, np.float32([[1], [0], [1]]))["params"]
    assert not last_only["head_0"]["kernel"].any()
    assert last_only["stack_1"]["recurrent_0"].any()
    assert bool(last_only["stack_0"]["recurrent_0"].any()) == reaches
    assert gradient(variables, np.ones((3, 1), np.float32))["params"]["stack_0"]["recurrent_0"].any()


@pytest.mark.parametrize(
    ("settings", "window", "message"),
    [
        ({"smooth": 8}, 12, "smooth of 6 or less"),
        ({"widths": (5, 1)}, 4, "widths of 4 or less"),
        *[({"widths": widths}, 12, "fall to 1") for widths in [(), (4, 2), (2, 4, 1), (2.5, 1), 3]],
    ],
)
def test_impossible_widths_are_refused(settings, window, message):
    with pytest.raises(InputError, match=message):
        PHILNet(horizon=6, **settings).check(window)


def test_the_default_fits_a_horizon_of_one():
    assert random_variables(PHILNet(horizon=1), draw(2, 4, 1))["params"]["head_0"]["bias"].shape == (1,)
