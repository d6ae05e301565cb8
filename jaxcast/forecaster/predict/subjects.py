"""The names and stamps of a prediction's windows, for its messages and for its dated frames."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.forecaster.history.history import History
from jaxcast.preparing.view import View
from jaxcast.text import quoted

Columns = dict[str, np.ndarray]  # each is (windows, horizon, targets)


class Subjects(NamedTuple):
    """What a message needs to name a window's target, its values and its stamps.

    Attributes:
        ids: (windows,) the name of each window's series.
        targets: The names of the targets.
        units: The unit of each target that has one.
        stamps: The stamps of all rows.
        origins: (windows,) each origin's place among `stamps`.
    """

    ids: pd.Index
    targets: list[str]
    units: dict[str, str]
    stamps: pd.Index
    origins: np.ndarray

    def some(self, windows: np.ndarray) -> "Subjects":
        """Those of only these windows."""
        return self._replace(ids=self.ids[windows], origins=self.origins[windows])

    def name(self, window: int, target: int) -> str:
        """The target's name, and that of its series if there are several."""
        if (self.ids == self.ids[0]).all():
            return quoted(self.targets[target])
        return f"{quoted(self.targets[target])} of series {quoted(self.ids[window])}"

    def value(self, number: float, target: int) -> str:
        """A value of the target, with its unit."""
        unit = self.units.get(self.targets[target])
        if unit is None:
            return f"{number:.15g}"
        return f"{number:.15g} {unit}"

    def stamp(self, window: int, back: int) -> str:
        """The stamp of the row so many before the window's origin."""
        return str(self.stamps[[self.origins[window] - back]].astype(str)[0])


def subjects_of(history: History, view: View, origins: np.ndarray) -> Subjects:
    """The names and stamps of some windows. `view` is of `history.panel(horizon)`."""
    ids = pd.Index(history.ids)[view.series(origins)]
    units = {name: unit for name, unit in history.units.items() if name in history.roles.target}
    return Subjects(ids, history.roles.target, units, history.stamps(view.horizon), origins)


def as_frame(subjects: Subjects, columns: Columns, *, cutoffs: bool = False) -> pd.DataFrame:
    """A row for each window, target and step."""
    window_count, horizon, target_count = next(iter(columns.values())).shape
    window, target, step = np.indices((window_count, target_count, horizon)).reshape(3, -1)
    origins = subjects.origins[window]
    labels = {"unique_id": subjects.ids[window]}
    if cutoffs:
        labels["cutoff"] = subjects.stamps[origins - 1]
    labels["ds"] = subjects.stamps[origins + step]
    if target_count > 1:
        labels["target"] = pd.Index(subjects.targets)[target]
    frame = pd.DataFrame(labels | {name: values[window, step, target] for name, values in columns.items()})
    if subjects.units:
        frame.attrs["units"] = dict(subjects.units)
    return frame
