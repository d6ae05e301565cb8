"""How long the lanes of a real run lasted, to draw from in place of an assumed distribution."""

import random
from pathlib import Path

import pandas as pd

from jaxcast.errors import InputError

_COLUMNS = ["dataset", "model", "anchor", "seed", "status", "epochs"]


class RealEpochs:
    """The epochs of the lanes in a results.csv that ran to their end without an anchor, as the paper's do.

    Seed 0 is left out. In a search of two stages it has survived halving, which favours lanes that last.
    """

    def __init__(self, path: Path) -> None:
        try:
            lanes = pd.read_csv(path, usecols=_COLUMNS)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot use {path} ({error}). Give the results.csv of a run.") from None
        self._lanes = lanes.query("status in ('converged', 'max_epochs') and anchor == 'none' and seed > 0")
        self.count = len(self._lanes)
        if self.count == 0:
            raise InputError(f"{path} has no such lanes as ran to their end. Give a run with several seeds.")
        self._pools: dict[tuple[str, str], list[int]] = {}

    def draw(self, model: str, lane: str, seed: int) -> int:
        """The epochs for a lane whose name begins with its data set. The same name gets the same epochs."""
        dataset, _, _ = lane.partition(" ")
        if (model, dataset) not in self._pools:
            self._pools[model, dataset] = self._pool(model, dataset)
        draws = random.Random(f"{seed} {lane}")
        return draws.choice(self._pools[model, dataset])

    def _pool(self, model: str, dataset: str) -> list[int]:
        """The epochs on this data set and of this model, as far as the run has them."""
        lanes = self._lanes
        for column, value in (("dataset", dataset), ("model", model)):
            if (lanes[column] == value).any():
                lanes = lanes[lanes[column] == value]
        return lanes["epochs"].astype(int).tolist()
