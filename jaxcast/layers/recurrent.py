"""The parts that recurrent models share. Their sequences are (steps, batch, features)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, Dropout, uniform
from jaxcast.ops.losses import Target
from jaxcast.ops.padding import Bounded, own, within
from jaxcast.ops.recurrence import LSTM_CELL, Arrays, Cell, Weights, run_layer, run_layers, step_layer

State = tuple[Arrays, ...]  # one cell state for each layer


class Stack(nn.Module):
    """Recurrent layers, each reading the hidden states of the one below."""

    units: int
    layers: int = 1
    cell: Cell = LSTM_CELL

    def __call__(self, x: jax.Array, state: State | None = None) -> tuple[jax.Array, State]:
        """The top layer's hidden states and the last state, starting from `state` or from zeros."""
        if state is None:
            zeros = jnp.zeros((x.shape[1], self.units), x.dtype)
            layer_state = (zeros,) * self.cell.states
            state = (layer_state,) * self.layers
        after = []
        for n, (weights, before) in enumerate(zip(self.weights(x), state, strict=True)):
            hidden, last = run_layer(self.cell, weights, x, tuple(part.astype(x.dtype) for part in before))
            x = within(n, self.layers, hidden, x)
            after.append(last)
        return x, tuple(after)

    def last(self, x: jax.Array) -> jax.Array:
        """The top hidden state (batch, units) after all of `x`."""
        hidden, state = self(x)
        return hidden[-1] if isinstance(self.layers, Bounded) else state[-1][0]

    def step(self, x: jax.Array, state: State) -> tuple[jax.Array, State]:
        """The top hidden state and the new state, after one step on `x` (batch, features)."""
        after = []
        for weights, before in zip(self.weights(x), state, strict=True):
            after.append(step_layer(self.cell, weights, x, before))
            x = after[-1][0]
        return x, tuple(after)

    @nn.compact
    def weights(self, x: jax.Array) -> list[Weights]:
        """Each layer's parameters for inputs like `x`, in its dtype."""
        init = uniform(self.units)
        width = self.cell.gates * self.units
        start = np.repeat(np.asarray(self.cell.bias_start, np.float32), self.units)
        layers = [
            Weights(
                self.param(f"input_{n}", init, (self.units if n else x.shape[-1], width)),
                self.param(f"recurrent_{n}", init, (self.units, width)),
                self.param(f"bias_{n}", lambda key: init(key, start.shape) + start),
            )
            for n in range(self.layers)
        ]
        return jax.tree.map(lambda a: a.astype(x.dtype), layers)


def last_states(stacks: Sequence[Stack], xs: Sequence[jax.Array], steps: Sequence[int]) -> list[jax.Array]:
    """The top hidden state of each stack after so many `steps` of its input, which a lane may own.

    The stacks have one cell and width, and their layers at one depth run together.
    """
    weights = [stack.weights(x) for stack, x in zip(stacks, xs, strict=True)]
    xs = list(xs)
    for depth in range(max(map(len, weights))):
        deep = [n for n, layers in enumerate(weights) if depth < len(layers)]
        hidden = run_layers(stacks[0].cell, [weights[n][depth] for n in deep], [xs[n] for n in deep])
        for n, output in zip(deep, hidden, strict=True):
            xs[n] = within(depth, stacks[n].layers, output, xs[n])
    return [x[own(count) - 1] for x, count in zip(xs, steps, strict=True)]


class Decoder(nn.Module):
    """An LSTM stack and a dense layer that read the value before a step and what is known of that step."""

    units: int
    layers: int
    outputs: int
    dropout: float | jax.Array

    def setup(self) -> None:
        self.stack = Stack(self.units, self.layers)
        self.drop = Dropout(self.dropout, self.units)
        self.head = Dense(self.outputs)

    def forced(
        self, first: jax.Array, target: Target, known: jax.Array, state: State, *, train: bool
    ) -> jax.Array:
        """The outputs (batch, horizon, outputs) when fed `first`, then the truth one step late.

        The last value that was present stands in for a missing one.
        """
        values = jnp.concatenate([first[:, None], target.values[:, :-1].astype(first.dtype)], axis=1)
        present = jnp.pad(target.weight[:, :-1] > 0, ((0, 0), (1, 0), (0, 0)))
        newest = jax.lax.cummax(jnp.where(present, jnp.arange(values.shape[1])[None, :, None], 0), axis=1)
        values = jnp.take_along_axis(values, newest, axis=1).swapaxes(0, 1)
        hidden, _ = self.stack(jnp.concatenate([values, known], axis=-1), state)
        return self.head(self.drop(hidden, train=train)).swapaxes(0, 1)

    def free(
        self,
        first: jax.Array,
        known: jax.Array,
        state: State,
        *,
        train: bool,
        choose: Callable[[jax.Array, Any], jax.Array] = lambda output, noise: output,
        noise: jax.Array | None = None,
    ) -> jax.Array:
        """The values (batch, horizon, targets) when fed `first`, then its own.

        `choose` makes a step's value from its output and its row of `noise`.
        """

        def step(decoder: Decoder, carry: Any, row: Any) -> tuple[Any, jax.Array]:
            value, state = carry
            known, noise = row
            hidden, state = decoder.stack.step(jnp.concatenate([value, known], axis=-1), state)
            value = choose(decoder.head(decoder.drop(hidden, train=train)), noise).astype(value.dtype)
            return (value, state), value

        scan = nn.scan(step, variable_broadcast="params", split_rngs={"params": False, "dropout": True})
        return scan(self, (first, state), (known, noise))[1].swapaxes(0, 1)


def known_inputs(x: jax.Array, horizon: int, covariates: Mapping[str, Any], **use: bool) -> jax.Array:
    """The covariates that are both given and switched on in `use`, side by side in the order of `use`.

    The shape is (window + horizon, batch, n), with n = 0 if there are none. Static ones repeat along time.
    """
    batch = x.shape[0]
    steps = x.shape[1] + horizon
    columns = [jnp.broadcast_to(x[None, :, 0, :0], (steps, batch, 0))]  # from x, to be sharded as it is
    for name, wanted in use.items():
        if not wanted or covariates.get(name) is None:
            continue
        values = jnp.asarray(covariates[name], x.dtype)
        leading: tuple[int, ...]
        if name == "static":
            leading = (batch,)
            axes = "batch"
        else:
            leading = (batch, steps)
            axes = "batch, window + horizon"
        if values.shape[:-1] != leading:
            raise InputError(
                f"{name} has shape {values.shape}. Pass ({axes}, n), which here starts with {leading}."
            )
        values = values[None] if name == "static" else values.swapaxes(0, 1)
        columns.append(jnp.broadcast_to(values, (steps, *values.shape[1:])))
    return jnp.concatenate(columns, axis=-1)


def with_known(x: jax.Array, known: jax.Array) -> jax.Array:
    """Windows (batch, window, channels) as a sequence, with the known inputs of their steps appended."""
    return jnp.concatenate([x.swapaxes(0, 1), known[: x.shape[1]]], axis=-1)
