"""The preset `benchmark` of the study `long_horizon`: the protocol by which papers judge a new model."""

from typing import Any

from jaxcast.search.plan import Axes
from jaxcast.studies import benchmark_data
from jaxcast.studies.study import BASELINES, Preset

_DATASETS = ("ETTh1", "ETTh2", "ETTm1", "ETTm2")

# Every network gets all of this, a user's own too. So none has more steps or more choices than another.
_BUDGET: dict[str, Any] = {
    "horizon": (96, 192, 336, 720),
    "window": (96, 336, 512),  # those among which the TFB leaderboard lets a model choose
    "scaling": "zscore",
    "anchor": "standard",  # which papers call reversible instance normalisation
    "loss": "mae",  # as DUET, the leader there, is trained. It heeds the ETT sets' spikes less
    "batch_size": 32,
    "max_steps": 150,
    "max_epochs": 10,
    "patience": 3,
    "learning_rate": 0.001,
    "decay": 0.85,
    "average": 0.99,
}

# These sizes are smaller than the papers', so that the whole benchmark runs on a CPU. The rates of dropout
# are the better of two on the validation rows of ETTh1 and ETTh2, at a horizon of 192.
_SIZES: dict[str, dict[str, Any]] = {
    "dlinear": {},
    "tsmixer": {"units": 16, "layers": 1, "dropout": 0.7},
    "tide": {
        "units": 32,
        "layers": 1,
        "decoder_layers": 1,
        "decoded": 2,
        "temporal_units": 8,
        "dropout": 0.8,
    },
    "nhits": {"units": 128, "dropout": 0.3},
    "srcnet": {"embed": 8, "units": 8, "layers": 1, "kernel": 3, "linear": True, "dropout": 0.7},
    "conv_ilstm": {"embed": 64, "units": 64},
    "patchtst": {"layers": 1, "heads": 2, "expand": 2, "patch": 32, "stride": 16},
    "itransformer": {"units": 64, "layers": 1, "heads": 4},
}
_RIDGES = (0.0, 0.1)  # least squares has no early stopping, so it may choose a penalty instead

# The test MSE on ETTh1 at a horizon of 96, with the window that gave it. N-HiTS's own paper has no ETTh1.
_PUBLISHED = (
    ("tsmixer", 0.361, 512, "Chen et al. 2023"),
    ("tide", 0.375, 720, "Das et al. 2023"),
    ("nhits", 0.378, None, "Das et al. 2023"),
)


def _cells(dataset: str, model: str) -> list[Axes]:
    if model == "linear":
        return [{**_BUDGET, "ridge": _RIDGES}]
    return [{**_BUDGET, **_SIZES.get(model, {})}]


def _figures() -> list[dict[str, Any]]:
    task = {"dataset": "ETTh1", "horizon": 96, "scaling": "zscore", "metric": "test_mse"}
    figures = []
    for model, value, window, source in _PUBLISHED:
        figures.append({**task, "model": model, "value": value, "window": window, "source": source})
    return figures


PRESET = Preset(
    _DATASETS,
    (*_SIZES, *BASELINES),
    _cells,
    load=benchmark_data.load,
    heading={"title": "The long-horizon benchmark", "published": _figures()},
)
