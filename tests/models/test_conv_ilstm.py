import jax
import numpy as np
import pytest

from jaxcast.models.conv_ilstm import ConvILSTM
from tests.models.plain import close, dense, draw, lstm, random_variables


def convolve(params, tokens):
    kernels = params["kernel"].reshape(len(params["bias"]), 3, len(tokens))
    mixed = [sum(np.correlate(t, k[:, n], "same") for n, t in enumerate(tokens)) for k in kernels]
    return np.array(mixed) + params["bias"][:, None]


@pytest.mark.parametrize(
    ("calendar", "convolution", "inversion"),
    [(True, True, True), (True, True, False), (True, False, False), (False, False, True)],
)
def test_each_ablation_matches_a_loop(calendar, convolution, inversion):
    switches = {"calendar": calendar, "convolution": convolution, "inversion": inversion}
    model = ConvILSTM(horizon=4, targets=2, embed=5, units=3, **switches)
    x, dates = 3 * draw(1, 6, 3) + 5, draw(1, 10, 4)
    variables = random_variables(model, x, calendar=dates)
    params = variables["params"]

    mean, deviation = x[0].mean(axis=0), np.sqrt(x[0].var(axis=0) + 1e-5)
    rows = (x[0] - mean) / deviation
    rows = np.hstack([rows, dates[0, :6]]) if calendar else rows
    tokens = dense(params["embedding"], rows.T if inversion else rows)
    if convolution:
        tokens = convolve(params["mix"], tokens)
    if not inversion:
        hidden = dense(params["readout"], lstm(params["stack"], tokens)[0]).T
    elif convolution:
        # The report's further tokens come after the targets', so any values will do for them.
        hidden = lstm(params["stack"], np.vstack([tokens, draw(94, 5)]))[0][:2]
    else:
        hidden = lstm(params["stack"], tokens[[2, 0, 1]])[0][1:]
    expected = dense(params["head"], hidden).T * deviation[:2] + mean[:2]
    close(jax.jit(model.apply)(variables, x, calendar=dates)[0], expected)
