"""A block's two convolutions by Toom-Cook, as in `jaxcast.ops`, with the gradient written out.

A tile of `steps` outputs takes span = steps + taps - 1 products. The second convolution is the transpose of
one, so the wide array between the two stays in tiles, which are (lanes, step, channels, tiles x batch).
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from benchmarks.peers.tuned.convolution import SLOPE, pad, unpad


@cache
@torch.inference_mode(False)
def _transforms(steps: int, taps: int, device: torch.device) -> tuple[Tensor, ...]:
    """Evaluation of a kernel and of a tile at span evenly spread angles, and interpolation from them."""
    span = steps + taps - 1
    angles = np.linspace(0, np.pi, span, endpoint=False)[:, None]
    of_kernel, of_tile, of_span = (
        np.sin(angles) ** np.arange(terms) * np.cos(angles) ** np.arange(terms)[::-1]
        for terms in (taps, steps, span)
    )
    matrices = (of_kernel, of_tile, np.linalg.inv(of_span))
    return tuple(torch.tensor(matrix, dtype=torch.float32, device=device) for matrix in matrices)


def _mix(matrix: Tensor, x: Tensor) -> Tensor:
    """Multiply along the axis after the lanes."""
    return torch.bmm(matrix.expand(len(x), -1, -1), x.flatten(2)).unflatten(2, x.shape[2:])


def _cut(x: Tensor, steps: int, span: int) -> Tensor:
    return x.unfold(2, span, steps).permute(0, 4, 1, 2, 3).contiguous().flatten(3)


def _join(spans: Tensor, steps: int, batch: int) -> Tensor:
    """The transpose of `_cut`."""
    parts = spans.unflatten(3, (-1, batch)).permute(0, 2, 3, 1, 4).split(steps, dim=3)
    lanes, channels, tiles = parts[0].shape[:3]
    total = spans.new_zeros(lanes, channels, tiles + len(parts) - 1, steps, batch)
    for later, part in enumerate(parts):
        total[:, :, later : later + tiles, : part.shape[3]].add_(part)
    return total.flatten(2, 3)


class Pair(torch.autograd.Function):
    """Two causal convolutions of (lanes, channels, time, batch), each followed by a leaky ReLU."""

    @staticmethod
    def forward(ctx: Any, steps: int, x: Tensor, *weights: Tensor) -> Tensor:
        first, first_bias, second, second_bias = weights
        reach = first.shape[1] - 1
        time, batch = x.shape[2:]
        spare = -(time + reach) % steps  # fills the last tile, and reaches no output
        of_kernel, of_tile, inverse = _transforms(steps, reach + 1, x.device)
        widen = _mix(of_kernel, first)
        narrow = _mix(of_kernel, second.flip(1).mT)

        inputs = _mix(inverse.T, _cut(pad(x, (2 * reach, spare)), steps, steps + reach))
        hidden = _mix(of_tile.T, widen.mT @ inputs).add_(first_bias[:, None, :, None])
        functional.leaky_relu_(hidden, SLOPE)
        points = _mix(of_tile, hidden)
        y = _join(_mix(inverse, narrow @ points), steps, batch)[:, :, reach : reach + time]
        y = functional.leaky_relu_(y + second_bias[..., None, None], SLOPE)
        ctx.sizes = steps, reach, spare
        ctx.save_for_backward(widen, narrow, inputs, hidden, points, y)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        widen, narrow, inputs, hidden, points, y = ctx.saved_tensors
        steps, reach, spare = ctx.sizes
        of_kernel, of_tile, inverse = _transforms(steps, reach + 1, dy.device)
        time, batch = dy.shape[2:]
        leak = torch.ops.aten.leaky_relu_backward
        dy = leak.default(dy, y, SLOPE, True)
        outputs = _mix(
            inverse.T, _cut(functional.pad(dy, (0, 0, reach, reach + spare)), steps, steps + reach)
        )
        d_second = _mix(of_kernel.T, outputs @ points.mT).flip(1).mT
        d_hidden = _mix(of_tile.T, narrow.mT @ outputs)
        leak.grad_input(d_hidden, hidden, SLOPE, True, grad_input=d_hidden)
        d_bias = d_hidden.sum(3).sum(1)
        d_points = _mix(of_tile, d_hidden)
        d_first = _mix(of_kernel.T, inputs @ d_points.mT)
        dx = _join(_mix(inverse, widen @ d_points), steps, batch)[:, :, : 2 * reach + time]
        return None, unpad(dx, (2 * reach, 0)), d_first, d_bias, d_second, dy.sum((2, 3))
