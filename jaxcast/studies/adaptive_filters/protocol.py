"""The study's data, settings, grids and presets, and the published figures."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcast import filters
from jaxcast.data.scalers import fit_scaler
from jaxcast.data.splits import Protocol, split
from jaxcast.errors import InputError
from jaxcast.filters import Filter
from jaxcast.studies.own_data import is_own, load_dataset

ORDER = 8
DATASETS = ("ETTm2", "ETTh2")
PARTS = ("train", "validation", "test")
AHEAD = (1, 10, 50)  # the steps ahead of the paper's Table II
DIRECT = 10  # the step that direct forecasts predict
BOUND = 0.2  # standard deviations; a forecast is counted as close until its error passes this
_ROWS = Protocol("rows", (10_000, 11_000, 17_000))  # the paper's split


def _correntropy(name: str, eta: float, sigma: float, **settings: float) -> Filter:
    """A correntropy filter from the paper's η. Its step also has the Gaussian derivative's constants."""
    return filters.create(name, step=eta / (math.sqrt(2 * math.pi) * sigma**3), mcc=sigma, **settings)


PAPER_SETTINGS = {
    "LMS": filters.LMS(ORDER, step=2 * 0.003),
    "LMS-MCC": _correntropy("lms", 0.0007, 0.25),
    "KLMS": filters.KLMS(ORDER, step=0.109, width=0.922),
    "KLMS-MCC": _correntropy("klms", 0.02, 0.8, width=1.4),
    "QKLMS": filters.QKLMS(ORDER, step=0.9, width=0.4, threshold=0.2),
    "QKLMS-MCC": _correntropy("qklms", 0.9, 2.0, width=0.4, threshold=0.2),
}
# Table I: training, validation and test.
PUBLISHED_ONE_STEP = {
    "LMS": (0.00124, 0.00095, 0.00093),
    "LMS-MCC": (0.0010, 0.0080, 0.00069),
    "KLMS": (0.0140, 0.0092, 0.056),
    "KLMS-MCC": (0.070, 0.036, 0.083),
    "QKLMS": (0.040, 0.0153, 0.082),
    "QKLMS-MCC": (0.052, 0.032, 0.104),
}
# Table II: 1, 10 and 50 steps ahead.
PUBLISHED_AHEAD = {
    "LMS": {"train": (0.0012, 3.0035, 1.6787), "test": (0.00094, 4.0333, 2.4122)},
    "LMS-MCC": {"train": (0.0010, 3.2694, 2.6926), "test": (0.00069, 4.5701, 3.8539)},
    "KLMS": {"train": (0.0140, 0.3614, 0.6866), "test": (0.056, 0.4505, 0.6358)},
    "KLMS-MCC": {"train": (0.0706, 0.4459, 0.9194), "test": (0.083, 0.5225, 0.9855)},
}
PUBLISHED_STEPS = {"LMS": 7, "KLMS": 3}

# Five values, as in a fine sweep, so that both share one compiled program.
_SIGMAS = (0.002, 0.02, 0.2, 2.0, 20.0)
_LINEAR = {"step": (1e-4, 1e-3, 1e-2, 0.1, 1.0)}
_KERNEL = {"width": (0.1, 1.0, 10.0, 100.0), "step": (1e-3, 1e-2, 0.1, 1.0, 2.0)}
# QKLMS keeps the paper's threshold, which trades error for size: error alone would always choose 0.
GRIDS: dict[str, tuple[Filter, dict[str, Sequence[float]]]] = {
    "LMS": (filters.LMS(ORDER), {**_LINEAR}),
    "LMS-MCC": (filters.LMS(ORDER, mcc=1.0), {**_LINEAR, "mcc": _SIGMAS}),
    "NLMS": (filters.NLMS(ORDER), {"step": (1e-3, 1e-2, 0.1, 1.0, 2.0)}),
    "RLS": (filters.RLS(ORDER), {"forgetting": (0.9, 0.99, 0.999, 0.9999, 1.0)}),
    "KLMS": (filters.KLMS(ORDER), {**_KERNEL}),
    "KLMS-MCC": (filters.KLMS(ORDER, mcc=1.0), {**_KERNEL, "mcc": _SIGMAS}),
    "QKLMS": (filters.QKLMS(ORDER), {**_KERNEL}),
    "QKLMS-MCC": (filters.QKLMS(ORDER, mcc=1.0), {**_KERNEL, "mcc": _SIGMAS}),
}


class FilterPreset(NamedTuple):
    """Which filters are tuned, on how many blocks, and every how many rows a multi-step forecast starts."""

    tuned: tuple[str, ...]
    blocks: int
    strides: dict[str, int]


PRESETS = {
    "quick": FilterPreset(("LMS", "LMS-MCC", "NLMS", "RLS"), 11, {"train": 25, "test": 25}),
    "reduced": FilterPreset(tuple(GRIDS), 3, {"train": 25, "test": 5}),
    "paper": FilterPreset(tuple(GRIDS), 11, {"train": 5, "test": 1}),
}


class Series(NamedTuple):
    """One series, standardized by its training rows, and where its three parts end."""

    name: str
    values: np.ndarray
    ends: tuple[int, ...]
    season: int
    digest: str
    in_paper: bool  # whether the published figures may be about it

    def rows(self, part: str) -> slice:
        """The rows of a part."""
        place = PARTS.index(part)
        return slice((0, *self.ends)[place], self.ends[place])


def load(source: str, data_dir: Path | None = None, **own_data: Any) -> Series:
    """A registered data set or a file. ETT gets the paper's split, whatever its usual one is."""
    dataset = load_dataset(source, data_dir, own_data)
    own = is_own(source)
    panel = dataset.panel
    if len(panel.ids) > 1 or panel.targets > 1:
        raise InputError(
            f"{dataset.name} has {len(panel.ids) * panel.targets} series, and this study takes one. "
            "Give a file with one, or use `jaxcast filter`."
        )
    protocol = dataset.protocol
    if not own and dataset.name.startswith("ETT"):
        protocol = _ROWS
    ends = tuple(int(part[0, 1]) for part in split(panel, protocol, 1))
    raw = panel.values[: ends[-1], :1]
    for part, values, least in zip(PARTS, np.split(raw, ends[:-1]), (200, 1, max(AHEAD)), strict=True):
        count = np.isfinite(values).sum()
        if count < least:
            raise InputError(
                f"{dataset.name} has {count} values in its {part} rows, and the study needs {least}. "
                "Give a longer series, or another --split."
            )
    scaler = fit_scaler(raw, np.array([0, len(raw)]), np.array(ends[:1]), "zscore")
    scaled = ((raw - scaler.centre) / scaler.spread)[:, 0]
    in_paper = not own and dataset.name in DATASETS
    return Series(dataset.name, scaled, ends, panel.season, panel.digest, in_paper)
