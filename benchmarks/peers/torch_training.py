"""Training in PyTorch with nothing to spare: windows gathered from one tensor, no data loader, fused Adam."""

import inspect
import time
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.peers import torch_models


def build(model: str, settings: Mapping[str, Any]) -> nn.Module:
    """The peer of a jaxcast configuration."""
    if model == "nbeats":
        return import_module("benchmarks.peers.nixtla").Network(settings)
    cls = torch_models.MODELS[model]
    return cls(**{name: settings[name] for name in inspect.signature(cls).parameters})


class Training:
    """A model with its optimizer, on one scaled series (rows, 1). Windows are named by their first row."""

    def __init__(self, model: str, settings: Mapping[str, Any], series: np.ndarray, compiled: bool) -> None:
        torch.set_flush_denormal(True)  # as XLA does
        self.network, self.settings = build(model, settings), settings
        self._optimizer = torch.optim.Adam(self.network.parameters(), settings["learning_rate"], fused=True)
        span = settings["window"] + settings["horizon"]
        self._windows = torch.tensor(series, dtype=torch.float32).unfold(0, span, 1).mT
        self._loss = _loss
        if compiled:
            options = {"cpp.threads": torch.get_num_threads()}
            self._loss = torch.compile(_loss, dynamic=False, options=options)

    def _gather(self, firsts: Tensor) -> tuple[Tensor, Tensor]:
        windows, window = self._windows[firsts], self.settings["window"]
        return windows[:, :window], windows[:, window:]

    def step(self, firsts: Tensor) -> None:
        """One Adam step on a batch."""
        # A last short batch runs eagerly, which costs less than compiling for its shape.
        loss = self._loss if len(firsts) == self.settings["batch_size"] else _loss
        self._optimizer.zero_grad()
        loss(self.network, *self._gather(firsts)).backward()
        self._optimizer.step()

    def errors(self, firsts: Tensor) -> Tensor:
        """The forecast's errors, without dropout."""
        self.network.eval()
        with torch.inference_mode():
            errors = torch.cat([self.network(x) - y for x, y in map(self._gather, firsts.split(128))])
        self.network.train()
        return errors


def _loss(network: nn.Module, x: Tensor, y: Tensor) -> Tensor:
    return functional.mse_loss(network(x), y)


class Steps:
    """Steps on random batches, for timing."""

    def __init__(self, model: str, settings: Mapping[str, Any], series: np.ndarray, compiled: bool) -> None:
        torch.compiler.reset()
        self._training = Training(model, settings, series, compiled)
        self._count = len(series) - settings["window"] - settings["horizon"]
        counters = import_module("torch._dynamo.utils").counters
        counters.clear()
        first = self.advance(1)[1]
        self.facts = {
            "compile_seconds": first if compiled else None,
            "compile_cached": compiled and not counters["inductor"]["fxgraph_cache_miss"],
            "parameters": sum(weight.numel() for weight in self._training.network.parameters()),
        }

    def advance(self, steps: int) -> tuple[int, float]:
        started = time.perf_counter()
        for batch in torch.randint(self._count, (steps, self._training.settings["batch_size"])):
            self._training.step(batch)
        return steps, time.perf_counter() - started
