"""jaxcast's convolution in PyTorch, three ways, on (lanes, channels, time, batch).

A kernel is (lanes, taps, in, out) and a bias (lanes, out). `edges` is the number of copies of the first and
of the last step that pad the input, and `leaky` asks for a leaky ReLU after the convolution.
A name that begins with `d` is that of a gradient: `dx` is the loss's gradient with respect to `x`.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

Edges = tuple[int, int]
SLOPE = 0.01  # of a leaky ReLU below zero, which is the default of both PyTorch and JAX


def traced(x: Tensor, kernel: Tensor, bias: Tensor, edges: Edges, leaky: bool) -> Tensor:
    """One `bmm` that expands the narrow side, in operations that `vmap` and the compiler see through."""
    x = pad(x, edges)
    lanes, taps, inputs, outputs = kernel.shape
    _, _, time, batch = x.shape
    steps = time - taps + 1
    if inputs <= outputs:  # the input is copied for each tap
        shifted = [x[:, :, tap : tap + steps] for tap in range(taps)]
        unfolded = torch.cat(shifted, dim=1)
        y = kernel.flatten(1, 2).mT @ unfolded.flatten(2)
        y = y.view(lanes, outputs, steps, batch)
    else:  # each tap has an output of its own, and those are added up
        products = kernel.mT.flatten(1, 2) @ x.flatten(2)
        of_each_tap = products.view(lanes, taps, outputs, time, batch).unbind(1)
        y = of_each_tap[0][:, :, :steps]
        for tap in range(1, taps):
            y = y + of_each_tap[tap][:, :, tap : tap + steps]
    y = y + bias[..., None, None]

    if not leaky:
        return y
    if torch.compiler.is_compiling():
        # `leaky_relu` would keep booleans for the gradient, which compiled code is slow to write and read.
        sign = y.detach().sign()
        slope = sign * ((1 - SLOPE) / 2) + (1 + SLOPE) / 2  # 1 above zero, and `SLOPE` below
        return y * slope
    return functional.leaky_relu(y, SLOPE)


def traced_average(x: Tensor, width: int) -> Tensor:
    """The causal mean of the last `width` steps."""
    steps = x.shape[2]
    padded = pad(x, (width - 1, 0))
    total = padded[:, :, :steps]
    for tap in range(1, width):
        total = total + padded[:, :, tap : tap + steps]
    return total / width


def grouped(x: Tensor, kernel: Tensor, bias: Tensor, edges: Edges, leaky: bool) -> Tensor:
    """PyTorch's own convolution, with a group for each lane. It takes the series as an image of one row."""
    lanes = len(x)
    x = pad(x, edges).flatten(0, 1)  # (lanes x channels, time, batch)
    x = x.permute(2, 1, 0).contiguous()  # channels last in memory, as oneDNN likes them
    image = x.permute(0, 2, 1)[:, :, None]  # (batch, lanes x channels, 1, time)
    weight = kernel.permute(0, 3, 2, 1).flatten(0, 1)[:, :, None]  # (lanes x out, in, 1, taps)
    y = functional.conv2d(image, weight, bias.flatten(), groups=lanes)
    if leaky:
        y = functional.leaky_relu_(y, SLOPE)
    y = y.squeeze(2).permute(1, 2, 0)  # (lanes x out, time, batch)
    return y.unflatten(0, (lanes, -1))


