"""The tuned peer's trainer: lanes side by side, one vector of weights, one call of fused Adam a step."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.peers.torch_device import ACCELERATOR_CHUNK, CPU, TorchDevice
from benchmarks.peers.tuned import recurrence, tiles
from benchmarks.peers.tuned.models import BY_HAND, GROUPED, NETWORKS, TRACED, TunedLSTM, TunedNetwork

# A CPU forecasts the larger chunk of windows at a time only where lanes x window x units is at most this,
# so that its arrays stay in the cache.
_SMALL_ARRAYS = 2048
_LARGER_CHUNK = 128
_SMALLER_CHUNK = 32
_WORDS_IN_A_DRAW = 4  # of 16 bits, in the 64 that NumPy's generator gives at a time


def arrange(network: TunedNetwork, way: str) -> Callable[..., Tensor]:
    """The network as a function of (weights, windows), and of dropout's arguments to `TunedNetwork`."""
    batching, _, compiled = way.partition("-")
    compile_ = partial(torch.compile, dynamic=False, options={"cpp.threads": torch.get_num_threads()})

    if way == "bmm-compiled" and isinstance(network, TunedLSTM):
        eager_cell = recurrence.CellFunctions()
        cell = recurrence.CellFunctions(compile_(eager_cell.forward), compile_(eager_cell.backward))
        layer = partial(recurrence.LstmLayer.apply, cell)
        return partial(network, BY_HAND._replace(recur=layer))
    if way.startswith("tiles"):
        steps_in_tile = int(way.removeprefix("tiles"))
        pair = partial(tiles.Pair.apply, steps_in_tile)
        return partial(network, BY_HAND._replace(pair=pair))

    # The compiler cannot see through a gradient that is written by hand.
    if batching == "grouped" and compiled:
        ops = GROUPED._replace(average=TRACED.average)
    elif batching == "grouped":
        ops = GROUPED
    elif compiled:
        ops = TRACED
    else:
        ops = BY_HAND

    def one_lane(weights: Tensor, x: Tensor, words: Tensor | None = None, draw: bool = False) -> Tensor:
        if words is not None:
            words = words[None]
        return network(TRACED, weights[None], x[None], words, draw)[0]

    def all_lanes(weights: Tensor, x: Tensor, words: Tensor | None = None, draw: bool = False) -> Tensor:
        if batching != "vmap":
            return network(ops, weights, x, words, draw)
        mapped = torch.func.vmap(one_lane, randomness="different")
        if words is None:  # `vmap` maps its positional arguments, which must all be tensors
            return mapped(weights, x, draw=draw)
        return mapped(weights, x, words)

    if compiled:
        return compile_(all_lanes)
    return all_lanes


