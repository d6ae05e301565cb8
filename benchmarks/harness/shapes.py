"""The shapes that the benchmarks train, and made data to train them on."""

from typing import Any, NamedTuple

import numpy as np

from jaxcast import models
from jaxcast.bench.made_data import made_problem
from jaxcast.data.panel import Panel
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import Config, configure

# The model and the settings of each shape.
SHAPES: dict[str, tuple[str, dict[str, Any]]] = {
    "small": ("srcnet", {"window": 24, "embed": 8, "units": 8, "layers": 1, "kernel": 3}),
    "medium": ("srcnet", {"window": 96, "embed": 8, "units": 32, "layers": 2, "kernel": 5}),
    "large": ("srcnet", {"window": 120, "embed": 16, "units": 64, "layers": 3, "kernel": 7}),
    "lstm-32": ("lstm", {"window": 48, "units": 32, "layers": 2}),
    "lstm-128": ("lstm", {"window": 48, "units": 128, "layers": 2}),
    "scinet": ("scinet", {"window": 96, "units": 8, "layers": 2, "kernel": 5}),
    "nbeats": ("nbeats", {"window": 96, "basis": "generic", "units": 256, "layers": 3, "anchor": "last"}),
}


class Epoch(NamedTuple):
    """The windows that are timed, and their share of an epoch."""

    train: int
    validation: int
    share: float


# ETTh1's epoch at window 96 has 8,521 and 2,857 windows. These are whole batches, even in an eleventh.
WHOLE = Epoch(train=8448, validation=2816, share=1.0)
PART = Epoch(train=768, validation=256, share=1 / 11)


def shape_names() -> list[str]:
    """List `SHAPES`, and then the registered models that are not among them."""
    other_models = [name for name in models.names() if name not in SHAPES]
    return [*SHAPES, *other_models]


def model_and_settings(name: str) -> tuple[str, dict[str, Any]]:
    """Look up one of `SHAPES`. Any other name is that of a registered model, which keeps its defaults."""
    if name in SHAPES:
        return SHAPES[name]
    return name, {}


def shape(name: str, cls: type | None = None, **changes: Any) -> Config:
    """Configure one of `shape_names`. `cls` stands in for the model's class."""
    model, settings = model_and_settings(name)
    return configure(model, {**settings, **changes}, cls)


def made_panel(rows: int, series: int = 1, season: int = 24) -> Panel:
    """Make seasonal random walks of unequal lengths, with `rows` values in all."""
    rng = np.random.default_rng(0)
    # Each series has a third of the mean length for certain, and a random share of the other rows.
    least_length = rows // series // 3
    other_rows = rows - least_length * series
    shares = rng.dirichlet(np.ones(series))
    lengths = least_length + rng.multinomial(other_rows, shares)
    offsets = np.append(0, lengths.cumsum())

    wave = np.sin(2 * np.pi * np.arange(rows) / season)
    walk = rng.normal(0, 0.05, rows).cumsum()
    values = 1000 + wave + walk  # a level so high that the walk stays above zero
    ids = tuple(f"s{index}" for index in range(series))
    return Panel(values[:, None], offsets, ids, ("y",), season=season)


def made_bucket(config: Config, seeds: int, epoch: Epoch = WHOLE) -> Bucket:
    """Make a bucket of a configuration's seeds, on the series of `jaxcast.bench` with an epoch's windows."""
    lanes = [Lane("made", config, seed) for seed in range(seeds)]
    problem = made_problem(config, epoch.train, epoch.validation)
    return Bucket(lanes, {lanes[0].problem_key: problem})