class Convolve(torch.autograd.Function):
    """`traced` with its gradient written out: autograd would fill an array with zeros for each slice."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: Tensor, bias: Tensor, edges: Edges, leaky: bool) -> Tensor:
        x = pad(x, edges)
        lanes, taps, inputs, outputs = kernel.shape
        batch = x.shape[3]
        if inputs <= outputs:
            # A row of ones carries the bias, which saves a pass over the wide side in each direction.
            x = _unfold(x, taps, ones=True)
            kernel_and_bias = torch.cat([kernel.flatten(1, 2), bias[:, None]], dim=1)
            y = torch.bmm(kernel_and_bias.mT, x)
        else:
            x = x.flatten(2)
            y = torch.bmm(kernel.mT.flatten(1, 2), x)  # an output for each tap
            y = _fold(y, taps, batch)
            y.add_(bias[..., None])
        y = y.view(lanes, outputs, -1, batch)

        activated = None
        if leaky:
            activated = functional.leaky_relu_(y, SLOPE)  # in place, so `y` is activated too
        ctx.edges = edges
        ctx.save_for_backward(x, kernel, activated)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        x, kernel, activated = ctx.saved_tensors
        lanes, taps, inputs, outputs = kernel.shape
        batch = dy.shape[3]
        if activated is not None:
            # The last argument says that it is given the activation's output, and not its input.
            dy = torch.ops.aten.leaky_relu_backward.default(dy, activated, SLOPE, True)

        if inputs <= outputs:
            dy = dy.flatten(2)
            d_kernel_and_bias = torch.bmm(x, dy.mT)
            d_kernel = d_kernel_and_bias[:, :-1].view(kernel.shape)
            d_bias = d_kernel_and_bias[:, -1]
            if not ctx.needs_input_grad[0]:  # `x` is the data
                return None, d_kernel, d_bias, None, None
            dx = torch.bmm(kernel.flatten(1, 2), dy)
            dx = dx.view(lanes, taps, inputs, -1)  # a gradient for each tap
            dx = _overlap(dx.unbind(1), batch)
        else:
            # Both gradients are convolutions with `dy`, in which the taps come in reverse order.
            reach = taps - 1
            unfolded = _unfold(functional.pad(dy, (0, 0, reach, reach)), taps)
            d_kernel = torch.bmm(unfolded, x.mT).view(lanes, taps, outputs, inputs)
            d_kernel = d_kernel.flip(1).mT
            d_bias = dy.sum((2, 3))
            reversed_kernel = kernel.flip(1).transpose(1, 2).flatten(2)  # (lanes, in, taps x out)
            dx = torch.bmm(reversed_kernel, unfolded)
        dx = dx.view(lanes, inputs, -1, batch)
        return unpad(dx, ctx.edges), d_kernel, d_bias, None, None


class Average(torch.autograd.Function):
    """`traced_average` with its gradient written out."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, width: int) -> Tensor:
        ctx.width = width
        padded = pad(x, (width - 1, 0))
        return _running_mean(padded, width)

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, None]:
        reach = ctx.width - 1
        among_zeros = functional.pad(dy, (0, 0, reach, reach))
        d_padded = _running_mean(among_zeros, ctx.width)
        return unpad(d_padded, (reach, 0)), None


def pad(x: Tensor, edges: Edges) -> Tensor:
    """Repeat the first and the last step."""
    before, after = edges
    if before == 0 and after == 0:
        return x
    copies_of_first = x[:, :, :1].expand(-1, -1, before, -1)
    pieces = [copies_of_first, x]
    if after:
        copies_of_last = x[:, :, -1:].expand(-1, -1, after, -1)
        pieces.append(copies_of_last)
    return torch.cat(pieces, dim=2)


def unpad(dx: Tensor, edges: Edges) -> Tensor:
    """The gradient of `pad`. It changes `dx` in place: a repeated step gets the gradients of its copies."""
    before, after = edges
    end = dx.shape[2] - after
    if before:
        dx[:, :, before].add_(dx[:, :, :before].sum(2))
    if after:
        dx[:, :, end - 1].add_(dx[:, :, end:].sum(2))
    return dx[:, :, before:end]


def _unfold(x: Tensor, taps: int, ones: bool = False) -> Tensor:
    """Copy `x` once for each tap, to (lanes, taps x channels, steps x batch). `ones` adds a row of ones."""
    lanes, channels, time, batch = x.shape
    columns = (time - taps + 1) * batch
    rows = taps * channels
    if ones:
        unfolded = x.new_empty(lanes, rows + 1, columns)
    else:
        unfolded = x.new_empty(lanes, rows, columns)
    # This is a view (lanes, taps, channels, columns), so that one copy serves all the taps.
    shifted = x.flatten(2).unfold(2, columns, batch).transpose(1, 2)
    unfolded[:, :rows].view(shifted.shape).copy_(shifted)
    if ones:
        unfolded[:, -1].fill_(1)
    return unfolded


def _fold(products: Tensor, taps: int, batch: int) -> Tensor:
    """The sum over taps of (lanes, taps x channels, time x batch), each tap one step later."""
    lanes, rows, columns = products.shape
    channels = rows // taps
    kept_columns = columns - (taps - 1) * batch
    shape = (lanes, taps, channels, kept_columns)
    tap_stride = channels * columns + batch  # to the next tap's rows, and one step on in time
    shifted = products.as_strided(shape, (rows * columns, tap_stride, columns, 1))
    return _total(shifted.unbind(1))


def _overlap(parts: Sequence[Tensor], batch: int) -> Tensor:
    """The gradient of `_unfold`, from that of each tap."""
    taps = len(parts)
    columns = parts[0].shape[2]
    total = functional.pad(parts[0], (0, (taps - 1) * batch))
    places = total.unfold(2, columns, batch).unbind(2)  # views of the total, each one step later
    for tap in range(1, taps):
        places[tap].add_(parts[tap])
    return total


def _running_mean(x: Tensor, width: int) -> Tensor:
    """The mean of every `width` steps in a row."""
    steps = x.shape[2] - width + 1
    shifted = x.unfold(2, steps, 1).mT.unbind(2)  # views, each one step later
    return _total(shifted).mul_(1 / width)


def _total(parts: Sequence[Tensor]) -> Tensor:
    """The sum of the parts, in one new array."""
    if len(parts) == 1:
        return parts[0].clone()
    total = parts[0] + parts[1]
    for part in parts[2:]:
        total.add_(part)
    return total
