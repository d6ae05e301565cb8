import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.informer import Informer
from jaxcast.ops.hashing import hash_key
from jaxcast.ops.position import position_code
from tests.models.plain import close, dense, draw, random_variables
from tests.models.plain_attention import layer, norm


def convolve(params, x):
    return np.array([dense(params, np.r_[x[t - 1], x[t], x[(t + 1) % len(x)]]) for t in range(len(x))])


def embed(params, x, dates):
    tokens = convolve(params["values"], x) + position_code(len(x), 6)
    return tokens + dates @ params["calendar"] if "calendar" in params else tokens


def distil(params, x):
    x = norm(params["norm"], convolve(params["conv"], x))
    x = np.where(x > 0, x, np.expm1(x))
    return np.array([x[max(t - 1, 0) : t + 2].max(axis=0) for t in range(0, len(x), 2)])


@pytest.mark.slow
@pytest.mark.parametrize(("window", "start", "decoders", "dated"), [(16, None, 1, False), (15, 5, 2, True)])
def test_matches_numpy(window, start, decoders, dated):
    sizes = {"units": 6, "heads": 2, "expand": 2, "factor": 2, "decoder_layers": decoders}
    model = Informer(horizon=4, targets=1, start=start, calendar=dated, **sizes)
    x, calendar, start = draw(2, window, 2), draw(2, window + 4, 4), start or 8
    variables = random_variables(model, x)
    params, got = variables["params"], np.asarray(jax.jit(model.apply)(variables, x, calendar=calendar))
    assert ("calendar" in params["encoder_embed"]) == dated
    for rows, dates, forecast in zip(x, calendar, got, strict=True):
        encoded = layer(
            params["encoder_0"], embed(params["encoder_embed"], rows, dates[:window]), 2, factor=2
        )
        encoded = layer(params["encoder_1"], distil(params["distil_1"], encoded), 2, factor=2)
        encoded = norm(params["encoder_norm"], encoded)
        tokens = embed(params["decoder_embed"], np.r_[rows[-start:], np.zeros((4, 2))], dates[-start - 4 :])
        for i in range(decoders):
            tokens = layer(params[f"decoder_{i}"], tokens, 2, encoded, factor=2)
        close(forecast, dense(params["head"], norm(params["decoder_norm"], tokens))[-4:])


@pytest.mark.slow
def test_training_samples_its_keys_at_random():
    model, x = Informer(horizon=2, units=4, heads=1, layers=1, factor=1, dropout=0.0), draw(2, 24, 1)
    variables = random_variables(model, x)
    forecast = jax.jit(lambda seed: model.apply(variables, x, train=True, rngs={"dropout": hash_key(seed)}))
    np.testing.assert_array_equal(forecast(0), forecast(0))
    assert not np.allclose(forecast(0), forecast(1))


@pytest.mark.parametrize(
    ("fields", "remedy"), [({"start": 25}, "24 or less"), ({"heads": 7}, "multiple of 7")]
)
def test_refuses_impossible_settings(fields, remedy):
    with pytest.raises(InputError, match=remedy):
        Informer(horizon=3, **fields).check(24)
