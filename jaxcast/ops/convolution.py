"""Convolution over time as one matmul, on arrays laid out (channels, time, batch).

XLA's own convolution is several times slower at these sizes on a CPU. With time outside batch, a shift
in time is a contiguous slice, and the long axis (time x batch) is the one that vectorises. Only the
narrower side of a layer is ever expanded by the taps.

The work is done on the flat view (channels, time x batch), and XLA cancels the reshapes between one function
and the next. A TPU would pad a batch axis of its own to 128, which doubles its compiler's estimate of a step.
"""

from functools import partial, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcast.ops.axes import Bias, ByChannel, Kernel, Series, check_axes
from jaxcast.ops.fusion import end_to_end, with_start
from jaxcast.ops.gradients import with_gradient
from jaxcast.ops.padding import own
from jaxcast.ops.platform import is_plain, target_platform
from jaxcast.ops.sums import add_bias


def swap_layout(x: jax.Array) -> jax.Array:
    """(batch, time, channels) to (channels, time, batch), and back."""
    return x.transpose(2, 1, 0)


def lead_in(x: ByChannel, steps: int) -> ByChannel:
    """Put `steps` copies of the first step in front: taps - 1 of them make `convolve` causal."""
    if steps == 0:
        return x
    if is_plain(x):
        return jnp.concatenate([x[:, :1]] * steps + [x], axis=1)
    if target_platform() == "cpu":
        return _like(x, end_to_end([jnp.tile(_steps(x, 0, 1), (1, steps)), flat(x)]))
    padded = jnp.pad(flat(x), ((0, 0), (steps * x.shape[2], 0)))
    padded = lax.dynamic_update_slice_in_dim(padded, jnp.tile(_steps(x, 0, 1), (1, steps)), 0, axis=1)
    return _like(x, padded)


def convolve(x: ByChannel, kernel: Kernel, bias: Bias, *, dilation: int = 1) -> ByChannel:
    """Convolve without padding, oldest tap first. Time shrinks by (taps - 1) x dilation."""
    check_axes("kernel", kernel, taps=None, inputs=len(x), outputs=len(bias))
    taps, inputs, outputs = kernel.shape
    starts = range(0, taps * dilation, dilation)
    steps = x.shape[1] - starts[-1]
    batch = x.shape[2]
    if is_plain(x):
        unfolded = jnp.stack([x[:, start : start + steps] for start in starts])
        return add_bias(jnp.einsum("kio,kitb->otb", kernel, unfolded), bias[:, None, None])
    if inputs <= outputs:
        unfolded = jnp.concatenate([_steps(x, start, steps) for start in starts])
        y = kernel.reshape(taps * inputs, outputs).T @ unfolded
    else:
        products = jnp.split(kernel.transpose(0, 2, 1).reshape(taps * outputs, inputs) @ flat(x), taps)
        parts = zip(starts, products, strict=True)
        y = reduce(add, (part[:, start * batch : (start + steps) * batch] for start, part in parts))
    return _like(x, add_bias(y, bias[:, None]))


def over_time(x: ByChannel, kernel: jax.Array) -> Series:
    """`x` times `kernel` (time, steps) along time, as (batch, steps, channels)."""
    if target_platform() not in ("cpu", "gpu") or is_plain(x):
        return swap_layout(jnp.einsum("ctb,th->chb", x, kernel))
    # With the batch last, neither this nor its gradient transposes anything for a single channel.
    y = transposed_times(kernel, x.swapaxes(0, 1).reshape(len(kernel), -1))
    return y.reshape(len(y), len(x), -1).transpose(2, 0, 1)


def transposed_times(matrices: jax.Array, operand: jax.Array) -> jax.Array:
    """`matrices.mT @ operand`, where `matrices` is the smaller of the two."""
    if target_platform() == "cpu":
        # XLA would fold the transpose into the matmul, which bars its faster kernel.
        return lax.optimization_barrier(matrices.mT) @ operand
    return jnp.einsum("...io,...in->...on", matrices, operand)


def moving_average(x: ByChannel, width: int) -> ByChannel:
    """The causal mean of the last `width` steps, the first step standing for all earlier."""
    limit = int(width)  # the widest of any lane
    count = jnp.asarray(own(width))  # this lane's own width
    if limit == 1:
        return x
    if target_platform() == "cpu" and not is_plain(x):
        return with_gradient(partial(_average_forward, limit), _average_backward, x, count)
    padded = lead_in(x, limit - 1)
    weights = _equal_weights(limit, count, x.dtype)
    earlier = (weights[tap] * _steps(padded, tap, x.shape[1]) for tap in range(limit - 1))
    return sum(earlier, weights[-1] * flat(x)).reshape(x.shape)


def _equal_weights(limit: int, count: jax.Array, dtype: Any) -> jax.Array:
    """`limit` weights, oldest first, of which the last `count` are 1 / count."""
    return (np.arange(limit)[::-1] < count).astype(dtype) / count.astype(dtype)


@partial(jax.jit, static_argnums=0)
def _average_forward(limit: int, x: ByChannel, count: jax.Array) -> tuple[ByChannel, jax.Array]:
    weights = _equal_weights(limit, count, x.dtype)
    lead = jnp.tile(_steps(x, 0, 1), (1, limit - 1))
    padded = _like(x, end_to_end([lead, flat(x)]))
    return _like(x, _weighted(padded, weights)), weights


@jax.jit
def _average_backward(weights: jax.Array, d_y: ByChannel) -> tuple[ByChannel, None]:
    after = jnp.zeros((len(d_y), (len(weights) - 1) * d_y.shape[2]), d_y.dtype)
    padded = _like(d_y, end_to_end([flat(d_y), after]))
    # The first step also takes the weights of all those that it stands for.
    d_start = _weighted(padded[:, : len(weights)], jnp.cumsum(weights)[::-1])
    return _like(d_y, with_start(_weighted(padded, weights[::-1]), d_start)), None


def _weighted(x: ByChannel, weights: jax.Array) -> jax.Array:
    """The flat weighted sums of every `len(weights)` neighbouring steps."""
    steps = x.shape[1] - len(weights) + 1
    return reduce(add, (weights[tap] * _steps(x, tap, steps) for tap in range(len(weights))))


def flat(x: ByChannel) -> jax.Array:
    """(channels, time x batch), for elementwise work. The plain form leaves `x` as it is."""
    return x if is_plain(x) else x.reshape(len(x), -1)


def _steps(x: ByChannel, first: int, count: int) -> jax.Array:
    if is_plain(x):
        return x[:, first : first + count]
    return flat(x)[:, first * x.shape[2] : (first + count) * x.shape[2]]


def _like(x: ByChannel, y: jax.Array) -> ByChannel:
    """A flat array with the batch of `x` split off again."""
    return y.reshape(len(y), -1, x.shape[2])
