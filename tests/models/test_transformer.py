import re

import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.transformer import Transformer
from tests.models.plain import close, dense, draw, random_variables
from tests.models.plain_attention import layer, relu

MODEL = Transformer(horizon=5, targets=2, units=8, heads=2, expand=2)
X, Y = draw(3, 7, 3), draw(3, 5, 2)


@pytest.fixture(scope="module")
def variables():
    return random_variables(MODEL, X)


@pytest.fixture(scope="module")
def forecaster(variables):
    return jax.jit(MODEL.apply).lower(variables, X).compile()


@pytest.fixture(scope="module")
def loss(variables):
    """The teacher-forced loss, and its gradient by the targets."""
    return jax.jit(jax.value_and_grad(lambda y, weight: MODEL.apply(variables, X, y, weight, method="loss")))


def decode(params, window, previous):
    encoded, decoder = dense(params["embed"], window) + params["position"]["table"], params["decoder"]
    tokens = dense(decoder["embed"], previous) + decoder["position"]["table"][: len(previous)]
    for i in range(2):
        encoded = layer(params[f"encoder_{i}"], encoded, 2, activation=relu)
    for i in range(2):
        tokens = layer(decoder[f"layer_{i}"], tokens, 2, encoded, relu)
    return dense(decoder["head"], tokens)


def test_cached_decoding_equals_running_the_decoder_anew(variables, forecaster):
    for window, forecast in zip(X, np.asarray(forecaster(variables, X)), strict=True):
        outputs = np.zeros((1, 2))
        for _ in range(5):
            outputs = np.r_[outputs, decode(variables["params"], window, outputs)[-1:]]
        close(forecast, outputs[1:])


@pytest.mark.slow
def test_the_loss_feeds_the_true_values_one_step_late(variables, loss):
    forced = [
        decode(variables["params"], x, np.r_[np.zeros((1, 2)), y[:-1]]) for x, y in zip(X, Y, strict=True)
    ]
    close(loss(Y, np.ones_like(Y))[0], np.mean((forced - Y) ** 2))


def test_an_output_depends_on_earlier_targets_only(loss):
    # The other steps weigh next to nothing, since at zero they would count as missing and not be fed.
    weight = np.full_like(Y, 1e-20)
    weight[:, 2] = 1
    reach = np.abs(np.asarray(loss(Y, weight)[1])).max(axis=(0, 2))
    assert (reach[:2] > 1e-6).all()
    assert (reach[3:] < 1e-15).all()


def test_missing_targets_are_not_fed(loss):
    weight = np.ones_like(Y)
    weight[:, 1] = 0
    assert loss(Y, weight)[0] == loss(Y + 100 * (1 - weight), weight)[0]


def test_the_scan_neither_copies_the_cache_nor_projects_the_window(variables, forecaster):
    blocks = forecaster.as_text().split("\n\n")
    name = re.search(r"body=(%[\w.]+)", forecaster.as_text())[1]
    (body,) = (block for block in blocks if block.startswith(name + " "))
    writes = re.findall(r"(%\S+) = f32\[3,2,5,4\]\S* (?:copy|fusion|dynamic-update-slice)\(", body)
    assert len(writes) == 4  # a key and a value in each layer
    assert all("dynamic-update-slice" in write.replace("_", "-") for write in writes)

    (scan,) = (e for e in jax.make_jaxpr(MODEL.apply)(variables, X).eqns if e.primitive.name == "scan")
    assert "[3,7,8]" not in str(scan.params["jaxpr"])


def test_refuses_heads_that_do_not_divide_the_width():
    with pytest.raises(InputError, match="multiple of 8"):
        Transformer(horizon=3, units=12).check(96)
