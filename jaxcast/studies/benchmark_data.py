"""The data of the long-horizon benchmark: all channels of one table, split as the literature splits it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.splits import Protocol, parse_split
from jaxcast.datasets.registry import Dataset
from jaxcast.studies.own_data import is_own, load_dataset, own_dataset

# Training, validation and test, for all but the ETT sets. It has been the custom since Wu et al. 2021.
_USUAL_SHARES = (0.7, 0.1, 0.2)
_DIGITS = 6  # to which a number of rows is rounded before it is floored, since 0.7 * 10 is 6.999...


def load(source: Any, name: str | None, data_dir: str | Path | None, own_data: Mapping[str, Any]) -> Dataset:
    """A registered data set, a file, or a frame with its `name`, under the benchmark's protocol.

    Every column is forecast unless a target is named, and errors are in the units of the scaler.
    """
    options = dict(own_data)
    split = options.pop("split", None)
    if name is not None or is_own(source):
        options["target"] = options.get("target") or "all"
        dataset = own_dataset(source, name or Path(source).name, **options)
    else:
        dataset = load_dataset(source, data_dir, options)
        dataset = dataset._replace(panel=replace(dataset.panel, targets=dataset.panel.values.shape[1]))
    panel = _side_by_side(dataset.panel)
    if dataset.protocol.split == "rows" and not split:  # the ETT sets, whose months are fixed
        protocol = dataset.protocol
    else:
        protocol = _in_rows(parse_split(split or _USUAL_SHARES), panel)
    return dataset._replace(panel=panel, protocol=replace(protocol, units="scaled", select="mse"))


def _side_by_side(panel: Panel) -> Panel:
    """Series of one channel that cover the same steps, as the channels of one series."""
    count = len(panel.ids)
    if count == 1 or len(panel.channels) > 1 or len(set(panel.lengths)) > 1:
        return panel
    times = None
    if panel.times is not None:
        by_series = panel.times.reshape(count, -1)
        if (by_series != by_series[0]).any():
            return panel
        times = by_series[0]
    values = np.ascontiguousarray(panel.values.reshape(count, -1).T)
    offsets = np.array([0, len(values)], np.int64)
    return Panel(values, offsets, ("all",), panel.ids, targets=count, season=panel.season, times=times)


def _in_rows(protocol: Protocol, panel: Panel) -> Protocol:
    """Shares as the literature counts them: training and test are rounded down, and the rest validates."""
    if protocol.split != "fractions" or len(set(panel.lengths)) > 1:
        return protocol

    def rows_in(share: float) -> int:
        return math.floor(round(int(panel.lengths[0]) * share, _DIGITS))

    training, before_the_test, used = map(float, protocol.borders)
    end = rows_in(used)
    first_of_the_test = end - rows_in(used - before_the_test)
    return replace(protocol, split="rows", borders=(rows_in(training), first_of_the_test, end))
