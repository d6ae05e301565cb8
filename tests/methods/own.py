"""A method and a module as a user would write them, outside the package."""

from dataclasses import dataclass

import flax.linen as nn
import numpy as np

from jaxcast.methods import Candidate, Method


@dataclass(frozen=True)
class Drift(Method):
    """The value a season ago, plus a share of the mean change over a season."""

    share: float = 1.0

    def fit(self, problem, part="train"):
        recent = problem.inputs(problem.origins(part), problem.panel.season + 1)
        return {"change": (recent[:, -1, 0] - recent[:, 0, 0]).mean()}

    def forecast(self, fit, problem, origins):
        season = problem.panel.season
        cycle = problem.inputs(origins, season)[..., : problem.panel.targets]
        return cycle[:, np.arange(problem.horizon) % season] + self.share * fit["change"]

    def rows_read(self, window, season):
        return season

    @classmethod
    def candidates(cls, situation):
        return [Candidate(1, {"share": share}) for share in (0.0, 1.0)]


class Layers(nn.Module):
    """Dense layers from the window to the horizon."""

    horizon: int
    widths: tuple[int, ...] = (8,)
    gain: float = 1.0

    @nn.compact
    def __call__(self, x):
        hidden = x[..., 0]
        for width in self.widths:
            hidden = nn.Dense(width)(hidden)
        return self.gain * nn.Dense(self.horizon)(hidden)[..., None]
