"""The elementwise part of a step of an LSTM or a GRU, forward and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

Arrays = tuple[jax.Array, ...]


class Weights(NamedTuple):
    """One layer's parameters."""

    input: jax.Array  # (features, gates * units)
    recurrent: jax.Array  # (units, gates * units)
    bias: jax.Array  # (4 * units,)


class Cell(NamedTuple):
    """A step has four sums, one for each quarter of the bias. A state has the hidden array first.

    The projected input adds to the first `gates` sums, and the projected hidden state to the last `gates`.
    Every array is (batch, units).
    """

    gates: int
    states: int
    bias_start: tuple[int, ...]  # added to each quarter of the initial bias
    # (sums, state) -> the new state, and what to save
    forward: Callable[[Arrays, Arrays], tuple[Arrays, Arrays]]
    # saved -> the factors of `backward`, which need not wait for any later step
    slopes: Callable[[Arrays], Arrays]
    # (slopes, the new state's gradient) -> that of the sums, and the old state's where it bypasses the kernel
    backward: Callable[[Arrays, Arrays], tuple[Arrays, tuple[Any, ...]]]


def advance(cell: Cell, weights: Weights, projected: jax.Array, state: Arrays) -> tuple[Arrays, Arrays]:
    """`cell.forward`, given the step's input times `weights.input`."""
    recalled = state[0] @ weights.recurrent
    spare: list[Any] = [0] * (4 - cell.gates)
    if not spare:  # fewer slices, and so less to compile
        return cell.forward(tuple(jnp.split(projected + recalled + weights.bias[None], 4, axis=1)), state)
    parts = zip(
        [*jnp.split(projected, cell.gates, axis=1), *spare],
        [*spare, *jnp.split(recalled, cell.gates, axis=1)],
        jnp.split(weights.bias[None], 4, axis=1),
        strict=True,
    )
    return cell.forward(tuple(x + h + bias for x, h, bias in parts), state)


def _sigmoid(x: jax.Array) -> jax.Array:
    # The same function as the logistic, without its exponential and division.
    return 0.5 * jnp.tanh(0.5 * x) + 0.5


def _lstm_forward(sums: Arrays, state: Arrays) -> tuple[Arrays, Arrays]:
    i = _sigmoid(sums[0])  # the input gate
    f = _sigmoid(sums[1])  # the forget gate
    g = jnp.tanh(sums[2])  # the candidate memory
    o = _sigmoid(sums[3])  # the output gate
    memory = f * state[1] + i * g
    return (o * jnp.tanh(memory), memory), (i, f, g, o, state[1])


def _lstm_slopes(saved: Arrays) -> Arrays:
    i, f, g, o, before = saved
    squashed = jnp.tanh(f * before + i * g)
    gates = g * i * (1 - i), before * f * (1 - f), i * (1 - g * g), squashed * o * (1 - o)
    return *gates, o * (1 - squashed * squashed), f


def _lstm_backward(slopes: Arrays, d_state: Arrays) -> tuple[Arrays, tuple[Any, ...]]:
    i, f, g, o, through, kept = slopes
    dh, dc = d_state
    dc = dc + dh * through
    return (dc * i, dc * f, dc * g, dh * o), (None, dc * kept)


def _gru_forward(sums: Arrays, state: Arrays) -> tuple[Arrays, Arrays]:
    r = _sigmoid(sums[1])  # the reset gate
    z = _sigmoid(sums[2])  # the update gate
    recalled = sums[3]
    n = jnp.tanh(sums[0] + r * recalled)
    return (n + z * (state[0] - n),), (r, z, n, recalled, state[0])


def _gru_slopes(saved: Arrays) -> Arrays:
    r, z, n, recalled, before = saved
    new = (1 - z) * (1 - n * n)
    return new, new * recalled * r * (1 - r), (before - n) * z * (1 - z), new * r, z


def _gru_backward(slopes: Arrays, d_state: Arrays) -> tuple[Arrays, tuple[Any, ...]]:
    *sums, bypass = (d_state[0] * slope for slope in slopes)
    return tuple(sums), (bypass,)


# The forget gate starts open, so that old history reaches the loss from the first update.
LSTM_CELL = Cell(4, 2, (0, 1, 0, 0), _lstm_forward, _lstm_slopes, _lstm_backward)
GRU_CELL = Cell(3, 1, (0, 0, 0, 0), _gru_forward, _gru_slopes, _gru_backward)
