"""LSTM and GRU layers over sequences laid out as (steps, batch, features).

Only the product with the recurrent kernel has to wait for the step before. Everything else is one large
matmul outside the loop: the input's projection going forward, and the gradients of the input and of both
kernels going back. Automatic differentiation would keep the kernel's gradient inside the loop and store
more for each step, so the backward pass is written out.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcast.ops.axes import ByStep, check_axes
from jaxcast.ops.cells import GRU_CELL, LSTM_CELL, Arrays, Cell, Weights, advance
from jaxcast.ops.convolution import transposed_times
from jaxcast.ops.gradients import with_gradient
from jaxcast.ops.platform import ACCELERATORS, is_plain, target_platform
from jaxcast.ops.unrolled import run_unrolled

__all__ = ["GRU_CELL", "LSTM_CELL", "Arrays", "Cell", "Weights", "run_layer", "run_layers", "step_layer"]


def step_layer(cell: Cell, weights: Weights, x: jax.Array, state: Arrays) -> Arrays:
    """The state after one step on `x` (batch, features)."""
    return advance(cell, weights, x @ weights.input, state)[0]


def run_layer(cell: Cell, weights: Weights, x: ByStep, state: Arrays) -> tuple[ByStep, Arrays]:
    """Every hidden state (steps, batch, units), and the last state. All arguments share one dtype."""
    check_axes("x", x, steps=None, batch=len(state[0]), features=len(weights.input))
    if is_plain(weights, x, state):
        # A loop's carry must be sharded from the start as it will be after a step.
        zeros = jnp.zeros_like(step_layer(cell, weights, x[0], state)[0])
        return _forward(cell, weights, x, tuple(part + zeros for part in state))[0]
    if target_platform() in ACCELERATORS:
        return run_unrolled(cell, weights, x, state)
    return with_gradient(partial(_forward, cell), partial(_backward, cell), weights, x, state)


def run_layers(cell: Cell, weights: Sequence[Weights], xs: Sequence[ByStep]) -> list[ByStep]:
    """Every hidden state of independent layers that start from zeros, and differ at most in their steps.

    An accelerator takes them all in one loop.
    """

    def run(weights: Weights, x: ByStep) -> ByStep:
        zeros = jnp.zeros((x.shape[1], len(weights.recurrent)), x.dtype)
        return run_layer(cell, weights, x, (zeros,) * cell.states)[0]

    if len(xs) == 1 or target_platform() not in ACCELERATORS or is_plain(xs):
        return [run(*layer) for layer in zip(weights, xs, strict=True)]
    steps = max(map(len, xs))
    padded = jnp.stack([jnp.pad(x, ((0, steps - len(x)), (0, 0), (0, 0))) for x in xs])
    hidden = jax.vmap(run)(jax.tree.map(lambda *parts: jnp.stack(parts), *weights), padded)
    return [hidden[index, : len(x)] for index, x in enumerate(xs)]


def _forward(cell: Cell, weights: Weights, x: jax.Array, state: Arrays) -> tuple[Any, Any]:
    def step(state: Arrays, projected: jax.Array) -> tuple[Arrays, Any]:
        state, saved = advance(cell, weights, projected, state)
        return state, (state[0], saved)

    last, (hidden, saved) = jax.lax.scan(step, state, x @ weights.input)
    return (hidden, last), (weights, x, state[0], hidden, saved)


def _backward(cell: Cell, residuals: Any, cotangents: Any) -> tuple[Weights, jax.Array, Arrays]:
    weights, x, first, hidden, saved = residuals
    d_hidden, d_last = cotangents
    width = weights.recurrent.shape[1]
    transposed = weights.recurrent.T

    def step(d_state: Arrays, row: Any) -> tuple[Arrays, jax.Array]:
        d_output, saved = row
        parts, bypass = cell.backward(cell.slopes(saved), (d_state[0] + d_output, *d_state[1:]))
        d_sums = jnp.concatenate(parts, axis=1)
        recalled = d_sums[:, -width:] @ transposed
        if bypass[0] is not None:
            recalled = recalled + bypass[0]
        return (recalled, *bypass[1:]), d_sums

    d_first, d_sums = jax.lax.scan(step, d_last, (d_hidden, saved), reverse=True)
    before = jnp.concatenate([first[None], hidden[:-1]])
    d_sums, before, inputs = (a.reshape(-1, a.shape[-1]) for a in (d_sums, before, x))
    d_weights = Weights(
        transposed_times(inputs, d_sums[:, :width]),
        transposed_times(before, d_sums[:, -width:]),
        jnp.ones_like(d_sums[:, 0]) @ d_sums,
    )
    return d_weights, (d_sums[:, :width] @ weights.input.T).reshape(x.shape), d_first
