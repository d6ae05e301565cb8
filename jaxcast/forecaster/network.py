"""A neural model of a forecaster: trained by the grid's own jobs, and applied with the saved scales."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcast import models
from jaxcast.data.calendar import calendar_features
from jaxcast.data.scalers import scale_and_fill
from jaxcast.errors import InputError
from jaxcast.forecaster.members import Member
from jaxcast.forecaster.view import View, by_row
from jaxcast.training.compilation import default_device
from jaxcast.training.config import configure, own_settings
from jaxcast.training.windows import chunk_size


@partial(jax.jit, static_argnames="model")
def apply(model: models.Model, variables: Any, x: jax.Array, covariates: dict[str, Any]) -> Any:
    """The scaled forecast, in full float32 on any device."""
    with jax.default_matmul_precision("highest"):
        return model.apply(variables, x, **covariates)


@dataclass(frozen=True)
class Network:
    """Gathers windows on the host: the covariates take saved scales, and any history shares one program."""

    model: models.Model

    @classmethod
    def of(cls, member: Member, horizon: int, targets: int) -> "Network":
        """From a member's settings, which may hold those of its training too."""
        own = {
            name: value
            for name, value in member.settings.items()
            if name in own_settings(models.REGISTRY[member.model])
        }
        return cls(configure(member.model, {**own, "horizon": horizon}).build(targets))

    def covariates(self, view: View) -> dict[str, np.ndarray]:
        """The scaled covariates that the model takes: "static" by series, and the others by row."""
        panel, found = view.panel, {}
        if getattr(self.model, "calendar", False) and panel.times is not None:
            found["calendar"] = calendar_features(panel.times)
        if "future" in self.model.covariates and panel.future is not None:
            found["future"] = scale_and_fill(by_row(panel), panel.offsets, view.scales.rows)[
                :, len(panel.channels) :
            ]
        if "static" in self.model.covariates and panel.static is not None:
            found["static"] = (panel.static - view.scales.static.centre) / view.scales.static.spread
        return {name: array.astype(np.float32) for name, array in found.items()}

    def forecast(self, variables: Any, view: View, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) in scaled units."""
        size, whole, variables = chunk_size(view), self.covariates(view), jax.device_put(variables)
        outputs = []
        for chunk in np.resize(origins, (math.ceil(len(origins) / size), size)):
            series = view.series(chunk)
            span = np.maximum(
                chunk[:, None] + np.arange(-view.window, view.horizon), view.panel.offsets[series, None]
            )
            covariates = {name: array[series if name == "static" else span] for name, array in whole.items()}
            outputs.append(apply(self.model, variables, view.inputs(chunk).astype(np.float32), covariates))
        return np.concatenate(outputs)[: len(origins)]


class Training:
    """Trains in a thread of its own, so that candidates share the cores. The refit reuses the program."""

    def __init__(self, member: Member, view: View, seed: int) -> None:
        from jaxcast.search.workers import DeviceWorker
        from jaxcast.training.bucket import Bucket, Lane

        self._member, self._view = member, view.with_window(member.window)
        settings = {**member.settings, "window": member.window, "horizon": view.horizon}
        lanes = [
            Lane("", configure(member.model, {**settings, "refit": refit}), seed) for refit in (False, True)
        ]
        lanes[0].config.build(view.panel.targets).check(member.window)
        self._bucket = Bucket(lanes, {lanes[0].problem_key: self._view})
        self._worker = DeviceWorker(default_device())
        self._summary: dict[str, Any] = {}

    def start(self, part: str) -> None:
        """Begin on the "train" rows, or after that on the "refit" rows for the best number of epochs."""
        from jaxcast.search.jobs import Job, Limits
        from jaxcast.training.loop import Progress

        progress = Progress(self._bucket.lanes[0])
        if part == "refit":
            # A lane that has a summary goes straight to its refit. Its job would score these forecasts.
            shape = (len(self._view.origins("validation")), self._view.horizon, self._view.panel.targets)
            progress = Progress(
                self._bucket.lanes[1], summary=self._summary, forecasts={"validation": np.zeros(shape)}
            )
        self._job = self._worker.submit(Job(self._bucket, [progress], Limits(lanes=1, seconds=math.inf)))

    def result(self) -> Member:
        """The trained model, once it is. Raises `InputError` if it failed."""
        record, arrays = self._job.result().results[0]
        if record["status"] in ("failed", "diverged"):
            raise InputError(f"{self._member.model} could not be trained: {record['message']}")
        self._summary = {name: record[name] for name in ("status", "best_epoch", "val_loss")}
        config = self._bucket.config
        own = {name: config.settings[name] for name in own_settings(config.cls)}
        return self._member._replace(settings=own, arrays=arrays["variables"])

    def close(self) -> None:
        """Stop after the epoch under way."""
        self._worker.close()
