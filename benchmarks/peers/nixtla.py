"""neuralforecast's N-BEATS at the size of jaxcast's: its network alone, and through its own `fit`."""

import logging
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from neuralforecast.losses.pytorch import MSE
from neuralforecast.models import NBEATS
from neuralforecast.tsdataset import TimeSeriesDataset
from torch import Tensor, nn

for _name in ("pytorch_lightning", "lightning_fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


def _nbeats(settings: Mapping[str, Any], **options: Any) -> Any:
    """Generic blocks of four hidden layers. Unlike jaxcast's, its last block keeps an unused backcast."""
    # Its first pair of sizes also gives the layer that reads the window, which makes four.
    hidden_layer = [settings["units"], settings["units"]]
    return NBEATS(
        h=settings["horizon"],
        input_size=settings["window"],
        stack_types=["identity"],
        n_blocks=[settings["layers"]],
        mlp_units=[hidden_layer] * 3,
        loss=MSE(),
        **options,
    )


class NixtlaNBeats(nn.Module):
    """The network, from (batch, window, 1) to (batch, horizon, 1)."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.nbeats = _nbeats(settings)

    def forward(self, x: Tensor) -> Tensor:
        return self.nbeats({"insample_y": x, "insample_mask": torch.ones_like(x)})


class Fit:
    """Steps of `fit`, with logs and validation off and fused Adam. Starting the trainer is not counted."""

    def __init__(self, settings: Mapping[str, Any], series: np.ndarray, windows: int) -> None:
        torch.set_flush_denormal(True)
        self._share = settings["batch_size"] / windows  # of an epoch, in a step
        frame = pd.DataFrame({"unique_id": 0, "ds": np.arange(len(series)), "y": series[:, 0]})
        self._settings = settings
        self._dataset = TimeSeriesDataset.from_df(frame)[0]
        parameters = sum(weight.numel() for weight in _nbeats(settings).parameters())
        self.facts = {"parameters": parameters}

    def advance(self, count: int) -> tuple[float, float]:
        """Time this many steps. Gives the epochs that they make, and the seconds."""
        steps = count + 1  # the clock starts when the first step ends
        model = _nbeats(
            self._settings,
            max_steps=steps,
            val_check_steps=steps,
            windows_batch_size=self._settings["batch_size"],
            optimizer=torch.optim.Adam,
            optimizer_kwargs={"fused": True},
            accelerator="cpu",
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        step_ends = []
        model.on_train_batch_end = lambda *_: step_ends.append(time.perf_counter())
        with warnings.catch_warnings(action="ignore"):
            model.fit(self._dataset)
        timed_steps = len(step_ends) - 1
        return timed_steps * self._share, step_ends[-1] - step_ends[0]
