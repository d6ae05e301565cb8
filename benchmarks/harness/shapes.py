"""The shapes that the benchmarks train, and made data to train them on."""

from typing import Any, NamedTuple

import numpy as np

from jaxcast.bench.made_data import made_problem
from jaxcast.data.panel import Panel
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import Config, configure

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
WHOLE = Epoch(8448, 2816, 1.0)
PART = Epoch(768, 256, 1 / 11)


def shape(name: str, cls: type | None = None, **changes: Any) -> Config:
    """One of `SHAPES`, or a registered model with its defaults. `cls` stands in for the model's class."""
    model, settings = SHAPES.get(name, (name, {}))
    return configure(model, {**settings, **changes}, cls)


def made_panel(rows: int, series: int = 1, season: int = 24) -> Panel:
    """Seasonal random walks of unequal lengths, with `rows` values in all."""
    rng, least = np.random.default_rng(0), rows // series // 3
    lengths = least + rng.multinomial(rows - least * series, rng.dirichlet(np.ones(series)))
    values = 1000 + np.sin(2 * np.pi * np.arange(rows) / season) + rng.normal(0, 0.05, rows).cumsum()
    ids = tuple(f"s{index}" for index in range(series))
    return Panel(values[:, None], np.append(0, lengths.cumsum()), ids, ("y",), season=season)


def made_bucket(config: Config, seeds: int, epoch: Epoch = WHOLE) -> Bucket:
    """Seeds of a configuration, on the made series of `jaxcast.bench` with the windows of `epoch`."""
    lanes = [Lane("made", config, seed) for seed in range(seeds)]
    problem = made_problem(config, epoch.train, epoch.validation)
    return Bucket(lanes, {lanes[0].problem_key: problem})