class TunedTraining:
    """A lane for each seed, on one scaled series (rows, 1).

    Windows are named by their first row. Those rows, like the series and the weights, lie on the device.
    """

    def __init__(
        self,
        model: str,
        settings: Mapping[str, Any],
        series: np.ndarray,
        seeds: Sequence[int],
        way: str,
        device: TorchDevice = CPU,
    ) -> None:
        device.prepare()
        self.network = NETWORKS[model](settings, device.name)
        self._is_on_cpu = device.is_cpu
        self._batch_size = settings["batch_size"]
        self._learning_rate = settings["learning_rate"]
        self._forecast = arrange(self.network, way)
        self._eager_forecast = arrange(self.network, way.removesuffix("-compiled"))

        first_weights = torch.stack([self.network.start(seed) for seed in seeds]).to(device.name)
        self.best = first_weights.clone()
        self.weights = first_weights.requires_grad_()
        self._least_loss = torch.full((len(seeds),), torch.inf, device=device.name)
        self._momentum = torch.zeros_like(self.best)
        self._variance = torch.zeros_like(self.best)
        self._steps = torch.zeros((), device=device.name)

        # On a CPU this is quicker than PyTorch's own generator. An accelerator draws its numbers itself.
        self._random = np.random.Generator(np.random.SFC64(list(seeds)))
        self._draws = 0
        if settings["dropout"]:
            self._draws = self.network.draws()

        values = torch.tensor(series[:, 0], dtype=torch.float32, device=device.name)
        span = settings["window"] + settings["horizon"]
        self._windows = values.unfold(0, span, 1)  # a view: (windows, span)

        if not device.is_cpu:
            self.chunk = ACCELERATOR_CHUNK
        elif len(seeds) * settings["window"] * settings["units"] <= _SMALL_ARRAYS:
            self.chunk = _LARGER_CHUNK
        else:
            self.chunk = _SMALLER_CHUNK
        self.step = device.graphed(self._step, self._batch_size)
        self._errors_of_chunk = device.graphed(self._forecast_errors, self.chunk)

    def _gather(self, firsts: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs and the targets (lanes, time, batch) of windows (lanes, batch)."""
        rows = self._windows.index_select(0, firsts.flatten())
        windows = rows.unflatten(0, firsts.shape).mT
        window = self.network.window
        return windows[:, :window].contiguous(), windows[:, window:]

    def _step(self, firsts: Tensor) -> None:
        """One Adam step on a batch (lanes, batch)."""
        x, y = self._gather(firsts)
        forecast = self._forecast_with_dropout(x)
        lanes = len(y)
        slope = (forecast.detach() - y).mul_(2 * lanes / y.numel())  # of each lane's mean squared error
        (gradient,) = torch.autograd.grad(forecast, self.weights, slope)

        # This is what `torch.optim.Adam(fused=True)` calls with its defaults, without the Python around it.
        self._steps.add_(1)
        torch._fused_adam_(
            [self.weights.detach()],
            [gradient.contiguous()],
            [self._momentum],
            [self._variance],
            [],  # the largest variances, which only AMSGrad keeps
            [self._steps],
            lr=self._learning_rate,
            beta1=0.9,
            beta2=0.999,
            weight_decay=0.0,
            eps=1e-8,
            amsgrad=False,
            maximize=False,
        )

    def _forecast_with_dropout(self, x: Tensor) -> Tensor:
        lanes, _, batch = x.shape
        # A last short batch runs eagerly, which costs less than compiling for its shape.
        forecast = self._eager_forecast
        if batch == self._batch_size:
            forecast = self._forecast

        if not self._draws:
            return forecast(self.weights, x)
        if not self._is_on_cpu:
            return forecast(self.weights, x, draw=True)
        count = self._draws * lanes * batch
        bits = self._random.bit_generator.random_raw(count // _WORDS_IN_A_DRAW + 1)
        words = torch.from_numpy(bits.view(np.int16)[:count])
        return forecast(self.weights, x, words.view(lanes, -1))

    def _forecast_errors(self, firsts: Tensor, weights: Tensor) -> Tensor:
        forecast = self._eager_forecast
        if firsts.shape[1] == self.chunk:
            forecast = self._forecast
        with torch.inference_mode():
            x, y = self._gather(firsts)
            return forecast(weights, x) - y

    def errors(self, weights: Tensor, firsts: Tensor) -> Tensor:
        """The errors (lanes, horizon, windows) of forecasts without dropout."""
        weights = weights.detach()
        errors = [self._errors_of_chunk(chunk, weights) for chunk in firsts.split(self.chunk, dim=1)]
        return torch.cat(errors, dim=2)

    def _shuffled(self, firsts: Tensor) -> Tensor:
        """Each lane's windows in an order of its own."""
        if self._is_on_cpu:
            return torch.from_numpy(self._random.permuted(firsts.numpy(), axis=1))
        order = torch.rand(firsts.shape, device=firsts.device).argsort(dim=1)
        return firsts.gather(1, order)

    def epoch(self, train: Tensor, validation: Tensor) -> Tensor:
        """Train on windows (lanes, n), validate, and keep the best weights. The host never waits."""
        for batch in self._shuffled(train).split(self._batch_size, dim=1):
            self.step(batch)
        loss = self.errors(self.weights, validation).square().mean((1, 2))
        is_better = loss < self._least_loss
        self.best = torch.where(is_better[:, None], self.weights.detach(), self.best)
        self._least_loss = torch.fmin(loss, self._least_loss)
        return loss
