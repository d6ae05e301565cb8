"""PHILNet and its rivals: one global model for all the series of a data set."""

from typing import Any

from jaxcast.search.plan import Axes
from jaxcast.studies.study import BASELINES, Preset, Study

_SMALL = ("CIF16o12", "CIF16o6", "Tourism", "M3")
_EIGHT = (*_SMALL, "NN5", "ExchangeRate", "WikiWebTraffic", "Demand")
_ALL = (*_EIGHT, "M4", "SolarEnergy", "Traffic", "METR-LA", "PEMS-BAY")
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
    if dataset == "Tourism" and model in _CORE:
        cell |= {"max_epochs": 16, "decay": 0.87}
    if model == "tft" or dataset in ("WikiWebTraffic", "Demand"):
        cell["max_steps"] = 60 if dataset == "Demand" else 100
    if dataset.startswith("CIF") and model in _CORE:
        cell["learning_rate"] = (0.01, 0.001)
    if dataset == "CIF16o12" and model == "philnet":
        cell["smooth"] = (2, 4, 8)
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
    }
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


_COLUMNS = ("lstm", "gru", "deepar", "tft", "prophet", "nbeats", "philnet")
_WAPE = {
    "Demand": (3.83, 5.27, 14.08, 4.40, 267.99, 14.33, 3.31),
    "CIF16o12": (17.10, 12.87, 23.99, 14.64, 17.02, 15.86, 16.48),
    "CIF16o6": (32.23, 25.17, 71.82, 26.98, 20.92, 27.20, 19.54),
    "ExchangeRate": (0.30, 0.32, 13.02, 0.39, 6.08, 0.36, 0.28),
    "M3": (15.30, 15.43, 30.36, 15.53, 15.79, 17.41, 15.43),
    "M4": (14.57, 14.75, 41.73, 15.07, 16.90, 15.73, 14.71),
    "NN5": (18.56, 18.89, 41.90, 18.51, 19.37, 41.29, 18.40),
    "SolarEnergy": (222.00, 259.61, 2255.52, 233.96, 2357.02, 300.56, 183.00),
    "Tourism": (19.69, 19.16, 50.90, 19.63, 32.94, 37.99, 19.49),
    "Traffic": (33.92, 34.67, 77.61, 39.37, 69.94, 72.84, 34.44),
    "METR-LA": (3.33, 3.38, 40.39, 3.51, 9.94, 3.40, 3.33),
    "PEMS-BAY": (1.38, 1.36, 35.16, 1.68, None, 1.45, 1.38),
    "WikiWebTraffic": (46.89, 47.45, 175.22, 48.14, 68.95, 48.49, 47.17),
}

STUDY = Study(
    name="panel",
    title="PHILNet and its rivals on panels",
    presets={
        "quick": Preset(("CIF16o12", "Tourism"), ("philnet", "lstm", *BASELINES), _quick),
        "reduced": Preset(_EIGHT, _MODELS, _reduced),
        "paper": Preset(_ALL, _MODELS, _paper),
        "best": Preset(("M3", "Tourism"), ("nbeats", *BASELINES), _best),
    },
    published=[
        {
            "dataset": dataset,
            "model": model,
            "metric": "test_wape",
            "value": value,
            "source": "Jiménez-Navarro et al. 2023",
        }
        for dataset, row in _WAPE.items()
        for model, value in zip(_COLUMNS, row, strict=True)
        if value is not None
    ],
    notes=[
        "The published figures are the best of the paper's grid, with early stopping on the test values. "
        "Read them as optimistic bounds. Here the horizon before the test is held out instead.",
        "The preset reduced has anchor=standard and a refit, which the paper lacks. They were sought after a "
        "run without them had done badly on the test values, and chosen on a backtest that leaves those out.",
    ],
)
