"""From lanes to buckets."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.models.sharing import sharing
from jaxcast.training import cost
from jaxcast.training.bucket import Bucket, Lane, epoch_steps, lane_fields, padded_fields
from jaxcast.training.config import Config

# Settings that reach the program as numbers, or not at all.
_FREE = ("learning_rate", "decay", "weight_decay", "average", "patience", "max_epochs", "refit")
_OPTIMIZING = ("clip", "warmup", "schedule")
_DATA = ("scaling", "train_fraction")


def into_buckets(
    lanes: Iterable[Lane],
    problems: Mapping[tuple[Any, ...], Problem],
    platform: str = "cpu",
    halving: bool = False,
) -> list[Bucket]:
    """Group lanes by everything that shapes a program, and pad sizes where that saves time.

    A CPU pads only under `halving`, where compiling can take as long as training. Otherwise it keeps exact
    shapes, so that a lane's result is the same to the last bit in any grid.
    """
    pads = platform != "cpu" or halving
    columns = {key: _columns(problem) for key, problem in problems.items()}
    families: dict[Any, list[Lane]] = {}  # the lanes of a family could all share one program
    for lane in lanes:
        is_padded = pads and platform not in sharing(lane.config.cls).exact_on
        shape = (lane.config.model, _fixed_settings(lane.config, is_padded), columns[lane.problem_key])
        families.setdefault(shape, []).append(lane)

    buckets = []
    for family in families.values():
        groups = _cut(family, problems, platform, halving) if pads else [family]
        for group in groups:
            own_problems = {lane.problem_key: problems[lane.problem_key] for lane in group}
            buckets.append(Bucket(group, own_problems, platform, halving))
    return buckets


def _fixed_settings(config: Config, pads: bool) -> str:
    """The settings in which the lanes of a bucket must agree, as text."""
    free = [*_FREE, *_DATA, *lane_fields(config)]
    module_fields = getattr(config.cls, "__dataclass_fields__", ())
    free += [name for name in _OPTIMIZING if name not in module_fields]
    if pads:
        free += padded_fields(config)
    return repr([(name, value) for name, value in config.stored.items() if name not in free])


def _cut(
    family: list[Lane], problems: Mapping[tuple[Any, ...], Problem], platform: str, halving: bool
) -> list[list[Lane]]:
    """Cut lanes into the smaller and the larger in one size, again and again while that lowers the cost."""
    config = family[0].config
    names = padded_fields(config)
    if not names:
        return [family]
    sizes = np.array([[lane.config.settings[name] for name in names] for lane in family])
    steps = np.array(
        [epoch_steps(config, len(problems[lane.problem_key].origins("train"))) for lane in family]
    )

    device = cost.DEVICES[platform]
    most = cost.most_lanes(platform)

    def seconds(members: np.ndarray) -> float:
        largest = dict(zip(names, sizes[members].max(axis=0).tolist(), strict=True))
        padded = replace(config, settings=config.settings | largest)
        return cost.estimate(padded, len(members), steps[members].mean(), device, halving, most).seconds

    def cut(members: np.ndarray) -> list[np.ndarray]:
        choices = [[members]]  # uncut, which wins a tie
        for column in sizes[members].T:
            for value in np.unique(column)[:-1]:
                choices.append([members[column <= value], members[column > value]])
        best = min(choices, key=lambda parts: sum(map(seconds, parts)))
        if len(best) == 1:
            return best
        smaller, larger = best
        return cut(smaller) + cut(larger)

    return [[family[index] for index in members] for members in cut(np.arange(len(family)))]


def _columns(problem: Problem) -> tuple[Any, ...]:
    """What the data sets of a bucket must agree in, so that their rows can lie end to end."""
    panel = problem.panel
    has_gaps = bool(np.isnan(panel.values[:, : panel.targets]).any())
    has_weights = panel.weights is not None and bool((panel.weights != 1).any())
    arrays = (panel.values, panel.times, panel.future, panel.static)
    shapes = [None if array is None else array.shape[1:] for array in arrays]
    return (panel.targets, has_gaps or has_weights, *shapes)
