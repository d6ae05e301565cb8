"""A user's file or frame as a data set."""

from collections.abc import Sequence
from typing import Any

from jaxcast.data.datasets import Dataset
from jaxcast.data.frames import to_panel
from jaxcast.data.reading import read
from jaxcast.data.splits import parse_split


def own_dataset(
    source: Any, name: str, target: Any = None, split: Sequence[Any] | None = None, **options: Any
) -> Dataset:
    """Read it with `options`. The usual horizon is one season, or 12 steps where there is none."""
    panel = to_panel(read(source, **options), target)
    units = "scaled" if len(panel.ids) == 1 else "original"
    return Dataset(name, panel, panel.season if panel.season > 1 else 12, parse_split(split, units))
