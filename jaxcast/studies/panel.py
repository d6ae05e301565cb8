"""PHILNet and its rivals: one global model for all the series of a data set."""

from typing import Any

from jaxcast.search.plan import Axes
from jaxcast.studies.panel_figures import PUBLISHED
from jaxcast.studies.study import BASELINES, Preset, Study

_SMALL = ("CIF16o12", "CIF16o6", "Tourism", "M3")
_EIGHT = (*_SMALL, "NN5", "ExchangeRate", "WikiWebTraffic", "Demand")
_ALL = (*_EIGHT, "M4", "SolarEnergy", "Traffic", "METR-LA", "PEMS-BAY")
_CONVERGED = ("CIF16o12", "CIF16o6", "ExchangeRate")  # small enough to train until patience ends
_CORE = ("philnet", "hlnet", "lstm")
_MODELS = (*_CORE, "gru", "deepar", "tft", "nbeats", "prophet", *BASELINES)
_PROTOCOL: dict[str, Any] = {
    "scaling": "minmax",
    "loss": "mae",
    "max_epochs": 20,
    "max_steps": 10_000,
    "patience": 5,
    "basis": "generic",
}
_PRIORS = (0.001, 0.01, 0.1, 1.0, 10.0)
_SHORT = {
    **_PROTOCOL,
    "learning_rate": 0.01,
    "decay": 0.8,
    "average": 0.99,
    "max_epochs": 10,
    "max_steps": 300,
    "units": 32,
    # The scalers never see the held-out horizon, so a trend carries the test's inputs out of their range.
    "anchor": "standard",
}


def _quick(dataset: str, model: str) -> list[Axes]:
    return [{**_SHORT, "window": "1.25x", "max_epochs": 5}]


def _reduced(dataset: str, model: str) -> list[Axes]:
    if model not in (*_CORE, *BASELINES) and dataset not in _SMALL:
        return []
    cell = {**_SHORT, "window": "2x" if dataset in ("M3", "Tourism") else "1.25x", "smooth": 4}
    cell["refit"] = True  # the paper trains on all rows before the test
    if model == "deepar":
        cell["crps"] = (
            True  # the anchor can put a value hundreds of deviations away, which a likelihood squares
        )
    # On a data set, every network has the same steps and the same choices.
    if dataset in _CONVERGED:
        cell |= {"learning_rate": (0.01, 0.001), "decay": 1.0, "max_epochs": 200, "max_steps": 10_000}
    elif dataset == "Tourism":
        cell |= {"max_epochs": 16, "decay": 0.87}
    elif dataset == "WikiWebTraffic":
        cell["max_steps"] = 100
    elif dataset == "Demand":
        cell["max_steps"] = 60
    return [cell]


def _paper(dataset: str, model: str) -> list[Axes]:
    grid = {
        **_PROTOCOL,
        "learning_rate": (0.01, 0.001),
        "units": (32, 64, 128),
        "layers": 1 if model == "deepar" else (2, 4),
        "window": ("1.25x", "2x", "3x"),
        "smooth": (2, 4, 6, 8),
        "changepoint_prior": _PRIORS,
        "seasonality_prior": _PRIORS,
        "refit": True,  # the paper trains on all rows before the test
    }
    if model == "tft":
        grid |= {"point": True, "loss": "mse"}  # the paper's has no quantiles
    if dataset != "M3" or model not in ("philnet", "lstm"):
        return [grid]
    by_size = {"learning_rate": 0.001, "window": "1.25x", "smooth": 4}
    return [grid, {**grid, **by_size, "train_fraction": (0.05, 0.1, 0.25, 0.5, 0.75)}]


def _best(dataset: str, model: str) -> list[Axes]:
    return [
        {
            **_PROTOCOL,
            "scaling": "mean",  # so that the MAE loss weighs series as WAPE does
            "anchor": "mean",
            "window": ("2x", "3x"),
            "units": 128,
            "learning_rate": 0.002,
            "decay": 0.85,
            "average": 0.99,
            "batch_size": 128,
            "max_steps": 200,
            "max_epochs": 12,
            "patience": 3,
            "refit": (False, True),
        }
    ]


STUDY = Study(
    name="panel",
    title="PHILNet and its rivals on panels",
    presets={
        "quick": Preset(("CIF16o12", "Tourism"), ("philnet", "lstm", *BASELINES), _quick),
        "reduced": Preset(_EIGHT, _MODELS, _reduced),
        "paper": Preset(_ALL, _MODELS, _paper),
        "best": Preset(("M3", "Tourism"), ("nbeats", *BASELINES), _best),
    },
    published=PUBLISHED,
)
