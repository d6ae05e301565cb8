from functools import partial

import jax
import numpy as np

from jaxcast.models.seq2seq_lstm import Seq2SeqLSTM
from jaxcast.ops.losses import Target
from tests.models.plain import close, dense, draw, lstm, random_variables

MODEL = Seq2SeqLSTM(horizon=4, targets=2, units=3, layers=2, calendar=True)
X, Y, DATES = draw(1, 5, 3), draw(1, 4, 2), draw(1, 9, 4)
loss = jax.jit(partial(MODEL.apply, method="loss", calendar=DATES))


def decode(params, feed):
    _, state = lstm(params["encoder"], np.hstack([X[0], DATES[0, :5]]))
    value, outputs = np.zeros(2), []
    for t in range(4):
        hidden, state = lstm(params["decoder"]["stack"], [np.hstack([value, DATES[0, 5 + t]])], state)
        outputs.append(dense(params["decoder"]["head"], hidden[0]))
        value = feed(t, value, outputs[-1])
    return np.array(outputs)


def test_the_forecast_feeds_on_its_own_outputs():
    variables = random_variables(MODEL, X, calendar=DATES)
    expected = decode(variables["params"], lambda t, before, output: output)
    close(jax.jit(MODEL.apply)(variables, X, calendar=DATES)[0], expected)


def test_the_loss_feeds_on_the_last_target_that_was_present():
    variables = random_variables(MODEL, X, calendar=DATES)
    weight = np.float32([[[1, 0], [0, 1], [0, 1], [1, 1]]])
    outputs = decode(variables["params"], lambda t, before, output: np.where(weight[0, t], Y[0, t], before))
    close(loss(variables, X, Y, weight), np.average((outputs - Y[0]) ** 2, weights=weight[0]))


def test_a_forced_output_depends_on_earlier_targets_only():
    variables = random_variables(MODEL, X, calendar=DATES)

    def outputs(y):
        target = Target(y, np.ones_like(Y), np.ones((1, 1, 2)))
        return MODEL.apply(variables, X, target, train=False, calendar=DATES, method="_decode")

    reach = np.abs(jax.jit(jax.jacrev(outputs))(Y)).sum(axis=(0, 2, 3, 5))
    np.testing.assert_array_equal(reach > 0, np.tri(4, k=-1, dtype=bool))
