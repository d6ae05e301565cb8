"""Train SRCNet in a loop of your own, with Optax. Nothing of jaxcast is used but the module.

python examples/training_loop.py
"""

from typing import Any

import jax
import numpy as np
import optax

from jaxcast.models import SRCNet

WINDOW = 48
HORIZON = 12

rng = np.random.default_rng(0)
series = np.sin(2 * np.pi * np.arange(2000) / 24) + 0.1 * rng.normal(size=2000)


def windows_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every window of the values, and the horizon that follows each."""
    spans = np.lib.stride_tricks.sliding_window_view(values.astype(np.float32), WINDOW + HORIZON)
    return spans[:, :WINDOW, None], spans[:, WINDOW:, None]


x_train, y_train = windows_of(series[:1600])
x_test, y_test = windows_of(series[1600:])

model = SRCNet(horizon=HORIZON, units=8, layers=1, anchor="last")
optimizer = optax.adam(0.003)
variables = jax.jit(model.init)(jax.random.key(0), x_train[:1])
state = optimizer.init(variables)


@jax.jit
def step(variables: dict, state: optax.OptState, x: jax.Array, y: jax.Array, key: jax.Array) -> tuple:
    def loss(variables: dict) -> Any:
        return model.apply(variables, x, y, method="loss", train=True, rngs={"dropout": key})

    updates, state = optimizer.update(jax.grad(loss)(variables), state)
    return optax.apply_updates(variables, updates), state


for key in jax.random.split(jax.random.key(1), 500):
    batch = rng.integers(len(x_train), size=32)
    variables, state = step(variables, state, x_train[batch], y_train[batch], key)

forecast = jax.jit(model.apply)(variables, x_test)
print(f"test MAE of SRCNet: {np.abs(forecast - y_test).mean():.3f}")
print(f"test MAE of the last value: {np.abs(x_test[:, -1:] - y_test).mean():.3f}")
