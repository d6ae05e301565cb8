"""A block's two convolutions by Toom-Cook, as in `jaxcast.ops`, with the gradient written out.

A tile of `steps` outputs takes span = steps + taps - 1 products. The second convolution is the transpose of
one, so the wide array between the two stays in tiles, which are (lanes, step, channels, tiles x batch).
A name that begins with `d` is that of a gradient: `dx` is the loss's gradient with respect to `x`.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from benchmarks.peers.tuned.convolution import SLOPE, pad, unpad


@cache
@torch.inference_mode(False)  # a tensor that was first made in validation could not serve in training
def _transforms(steps: int, taps: int, device: torch.device) -> tuple[Tensor, ...]:
    """The matrices that evaluate a kernel and a tile at span evenly spread angles, and that interpolate."""
    span = steps + taps - 1
    angles = np.linspace(0, np.pi, span, endpoint=False)[:, None]

    def evaluation(terms: int) -> np.ndarray:
        powers = np.arange(terms)
        return np.sin(angles) ** powers * np.cos(angles) ** powers[::-1]

    matrices = (evaluation(taps), evaluation(steps), np.linalg.inv(evaluation(span)))
    return tuple(torch.tensor(matrix, dtype=torch.float32, device=device) for matrix in matrices)


def _mix(matrix: Tensor, x: Tensor) -> Tensor:
    """Multiply along the axis after the lanes."""
    for_each_lane = matrix.expand(len(x), -1, -1)
    mixed = torch.bmm(for_each_lane, x.flatten(2))
    return mixed.unflatten(2, x.shape[2:])


def _cut(x: Tensor, steps: int, span: int) -> Tensor:
    """Cut (lanes, channels, time, batch) into tiles of `span` steps, which begin `steps` apart."""
    tiles = x.unfold(2, span, steps)  # (lanes, channels, tiles, batch, span)
    tiles = tiles.permute(0, 4, 1, 2, 3).contiguous()
    return tiles.flatten(3)


def _join(spans: Tensor, steps: int, batch: int) -> Tensor:
    """The transpose of `_cut`: tiles are added up where they overlap."""
    spans = spans.unflatten(3, (-1, batch)).permute(0, 2, 3, 1, 4)  # (lanes, channels, tiles, span, batch)
    lanes, channels, tiles, _, _ = spans.shape
    parts = spans.split(steps, dim=3)  # each lies one tile later than the one before
    total = spans.new_zeros(lanes, channels, tiles + len(parts) - 1, steps, batch)
    for later, part in enumerate(parts):
        part_steps = part.shape[3]  # the last part may be short
        total[:, :, later : later + tiles, :part_steps].add_(part)
    return total.flatten(2, 3)


class Pair(torch.autograd.Function):
    """Two causal convolutions of (lanes, channels, time, batch), each followed by a leaky ReLU."""

    @staticmethod
    def forward(ctx: Any, steps: int, x: Tensor, *weights: Tensor) -> Tensor:
        first, first_bias, second, second_bias = weights
        taps = first.shape[1]
        reach = taps - 1
        time, batch = x.shape[2:]
        spare = -(time + reach) % steps  # fills the last tile, and reaches no output
        of_kernel, of_tile, inverse = _transforms(steps, taps, x.device)
        widen = _mix(of_kernel, first)
        narrow = _mix(of_kernel, second.flip(1).mT)

        # The first convolution goes from the series to tiles.
        inputs = _cut(pad(x, (2 * reach, spare)), steps, steps + reach)
        inputs = _mix(inverse.T, inputs)
        hidden = _mix(of_tile.T, widen.mT @ inputs)
        hidden.add_(first_bias[:, None, :, None])
        functional.leaky_relu_(hidden, SLOPE)

        # The second goes from tiles back to a series.
        points = _mix(of_tile, hidden)
        y = _mix(inverse, narrow @ points)
        y = _join(y, steps, batch)
        y = y[:, :, reach : reach + time] + second_bias[..., None, None]
        y = functional.leaky_relu_(y, SLOPE)

        ctx.sizes = steps, reach, spare
        ctx.save_for_backward(widen, narrow, inputs, hidden, points, y)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        widen, narrow, inputs, hidden, points, y = ctx.saved_tensors
        steps, reach, spare = ctx.sizes
        of_kernel, of_tile, inverse = _transforms(steps, reach + 1, dy.device)
        time, batch = dy.shape[2:]
        # Its argument True says that it is given the activation's output, and not its input.
        leaky_gradient = torch.ops.aten.leaky_relu_backward

        # Back through the second convolution.
        dy = leaky_gradient.default(dy, y, SLOPE, True)
        d_outputs = _cut(functional.pad(dy, (0, 0, reach, reach + spare)), steps, steps + reach)
        d_outputs = _mix(inverse.T, d_outputs)
        d_second = _mix(of_kernel.T, d_outputs @ points.mT)
        d_second = d_second.flip(1).mT
        d_hidden = _mix(of_tile.T, narrow.mT @ d_outputs)

        # Back through the first.
        leaky_gradient.grad_input(d_hidden, hidden, SLOPE, True, grad_input=d_hidden)  # in place
        d_first_bias = d_hidden.sum(3).sum(1)
        d_points = _mix(of_tile, d_hidden)
        d_first = _mix(of_kernel.T, inputs @ d_points.mT)
        dx = _mix(inverse, widen @ d_points)
        dx = _join(dx, steps, batch)
        dx = dx[:, :, : 2 * reach + time]  # without the spare steps
        dx = unpad(dx, (2 * reach, 0))

        d_second_bias = dy.sum((2, 3))
        return None, dx, d_first, d_first_bias, d_second, d_second_bias
