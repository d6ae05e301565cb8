"""Small made data, and grids on it."""

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel
from jaxcast.data.splits import Protocol
from jaxcast.datasets.registry import Dataset
from jaxcast.methods.registry import find_class
from jaxcast.search.launch import Execution, launch
from jaxcast.search.plan import make_plan
from jaxcast.storage.run import StoredRun

HEADING = {"study": "custom", "title": "Made data", "published": [], "notes": []}
TINY = {"window": 16, "embed": 2, "units": 4, "layers": 1, "kernel": 2, "max_epochs": 3}
CLOCKS = ["train_seconds", "compile_seconds"]


def wave(rows=400, seed=0, period=8):
    noise = np.random.default_rng(seed).normal(size=rows)
    return 10 + 3 * np.sin(2 * np.pi * np.arange(rows) / period) + 0.2 * noise


def panel(*series, **fields):
    values = np.concatenate([np.reshape(s, (len(s), -1)) for s in series]).astype(float)
    offsets = np.cumsum([0, *map(len, series)])
    names = tuple(f"s{i}" for i in range(len(series))), tuple(f"c{i}" for i in range(values.shape[1]))
    return Panel(values, offsets, *names, **{"season": 8, **fields})


def dataset(values=None, name="wave", horizon=4):
    return Dataset(name, panel(wave() if values is None else values), horizon, Protocol())


def classes(models):
    return {getattr(m, "__name__", m): find_class(m) if isinstance(m, str) else m for m in models}


def plan(models=("dlinear",), datasets=None, seeds=1, platform="cpu", **axes):
    return make_plan(datasets or [dataset()], classes(models), lambda *_: [TINY], axes, seeds, platform)


def train(out, models=("dlinear",), datasets=None, seeds=1, how=None, platform="cpu", **axes):
    launch(plan(models, datasets, seeds, platform, **axes), out, HEADING, {}, how or Execution(workers=1))
    return StoredRun(out, classes(models))


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        *(run.results.drop(columns=CLOCKS) for run in (first, second)), check_exact=True
    )
    pd.testing.assert_frame_equal(first.curves, second.curves, check_exact=True)
