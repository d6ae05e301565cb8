"""What a grid study consists of."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxcast.datasets.registry import Dataset
from jaxcast.search.plan import Cells

BASELINES = ("naive", "seasonal_naive", "linear")  # they stand in every table

# From a source, the name of a frame or None, the folder of registered data, and the options for own data.
Loader = Callable[[Any, str | None, str | Path | None, Mapping[str, Any]], Dataset]


@dataclass(frozen=True)
class Preset:
    """A named grid. Flags override any part of it."""

    datasets: Sequence[str]
    models: Sequence[str]
    cells: Cells
    seeds: int = 3
    load: Loader | None = None  # if it has a protocol of its own, for registered data and for users' alike
    heading: Mapping[str, Any] = field(default_factory=dict)  # in place of those parts of the study's


def targets_only(dataset: Dataset) -> Dataset:
    """Drop the channels that are not forecast."""
    panel = dataset.panel
    values = panel.values[:, : panel.targets]
    channels = panel.channels[: panel.targets]
    return dataset._replace(panel=dataclasses.replace(panel, values=values, channels=channels))


@dataclass(frozen=True)
class Study:
    """Presets, and the published figures to stand beside their results."""

    name: str
    title: str
    presets: Mapping[str, Preset]
    prepare: Callable[[Dataset], Dataset] = targets_only  # picks the channels of a registered data set
    published: Sequence[Mapping[str, Any]] = field(default_factory=list)
    stand_in: str | None = None  # runs, under its own name, when a preset's data cannot be had

    @property
    def heading(self) -> dict[str, Any]:
        """What a run folder records of the study."""
        return {
            "study": self.name,
            "title": self.title,
            "published": list(self.published),
            "notes": [],  # the report finds those that apply
        }
