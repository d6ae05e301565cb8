"""Lanes, and the buckets in which they share a compiled program."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.training.config import Config

# Settings that reach the program as numbers, or not at all.
_FREE = ("learning_rate", "decay", "weight_decay", "average", "patience", "max_epochs", "refit")
_DATA = ("scaling", "train_fraction")


class LaneId(NamedTuple):
    """What tells the rows of a run apart."""

    dataset: str
    config_id: str
    seed: int


class Lane(NamedTuple):
    """One model to train."""

    dataset: str
    config: Config
    seed: int

    @property
    def id(self) -> LaneId:
        """Its row in a run."""
        return LaneId(self.dataset, self.config.id, self.seed)

    @property
    def problem_key(self) -> tuple[Any, ...]:
        """Equal for lanes that see the same `Problem`."""
        return (self.dataset, *self.config.data_settings)


@dataclass(frozen=True, eq=False)
class Bucket:
    """Lanes that differ only in numbers, with their data."""

    lanes: list[Lane]
    problems: dict[tuple[Any, ...], Problem]
    key: str = field(default_factory=lambda: uuid.uuid4().hex)  # names it to a worker that keeps its program

    @property
    def config(self) -> Config:
        """A configuration that stands for all the others in what they share."""
        return self.lanes[0].config


def lane_fields(config: Config) -> list[str]:
    """The model's fields that may differ within a bucket."""
    return [name for name in getattr(config.cls, "lane_fields", ()) if name in config.settings]


def into_buckets(lanes: Iterable[Lane], problems: Mapping[tuple[Any, ...], Problem]) -> list[Bucket]:
    """Group lanes by everything that shapes a program."""
    columns = {key: _columns(problem) for key, problem in problems.items()}
    groups: dict[Any, list[Lane]] = {}
    for lane in lanes:
        free = (*_FREE, *_DATA, *lane_fields(lane.config))
        fixed = [(name, value) for name, value in lane.config.settings.items() if name not in free]
        groups.setdefault((lane.config.model, repr(fixed), columns[lane.problem_key]), []).append(lane)
    return [
        Bucket(group, {lane.problem_key: problems[lane.problem_key] for lane in group})
        for group in groups.values()
    ]


def _columns(problem: Problem) -> tuple[Any, ...]:
    panel = problem.panel
    arrays = (panel.values, panel.times, panel.future, panel.static)
    weighted = bool(np.isnan(panel.values[:, : panel.targets]).any()) or (
        panel.weights is not None and bool((panel.weights != 1).any())
    )
    return (panel.targets, weighted, *(None if array is None else array.shape[1:] for array in arrays))
