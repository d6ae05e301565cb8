"""SRCNet, SCINet and the LSTM with jaxcast's algebra, for one channel and any number of lanes.

A lane's weights are one vector, in jaxcast's order. Windows and forecasts are (lanes, time, batch).
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from benchmarks.peers.tuned import convolution, recurrence
from jaxcast.ops.position import position_code

Weights = Mapping[str, Tensor]
KernelAndBias = tuple[Tensor, Tensor]
Drop = Callable[[Tensor, float], Tensor]  # dropout, of values at a rate

# The last arguments of a convolution have names here, since an autograd function takes no keywords.
NO_EDGES = (0, 0)
LEAKY = True
LINEAR = False
# The taps that no setting changes: of SRCNet's embedding, and of the second convolution in SCINet's branches.
_EMBEDDING_TAPS = 3
_SECOND_TAPS = 3


class Ops(NamedTuple):
    """One way to compute the costly parts."""

    convolve: Callable[..., Tensor]
    average: Callable[..., Tensor]
    recur: Callable[..., Tensor]
    pair: Callable[..., Tensor] | None = None  # a block's two convolutions at once

    def block(self, x: Tensor, first: KernelAndBias, second: KernelAndBias) -> Tensor:
        """Two causal convolutions, each followed by a leaky ReLU."""
        if self.pair:
            return self.pair(x, *first, *second)
        first_kernel, _ = first
        taps = first_kernel.shape[1]
        lead_in = (2 * (taps - 1), 0)  # which pads for both convolutions
        hidden = self.convolve(x, *first, lead_in, LEAKY)
        return self.convolve(hidden, *second, NO_EDGES, LEAKY)


# `vmap` and the compiler see through the first. The second is PyTorch's own convolution and LSTM, and the
# third has its gradients written by hand.
TRACED = Ops(convolution.traced, convolution.traced_average, recurrence.traced)
GROUPED = Ops(convolution.grouped, convolution.Average.apply, recurrence.fused)
BY_HAND = Ops(
    convolution.Convolve.apply,
    convolution.Average.apply,
    partial(recurrence.LstmLayer.apply, recurrence.CellFunctions()),
)


class Variable(NamedTuple):
    """A part of a lane's vector of weights."""

    name: str
    shape: tuple[int, ...]
    fan_in: int  # the inputs of one output, which bound its first values


def _layer(prefix: str, *kernel_shape: int, branches: tuple[int, ...] = ()) -> Iterator[Variable]:
    """The bias and the kernel of a layer. `branches` are axes that come before those of both."""
    *input_axes, outputs = kernel_shape
    fan_in = math.prod(input_axes)
    yield Variable(f"{prefix}bias", (*branches, outputs), fan_in)
    yield Variable(f"{prefix}kernel", (*branches, *kernel_shape), fan_in)


class TunedNetwork:
    """A subclass lists its `variables`, counts its `draws`, and writes `forecast`.

    It keeps its constants, if it has any, on `device`.
    """

    def __init__(self, settings: Mapping[str, Any], device: str = "cpu") -> None:
        self.window = settings["window"]
        self.horizon = settings["horizon"]
        self.units = settings["units"]
        self.layers = settings["layers"]
        self.dropout = settings["dropout"]
        self._variables = sorted(self.variables())  # by name, which is jaxcast's order
        self._sizes = [math.prod(variable.shape) for variable in self._variables]

    def variables(self) -> Iterator[Variable]:
        """The variables of one lane, in any order."""
        raise NotImplementedError

    def draws(self) -> int:
        """How many values of a window pass through dropout."""
        raise NotImplementedError

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        """The forecast of windows `x`, from the lanes' variables by name."""
        raise NotImplementedError

    def start(self, seed: int) -> Tensor:
        """A lane's first weights: uniform in ±1/√fan-in, as in `torch.nn`. The host draws them."""
        bound_of_variable = torch.tensor([variable.fan_in**-0.5 for variable in self._variables])
        bound_of_weight = bound_of_variable.repeat_interleave(torch.tensor(self._sizes))
        generator = torch.Generator().manual_seed(seed)
        random = torch.rand(sum(self._sizes), generator=generator)
        return (2 * random - 1) * bound_of_weight

    def __call__(
        self, ops: Ops, vector: Tensor, x: Tensor, words: Tensor | None = None, draw: bool = False
    ) -> Tensor:
        """The forecast. It has dropout if there are `words`, or if `draw` is true.

        `words` are (lanes, draws x batch) random 16-bit integers, which is the quickest way on a CPU. With
        `draw`, PyTorch's own dropout draws on the device, in one kernel that a CUDA graph can replay.
        """
        used = 0  # of each lane's words

        def drop(values: Tensor, rate: float) -> Tensor:
            nonlocal used
            if rate and draw:
                return functional.dropout(values, rate)
            if words is None or not rate:
                return values
            first = used
            used += values.numel() // len(words)
            random = words[:, first:used].float()
            least_kept = round(rate * 2**16) - 2**15  # a word is from -2**15 to below 2**15
            # The mask is of floats, since PyTorch multiplies by booleans slowly, compiled or not.
            if ops.average is TRACED.average:  # under `vmap` or the compiler
                keep = (random - (least_kept - 1)).clamp(0, 1)
            else:
                keep = random.ge_(least_kept)
            keep.mul_(1 / (1 - rate))
            return values * keep.view(values.shape)

        weights = {}
        for variable, piece in zip(self._variables, vector.split(self._sizes, dim=1), strict=True):
            if len(variable.shape) > 1:
                piece = piece.unflatten(1, variable.shape)
            weights[variable.name] = piece
        return self.forecast(weights, x, ops, drop)


