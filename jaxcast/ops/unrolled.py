"""A recurrent layer for accelerators: a matmul and one elementwise kernel for each step, in each direction.

A loop pays a kernel for its counter, and one for each array that it keeps from a pass. So a pass takes a
stretch of steps, and keeps only their states. Going back, one matmul finds a stretch's sums again, which
moves fewer bytes than keeping them would. The weights' gradient is added up in the loop too: outside it,
`vmap` would have every step's gradient transposed.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcast.ops.axes import regroup
from jaxcast.ops.cells import Arrays, Cell, Weights, advance
from jaxcast.ops.gradients import with_gradient

# Longer stretches save few kernels more, and take longer to compile.
_STRETCHES = range(12, 4, -1)


def run_unrolled(cell: Cell, weights: Weights, x: jax.Array, state: Arrays) -> tuple[jax.Array, Arrays]:
    """As `recurrence.run_layer`."""
    stretch = next((steps for steps in _STRETCHES if len(x) % steps == 0), min(len(x), 8))
    whole = len(x) - len(x) % stretch
    stretches = x[:whole].reshape(whole // stretch, stretch, *x.shape[1:])
    hidden, state = with_gradient(
        partial(_forward, cell), partial(_backward, cell), weights, stretches, state
    )
    if whole == len(x):
        return hidden, state
    rest, state = run_unrolled(cell, weights, x[whole:], state)
    return jnp.concatenate([hidden, rest]), state


def _forward(cell: Cell, weights: Weights, x: jax.Array, state: Arrays) -> tuple[Any, Any]:
    passes, steps, batch, features = x.shape

    def stretch(state: Arrays, x: jax.Array) -> tuple[Arrays, Arrays]:
        # One feature needs no matmul, and its product joins the step's elementwise kernel.
        projected = x * weights.input if features == 1 else x @ weights.input
        states = []
        for row in jnp.split(projected, steps):
            states.append(state)
            state = jax.lax.optimization_barrier(advance(cell, weights, row, state)[0])
        return state, tuple(jnp.concatenate(parts) for parts in zip(*states, strict=True))

    x = x.reshape(passes, steps * batch, features)
    last, before = jax.lax.scan(stretch, state, x)
    hidden = jnp.concatenate([regroup(before[0], -1, *last[0].shape)[1:], last[0][None]])
    return (hidden, last), (weights, x, before)


def _backward(cell: Cell, saved: Any, cotangents: Any) -> tuple[Weights, jax.Array, Arrays]:
    weights, x, before = saved
    d_hidden, d_last = cotangents
    units, width = weights.recurrent.shape
    steps = len(d_hidden) // len(x)
    spare = 4 * units - width
    # The sums are (hidden state, input, 1) @ joined.
    by_input = jnp.pad(weights.input, ((0, 0), (0, spare)))
    joined = jnp.concatenate([jnp.pad(weights.recurrent, ((0, 0), (spare, 0))), by_input, weights.bias[None]])
    # A step's gradients and its bypass are one array, and so one kernel. Zeros spare a slice of that array.
    by_state = jnp.pad(weights.recurrent.T, ((spare, units), (0, 0)))

    def step(d_state: Arrays, d_output: jax.Array, slopes: Arrays) -> tuple[Arrays, jax.Array]:
        d_sums, bypass = cell.backward(slopes, (d_state[0] + d_output, *d_state[1:]))
        both = jax.lax.optimization_barrier(jnp.concatenate([*d_sums, bypass[-1]], axis=1))
        recalled = both @ by_state
        kept = both[:, 4 * units :]
        if bypass[0] is None:  # an LSTM, whose memory bypasses the kernel
            return (recalled, kept), both[:, : 4 * units]
        return (recalled + kept,), both[:, : 4 * units]

    def stretch(carry: Any, rows: Any) -> tuple[Any, jax.Array]:
        d_state, d_joined = carry
        x, before, d_outputs = rows
        inputs = jnp.concatenate([before[0], x, jnp.ones_like(x, shape=(len(x), 1))], axis=1)
        sums = tuple(jnp.split(inputs @ joined, 4, axis=1))
        slopes = jax.lax.optimization_barrier(cell.slopes(cell.forward(sums, before)[1]))
        d_steps = []
        by_step = [jnp.split(array, steps) for array in (d_outputs, *slopes)]
        for d_output, *row in reversed(list(zip(*by_step, strict=True))):
            d_state, d_step = step(d_state, d_output, tuple(row))
            d_steps.append(d_step)
        d_sums = jnp.concatenate(d_steps[::-1])
        return (d_state, d_joined + inputs.T @ d_sums), d_sums @ by_input.T

    rows = x, before, regroup(d_hidden, *before[0].shape)
    (d_first, d_joined), d_x = jax.lax.scan(stretch, (d_last, jnp.zeros_like(joined)), rows, reverse=True)
    d_weights = Weights(d_joined[units:-1, :width], d_joined[:units, spare:], d_joined[-1])
    return d_weights, d_x.reshape(len(x), steps, d_hidden.shape[1], x.shape[2]), d_first
