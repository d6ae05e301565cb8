"""A user's file or frame as a data set."""

from collections.abc import Sequence
from typing import Any

from jaxcast.data.datasets import Dataset


def own_dataset(source: Any, name: str, target: Any = None, split: Sequence[Any] | None = None, **options: Any) -> Dataset:
    raise NotImplementedError
