"""Say where a chosen network without an anchor is tested at a level that it has not trained on."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcast.data.problem import Problem
from jaxcast.evaluation.selection import REFIT
from jaxcast.text import quoted

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun

# The training range leaves out this share of the windows at each end. One cold week teaches a network little.
_RARE = 0.005
# A level counts as outside only by more than this share of the training values' deviation. The windows of a
# steady cycle all have nearly the same level, and a hair beyond their range is no new level.
_MARGIN = 0.05
# A series that does not drift has under 1% of its test windows outside. ETTh1 has over 10%.
_NOTABLE = 0.05


def outside_their_range(run: "StoredRun", winners: pd.DataFrame) -> list[str]:
    """A sentence for each task in which some rows of `chosen` lack an anchor that the data call for."""
    networks = winners.reindex(columns=[*dict.fromkeys([*winners, "anchor", "max_epochs"])])
    is_unanchored = (networks["anchor"] == "none") & networks["max_epochs"].notna() & (networks["seeds"] > 0)
    sentences = []
    for task, rows in networks[is_unanchored].groupby("task", sort=False):
        strays = [_worst_target(run, row) for row in rows.to_dict("records")]
        names = rows.loc[[share > _NOTABLE for share, _ in strays], "entry"].unique()
        if not len(names):
            continue
        share, channel = max(strays)
        some = "up to " if len(names) > 1 else ""
        sentences.append(
            f"On {task}, the choice for {', '.join(names)} has no anchor, and in {some}{share:.0%} of the "
            f"test windows the level of {quoted(channel)} lies outside the range that it trained on. A "
            "network forecasts badly there, and validation may not show it. Train with anchor=last or "
            "anchor=standard (--grid anchor=last), and leave none out of the choice."
        )
    return sentences


def _worst_target(run: "StoredRun", winner: dict[Any, Any]) -> tuple[float, str]:
    """The largest share of test windows that any target has outside, and that target's name."""
    problem = run.problem(winner["dataset"], winner["config_id"])
    part = "refit" if winner["entry"].endswith(REFIT) else "train"
    shares = shares_outside(problem, part)
    return float(shares.max()), problem.panel.channels[int(shares.argmax())]


def shares_outside(problem: Problem, trained_on: str) -> np.ndarray:
    """(targets,) the share of test windows whose mean is beyond those of the windows of a part."""
    origins = problem.origins(trained_on)
    low, high = np.quantile(_levels(problem, origins), [_RARE, 1 - _RARE], axis=0)
    margin = _MARGIN * problem.scaled[origins, : problem.panel.targets].std(axis=0)
    later = _levels(problem, problem.origins("test"))
    return ((later < low - margin) | (later > high + margin)).mean(axis=0)


def _levels(problem: Problem, origins: np.ndarray) -> np.ndarray:
    """(windows, targets) the mean of each window in scaled units, without the windows being made."""
    values = problem.scaled[:, : problem.panel.targets]
    sums = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
    starts = np.maximum(origins - problem.window, problem.panel.offsets[problem.series(origins)])
    return (sums[origins] - sums[starts]) / (origins - starts)[:, None]
