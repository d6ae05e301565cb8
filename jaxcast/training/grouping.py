"""From lanes to buckets."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.models.sharing import sharing
from jaxcast.training import cost
from jaxcast.training.bucket import Bucket, Lane, epoch_steps, lane_fields, padded_fields
from jaxcast.training.config import Config, is_built_in, own_settings
from jaxcast.training.traceable import can_be_traced

# Settings that reach the program as numbers, or not at all.
_FREE = (
    *("learning_rate", "decay", "weight_decay", "average", "clip", "warmup", "schedule"),
    *("patience", "max_epochs", "refit", "scaling", "train_fraction"),
)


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
        config = lane.config
        free = [*_free_settings(config), *_untried_floats(config)]
        if pads and platform not in sharing(config.cls).exact_on:
            free += padded_fields(config)
        fixed = repr([(name, value) for name, value in config.stored.items() if name not in free])
        families.setdefault((config.model, fixed, columns[lane.problem_key]), []).append(lane)

    buckets = []
    for whole_family in families.values():
        for family, traced in _split_by_untraceable(whole_family, problems, platform):
            shared = frozenset([*_free_settings(family[0].config), *traced])
            groups = _cut(family, problems, platform, halving) if pads else [family]
            for group in groups:
                own_problems = {lane.problem_key: problems[lane.problem_key] for lane in group}
                buckets.append(Bucket(group, own_problems, platform, halving, shared))
    return buckets


def _free_settings(config: Config) -> list[str]:
    """The settings in which the lanes of a bucket are known to be free to differ."""
    if not config.trains:  # it has no program, and each lane is fitted with its own settings
        return list(_FREE)
    own = own_settings(config.cls)
    # A module's own field of one of these names is part of what the module computes.
    free = [name for name in _FREE if name not in own]
    if not isinstance(config.training["schedule"], str):  # a function is traced into the program
        free.remove("schedule")
    untried = _untried_floats(config)
    return free + [name for name in lane_fields(config) if name not in untried]


def _untried_floats(config: Config) -> list[str]:
    """The float settings of a user's own module. Only a trial shows which of them can be traced."""
    if not config.trains or is_built_in(config.cls):
        return []
    return [name for name in own_settings(config.cls) if type(config.settings[name]) is float]


def _split_by_untraceable(
    family: list[Lane], problems: Mapping[tuple[Any, ...], Problem], platform: str
) -> Iterator[tuple[list[Lane], list[str]]]:
    """Split lanes by the floats that their program has to know. Each part comes with those that it traces."""
    traced = []
    fixed = []
    for name in _untried_floats(family[0].config):
        # The trial is of the largest value, since a rate or a weight of 0 often switches its code off.
        by_value = sorted(family, key=lambda lane: abs(lane.config.settings[name]))
        values = list(dict.fromkeys(lane.config.settings[name] for lane in by_value))
        largest = by_value[-1]
        other_values = [value for value in values if value != largest.config.settings[name]]
        if not other_values:
            continue
        if can_be_traced(name, largest, other_values[0], problems[largest.problem_key], platform):
            traced.append(name)
        else:
            fixed.append(name)

    parts: dict[tuple[float, ...], list[Lane]] = {}
    for lane in family:
        parts.setdefault(tuple(lane.config.settings[name] for name in fixed), []).append(lane)
    for part in parts.values():
        yield part, traced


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
