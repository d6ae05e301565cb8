"""Lanes, and the buckets in which they share a compiled program."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from jaxcast.data.problem import Problem
from jaxcast.models.sharing import sharing
from jaxcast.training.config import Config, own_settings


class LaneId(NamedTuple):
    """What tells the rows of a run apart."""

    dataset: str
    config_id: str
    seed: int
    fold: int = 0

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "LaneId":
        """The lane that a stored record is of. Before format 5 there were no folds."""
        return cls(record["dataset"], record["config_id"], record["seed"], record.get("fold", 0))


class Lane(NamedTuple):
    """One model to train."""

    dataset: str
    config: Config
    seed: int
    fold: int = 0  # how many periods before the protocol's own it validates

    @property
    def id(self) -> LaneId:
        """Its row in a run."""
        return LaneId(self.dataset, self.config.id, self.seed, self.fold)

    @property
    def refits(self) -> bool:
        """Whether it is trained anew for the test. An earlier fold has no test."""
        return bool(self.config.settings.get("refit")) and self.fold == 0

    @property
    def problem_key(self) -> tuple[Any, ...]:
        """Equal for lanes that see the same `Problem`."""
        return (self.dataset, *self.config.data_settings, self.fold)


@dataclass(frozen=True, eq=False)
class Bucket:
    """Lanes that differ only in numbers, or in sizes that are padded, with their data."""

    lanes: list[Lane]
    problems: dict[tuple[Any, ...], Problem]
    platform: str = "cpu"  # the kind of device that it was planned for; it runs on any
    halving: bool = False  # whether it was planned for successive halving, which ends most lanes early
    free: frozenset[str] = frozenset()  # the settings that were no reason to keep a lane out of it
    key: str = field(default_factory=lambda: uuid.uuid4().hex)  # names it to a worker that keeps its program

    @cached_property
    def padded(self) -> dict[str, int]:
        """The largest value of each size in which the lanes differ."""
        largest = {}
        for name in padded_fields(self.lanes[0].config):
            values = {lane.config.settings[name] for lane in self.lanes}
            if len(values) > 1:
                largest[name] = max(values)
        return largest

    @cached_property
    def varied(self) -> list[str]:
        """The network's own settings in which the lanes differ. The program gets each as an argument."""
        first = self.lanes[0].config
        varied = []
        for name in own_settings(first.cls):
            value = first.settings[name]
            if type(value) in (int, float) and any(
                lane.config.settings[name] != value for lane in self.lanes
            ):
                varied.append(name)
        return varied

    @cached_property
    def config(self) -> Config:
        """A configuration that stands for all the others in what they share, and has the program's shapes."""
        first = self.lanes[0].config
        return replace(first, settings=first.settings | self.padded) if self.padded else first


def lane_fields(config: Config) -> list[str]:
    """The model's fields that change no shape, and that it declares may differ within a bucket."""
    return [name for name in getattr(config.cls, "lane_fields", ()) if name in config.settings]


def padded_fields(config: Config) -> list[str]:
    """The model's sizes that may differ within a bucket.

    There are none with a user's optimizer, which might change the weights that only pad a lane.
    """
    if not config.trains or not isinstance(config.training["optimizer"], str):
        return []
    return [name for name in sharing(config.cls).fields if type(config.settings[name]) is int]


def epoch_steps(config: Config, windows: int) -> int:
    """The number of steps in an epoch over so many windows."""
    batches = math.ceil(windows / config.settings["batch_size"])
    if config.settings["max_steps"]:
        return min(batches, config.settings["max_steps"])
    return batches