def _kernel_and_bias(weights: Weights, prefix: str) -> KernelAndBias:
    return weights[prefix + "kernel"], weights[prefix + "bias"]


class TunedSRCNet(TunedNetwork):
    """SRCNet, whose setting `smooth` may be a list with a width for each lane."""

    def __init__(self, settings: Mapping[str, Any], device: str = "cpu") -> None:
        self.embed = settings["embed"]
        self.kernel = settings["kernel"]
        widths = settings["smooth"]
        if not isinstance(widths, list):
            widths = [widths]
        # Neighbouring lanes that have the same width are a group, which is averaged in one call.
        self._group_widths = []
        self._group_lanes = []
        for width, lanes in groupby(widths):
            self._group_widths.append(width)
            self._group_lanes.append(len(list(lanes)))
        super().__init__(settings, device)
        position = position_code(self.window, self.embed).T[..., None]  # (embed, time, 1)
        self.position = torch.tensor(position, dtype=torch.float32, device=device).contiguous()

    def variables(self) -> Iterator[Variable]:
        yield from _layer("embed/", _EMBEDDING_TAPS, 1, self.embed)
        for block in range(self.layers + 1):
            yield from _layer(f"block{block}/conv1/", self.kernel, self.embed, self.units)
            yield from _layer(f"block{block}/conv2/", self.kernel, self.units, self.embed)
            yield from _layer(f"head{block}/out_", self.embed, 1)
            yield from _layer(f"head{block}/time_", self.window, self.horizon)

    def draws(self) -> int:
        blocks = self.layers + 1
        return (1 + blocks) * self.embed * self.window  # after the embedding, and after each block

    def _average(self, x: Tensor, ops: Ops) -> Tensor:
        """The moving average of each lane, at its own width."""
        if len(self._group_widths) == 1:
            return ops.average(x, self._group_widths[0])
        averages = []
        for group, width in zip(x.split(self._group_lanes), self._group_widths, strict=True):
            averages.append(ops.average(group, width))
        return torch.cat(averages)

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        lead_in = (_EMBEDDING_TAPS - 1, 0)
        embedded = ops.convolve(x[:, None], *_kernel_and_bias(weights, "embed/"), lead_in, LINEAR)
        residual = drop(embedded + self.position, self.dropout / 3)  # a third of the blocks' rate, as in ours

        partial_forecasts = []
        for block in range(self.layers + 1):
            is_last = block == self.layers  # which takes all that the others have left
            if is_last:
                smooth = residual
            else:
                smooth = self._average(residual, ops)
            first = _kernel_and_bias(weights, f"block{block}/conv1/")
            second = _kernel_and_bias(weights, f"block{block}/conv2/")
            hidden = ops.block(smooth, first, second)
            hidden = drop(hidden, self.dropout)
            partial_forecasts.append(self._head(weights, block, hidden))
            if not is_last:
                residual = residual - smooth
        return sum(partial_forecasts[1:], start=partial_forecasts[0])

    def _head(self, weights: Weights, block: int, hidden: Tensor) -> Tensor:
        """A block's share of the forecast. It narrows the channels to one before it maps time."""
        lanes, _, time, batch = hidden.shape
        out_kernel, out_bias = _kernel_and_bias(weights, f"head{block}/out_")
        time_kernel, time_bias = _kernel_and_bias(weights, f"head{block}/time_")
        narrow = torch.bmm(out_kernel.mT, hidden.flatten(2)).view(lanes, time, batch)
        # The model adds the bias of time to every channel first, so that bias is narrowed too.
        bias = torch.addcmul(out_bias, time_bias, out_kernel.sum(1))
        return torch.baddbmm(bias[..., None], time_kernel.mT, narrow)


