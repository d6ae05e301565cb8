"""From a candidate to a fitted model: first on the training rows, and then on all."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.members import Member
from jaxcast.preparing.view import FEWEST_TRAINED, View


class Fitting:
    """Fits a method when its result is asked for. `Training` does so meanwhile, for a network."""

    def __init__(self, member: Member, view: View) -> None:
        method = member.method
        method.check(member.window)
        self._member = member._replace(settings=method.settings)
        self._view = view
        self._part = "train"

    def start(self, part: str) -> None:
        """Begin on the "train" rows, or after that on the "refit" rows."""
        self._part = part

    def result(self) -> Member:
        """The fitted model."""
        member = self._member.with_effects(self._view, self._part)
        seen, _ = member.sees(self._view)
        arrays = member.method.fit(seen, self._part)
        # They are laid out as they will be when loaded, or sums would round differently.
        return member._replace(arrays={name: np.ascontiguousarray(array) for name, array in arrays.items()})

    def close(self) -> None:
        """Nothing runs in the background."""


class Training:
    """Trains in a thread of its own, so that candidates share the cores. The refit reuses the program."""

    def __init__(self, member: Member, view: View, seed: int) -> None:
        from jaxcast.training.compilation import default_device
        from jaxcast.training.solo import Solo

        network: Any = member.method
        config = network.config(view.with_window(member.window))
        config.check(view.panel)
        # The refit shares the program and its rows, and so keeps the effects of the training rows.
        self._member = member._replace(settings=network.settings).with_effects(view, "train")
        seen, _ = self._member.sees(replace(view, fewest=FEWEST_TRAINED))
        self._solo = Solo(config, network.prepared(seen), seed)
        self._device = default_device()
        self._thread = ThreadPoolExecutor(1)
        self._stop = threading.Event()
        self._epochs = 0

    def start(self, part: str) -> None:
        """Begin on the "train" rows, or after that on the "refit" rows for the best number of epochs."""
        if part == "train":
            self._job = self._thread.submit(self._on_device, self._solo.fit)
        else:
            self._job = self._thread.submit(self._on_device, self._solo.refit, self._epochs)

    def _on_device(self, train: Callable[..., Any], *arguments: Any) -> Any:
        import jax

        # JAX's default device belongs to a thread, so the caller's has to be set again in this one.
        with jax.default_device(self._device):
            return train(*arguments, self._stop.is_set)

    def result(self) -> Member:
        """The trained model, once it is. Raises `InputError` if it diverged."""
        fit = self._job.result()
        if fit.status == "diverged":
            raise InputError(
                f"{self._member.model} could not be trained: it diverged. Use a lower learning_rate."
            )
        self._epochs = fit.best_epoch
        return self._member._replace(arrays=fit.variables)

    def close(self) -> None:
        """Stop after the epoch under way."""
        self._stop.set()
        self._thread.shutdown()
