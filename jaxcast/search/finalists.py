"""The second stage of a search: the best few configurations of the first are trained with every seed."""

import hashlib
import json
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxcast.errors import InputError
from jaxcast.search import halving
from jaxcast.search.axes import Axes
from jaxcast.search.plan import GridPlan, make_plan, without_lanes
from jaxcast.search.rivals import Rival
from jaxcast.storage.parts import Entry
from jaxcast.training.bucket import Bucket, Lane, LaneId

Ids = dict[str, list[str]]  # of configurations, by data set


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
        if not isinstance(self.count, numbers.Integral) or self.count < 1:
            raise InputError(f"--finalists is {self.count!r}. Use a whole number, 1 or more.")

    def choose(self, first: GridPlan, losses: Mapping[LaneId, float]) -> Ids:
        """The configurations with the least validation loss in each of halving's contests."""

        def standing(folds: list[Lane]) -> tuple[float, str]:
            loss = sum(losses.get(lane.id, math.nan) for lane in folds) / len(folds)
            if not math.isfinite(loss):
                loss = math.inf
            return loss, folds[0].config.id

        best = []
        for contest in halving.contests(first.lanes):
            ranked = sorted(halving.by_configuration(contest), key=standing)
            best += [folds[0] for folds in ranked[: self.count]]
        return network_ids(best)

    def decide(
        self, first: GridPlan, entries: Mapping[LaneId, Entry], launches: Sequence[Mapping[str, Any]]
    ) -> dict[str, Any]:
        """The finalists once the first stage has ended, and the id under which a launch records them.

        The second stage may train a halved lane on, which lowers its loss. So a search that is resumed must
        not choose again: it takes the choice that an earlier launch made among the same lanes.
        """
        losses = {}
        for lane in first.lanes:
            if lane.id in entries and entries[lane.id].record.get("val_loss") is not None:
                losses[lane.id] = float(entries[lane.id].record["val_loss"])
        search_id = hashlib.sha256(json.dumps([int(self.count), sorted(losses)]).encode()).hexdigest()
        for launch in launches:
            if launch.get("search", {}).get("id") == search_id:
                return {"id": search_id, "finalists": launch["search"]["finalists"]}
        return {"id": search_id, "finalists": self.choose(first, losses)}

    def plan(self, first: GridPlan, chosen: Ids) -> GridPlan:
        """Plan the lanes of the chosen configurations of the first stage."""
        finalists = []
        for lane in first.lanes:
            if lane.fold == 0 and lane.config.id in chosen.get(lane.dataset, ()):
                finalists.append(lane)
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
            first.datasets,
            rivals,
            cells,
            self.settings,
            self.seeds,
            first.platform,
            transfer=first.transfer,
            folds=first.folds,
        )

    def guess_lanes(self, first: GridPlan) -> dict[Bucket, list[Lane]]:
        """The lanes that the second stage would add to the first, for an estimate of its time.

        The finalists are not known before the first stage has run, so arbitrary configurations stand in for
        them. A configuration's id is a hash, which makes those a fair sample of the grid's sizes.
        """
        if not halving.contests(first.lanes):
            return {}
        of_the_first_stage = {lane.id for lane in first.lanes}
        second = self.plan(first, self.choose(first, losses={}))
        return without_lanes(second.shard(0, 1), of_the_first_stage)


def network_ids(lanes: Iterable[Lane]) -> Ids:
    """The configurations of the networks among these lanes."""
    ids: dict[str, set[str]] = {}
    for lane in lanes:
        if lane.config.trains:
            ids.setdefault(lane.dataset, set()).add(lane.config.id)
    return {dataset: sorted(ids[dataset]) for dataset in sorted(ids)}