class TunedSCINet(TunedNetwork):
    """SCINet, in which the branches at one depth of the tree are one batch with the lanes."""

    def __init__(self, settings: Mapping[str, Any], device: str = "cpu") -> None:
        self.kernel = settings["kernel"]
        super().__init__(settings, device)
        self.position = torch.tensor(position_code(self.window, 1), dtype=torch.float32, device=device)
        # At each depth, the even halves add what their branches give, and the odd halves subtract it.
        self.signs = []
        for depth in range(self.layers):
            signs = torch.tensor([1.0, -1.0]).repeat_interleave(2**depth)
            self.signs.append(signs[:, None, None].to(device))

    def variables(self) -> Iterator[Variable]:
        yield Variable("time/kernel", (self.window, self.horizon), self.window)
        for depth in range(self.layers):
            halves = 2 * 2**depth  # two for each node, and each has a branch of either kind
            for name in (f"scale{depth}", f"shift{depth}"):
                yield from _layer(f"{name}/conv1/", self.kernel, 1, self.units, branches=(halves,))
                yield from _layer(f"{name}/conv2/", _SECOND_TAPS, self.units, 1, branches=(halves,))

    def draws(self) -> int:
        total = 0
        for depth in range(self.layers):
            halves = 2 * 2**depth
            # The halves share the window, and each has the steps that its second convolution uses up.
            steps = self.window + halves * (_SECOND_TAPS - 1)
            total += 2 * self.units * steps  # in the branches that scale, and in those that shift
        return total

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        edges = ((self.kernel + 1) // 2, self.kernel // 2 + 1)  # which pad for both convolutions

        def as_lanes(prefix: str) -> KernelAndBias:
            """A layer's weights, with each branch of each lane as a lane of its own."""
            kernel, bias = _kernel_and_bias(weights, prefix)
            return kernel.flatten(0, 1), bias.flatten(0, 1)

        def branches(name: str, halves: Tensor) -> Tensor:
            """What each half gets from its branch, which reads the other half of the same node."""
            first = as_lanes(f"{name}/conv1/")
            second = as_lanes(f"{name}/conv2/")
            _, _, time, batch = halves.shape
            exchanged = halves.unflatten(1, (2, -1)).flip(1)
            exchanged = exchanged.reshape(-1, 1, time, batch)
            hidden = ops.convolve(exchanged, *first, edges, LEAKY)
            hidden = drop(hidden, self.dropout)
            y = ops.convolve(hidden, *second, NO_EDGES, LINEAR)
            return y.tanh().reshape(halves.shape)

        x = x + self.position
        nodes = x[:, None]  # (lanes, nodes, time, batch)
        for depth, sign in enumerate(self.signs):
            # The even steps of all the nodes come first, and then their odd steps.
            pairs_of_steps = nodes.unflatten(2, (-1, 2))
            halves = pairs_of_steps.movedim(3, 1).flatten(1, 2)
            halves = halves * branches(f"scale{depth}", halves).exp()
            nodes = torch.addcmul(halves, sign, branches(f"shift{depth}", halves))
        in_order_of_time = nodes.transpose(1, 2).reshape(x.shape)
        return torch.bmm(weights["time/kernel"].mT, x + in_order_of_time)


class TunedLSTM(TunedNetwork):
    """An LSTM, in which only the product with the recurrent kernel is inside the loop."""

    def variables(self) -> Iterator[Variable]:
        yield from _layer("head/", self.units, self.horizon)
        gates = 4 * self.units
        for layer in range(self.layers):
            inputs = self.units
            if layer == 0:  # it reads the one channel
                inputs = 1
            yield Variable(f"stack/input_{layer}", (inputs, gates), self.units)
            yield Variable(f"stack/recurrent_{layer}", (self.units, gates), self.units)
            yield Variable(f"stack/bias_{layer}", (gates,), self.units)

    def draws(self) -> int:
        return self.units

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        x = x[..., None]  # (lanes, time, batch, features)
        for layer in range(self.layers):
            kernel = weights[f"stack/input_{layer}"]
            recurrent = weights[f"stack/recurrent_{layer}"]
            x = ops.recur(x, kernel, recurrent, weights[f"stack/bias_{layer}"])
        last_state = drop(x[:, -1], self.dropout)
        kernel, bias = _kernel_and_bias(weights, "head/")
        return torch.baddbmm(bias[..., None], kernel.mT, last_state.mT)


NETWORKS: dict[str, type[TunedNetwork]] = {"srcnet": TunedSRCNet, "scinet": TunedSCINet, "lstm": TunedLSTM}
