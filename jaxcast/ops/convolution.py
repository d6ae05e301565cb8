"""Convolution over time as one matmul, on arrays laid out (channels, time, batch).

XLA's own convolution is several times slower at these sizes on a CPU. With time outside batch, a shift
in time is a contiguous slice, and the long axis (time x batch) is the one that vectorises. Only the
narrower side of a layer is ever expanded by the taps.
"""

import flax.struct
import jax
import jax.numpy as jnp
from jax import lax


@flax.struct.dataclass
class Bounded:
    """A traced integer with a static upper limit, so that lanes which differ in it share a program."""

    value: jax.Array
    limit: int = flax.struct.field(pytree_node=False)


def swap_layout(x: jax.Array) -> jax.Array:
    """(batch, time, channels) to (channels, time, batch), and back."""
    return x.transpose(2, 1, 0)


def lead_in(x: jax.Array, steps: int) -> jax.Array:
    """Put `steps` copies of the first step in front: taps - 1 of them make `convolve` causal."""
    if steps == 0:
        return x
    # An update in place, since XLA does not vectorise what it fuses into a concatenation.
    first = jnp.broadcast_to(x[:, :1], (x.shape[0], x.shape[1] + steps, x.shape[2]))
    return lax.dynamic_update_slice_in_dim(first, x, steps, axis=1)


def convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Convolve without padding. `kernel` is (taps, in, out), oldest tap first; time shrinks by taps - 1."""
    taps, inputs, outputs = kernel.shape
    steps = x.shape[1] - taps + 1
    if inputs <= outputs:
        unfolded = jnp.concatenate([x[:, tap : tap + steps] for tap in range(taps)])
        return mix_channels(unfolded, kernel.reshape(taps * inputs, outputs))
    products = jnp.split(mix_channels(x, kernel.transpose(1, 0, 2).reshape(inputs, taps * outputs)), taps)
    return sum((products[tap][:, tap : tap + steps] for tap in range(1, taps)), products[0][:, :steps])


def mix_channels(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """A dense map (in, out) over the channels."""
    return (kernel.T @ x.reshape(x.shape[0], -1)).reshape(-1, *x.shape[1:])


def moving_average(x: jax.Array, width: int | Bounded) -> jax.Array:
    """The causal mean of the last `width` steps, the first step standing for all earlier."""
    limit, count = (width.limit, width.value) if isinstance(width, Bounded) else (width, width)
    if limit == 1:
        return x
    padded, steps = lead_in(x, limit - 1), x.shape[1]
    weights = ((jnp.arange(limit)[::-1] < count) / count).astype(x.dtype)
    return sum((weights[tap] * padded[:, tap : tap + steps] for tap in range(limit - 1)), weights[-1] * x)
