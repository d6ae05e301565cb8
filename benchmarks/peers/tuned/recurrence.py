"""jaxcast's LSTM layer in PyTorch, three ways, on (lanes, steps, batch, features), from a state of zeros.

The weights are kernels (lanes, features, 4 x units) and (lanes, units, 4 x units), and a bias.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

_sigmoid_gradient = torch.ops.aten.sigmoid_backward.default
_tanh_gradient = torch.ops.aten.tanh_backward.default


def _open(gates: Tensor, before: Tensor) -> tuple[Tensor, ...]:
    """The hidden state, the memory, and what the gradient needs."""
    # One sigmoid over all four gates is quicker than three over strided quarters.
    opened = gates.sigmoid()
    i, f, _, o = opened.chunk(4, dim=-1)
    g = _tanh(gates.chunk(4, dim=-1)[2])
    memory = torch.addcmul(f * before, i, g)
    squashed = _tanh(memory)
    return o * squashed, memory, opened, g, squashed


def _tanh(x: Tensor) -> Tensor:
    return x.contiguous().tanh()


def _open_gradient(
    dh: Tensor, dc: Tensor, before: Tensor, opened: Tensor, g: Tensor, squashed: Tensor
) -> tuple[Tensor, Tensor]:
    """The gradients of the gates and of the memory before."""
    i, f, _, o = opened.chunk(4, dim=-1)
    dc = _tanh_gradient(dh * o, squashed).add_(dc)
    quarters = (
        _sigmoid_gradient(dc * g, i),
        _sigmoid_gradient(dc * before, f),
        _tanh_gradient(dc * i, g),
        _sigmoid_gradient(dh * squashed, o),
    )
    return torch.cat(quarters, dim=-1), dc * f


class CellFunctions(NamedTuple):
    """The elementwise part of a step. Only this is worth compiling: the compiler unrolls a loop."""

    forward: Callable[..., tuple[Tensor, ...]] = _open
    backward: Callable[..., tuple[Tensor, Tensor]] = _open_gradient


def _project(x: Tensor, kernel: Tensor, bias: Tensor) -> tuple[Tensor, ...]:
    return torch.baddbmm(bias[:, None], x.flatten(1, 2), kernel).unflatten(1, x.shape[1:3]).unbind(1)


def _steps(cell: CellFunctions, projected: tuple[Tensor, ...], recurrent: Tensor) -> list[tuple[Tensor, ...]]:
    steps = [cell.forward(projected[0].contiguous(), _zeros(projected[0], recurrent))]
    for gates in projected[1:]:
        steps.append(cell.forward(torch.baddbmm(gates, steps[-1][0], recurrent), steps[-1][1]))
    return steps


def _zeros(step: Tensor, recurrent: Tensor) -> Tensor:
    return step.new_zeros(*step.shape[:2], recurrent.shape[1])


def traced(x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor) -> Tensor:
    """Every hidden state, in operations that `vmap` sees through."""
    return torch.stack(
        [step[0] for step in _steps(CellFunctions(), _project(x, kernel, bias), recurrent)], dim=1
    )


def fused(x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor) -> Tensor:
    """The kernel of `nn.LSTM`, which is oneDNN's. It has no groups, so lanes take turns."""
    zeros, hidden = x.new_zeros(1, x.shape[2], recurrent.shape[1]), []
    for steps, first, second, shift in zip(x, kernel, recurrent, bias, strict=True):
        weights = (first.T.contiguous(), second.T.contiguous(), shift, torch.zeros_like(shift))
        training = torch.is_grad_enabled()
        hidden.append(torch.lstm(steps, (zeros, zeros), weights, True, 1, 0.0, training, False, False)[0])
    return torch.stack(hidden) if hidden[1:] else hidden[0][None]


class LstmLayer(torch.autograd.Function):
    """`traced` with its gradient written out, so that the kernels' gradients are taken outside the loop."""

    @staticmethod
    def forward(
        ctx: Any, cell: CellFunctions, x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor
    ) -> Tensor:
        ctx.cell, ctx.steps = cell, _steps(cell, _project(x, kernel, bias), recurrent)
        hidden = torch.stack([step[0] for step in ctx.steps], dim=1)
        ctx.save_for_backward(x, kernel, recurrent, hidden)
        return hidden

    @staticmethod
    def backward(ctx: Any, d_hidden: Tensor) -> tuple[Tensor | None, ...]:
        x, kernel, recurrent, hidden = ctx.saved_tensors
        transposed, outside = recurrent.mT.contiguous(), d_hidden.unbind(1)
        dh, dc, found = outside[-1].contiguous(), _zeros(outside[0], recurrent), []
        for index in reversed(range(len(outside))):
            before = ctx.steps[index - 1][1] if index else torch.zeros_like(dc)
            d_gates, dc = ctx.cell.backward(dh, dc, before, *ctx.steps[index][2:])
            found.append(d_gates)
            if index:
                dh = torch.baddbmm(outside[index - 1], d_gates, transposed)
        d_gates = torch.cat(found[::-1], dim=1)
        dx = torch.bmm(d_gates, kernel.mT).view(x.shape) if ctx.needs_input_grad[1] else None
        d_recurrent = torch.bmm(hidden[:, :-1].flatten(1, 2).mT, d_gates[:, x.shape[2] :])
        return None, dx, torch.bmm(x.flatten(1, 2).mT, d_gates), d_recurrent, d_gates.sum(1)
