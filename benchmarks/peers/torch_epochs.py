"""The plain and the tuned PyTorch peer as steppers, whose epochs the benchmarks time."""

import time
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import torch

from benchmarks.peers.torch_device import WARM_UP_CALLS, TorchDevice
from benchmarks.peers.torch_training import PlainTraining
from benchmarks.peers.tuned.arrangements import Arrangement
from benchmarks.peers.tuned.training import TunedTraining

RECOMPILE_LIMIT = 256  # past its own limit of eight, the compiler falls back to eager code


class Epochs:
    """Epochs with validation: of the tuned peer if `way` is an `Arrangement`, else "eager" or "compile".

    `epoch` has the windows that train and that validate, and their share of a whole epoch. `device` is
    PyTorch's name for one, and `graphs` asks for CUDA graphs. Compiling and capturing are done here, so
    that `advance` times neither.
    """

    def __init__(
        self,
        model: str,
        settings: Mapping[str, Any],
        series: np.ndarray,
        epoch: tuple[int, int, float],
        way: Arrangement | str,
        device: str = "cpu",
        graphs: bool = False,
    ) -> None:
        self._device = TorchDevice(device, graphs)
        if isinstance(way, str):
            is_compiled = way == "compile"
        else:
            is_compiled = way.way.endswith("-compiled")
        if is_compiled:
            # Resetting the compiler instead would undo the other steppers' work.
            torch.compiler.config.recompile_limit = RECOMPILE_LIMIT
            counters = import_module("torch._dynamo.utils").counters
            counters.clear()

        self._training: PlainTraining | TunedTraining
        if isinstance(way, str):
            self._training = PlainTraining(model, settings, series, is_compiled, self._device)
            parameters = sum(weight.numel() for weight in self._training.network.parameters())
        else:
            self._training = TunedTraining(model, settings, series, range(way.lanes), way.way, self._device)
            parameters = self._training.weights.shape[1]

        train_windows, validation_windows, self._share = epoch
        firsts = torch.arange(train_windows + validation_windows, device=device)
        if not isinstance(way, str):
            firsts = firsts.expand(way.lanes, -1)
            self._share *= way.lanes
        self._train, self._validation = firsts.split([train_windows, validation_windows], dim=-1)

        warm_up_seconds = self._warm_up(settings["batch_size"])
        self.facts = {"compile_seconds": None, "compile_cached": False, "parameters": parameters}
        if is_compiled or graphs:
            self.facts["compile_seconds"] = warm_up_seconds
        if is_compiled:
            self.facts["compile_cached"] = not counters["inductor"]["fxgraph_cache_miss"]

    def _warm_up(self, batch_size: int) -> float:
        """The seconds of as many epochs of one batch and one chunk as it takes to compile and capture."""
        epochs = 1
        if self._device.graphs:
            epochs += WARM_UP_CALLS
        batch = self._train[..., :batch_size]
        chunk = self._validation[..., : self._training.chunk]
        return self._seconds_of(epochs, batch, chunk)

    def advance(self, count: int) -> tuple[float, float]:
        """Run this many epochs. Gives the whole epochs that they make over all lanes, and the seconds."""
        return count * self._share, self._seconds_of(count, self._train, self._validation)

    def _seconds_of(self, epochs: int, train: torch.Tensor, validation: torch.Tensor) -> float:
        self._device.wait()
        started = time.perf_counter()
        for _ in range(epochs):
            self._training.epoch(train, validation)
        self._device.wait()
        return time.perf_counter() - started
