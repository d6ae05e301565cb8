"""NumPy versions of the recurrent parts, for one window at a time."""

import jax
import numpy as np


def draw(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


def random_variables(model, x, **covariates):
    """Random weights of the model's shapes, without the cost of compiling `init`."""
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x, **covariates)
    return jax.tree.map(lambda leaf: rng.normal(0, 0.5, leaf.shape).astype(np.float32), shapes)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def dense(params, x):
    return x @ params["kernel"] + params.get("bias", 0)


def lstm(params, rows, state=None):
    """The top layer's hidden states (steps, units), and each layer's last (h, c)."""
    zeros = np.zeros(len(params["recurrent_0"]))
    state = list(state or [(zeros, zeros)] * (len(params) // 3))
    outputs = []
    for row in rows:
        for n, (h, c) in enumerate(state):
            gates = row @ params[f"input_{n}"] + h @ params[f"recurrent_{n}"] + params[f"bias_{n}"]
            i, f, g, o = np.split(gates, 4)
            c = sigmoid(f) * c + sigmoid(i) * np.tanh(g)
            row = sigmoid(o) * np.tanh(c)
            state[n] = row, c
        outputs.append(row)
    return np.array(outputs), state


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=2e-5)
