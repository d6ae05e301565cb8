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
Drop = Callable[[Tensor, float], Tensor]


class Ops(NamedTuple):
    """One way to compute the costly parts."""

    convolve: Callable[..., Tensor]
    average: Callable[..., Tensor]
    recur: Callable[..., Tensor]
    pair: Callable[..., Tensor] | None = None  # a block's two convolutions at once

    def block(self, x: Tensor, first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> Tensor:
        """Two causal convolutions, each followed by a leaky ReLU. One lead-in pads both."""
        if self.pair:
            return self.pair(x, *first, *second)
        hidden = self.convolve(x, *first, (2 * first[0].shape[1] - 2, 0), True)
        return self.convolve(hidden, *second, (0, 0), True)


TRACED = Ops(convolution.traced, convolution.traced_average, recurrence.traced)
GROUPED = Ops(convolution.grouped, convolution.Average.apply, recurrence.fused)
BY_HAND = Ops(
    convolution.Convolve.apply,
    convolution.Average.apply,
    partial(recurrence.LstmLayer.apply, recurrence.CellFunctions()),
)


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    fan_in: int


def _layer(prefix: str, *shape: int, branches: tuple[int, ...] = ()) -> Iterator[Variable]:
    yield Variable(f"{prefix}bias", (*branches, shape[-1]), math.prod(shape[:-1]))
    yield Variable(f"{prefix}kernel", (*branches, *shape), math.prod(shape[:-1]))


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
        self._variables = sorted(self.variables())
        self._sizes = [math.prod(variable.shape) for variable in self._variables]

    def variables(self) -> Iterator[Variable]:
        raise NotImplementedError

    def draws(self) -> int:
        """How many values of a window pass through dropout."""
        raise NotImplementedError

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        raise NotImplementedError

    def start(self, seed: int) -> Tensor:
        """A lane's first weights: uniform in ±1/√fan-in, as in `torch.nn`. The host draws them."""
        bounds = torch.tensor([variable.fan_in**-0.5 for variable in self._variables])
        random = torch.rand(sum(self._sizes), generator=torch.Generator().manual_seed(seed))
        return (2 * random - 1) * bounds.repeat_interleave(torch.tensor(self._sizes))

    def __call__(
        self, ops: Ops, vector: Tensor, x: Tensor, words: Tensor | None = None, draw: bool = False
    ) -> Tensor:
        """The forecast. It has dropout if there are `words`, or if `draw` is true.

        `words` are (lanes, draws x batch) random 16-bit integers, which is the quickest way on a CPU. With
        `draw`, PyTorch's own dropout draws on the device, in one kernel that a CUDA graph can replay.
        """
        used = 0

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
            if ops.average is TRACED.average:
                keep = (random - (least_kept - 1)).clamp(0, 1)
            else:
                keep = random.ge_(least_kept)
            return values * keep.mul_(1 / (1 - rate)).view(values.shape)

        weights = {}
        for variable, piece in zip(self._variables, vector.split(self._sizes, dim=1), strict=True):
            if len(variable.shape) > 1:
                piece = piece.unflatten(1, variable.shape)
            weights[variable.name] = piece
        return self.forecast(weights, x, ops, drop)


def _pair(weights: Weights, prefix: str) -> tuple[Tensor, Tensor]:
    return weights[prefix + "kernel"], weights[prefix + "bias"]


class TunedSRCNet(TunedNetwork):
    """A head narrows the channels before it maps time."""

    def __init__(self, settings: Mapping[str, Any], device: str = "cpu") -> None:
        self.embed = settings["embed"]
        self.kernel = settings["kernel"]
        smooth = settings["smooth"]
        widths = smooth if isinstance(smooth, list) else [smooth]  # one for each lane, or for all
        self._runs = [(width, len(list(lanes))) for width, lanes in groupby(widths)]
        super().__init__(settings, device)
        position = position_code(self.window, self.embed).T[..., None]  # (embed, time, 1)
        self.position = torch.tensor(position, dtype=torch.float32, device=device).contiguous()

    def variables(self) -> Iterator[Variable]:
        yield from _layer("embed/", 3, 1, self.embed)
        for n in range(self.layers + 1):
            yield from _layer(f"block{n}/conv1/", self.kernel, self.embed, self.units)
            yield from _layer(f"block{n}/conv2/", self.kernel, self.units, self.embed)
            yield from _layer(f"head{n}/out_", self.embed, 1)
            yield from _layer(f"head{n}/time_", self.window, self.horizon)

    def draws(self) -> int:
        return (self.layers + 2) * self.embed * self.window

    def _average(self, x: Tensor, ops: Ops) -> Tensor:
        widths, lanes = zip(*self._runs, strict=True)
        return (
            torch.cat(list(map(ops.average, x.split(lanes), widths)))
            if lanes[1:]
            else ops.average(x, *widths)
        )

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        embedded = ops.convolve(x[:, None], *_pair(weights, "embed/"), (2, 0), False)
        residual, partials = drop(embedded + self.position, self.dropout / 3), []
        for n in range(self.layers + 1):
            smooth = self._average(residual, ops) if n < self.layers else residual
            hidden = ops.block(smooth, *(_pair(weights, f"block{n}/conv{place}/") for place in (1, 2)))
            out, out_bias = _pair(weights, f"head{n}/out_")
            time, time_bias = _pair(weights, f"head{n}/time_")
            narrow = torch.bmm(out.mT, drop(hidden, self.dropout).flatten(2)).view(x.shape)
            bias = torch.addcmul(out_bias, time_bias, out.sum(1))
            partials.append(torch.baddbmm(bias[..., None], time.mT, narrow))
            if n < self.layers:
                residual = residual - smooth
        return sum(partials[1:], partials[0])


class TunedSCINet(TunedNetwork):
    """The branches at one depth are one batch with the lanes."""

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
            for name in (f"scale{depth}", f"shift{depth}"):
                yield from _layer(f"{name}/conv1/", self.kernel, 1, self.units, branches=(2 << depth,))
                yield from _layer(f"{name}/conv2/", 3, self.units, 1, branches=(2 << depth,))

    def draws(self) -> int:
        return sum(2 * self.units * (self.window + (4 << depth)) for depth in range(self.layers))

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        def branches(name: str, halves: Tensor) -> Tensor:
            first, second = ([w.flatten(0, 1) for w in _pair(weights, f"{name}/conv{n}/")] for n in (1, 2))
            exchanged = halves.unflatten(1, (2, -1)).flip(1).reshape(-1, 1, *halves.shape[2:])
            hidden = ops.convolve(exchanged, *first, ((self.kernel + 1) // 2, self.kernel // 2 + 1), True)
            return (
                ops.convolve(drop(hidden, self.dropout), *second, (0, 0), False).tanh().reshape(halves.shape)
            )

        x = x + self.position
        nodes = x[:, None]
        for depth, sign in enumerate(self.signs):
            halves = nodes.unflatten(2, (-1, 2)).movedim(3, 1).flatten(1, 2)
            halves = halves * branches(f"scale{depth}", halves).exp()
            nodes = torch.addcmul(halves, sign, branches(f"shift{depth}", halves))
        return torch.bmm(weights["time/kernel"].mT, x + nodes.transpose(1, 2).reshape(x.shape))


class TunedLSTM(TunedNetwork):
    """Only the product with the recurrent kernel is inside the loop."""

    def variables(self) -> Iterator[Variable]:
        yield from _layer("head/", self.units, self.horizon)
        for n in range(self.layers):
            yield Variable(f"stack/input_{n}", (self.units if n else 1, 4 * self.units), self.units)
            yield Variable(f"stack/recurrent_{n}", (self.units, 4 * self.units), self.units)
            yield Variable(f"stack/bias_{n}", (4 * self.units,), self.units)

    def draws(self) -> int:
        return self.units

    def forecast(self, weights: Weights, x: Tensor, ops: Ops, drop: Drop) -> Tensor:
        x = x[..., None]
        for n in range(self.layers):
            x = ops.recur(x, *(weights[f"stack/{part}_{n}"] for part in ("input", "recurrent", "bias")))
        kernel, bias = _pair(weights, "head/")
        return torch.baddbmm(bias[..., None], kernel.mT, drop(x[:, -1], self.dropout).mT)


NETWORKS: dict[str, type[TunedNetwork]] = {"srcnet": TunedSRCNet, "scinet": TunedSCINet, "lstm": TunedLSTM}
