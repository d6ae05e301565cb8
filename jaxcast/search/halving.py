"""Successive halving: at 2, 4, 8, ... epochs, drop the worse half of each model's configurations."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.cost import FIRST_RUNG

# Validation losses compare only between lanes that agree in these settings.
_DEFINING_THE_LOSS = ("horizon", "scaling", "train_fraction", "loss", "refit")
# With two left, the comparison at the end still has a choice to make.
_ALWAYS_KEPT = 2


def rungs(lanes: Sequence[Lane]) -> Iterator[int]:
    """The epochs at which configurations are compared."""
    longest = max((lane.config.settings.get("max_epochs", 0) for lane in lanes), default=0)
    epochs = FIRST_RUNG
    while epochs < longest:
        yield epochs
        epochs *= 2


def contests(lanes: Sequence[Lane]) -> list[list[Lane]]:
    """Group the networks' lanes so that each group has one data set, one model and one meaning of loss."""
    groups: dict[tuple[Any, ...], list[Lane]] = {}
    for lane in lanes:
        if not lane.config.trains:
            continue
        alike = [lane.config.stored[name] for name in _DEFINING_THE_LOSS]
        groups.setdefault((lane.dataset, lane.config.model, *alike), []).append(lane)
    return list(groups.values())


def by_configuration(contest: Sequence[Lane]) -> list[list[Lane]]:
    """The lanes of each configuration of a contest: its seeds and its folds."""
    groups: dict[str, list[Lane]] = {}
    for lane in contest:
        groups.setdefault(lane.config.id, []).append(lane)
    return list(groups.values())


def losers(lanes: Sequence[Lane], curve: Callable[[Lane], list[Any]], epochs: int) -> set[LaneId]:
    """The lanes of each contest's worse half, by best validation loss in the first `epochs`.

    A configuration is judged by the mean over its seeds and folds, and those are dropped together.
    """

    def best_loss(lane: Lane) -> float:
        losses = [loss for _, loss in curve(lane)[:epochs] if math.isfinite(loss)]
        return min(losses, default=math.inf)

    def standing(seeds: list[Lane]) -> tuple[float, str]:
        mean_loss = sum(best_loss(lane) for lane in seeds) / len(seeds)
        return mean_loss, seeds[0].config.id

    dropped: set[LaneId] = set()
    for contest in contests(lanes):
        ranked = sorted(by_configuration(contest), key=standing)
        kept = max(_ALWAYS_KEPT, math.ceil(len(ranked) / 2))
        for seeds in ranked[kept:]:
            dropped.update(lane.id for lane in seeds)
    return dropped
