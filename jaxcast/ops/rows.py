"""One convolution on a CPU, on (batch, time, channels) as it is.

For a single layer, transposing to the layout of `convolve` and back would cost more than that layout saves.
"""

from functools import partial, reduce
from operator import add
from typing import Any

import jax.numpy as jnp

from jaxcast.ops.axes import Kernel, Series, regroup
from jaxcast.ops.fusion import end_to_end
from jaxcast.ops.gradients import with_gradient


def convolve_rows(x: Series, kernel: Kernel, dilation: int, *, edge: bool) -> Series:
    """Convolve causally. The first step stands for earlier ones if `edge`, and otherwise zeros do."""
    stand_in = x[:, 0] if edge else jnp.zeros_like(x[:, 0])
    lead = jnp.tile(stand_in, (1, (len(kernel) - 1) * dilation))
    padded = end_to_end([lead, x.reshape(len(x), -1)]).reshape(len(x), -1, x.shape[2])
    return with_gradient(partial(_forward, dilation), partial(_backward, dilation), padded, kernel)


def _forward(dilation: int, x: Series, kernel: Kernel) -> tuple[Series, Any]:
    """Convolve without padding. Only the narrower side is expanded by the taps."""
    taps, inputs, outputs = kernel.shape
    batch = len(x)
    starts = range(0, taps * dilation, dilation)
    steps = x.shape[1] - starts[-1]
    if inputs <= outputs:
        rows = x.reshape(batch, -1)
        parts = [rows[:, start * inputs : (start + steps) * inputs] for start in starts]
        unfolded = end_to_end([regroup(part, -1, inputs) for part in parts])
        return (unfolded @ kernel.reshape(-1, outputs)).reshape(batch, steps, outputs), (unfolded, kernel)
    rows = x.reshape(-1, inputs)
    products = (rows @ kernel.swapaxes(0, 1).reshape(inputs, -1)).reshape(batch, -1, taps * outputs)
    shifted = zip(starts, jnp.split(products, taps, axis=2), strict=True)
    return reduce(add, (part[:, start : start + steps] for start, part in shifted)), (rows, kernel)


def _backward(dilation: int, saved: Any, d_y: Series) -> tuple[Series, Kernel]:
    rows, kernel = saved
    taps, inputs, outputs = kernel.shape
    batch = len(d_y)
    zeros = jnp.zeros((batch, (taps - 1) * dilation * outputs), d_y.dtype)
    padded = end_to_end([zeros, d_y.reshape(batch, -1), zeros]).reshape(batch, -1, outputs)
    d_x, (unfolded, _) = _forward(dilation, padded, kernel[::-1].mT)
    if inputs <= outputs:
        return d_x, (rows.T @ d_y.reshape(-1, outputs)).reshape(kernel.shape)
    return d_x, (unfolded.T @ rows).reshape(taps, outputs, inputs)[::-1].mT
