import jax
import numpy as np

from jaxcast.models.gru import GRU
from tests.models.plain import close, dense, draw, random_variables, sigmoid


def gru_layer(w, u, b, rows):
    (wn, wr, wz), (ur, uz, un), (bn, br, bz, cn) = np.hsplit(w, 3), np.hsplit(u, 3), np.split(b, 4)
    h = np.zeros(len(u))
    for x in rows:
        r, z = sigmoid(x @ wr + h @ ur + br), sigmoid(x @ wz + h @ uz + bz)
        h = (1 - z) * np.tanh(x @ wn + bn + r * (h @ un + cn)) + z * h
        yield h


def test_matches_a_loop():
    model, x = GRU(horizon=3, units=4), draw(2, 6, 2)
    variables = random_variables(model, x)
    stack, head = variables["params"]["stack"], variables["params"]["head"]
    for rows, forecast in zip(x, jax.jit(model.apply)(variables, x), strict=True):
        for n in range(2):
            rows = list(gru_layer(stack[f"input_{n}"], stack[f"recurrent_{n}"], stack[f"bias_{n}"], rows))
        close(forecast, dense(head, rows[-1]).reshape(3, 2))
