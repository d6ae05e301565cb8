"""Conv-iLSTM, its rivals and today's standard models, on all seven channels of an ETT file."""

import dataclasses
from typing import Any

from jaxcast.datasets.registry import Dataset
from jaxcast.search.plan import Axes
from jaxcast.studies import benchmark
from jaxcast.studies.study import BASELINES, Preset, Study

_REPORTED = ("conv_ilstm", "seq2seq_lstm", "transformer")
_STANDARD = ("dlinear", "patchtst", "itransformer")
_HORIZONS = (96, 336)
_SCALINGS = ("zscore", "minmax_all")
# With the encoder-decoder LSTM and the whole model, these make the four rows of the ablation.
_ABLATIONS = ({"inversion": False}, {"inversion": False, "convolution": False})
_BOTH: dict[str, Any] = {"window": 96, "horizon": _HORIZONS, "scaling": _SCALINGS}


def _all_channels(dataset: Dataset) -> Dataset:
    panel = dataclasses.replace(dataset.panel, targets=dataset.panel.values.shape[1])
    return dataset._replace(panel=panel, protocol=dataclasses.replace(dataset.protocol, select="mse"))


def _paper(dataset: str, model: str) -> list[Axes]:
    # The report keeps the best weights of a fixed number of epochs.
    report = {**_BOTH, "batch_size": 256, "learning_rate": 0.001, "max_epochs": 150, "patience": 400}
    halved = {**_BOTH, "decay": 0.5, "max_epochs": 10, "patience": 3}
    short = {**report, "horizon": 96, "learning_rate": 0.0005, "max_epochs": 100}
    cells: dict[str, list[Axes]] = {
        "conv_ilstm": [
            short,
            {**report, "horizon": 336, "learning_rate": 0.0001, "max_epochs": 50},
            *({**short, **ablation} for ablation in _ABLATIONS),
        ],
        "seq2seq_lstm": [
            {**report, "horizon": 96},
            {**report, "horizon": 336, "units": 384, "max_epochs": 400},
        ],
        # Its program divides the rate by ten at each plateau; a cosine stands in for that.
        "transformer": [{**report, "schedule": "cosine"}],
        "dlinear": [{**halved, "learning_rate": 0.005}],
        "itransformer": [{**halved, "learning_rate": 0.0001, "decay": 0.7}],
        "patchtst": [{**_BOTH, "batch_size": 128, "learning_rate": 0.0001, "patience": 20}],
        "linear": [{**_BOTH, "anchor": "standard"}],
    }
    return cells.get(model, [_BOTH])


_BRIEF = {**_BOTH, "learning_rate": 0.002, "decay": 0.7, "max_epochs": 6, "patience": 2, "scaling": "zscore"}
_NARROW: dict[str, dict[str, Any]] = {
    "conv_ilstm": {"embed": 48, "units": 48, "max_steps": 100},
    "seq2seq_lstm": {"units": 48, "layers": 2, "learning_rate": 0.005, "scaling": "minmax_all"},
    "transformer": {"units": 48, "heads": 2, "layers": 1, "learning_rate": 0.005, "scaling": "minmax_all"},
    "dlinear": {"learning_rate": 0.005, "decay": 0.5, "average": 0.998},
    "itransformer": {"units": 128, "learning_rate": 0.0003, "decay": 0.6},
    "patchtst": {"max_steps": 130},
    "linear": {"anchor": "standard"},
}
_EQUAL = {"anchor": ("none", "standard"), "max_steps": 130, "decay": 0.7, "average": 0.0}


def _reduced(dataset: str, model: str) -> list[Axes]:
    cell = {**_BRIEF, **_NARROW.get(model, {}), **_EQUAL}
    if model in (*_STANDARD, "seq2seq_lstm", "transformer"):
        return [cell]
    cells: list[Axes] = [{**cell, "scaling": _SCALINGS}]
    if model == "conv_ilstm":
        ablated = {**cell, "scaling": "minmax_all", "horizon": 96, "anchor": "standard"}
        for ablation in _ABLATIONS:
            cells.append({**ablated, **ablation})
    return cells


def _standard(model: str) -> dict[str, Any]:
    return {**_BRIEF, **_NARROW.get(model, {}), "horizon": 96, "scaling": "zscore"}


def _quick(dataset: str, model: str) -> list[Axes]:
    return [{**_standard(model), "max_epochs": 3}]


def _best(dataset: str, model: str) -> list[Axes]:
    windows = 96 if model == "itransformer" else (96, 336)
    return [{**_standard(model), "window": windows}]


_REPORT = {  # (MAE, MSE) at each horizon; the ablation has only the first
    "seq2seq_lstm": ((0.0926, 0.0160), (0.1226, 0.0250)),
    "transformer": ((0.0819, 0.0144), (0.1146, 0.0220)),
    "conv_ilstm": ((0.0715, 0.0112), (0.0680, 0.0097)),
    "conv_ilstm (no inversion)": ((0.0750, 0.0127),),
    "conv_ilstm (no convolution, inversion)": ((0.0764, 0.0128),),
}
_STANDARD_MSE = {"dlinear": (0.386, 0.481), "itransformer": (0.386, 0.487), "patchtst": (0.414, 0.501)}


def _figure(model: str, horizon: int, scaling: str, metric: str, value: float, source: str) -> dict[str, Any]:
    where = {"dataset": "ETTh1", "window": 96, "horizon": horizon, "scaling": scaling}
    return {**where, "model": model, "metric": metric, "value": value, "source": source}


STUDY = Study(
    name="long_horizon",
    title="Conv-iLSTM and its rivals at long horizons",
    presets={
        "quick": Preset(("ETTh1",), ("conv_ilstm", "dlinear", *BASELINES), _quick),
        "reduced": Preset(("ETTh1",), (*_REPORTED, *_STANDARD, *BASELINES), _reduced),
        "paper": Preset(("ETTh1",), (*_REPORTED, *_STANDARD, *BASELINES), _paper, seeds=5),
        "best": Preset(("ETTh1",), (*_STANDARD, *BASELINES), _best),
        "benchmark": benchmark.PRESET,
    },
    prepare=_all_channels,
    published=[
        _figure(model, horizon, "minmax_all", metric, value, "the Conv-iLSTM report")
        for model, rows in _REPORT.items()
        for horizon, row in zip(_HORIZONS, rows, strict=False)
        for metric, value in zip(("test_mae", "test_mse"), row, strict=True)
    ]
    + [
        _figure(model, horizon, "zscore", "test_mse", value, "Liu et al. 2024")
        for model, row in _STANDARD_MSE.items()
        for horizon, value in zip(_HORIZONS, row, strict=True)
    ],
    stand_in="simulated",
)
