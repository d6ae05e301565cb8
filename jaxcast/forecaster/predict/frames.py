"""An outlook as dated frames: the forecast, the answer for each limit, and sampled outcomes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import MOST_FORECASTS, History
from jaxcast.forecaster.predict import risks
from jaxcast.forecaster.predict.notices import Subjects
from jaxcast.forecaster.predict.result import Columns, Outlook
from jaxcast.forecaster.request import Asked
from jaxcast.preparing.view import View


@dataclass(frozen=True, eq=False)
class Prediction:
    """The forecast after the end of each series.

    Attributes:
        outlook: What may come.
        subjects: The names and stamps of its windows.
        asked: What the forecast is to come with.
        empty: The series that were left out for having no value.
    """

    outlook: Outlook
    subjects: Subjects
    asked: Asked
    empty: list[str]

    @cached_property
    def _columns(self) -> Columns:
        return self.outlook.columns(self.asked)

    def frame(self) -> pd.DataFrame:
        """A row for each series, target and step."""
        return as_frame(self.subjects, self._columns)

    def risks(self, risk: float) -> pd.DataFrame:
        """A row for each limit, series and target. `risk` is the probability that counts as a risk."""
        return risks.table(self._columns, self.outlook, self.subjects, self.asked, risk, self.empty)

    def samples(self, count: int, seed: int) -> pd.DataFrame:
        """The rows of `frame` for each of `count` outcomes."""
        size = count * self.outlook.outcomes.forecast.size
        if size > MOST_FORECASTS:
            raise InputError(
                f"that makes {size:,} values, and the limit is {MOST_FORECASTS:,}. "
                "Draw fewer outcomes, or give fewer series."
            )
        drawn = self.outlook.sample(count, seed)
        first = as_frame(self.subjects, {"value": drawn[0]})
        labels = first.drop(columns="value")
        frame = labels.iloc[np.tile(np.arange(len(first)), count)].reset_index(drop=True)
        frame["sample"] = np.repeat(np.arange(count), len(first))
        frame["value"] = drawn.swapaxes(2, 3).ravel()
        return frame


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
