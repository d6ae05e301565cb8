"""Successive halving: at 2, 4, 8, ... epochs, drop the worse half of each model's configurations."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxcast.training.bucket import Lane, LaneId


def rungs(lanes: Sequence[Lane]) -> Iterator[int]:
    """The epochs at which configurations are compared."""
    longest = max((lane.config.settings.get("max_epochs", 0) for lane in lanes), default=0)
    return (2**power for power in range(1, math.ceil(math.log2(max(longest, 1)))))


def losers(lanes: Sequence[Lane], curve: Callable[[Lane], list[Any]], epochs: int) -> set[LaneId]:
    """The lanes of the worse half by best validation loss in the first `epochs`, averaged over seeds.

    Configurations compete only where that loss means the same, and two of each contest always stay.
    """
    contests: dict[Any, dict[str, list[Lane]]] = {}
    for lane in lanes:
        if not lane.config.is_baseline:
            settings = lane.config.settings
            alike = [settings[name] for name in ("horizon", "scaling", "train_fraction", "loss", "refit")]
            contest = contests.setdefault((lane.dataset, lane.config.model, *alike), {})
            contest.setdefault(lane.config.id, []).append(lane)

    def mean_loss(seeds: list[Lane]) -> tuple[float, str]:
        curves = [[loss for _, loss in curve(lane)[:epochs] if math.isfinite(loss)] for lane in seeds]
        return sum(min(losses, default=math.inf) for losses in curves) / len(seeds), seeds[0].config.id

    ranked = [sorted(contest.values(), key=mean_loss) for contest in contests.values()]
    return {
        lane.id for order in ranked for seeds in order[max(2, math.ceil(len(order) / 2)) :] for lane in seeds
    }
