"""The cells of a grid, all of them or a sample. A grid is never expanded to be counted or sampled."""

import bisect
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.search.distributions import Distribution, is_distribution

Axes = Mapping[str, Any]  # a value or a list of values for each setting
Grid = Mapping[str, Sequence[Any]]

_FLOAT_BITS = 53  # `random.random` gives a whole number of this many bits, divided by 2**53


def values_of(name: str, given: Any) -> Sequence[Any]:
    """An axis from one value, or from a list, tuple, range or array of them, or from a distribution."""
    if is_distribution(given):
        return Distribution(name, given)
    is_array = hasattr(given, "__array__") and bool(np.ndim(given))
    if not (is_array or isinstance(given, list | tuple | range)):
        return [_plain(given)]
    if len(given[: limits.MAX_LANES + 1]) > limits.MAX_LANES:  # a range may be too long for `len`
        raise InputError(
            f"the axis {name!r} is too long; the limit is {limits.MAX_LANES:,}. Use fewer values."
        )
    if not len(given):
        raise InputError(f"the axis {name!r} has no values. Give at least one.")
    if isinstance(given, range):
        return given
    if is_array:
        given = np.asarray(given)
    return [_plain(value) for value in given]


def _plain(value: Any) -> Any:
    """A value in Python's own types.

    A float32 becomes the shortest decimal that it stands for, so float32(0.001) has the `config_id` of 0.001.
    """
    if type(value) in (list, tuple):
        return tuple(map(_plain, value))
    if not hasattr(value, "__array__") or isinstance(value, type):
        return value
    array = np.asarray(value)
    if array.ndim:
        return tuple(map(_plain, array))
    item = array.item()
    return float(str(array[()])) if isinstance(item, float) else item


def in_whole_numbers(grid: Grid, defaults: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """The grid, in which a distribution gives whole numbers if its setting's default is one."""
    rounded = dict(grid)
    for name, values in grid.items():
        if isinstance(values, Distribution) and type(defaults.get(name)) is int:
            rounded[name] = values.rounded()
    return rounded


def check_no_distribution(grids: Iterable[Grid]) -> None:
    """Refuse a distribution in a grid of which every cell is to be trained."""
    for grid in grids:
        for name, values in grid.items():
            if isinstance(values, Distribution):
                raise InputError(
                    f"{name} is a distribution, which only a grid's sample draws from. Say how many "
                    "configurations to draw, as in sample=20 (--sample 20), or list the values. The "
                    "finalists' further axes are always lists."
                )


def size(grid: Grid) -> int:
    """The number of cells."""
    return math.prod(map(len, grid.values()))


def every_cell(grids: Sequence[Grid]) -> Iterator[dict[str, Any]]:
    """The cells of each grid in turn."""
    for grid in grids:
        for values in itertools.product(*grid.values()):
            yield _in_steps(dict(zip(grid, values, strict=True)))


def shuffled_cells(grids: Sequence[Grid]) -> Iterator[dict[str, Any]]:
    """Each cell once, in a random order that is the same on every machine and in every release.

    An axis has a stream of draws of its own, seeded by its name. So the nth draws of two models agree in
    every axis that they share, and a model that lacks an axis only passes over the draws that repeat.
    """
    ends = list(itertools.accumulate(map(size, grids)))
    streams = {name: random.Random(f"axis {name}") for grid in grids for name in grid}
    grid_stream = random.Random("grid")
    seen: set[tuple[int, ...]] = set()
    while ends and len(seen) < ends[-1]:
        draws = {name: stream.random() for name, stream in streams.items()}
        # A grid is chosen in proportion to its size. Whole numbers keep that exact for a grid of any size.
        bits = int(grid_stream.random() * 2**_FLOAT_BITS)
        which = bisect.bisect(ends, bits * ends[-1] // 2**_FLOAT_BITS)
        places = {name: int(draws[name] * len(values)) for name, values in grids[which].items()}
        cell = (which, *places.values())
        if cell not in seen:
            seen.add(cell)
            yield _in_steps({name: grids[which][name][place] for name, place in places.items()})


def _in_steps(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, with a window such as "1.25x" turned from horizons into steps."""
    window = settings.get("window")
    horizon = settings["horizon"]
    if isinstance(window, str) and window.endswith("x") and isinstance(horizon, int):
        try:
            settings["window"] = int(float(window[:-1]) * horizon)
        except (ValueError, OverflowError):
            raise InputError(f"window is {window!r}. Use steps, or horizons as in 1.25x.") from None
    return settings
