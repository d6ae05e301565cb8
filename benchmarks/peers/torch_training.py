"""PyTorch as researchers write it, at its best: one model at a time, no data loader, fused Adam."""

import copy
import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.peers import torch_models
from benchmarks.peers.torch_device import ACCELERATOR_CHUNK, CPU, TorchDevice

_CPU_CHUNK = 128  # windows forecast at a time, which is the most that jaxcast takes


def build(model: str, settings: Mapping[str, Any]) -> nn.Module:
    """The peer of a jaxcast configuration."""
    if model == "nbeats":
        return import_module("benchmarks.peers.nixtla").NixtlaNBeats(settings)
    cls = torch_models.MODELS[model]
    own_settings = {name: settings[name] for name in inspect.signature(cls).parameters}
    return cls(**own_settings)


class PlainTraining:
    """A model with its optimizer, on one scaled series (rows, 1).

    Windows are named by their first row. Those rows, like the series and the model, lie on the device.
    """

    def __init__(
        self,
        model: str,
        settings: Mapping[str, Any],
        series: np.ndarray,
        compiled: bool,
        device: TorchDevice = CPU,
    ) -> None:
        device.prepare()
        self.network = build(model, settings).to(device.name)
        self.best: dict[str, Tensor] = {}
        self.chunk = ACCELERATOR_CHUNK
        if device.is_cpu:
            self.chunk = _CPU_CHUNK
        self._least_loss = np.inf
        self._window = settings["window"]
        self._batch_size = settings["batch_size"]
        self._optimizer = torch.optim.Adam(
            self.network.parameters(), settings["learning_rate"], fused=True, capturable=device.graphs
        )

        values = torch.tensor(series, dtype=torch.float32, device=device.name)
        span = settings["window"] + settings["horizon"]
        self._windows = values.unfold(0, span, 1).mT  # a view: (windows, span, 1)

        self._whole_batch_loss = _loss
        if compiled:
            options = {"cpp.threads": torch.get_num_threads()}
            self._whole_batch_loss = torch.compile(_loss, dynamic=False, options=options)
        self.step = device.graphed(self._step, self._batch_size)
        self._errors_of_chunk = device.graphed(self._forecast_errors, self.chunk)

    def _gather(self, firsts: Tensor) -> tuple[Tensor, Tensor]:
        windows = self._windows[firsts]
        return windows[:, : self._window], windows[:, self._window :]

    def _step(self, firsts: Tensor) -> None:
        """One Adam step on a batch."""
        # A last short batch runs eagerly, which costs less than compiling for its shape.
        loss_of = _loss
        if len(firsts) == self._batch_size:
            loss_of = self._whole_batch_loss
        x, y = self._gather(firsts)
        self._optimizer.zero_grad()
        loss_of(self.network, x, y).backward()
        self._optimizer.step()

    def _forecast_errors(self, firsts: Tensor) -> Tensor:
        with torch.inference_mode():
            x, y = self._gather(firsts)
            return self.network(x) - y

    def errors(self, firsts: Tensor) -> Tensor:
        """The forecast's errors, without dropout."""
        self.network.eval()
        errors = [self._errors_of_chunk(chunk) for chunk in firsts.split(self.chunk)]
        self.network.train()
        return torch.cat(errors)

    def epoch(self, train: Tensor, validation: Tensor) -> None:
        """Train on these windows in a random order, validate, and keep the best weights."""
        order = torch.randperm(len(train), device=train.device)
        for batch in train[order].split(self._batch_size):
            self.step(batch)
        # This is the only place where the host waits for the device.
        loss = self.errors(validation).square().mean().item()
        if loss < self._least_loss:
            self._least_loss = loss
            self.best = copy.deepcopy(self.network.state_dict())


def _loss(network: nn.Module, x: Tensor, y: Tensor) -> Tensor:
    return functional.mse_loss(network(x), y)
