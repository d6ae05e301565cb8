"""A stand-in for `Run` with made results, so that most tests train nothing."""

import itertools
import zlib
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.evaluation.metrics import METRICS

ALWAYS = {"window": [8], "horizon": [4], "scaling": ["zscore"], "train_fraction": [1.0]}
BASELINES = ("naive", "seasonal_naive", "linear")
HOUR = np.timedelta64(3600, "s")


class MadeRun:
    """`grids` maps each model to its axes. `lane(row)` returns the fields of a lane that a test cares about:
    "error" sets every validation and test metric at once.
    """

    def __init__(self, path, grids, lane=dict, study="custom", datasets=("a",), seeds=3, series=1, targets=1):
        self.path = path
        tail = study == "panel"
        self.protocol = Protocol("tail", (1, 1), "original", "wape") if tail else Protocol()
        described = {name: {"digest": "0" * 64, "protocol": asdict(self.protocol)} for name in datasets}
        self.manifest = {"study": study, "title": "Made", "datasets": described, "published": [], "notes": []}
        self.manifest["launches"] = [{"date": "2024-01-02", "preset": "quick", "versions": {"jax": "0"}}]
        self.hyperparameters = list(dict.fromkeys(itertools.chain(ALWAYS, *grids.values())))
        rows = []
        for dataset, (model, axes) in itertools.product(datasets, grids.items()):
            for values in itertools.product(*(ALWAYS | axes).values()):
                for seed in range(1 if model in BASELINES else seeds):
                    row = {"dataset": dataset, "model": model, "config_id": f"{model}{values}", "seed": seed}
                    row |= dict(zip(ALWAYS | axes, values, strict=True))
                    if model in ("naive", "seasonal_naive"):
                        row["window"] = np.nan
                    given = lane(row)
                    error = given.pop("error", 1.0)
                    row |= {f"{part}_{name}": error for part in ("val", "test") for name in METRICS}
                    row |= {"status": "converged", "epochs": 3, "best_epoch": 2, "val_loss": error}
                    row |= {"n_test_windows": 27, "n_undefined": 0, "n_params": 100, "message": np.nan}
                    rows.append(row | {"train_seconds": 2.0, "compile_seconds": 1.0} | given)
        self.results = pd.DataFrame(rows)
        lanes = self.results.loc[~self.results["model"].isin(BASELINES)]
        curves = lanes[["dataset", "model", "config_id", "seed", "val_loss"]]
        curves = curves.merge(pd.DataFrame({"epoch": [1, 2, 3]}), how="cross")
        self.curves = curves.assign(train_loss=curves["val_loss"] / curves["epoch"])
        noise = np.random.default_rng(0).normal(0, 0.3, (200 * series, targets))
        values = 10 + np.sin(np.arange(200 * series) * np.pi / 6)[:, None] + noise
        ids, channels = (tuple(f"{kind}{i}" for i in range(n)) for kind, n in [("s", series), ("c", targets)])
        times = None if tail else np.datetime64("2024-01-01", "s") + HOUR * np.arange(len(values))
        self.panel = Panel(values, 200 * np.arange(series + 1), ids, channels, targets, 12, times)

    def _row(self, config_id):
        return self.results[self.results["config_id"] == config_id].iloc[0]

    def problem(self, dataset, config_id):
        row = self._row(config_id)
        return Problem(self.panel, self.protocol, 8, int(row["horizon"]), row["scaling"])

    def offset(self, row, seed, part, shape):
        """How far a forecast is from the truth; a test may replace it."""
        return np.random.default_rng([zlib.crc32(row["model"].encode()), seed]).normal(0, 0.3, shape)

    def forecast(self, dataset, config_id, seed, part="test", method=None):
        problem = self.problem(dataset, config_id)
        truth = problem.truth(problem.origins(part))
        forecast = truth + self.offset(self._row(config_id), seed, part, truth.shape)
        if method == "partials":
            scaled = (forecast - problem.scaler.centre[0]) / problem.scaler.spread[0]
            return np.stack([0.7 * scaled, 0.3 * scaled], axis=1)
        return forecast


@pytest.fixture
def made_run(tmp_path):
    return lambda *args, **options: MadeRun(tmp_path, *args, **options)
