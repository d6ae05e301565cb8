"""jaxcast's LSTM layer in PyTorch, three ways, on (lanes, steps, batch, features), from a state of zeros.

The weights are kernels (lanes, features, 4 x units) and (lanes, units, 4 x units), and a bias.
The four gates lie side by side, in PyTorch's order: input, forget, candidate and output.
A name that begins with `d` is that of a gradient: `d_gates` is the loss's gradient with respect to `gates`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

_sigmoid_gradient = torch.ops.aten.sigmoid_backward.default
_tanh_gradient = torch.ops.aten.tanh_backward.default


def _open(gates: Tensor, memory_before: Tensor) -> tuple[Tensor, ...]:
    """One step from its gates. It gives the hidden state, the memory, and what `_open_gradient` needs."""
    # One sigmoid over all four gates is quicker than three over strided quarters.
    opened = gates.sigmoid()
    input_gate, forget_gate, _, output_gate = opened.chunk(4, dim=-1)
    _, _, candidate, _ = gates.chunk(4, dim=-1)
    candidate = _tanh(candidate)
    memory = torch.addcmul(forget_gate * memory_before, input_gate, candidate)
    squashed = _tanh(memory)
    hidden = output_gate * squashed
    return hidden, memory, opened, candidate, squashed


def _tanh(x: Tensor) -> Tensor:
    return x.contiguous().tanh()


def _open_gradient(
    d_hidden: Tensor,
    d_memory: Tensor,
    memory_before: Tensor,
    opened: Tensor,
    candidate: Tensor,
    squashed: Tensor,
) -> tuple[Tensor, Tensor]:
    """The gradients of a step's gates and of the memory before it."""
    input_gate, forget_gate, _, output_gate = opened.chunk(4, dim=-1)
    through_hidden = _tanh_gradient(d_hidden * output_gate, squashed)
    d_memory = through_hidden.add_(d_memory)
    d_input_gate = _sigmoid_gradient(d_memory * candidate, input_gate)
    d_forget_gate = _sigmoid_gradient(d_memory * memory_before, forget_gate)
    d_candidate = _tanh_gradient(d_memory * input_gate, candidate)
    d_output_gate = _sigmoid_gradient(d_hidden * squashed, output_gate)
    d_gates = torch.cat((d_input_gate, d_forget_gate, d_candidate, d_output_gate), dim=-1)
    return d_gates, d_memory * forget_gate


class CellFunctions(NamedTuple):
    """The elementwise part of a step. Only this is worth compiling: the compiler unrolls a loop."""

    forward: Callable[..., tuple[Tensor, ...]] = _open
    backward: Callable[..., tuple[Tensor, Tensor]] = _open_gradient


def _project(x: Tensor, kernel: Tensor, bias: Tensor) -> tuple[Tensor, ...]:
    """The input's share of each step's gates, from one matmul for all the steps."""
    _, steps, batch, _ = x.shape
    projected = torch.baddbmm(bias[:, None], x.flatten(1, 2), kernel)
    return projected.unflatten(1, (steps, batch)).unbind(1)


def _run_steps(
    cell: CellFunctions, projected: tuple[Tensor, ...], recurrent: Tensor
) -> list[tuple[Tensor, ...]]:
    """Run the loop, and return what `_open` gives at each step."""
    # The first step needs no matmul, since the hidden state before it is zero.
    step = cell.forward(projected[0].contiguous(), _zero_state(projected[0], recurrent))
    steps = [step]
    for from_input in projected[1:]:
        hidden, memory = step[:2]
        step = cell.forward(torch.baddbmm(from_input, hidden, recurrent), memory)
        steps.append(step)
    return steps


def _hidden_states(steps: list[tuple[Tensor, ...]]) -> Tensor:
    """Stack the hidden states in the result of `_run_steps`."""
    hidden_states = [step[0] for step in steps]
    return torch.stack(hidden_states, dim=1)


def _zero_state(step: Tensor, recurrent: Tensor) -> Tensor:
    """Zeros (lanes, batch, units), for any array of one step."""
    lanes, batch, _ = step.shape
    units = recurrent.shape[1]
    return step.new_zeros(lanes, batch, units)


def traced(x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor) -> Tensor:
    """Every hidden state, in operations that `vmap` sees through."""
    steps = _run_steps(CellFunctions(), _project(x, kernel, bias), recurrent)
    return _hidden_states(steps)


def fused(x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor) -> Tensor:
    """The kernel of `nn.LSTM`, which is oneDNN's. It has no groups, so lanes take turns."""
    batch = x.shape[2]
    units = recurrent.shape[1]
    zeros = x.new_zeros(1, batch, units)
    of_each_lane = []
    for own_x, own_kernel, own_recurrent, own_bias in zip(x, kernel, recurrent, bias, strict=True):
        # PyTorch's kernels are the transposes of ours, and it has a second bias.
        weights = (
            own_kernel.T.contiguous(),
            own_recurrent.T.contiguous(),
            own_bias,
            torch.zeros_like(own_bias),
        )
        hidden, _, _ = torch.lstm(
            own_x,
            (zeros, zeros),
            weights,
            has_biases=True,
            num_layers=1,
            dropout=0.0,
            train=torch.is_grad_enabled(),
            bidirectional=False,
            batch_first=False,
        )
        of_each_lane.append(hidden)
    if len(of_each_lane) == 1:  # a view saves the copy that stacking makes
        return of_each_lane[0][None]
    return torch.stack(of_each_lane)


class LstmLayer(torch.autograd.Function):
    """`traced` with its gradient written out, so that the kernels' gradients are taken outside the loop."""

    @staticmethod
    def forward(
        ctx: Any, cell: CellFunctions, x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor
    ) -> Tensor:
        ctx.cell = cell
        ctx.steps = _run_steps(cell, _project(x, kernel, bias), recurrent)
        hidden = _hidden_states(ctx.steps)
        ctx.save_for_backward(x, kernel, recurrent, hidden)
        return hidden

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        x, kernel, recurrent, hidden = ctx.saved_tensors
        _, steps, batch, _ = x.shape
        transposed = recurrent.mT.contiguous()
        d_outputs = dy.unbind(1)

        d_hidden = d_outputs[-1].contiguous()
        d_memory = _zero_state(d_outputs[0], recurrent)
        newest_first = []
        for step in reversed(range(steps)):
            if step > 0:
                _, memory_before, _, _, _ = ctx.steps[step - 1]
            else:
                memory_before = torch.zeros_like(d_memory)
            _, _, opened, candidate, squashed = ctx.steps[step]
            d_gates, d_memory = ctx.cell.backward(
                d_hidden, d_memory, memory_before, opened, candidate, squashed
            )
            newest_first.append(d_gates)
            if step > 0:
                d_hidden = torch.baddbmm(d_outputs[step - 1], d_gates, transposed)
        d_gates = torch.cat(newest_first[::-1], dim=1)  # (lanes, steps x batch, 4 x units)

        dx = None
        if ctx.needs_input_grad[1]:  # `x` is another layer's output, and not the data
            dx = torch.bmm(d_gates, kernel.mT).view(x.shape)
        # Each hidden state but the last feeds the gates of the step after it.
        d_recurrent = torch.bmm(hidden[:, :-1].flatten(1, 2).mT, d_gates[:, batch:])
        d_kernel = torch.bmm(x.flatten(1, 2).mT, d_gates)
        d_bias = d_gates.sum(1)
        return None, dx, d_kernel, d_recurrent, d_bias
