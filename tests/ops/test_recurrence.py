import chex
import jax
import numpy as np
import pytest

from jaxcast.ops.platform import tuned_for
from jaxcast.ops.recurrence import GRU_CELL, LSTM_CELL, Weights, run_layer, run_layers, step_layer

CELLS = {"lstm": LSTM_CELL, "gru": GRU_CELL}
rng = np.random.default_rng(0)


def draw(*shape):
    return rng.normal(size=shape).astype(np.float32)


def draw_weights(cell, features):
    return Weights(draw(features, cell.gates * 3), draw(3, cell.gates * 3), draw(12))


def stepwise(cell, weights, x, state):
    def step(state, row):
        state = step_layer(cell, weights, row, state)
        return state, state[0]

    return jax.lax.scan(step, state, x)[::-1]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize(
    ("platform", "steps", "features"),
    [
        ("cpu", 1, 1),
        ("cpu", 5, 2),
        ("gpu", 3, 1),
        pytest.param("gpu", 17, 2, marks=pytest.mark.slow),  # two stretches, and a step left over
    ],
)
def test_written_gradients_equal_automatic_ones(name, platform, steps, features):
    cell = CELLS[name]
    weights, state = draw_weights(cell, features), tuple(draw(4, 3) for _ in range(cell.states))
    cotangent = draw(steps, 4, 3), tuple(draw(4, 3) for _ in state)

    def pull(layer, x):
        output, vjp = jax.vjp(lambda *args: layer(cell, *args), weights, x, state)
        return output, vjp(cotangent)

    with tuned_for(platform):
        both = jax.jit(lambda x: (pull(run_layer, x), pull(stepwise, x)))(draw(steps, 4, features))
    chex.assert_trees_all_close(*both, rtol=1e-4, atol=2e-5)


@pytest.mark.slow
def test_layers_of_unequal_steps_share_a_loop_on_an_accelerator():
    weights, xs = [draw_weights(GRU_CELL, 2) for _ in range(2)], [draw(2, 4, 2), draw(3, 4, 2)]

    def squares(weights, xs):
        hidden = run_layers(GRU_CELL, weights, xs)
        return sum((part**2).sum() for part in hidden), hidden

    gradient = jax.jit(jax.grad(squares, (0, 1), has_aux=True))
    with tuned_for("gpu"):
        together, program = gradient(weights, xs), str(gradient.trace(weights, xs).jaxpr)
    assert program.count("scan[") == 2
    chex.assert_trees_all_close(together, gradient(weights, xs), atol=1e-5)
