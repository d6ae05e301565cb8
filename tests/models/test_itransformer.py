import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.itransformer import ITransformer
from tests.models.plain import close, dense, draw, random_variables
from tests.models.plain_attention import layer, norm


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("wanted", "given"), [(True, True), (True, False), (False, True)])
def test_matches_numpy_with_channels_as_tokens(wanted, given):
    model = ITransformer(horizon=3, targets=2, units=6, heads=2, calendar=wanted)
    x, calendar = 5 + 3 * draw(2, 8, 3), draw(2, 11, 4)
    variables = random_variables(model, x)
    params = variables["params"]
    got = np.asarray(jax.jit(model.apply)(variables, x, calendar=calendar if given else None))
    for window, dates, forecast in zip(x, calendar, got, strict=True):
        mean, deviation = window.mean(axis=0), np.sqrt(window.var(axis=0) + 1e-5)
        columns = np.hstack([(window - mean) / deviation, dates[:8, : 4 if wanted and given else 0]])
        tokens = layer(params["layer_1"], layer(params["layer_0"], dense(params["embed"], columns.T), 2), 2)
        close(
            forecast, (dense(params["head"], norm(params["norm"], tokens)).T[:, :3] * deviation + mean)[:, :2]
        )


def test_refuses_heads_that_do_not_divide_the_width():
    with pytest.raises(InputError, match="multiple of 8"):
        ITransformer(horizon=3, units=12).check(96)
