import jax
import numpy as np
import pytest

from jaxcast.ops.recurrence import GRU_CELL, LSTM_CELL, Weights, run_layer, step_layer


@pytest.mark.parametrize("cell", [LSTM_CELL, GRU_CELL], ids=["lstm", "gru"])
@pytest.mark.parametrize("steps", [1, 5])
def test_written_gradients_equal_automatic_ones(cell, steps):
    rng = np.random.default_rng(steps)

    def draw(*shape):
        return rng.normal(size=shape).astype(np.float32)

    weights = Weights(draw(2, cell.gates * 3), draw(3, cell.gates * 3), draw(12))
    state = tuple(draw(4, 3) for _ in range(cell.states))
    cotangent = draw(steps, 4, 3), tuple(draw(4, 3) for _ in state)

    def stepwise(cell, weights, x, state):
        def step(state, row):
            state = step_layer(cell, weights, row, state)
            return state, state[0]

        return jax.lax.scan(step, state, x)[::-1]

    def pull(layer, x):
        output, vjp = jax.vjp(lambda *args: layer(cell, *args), weights, x, state)
        return jax.tree.leaves((output, vjp(cotangent)))

    written, automatic = jax.jit(lambda x: (pull(run_layer, x), pull(stepwise, x)))(draw(steps, 4, 2))
    for ours, theirs in zip(written, automatic, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)
