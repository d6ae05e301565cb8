"""The second stage of a search: the best few configurations of the first are trained with every seed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxcast.errors import InputError
from jaxcast.search import halving
from jaxcast.search.axes import Axes
from jaxcast.search.plan import GridPlan, make_plan, without_lanes
from jaxcast.search.rivals import Rival
from jaxcast.training.bucket import Bucket, Lane, LaneId


@dataclass(frozen=True)
class Final:
    """What the second stage trains.

    Attributes:
        count: How many configurations of each model and data set go on from the first stage.
        seeds: The seeds that each of them is trained with.
        settings: Further axes, which are crossed with the finalists only.
    """

    count: int
    seeds: Sequence[int]
    settings: Axes = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.count < 1:
            raise InputError(f"--finalists is {self.count}. Use a whole number, 1 or more.")

    def plan(self, first: GridPlan, losses: Mapping[LaneId, float]) -> GridPlan:
        """Plan the finalists' lanes, given the first stage's plan and the validation loss of its lanes."""
        finalists = best_lanes(first.lanes, losses, self.count)
        if not finalists:
            raise InputError(
                "--finalists needs a network to choose among, and this grid has only models that are "
                "fitted in one pass. Leave it out, or add a network to --models."
            )
        rivals = {lane.config.model: Rival(lane.config.cls, lane.config.base) for lane in finalists}

        def cells(dataset: str, model: str) -> list[Axes]:
            grids: list[Axes] = []
            for lane in finalists:
                if lane.dataset == dataset and lane.config.model == model:
                    # Each value goes in a list, because a bare tuple would be read as an axis.
                    grids.append({name: [value] for name, value in lane.config.settings.items()})
            return grids

        return make_plan(
            first.datasets, rivals, cells, self.settings, self.seeds, first.platform, transfer=first.transfer
        )

    def guess_lanes(self, first: GridPlan) -> dict[Bucket, list[Lane]]:
        """The lanes that the second stage would add to the first, for an estimate of its time.

        The finalists are not known before the first stage has run, so arbitrary configurations stand in for
        them. A configuration's id is a hash, which makes those a fair sample of the grid's sizes.
        """
        if not halving.contests(first.lanes):
            return {}
        of_the_first_stage = {lane.id for lane in first.lanes}
        second = self.plan(first, losses={})
        return without_lanes(second.shard(0, 1), of_the_first_stage)


def best_lanes(lanes: Sequence[Lane], losses: Mapping[LaneId, float], count: int) -> list[Lane]:
    """The `count` lanes with the least validation loss in each of halving's contests.

    A finalist that was halved is trained on in the second stage, which can only lower its best loss. So a
    search that is resumed finds the same finalists again.
    """

    def standing(lane: Lane) -> tuple[float, str]:
        loss = losses.get(lane.id, math.nan)
        if not math.isfinite(loss):
            loss = math.inf
        return loss, lane.config.id

    best = []
    for contest in halving.contests(lanes):
        ranked = sorted(contest, key=standing)
        best.extend(ranked[:count])
    return best
