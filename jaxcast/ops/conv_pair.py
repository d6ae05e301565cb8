"""Two causal convolutions with a leaky ReLU between them, in the form that suits the shape and the device.

Over copies of the first step, the first convolution gives copies of its own first output, so one lead-in of
the narrow input pads both. In tiles, the second is computed as the transpose of a convolution: then the wide
array between the two stays in tiles that do not overlap, and only the narrow ones are cut and joined.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.lax import optimization_barrier

from jaxcast.ops.axes import Bias, ByChannel, Kernel
from jaxcast.ops.convolution import convolve, flat, lead_in, transposed_times
from jaxcast.ops.fusion import with_start
from jaxcast.ops.gradients import with_gradient
from jaxcast.ops.platform import is_plain, target_platform
from jaxcast.ops.tile_choice import choose_tiling
from jaxcast.ops.tiles import Banded

Layer = tuple[Kernel, Bias]
_SLOPE = 0.01  # of the leaky ReLU below zero: the default of `jax.nn.leaky_relu`


def conv_pair(x: ByChannel, first: Layer, second: Layer) -> ByChannel:
    """second(leaky_relu(first(x))), the first step of each input standing for all earlier ones.

    The kernels are (taps, channels, units) and (taps, units, channels).
    """
    dtype = jnp.result_type(x, *first, *second)
    x, first, second = jax.tree.map(lambda array: array.astype(dtype), (x, first, second))
    if not is_plain(x, first, second):
        tiling = choose_tiling(x, first[0])
        if tiling:
            return tiled_pair(tiling, x, first, second)
    hidden = convolve(lead_in(x, 2 * (len(first[0]) - 1)), *first)
    return convolve(jax.nn.leaky_relu(hidden, _SLOPE), *second)


def tiled_pair(tiling: Banded, x: ByChannel, first: Layer, second: Layer) -> ByChannel:
    """`conv_pair` in these tiles."""

    def forward(*arguments: Any) -> Any:
        with tiling.multiplying():
            return _forward(tiling, *arguments)

    def backward(*arguments: Any) -> Any:
        with tiling.multiplying():
            return _backward(tiling, *arguments)

    return with_gradient(forward, backward, x, first, second)


@partial(jax.jit, static_argnums=0)  # so that a model's blocks share one trace
def _forward(tiling: Banded, x: jax.Array, first: Layer, second: Layer) -> tuple[jax.Array, Any]:
    _, time, batch = x.shape
    rows = flat(x)
    kernels = first[0], second[0][::-1].mT
    widen, narrow = optimization_barrier([tiling.matrices(kernel) for kernel in kernels])
    lead = jnp.tile(rows[:, :batch], (1, 2 * (tiling.taps - 1)))
    inputs = tiling.spread(tiling.cut([lead, rows], tiling.count(time), batch))
    sums = tiling.merge(transposed_times(widen, inputs))
    sums = sums + jnp.tile(first[1], tiling.steps).reshape(sums.shape[:-1])[..., None]
    rising, hidden = optimization_barrier((sums >= 0, jnp.maximum(sums, _SLOPE * sums)))
    hidden = tiling.unmerge(hidden)
    y = tiling.complete(tiling.unspread(narrow @ hidden), time, batch) + second[1][:, None]
    return y.reshape(x.shape), (widen, narrow, inputs, rising, hidden)


@partial(jax.jit, static_argnums=0)
def _backward(tiling: Banded, saved: Any, d_y: jax.Array) -> tuple[jax.Array, Layer, Layer]:
    widen, narrow, inputs, rising, hidden = saved
    channels, time, batch = d_y.shape
    rows = flat(d_y)
    reach = tiling.taps - 1
    before = jnp.zeros((channels, reach * batch), d_y.dtype)
    d_outputs = tiling.spread(tiling.cut([before, rows], tiling.count(time), batch))
    slopes = jnp.where(rising, 1, jnp.asarray(_SLOPE, d_y.dtype))
    d_sums = tiling.merge(transposed_times(narrow, d_outputs)) * slopes
    d_products = tiling.unmerge(d_sums)

    d_padded = optimization_barrier(tiling.join(tiling.unspread(widen @ d_products), batch))
    d_start = d_padded[:, : (2 * reach + 1) * batch].reshape(channels, -1, batch).sum(axis=1)
    d_x = with_start(d_padded[:, 2 * reach * batch : (2 * reach + time) * batch], d_start)
    d_bias = d_sums.sum(axis=-1).reshape(tiling.steps, -1).sum(axis=0)
    d_first = _d_kernel(tiling, inputs, d_products)
    d_second = _d_kernel(tiling, d_outputs, hidden)
    return d_x.reshape(d_y.shape), (d_first, d_bias), (d_second[::-1].mT, rows.sum(axis=1))


def _d_kernel(tiling: Banded, spans: jax.Array, tiles: jax.Array) -> jax.Array:
    if target_platform() == "cpu" and spans.size < tiles.size:
        # A CPU's matmul first copies its right side, so that should be the smaller.
        return tiling.to_kernel(optimization_barrier(tiles @ spans.mT).mT)
    return tiling.to_kernel(spans @ tiles.mT)
